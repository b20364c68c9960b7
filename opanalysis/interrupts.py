"""Ctrl-C ends the process at any moment with status 130 and no traceback."""

import os
import signal
import sys
from types import FrameType

INTERRUPTED = 130  # 128 + SIGINT, as shells report it
_SHOW_CURSOR = b"\x1b[?25h"  # a progress bar hides it


def leave_now(*_: object) -> None:
    if os.isatty(2):
        os.write(2, _SHOW_CURSOR + b"\n")
    os._exit(INTERRUPTED)


def handle_interrupts() -> None:
    """Raise KeyboardInterrupt, so that drafts are removed, except where it would be garbled or lost."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        return  # a shell's background job
    signal.signal(signal.SIGINT, _interrupt)
    usual = sys.unraisablehook
    # Python only prints what a finalizer or a callback from C raises.
    sys.unraisablehook = lambda lost: leave_now() if lost.exc_type is KeyboardInterrupt else usual(lost)


def finish_uninterrupted() -> None:
    """For the time between the command's end and the process's, when nothing is left to tidy."""
    if signal.getsignal(signal.SIGINT) is _interrupt:
        signal.signal(signal.SIGINT, leave_now)


def _interrupt(number: int, frame: FrameType | None) -> None:
    while frame is not None:
        # An extension module whose import is interrupted reports a broken install instead.
        if frame.f_code.co_filename.startswith("<frozen importlib"):
            leave_now()
        frame = frame.f_back
    raise KeyboardInterrupt
