"""The process behind `opanalysis` and `python -m opanalysis`."""

import gc
import os
import sys
import warnings

from opanalysis import interrupts

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def start() -> None:
    """Run the command line, with settings that only a process of our own may change."""
    interrupts.handle_interrupts()
    try:
        _tune()
        from opanalysis.cli.main import main

        main(prog_name="opanalysis")
    except KeyboardInterrupt:
        interrupts.leave_now()
    finally:
        interrupts.finish_uninterrupted()
        gc.freeze()  # spares a last sweep of them all on the way out


def _tune() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are tiny, and idle threads spin
    # Polars' allocator would start a thread for each core, and their stacks count under `ulimit -v`.
    os.environ.setdefault("_RJEM_MALLOC_CONF", "background_thread:false,narenas:1,retain:false")
    gc.set_threshold(200_000)  # imports make many objects and little garbage
    sys.setswitchinterval(1e-4)  # a scanner that has finished a block gets the next one sooner
    if not sys.warnoptions:
        warnings.simplefilter("ignore")  # those of libraries are for developers, who can ask with -W
    if sys.platform == "linux":
        import ctypes

        # glibc reserves 64 MB for each thread, and hands each block's arrays back only to fault them in anew.
        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(_M_ARENA_MAX, 1)
            mallopt(_M_MMAP_THRESHOLD, 32 << 20)
            mallopt(_M_TRIM_THRESHOLD, 64 << 20)


if __name__ == "__main__":
    start()
