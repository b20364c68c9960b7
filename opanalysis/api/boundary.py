"""What a call from Python lets out: the two documented errors, and none of NumPy's warnings."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from collectors.errors import InputError


class _Silence:
    """Warning filters belong to the whole process, so calls that overlap share one change to them."""

    def __init__(self) -> None:
        self._lock, self._calls, self._restore = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._calls:
                self._restore.enter_context(warnings.catch_warnings(action="ignore", category=RuntimeWarning))
            self._calls += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._calls -= 1
            if not self._calls:
                self._restore.close()


_SILENCE = _Silence()


@contextmanager
def public_call() -> Iterator[None]:
    """Decorates each public function and method that reads, writes or computes."""
    try:
        with _SILENCE, np.errstate(all="warn", under="ignore"):  # NumPy's defaults, whatever the caller set
            yield
    except InputError:
        raise
    except OSError as error:
        raise _as_input_error(type(error))(*error.args, *filter(None, [error.filename])) from None


def _as_input_error(kind: type[OSError]) -> type[OSError]:
    """Still a PermissionError, say, for a caller that catches one."""
    return type("InputError", (kind, InputError), {"__module__": InputError.__module__})
