"""What the scanner needs of Numba: cached compilation, and bytes by their address."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_BYTE, _INT, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)
# Nothing here allocates, so reference counting would only cost time.
_HELPER_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_OPTIONS = _HELPER_OPTIONS | {"nogil": True}


def entry(function: Function) -> Function:
    """Compiled code that Python calls. It is kept on disk, unless no place for that can be written."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))


def helper(function: Function) -> Function:
    """Compiled code that only compiled code calls, and that is kept as part of its caller."""
    return cast(Function, register_jitable(**_HELPER_OPTIONS)(function))


def _peek(typing: Any, address: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.load(builder.inttoptr(values[0], _BYTE.as_pointer())), _WORD)

    return types.int64(types.int64), build


def _poke(typing: Any, address: Any, byte: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(builder.trunc(values[1], _BYTE), builder.inttoptr(values[0], _BYTE.as_pointer()))
        return builder.add(values[0], _WORD(1))

    return types.int64(types.int64, types.int64), build


def _find(typing: Any, start: Any, stop: Any, byte: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, stop, byte = values
        size = context.get_value_type(types.intp)
        kind = ir.FunctionType(_BYTE.as_pointer(), [_BYTE.as_pointer(), _INT, size])
        memchr = cgutils.get_or_insert_function(builder.module, kind, "memchr")
        length = context.cast(builder, builder.sub(stop, start), types.int64, types.intp)
        arguments = [builder.inttoptr(start, _BYTE.as_pointer()), builder.trunc(byte, _INT), length]
        found = builder.ptrtoint(builder.call(memchr, arguments), _WORD)
        return builder.select(builder.icmp_unsigned("==", found, _WORD(0)), stop, found)

    return types.int64(types.int64, types.int64, types.int64), build


peek: Callable[[int], int] = intrinsic(_peek)  # the byte at an address
poke: Callable[[int, int], int] = intrinsic(_poke)  # writes a byte, and gives the next address
find: Callable[[int, int, int], int] = intrinsic(_find)  # the first such byte from start, or else stop
