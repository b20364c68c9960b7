"""The process behind `opanalysis` and `python -m opanalysis`."""

import gc
import os


def start() -> None:
    """Run the command line, with settings that only a process of our own may change."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are tiny, and idle threads spin
    gc.set_threshold(200_000)  # imports make many objects and little garbage
    if not os.access(os.path.dirname(__file__), os.W_OK):
        from opanalysis.kernel_cache import redirect_if_homeless

        redirect_if_homeless()
    from opanalysis.cli.main import main

    try:
        main(prog_name="opanalysis")
    finally:
        gc.freeze()  # spares a last sweep of them all on the way out


if __name__ == "__main__":
    start()
