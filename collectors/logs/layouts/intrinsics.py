"""What the scanner needs of Numba: cached compilation, and bytes by their address."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, register_jitable

from collectors.kernel_cache import compiled

Function = TypeVar("Function", bound=Callable[..., Any])

REACH = 32  # bytes that one operation may read or write past an address

_BYTE, _WORD = ir.IntType(8), ir.IntType(64)
_VECTOR = ir.VectorType(_BYTE, REACH)
# Nothing here allocates, so reference counting would only cost time.
_HELPER_OPTIONS = {"_nrt": False, "error_model": "numpy"}


def entry(function: Function) -> Function:
    """Compiled code that Python calls."""
    return compiled(function, **_HELPER_OPTIONS)


def helper(function: Function) -> Function:
    """Compiled code that only compiled code calls, and that is kept as part of its caller."""
    return cast(Function, register_jitable(forceinline=True, **_HELPER_OPTIONS)(function))


def _operation(build: Callable[..., Any]) -> Callable[..., int]:
    """An instruction or few, inlined where it is used, from whole numbers to a whole number."""
    arity = build.__code__.co_argcount - 1
    typed = types.int64(*[types.int64] * arity), lambda context, builder, _, values: build(builder, *values)
    typing = (lambda context, a: typed) if arity == 1 else (lambda context, a, b: typed)
    return cast(Callable[..., int], intrinsic(typing))


def _load(builder: Any, kind: Any, address: Any) -> Any:
    return builder.load(builder.inttoptr(address, kind.as_pointer()), align=1)


def _store(builder: Any, value: Any, address: Any) -> Any:
    builder.store(value, builder.inttoptr(address, value.type.as_pointer()), align=1)
    return builder.add(address, _WORD(1))


def _first_set(builder: Any, flags: Any) -> Any:
    bits = builder.bitcast(flags, ir.IntType(REACH))
    if sys.byteorder == "big":
        bits = builder.bitreverse(bits)
    return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), _WORD)


@_operation
def peek(builder: Any, address: Any) -> Any:
    """peek(address): the byte there."""
    return builder.zext(_load(builder, _BYTE, address), _WORD)


@_operation
def peek_word(builder: Any, address: Any) -> Any:
    """peek_word(address): eight bytes, the first of them lowest."""
    word = _load(builder, _WORD, address)
    return builder.bswap(word) if sys.byteorder == "big" else word


@_operation
def poke(builder: Any, address: Any, byte: Any) -> Any:
    """poke(address, byte): writes it, and gives the next address."""
    return _store(builder, builder.trunc(byte, _BYTE), address)


@_operation
def copy_run(builder: Any, target: Any, source: Any) -> Any:
    """copy_run(target, source): copies REACH bytes."""
    return _store(builder, _load(builder, _VECTOR, source), target)


@_operation
def run_before(builder: Any, address: Any, byte: Any) -> Any:
    """run_before(address, byte): how many bytes come before that one, up to REACH."""
    one = builder.insert_element(_VECTOR(None), builder.trunc(byte, _BYTE), _WORD(0))
    repeated = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), REACH)(None))
    return _first_set(builder, builder.icmp_unsigned("==", _load(builder, _VECTOR, address), repeated))


@_operation
def plain_run(builder: Any, address: Any) -> Any:
    """plain_run(address): how many bytes come before a digit or any of :;<=>?#, up to REACH."""
    text = _load(builder, _VECTOR, address)
    high, digits, hashes = (_VECTOR([byte] * REACH) for byte in (-0x10, ord("0"), ord("#")))
    near_digits = builder.icmp_unsigned("==", builder.and_(text, high), digits)
    return _first_set(builder, builder.or_(near_digits, builder.icmp_unsigned("==", text, hashes)))
