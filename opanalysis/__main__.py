"""The process behind `opanalysis` and `python -m opanalysis`."""

import gc
import os
import sys
import warnings

from opanalysis import interrupts


def start() -> None:
    """Run the command line, with settings that only a process of our own may change."""
    interrupts.handle_interrupts()
    try:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are tiny, and idle threads spin
        gc.set_threshold(200_000)  # imports make many objects and little garbage
        if not sys.warnoptions:
            warnings.simplefilter("ignore")  # those of libraries are for developers, who can ask with -W
        from opanalysis.cli.main import main

        main(prog_name="opanalysis")
    except KeyboardInterrupt:
        interrupts.leave_now()
    finally:
        interrupts.finish_uninterrupted()
        gc.freeze()  # spares a last sweep of them all on the way out


if __name__ == "__main__":
    start()
