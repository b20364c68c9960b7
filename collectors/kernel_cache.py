"""Numba compilation whose machine code is kept: in the wheel, or else wherever this user can write.

Numba's own cache cannot be shipped, since it goes by a file's time and the exact CPU, and it imports the
whole compiler before it loads anything. This one goes by the source's contents and the CPU features used.
"""

import hashlib
import os
import pickle
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])

SHIPPED = Path(__file__).with_name("compiled")  # filled by hatch_build.py
_OUR_PACKAGES = ("collectors.", "opanalysis.")


def compiled(function: Function, **options: object) -> Function:
    """`numba.njit`, releasing the GIL. It compiles at the first call unless the code was kept."""
    dispatcher = numba.njit(nogil=True, **options)(function)
    if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
        dispatcher._cache = _KernelCache(function, options)
    return cast(Function, dispatcher)


class _KernelCache:
    """What a Numba dispatcher asks of its cache."""

    cache_path = None

    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        self._function, self._options = function, options

    def load_overload(self, signature: Any, context: Any) -> Any:
        name, available = self._file_name(signature, context.codegen()), _features(context.codegen())
        for folder in self._folders(shipped=True):
            with suppress(Exception):  # a file that is missing or damaged costs only a compilation
                needed, code = pickle.loads((folder / name).read_bytes())
                if needed <= available:
                    rtsys.initialize(context)
                    return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return  # it holds addresses of this process
        data = pickle.dumps((_features(result.codegen), dumps(result._reduce())))
        for folder in self._folders():
            target = folder / self._file_name(signature, result.codegen)
            draft = target.with_suffix(f".{os.urandom(8).hex()}")
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(data)
                draft.replace(target)
                return

    def flush(self) -> None:
        """Nothing goes stale: a change to the source changes the file's name."""

    def _file_name(self, signature: Any, codegen: Any) -> str:
        versions = (numba.__version__, llvmlite.__version__, sys.implementation.cache_tag)
        target = (codegen.magic_tuple()[0], getattr(sys, "abiflags", ""), numba.config.BOUNDSCHECK)
        key = repr((versions, target, self._options, signature, _sources(self._function)))
        return f"{self._function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"

    def _folders(self, *, shipped: bool = False) -> Iterator[Path]:
        if shipped:
            yield SHIPPED
        if numba.config.CACHE_DIR:
            yield Path(numba.config.CACHE_DIR)
            return
        yield Path(self._function.__code__.co_filename).with_name("__pycache__")
        if (home := Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))).is_absolute():
            yield home / "opanalysis"
        if private := _private_folder():
            yield private


def _features(codegen: Any) -> frozenset[str]:
    """The instruction sets that generated code may use, and the CPU model if it may assume one."""
    _, model, features = codegen.magic_tuple()
    return frozenset({"generic", model, *(name for name in features.split(",") if name.startswith("+"))})


def _sources(function: Callable[..., Any]) -> list[object]:
    """All that is compiled into a function: its file, its constants, and those of the functions it calls."""
    found: list[object] = []
    functions = [function]
    for each in functions:
        found.append(_digest(each.__code__.co_filename))
        for name in each.__code__.co_names:
            value = each.__globals__.get(name)
            value = getattr(value, "py_func", None) or getattr(value, "__wrapped__", value)
            if isinstance(value, int | float | str | bytes | tuple):
                found.append(value)
            elif hasattr(value, "tobytes"):
                found.append(value.tobytes())  # type: ignore[union-attr]
            elif hasattr(value, "__code__") and value.__module__.startswith(_OUR_PACKAGES):
                functions += [] if value in functions else [cast(Callable[..., Any], value)]
    return found


@cache
def _digest(path: str) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:  # with no source to go by, nothing that was kept can be trusted
        return os.urandom(8).hex()


def _private_folder() -> Path | None:
    """A temporary folder that only this user can write, since what is kept there gets executed."""
    try:
        folder = Path(tempfile.gettempdir()) / f"opanalysis-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except (OSError, AttributeError):  # Windows has no getuid
        return None
    private = stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077
    return folder if private else None
