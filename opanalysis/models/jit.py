"""Compiling the loops that cannot be written as array operations."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from opanalysis.kernel_cache import private_directory

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code wherever there is room for it."""
    compiled = _cached(function) or _cached_privately(function) or numba.njit(nogil=True)(function)
    return cast(Function, compiled)


def _cached(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(cache=True, nogil=True)(function)
    except RuntimeError:  # neither the install nor the home directory can be written
        return None


def _cached_privately(function: Callable[..., Any]) -> Any:
    directory = private_directory()
    if directory is None:
        return None
    configured = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(directory)
    try:
        return _cached(function)
    finally:
        numba.config.CACHE_DIR = configured
