"""Compiling the loops that cannot be written as array operations."""

import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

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
    directory = _private_directory()
    if directory is None:
        return None
    configured = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(directory)
    try:
        return _cached(function)
    finally:
        numba.config.CACHE_DIR = configured


def _private_directory() -> Path | None:
    """A temporary directory that only this user can write, since what is cached there gets executed."""
    try:
        directory = Path(tempfile.gettempdir()) / f"opanalysis-cache-{os.getuid()}"
        directory.mkdir(mode=0o700, exist_ok=True)
        found = directory.lstat()
    except (OSError, AttributeError):  # Windows has no getuid
        return None
    private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077
    return directory if private else None
