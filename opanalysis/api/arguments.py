"""Python arguments as a pandas user would pass them, turned into plain values or refused by name."""

import math
import os
import reprlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn, TypeVar

import numpy as np

from opanalysis import units
from opanalysis.errors import ParameterError
from opanalysis.models.targets import Target, parse_target

T = TypeVar("T")
Time = float | str | timedelta | np.timedelta64
Instant = float | str | date | np.datetime64
Convert = Callable[[Any, str], T]  # from what was given, and the argument's name


def optional(convert: Convert[T], given: object, name: str) -> T | None:
    return None if given is None else convert(given, name)


def several(convert: Convert[T], given: object, name: str) -> tuple[T, ...]:
    """None, one value, or a list, array or Series of them."""
    if given is None:
        return ()
    if isinstance(given, np.ndarray):
        given = given.ravel()
    many = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    return tuple(convert(each, name) for each in (given if many else [given]))  # type: ignore[attr-defined]


def by_name(convert: Convert[T], given: Any, name: str) -> dict[str, T]:
    """A mapping, or a Series with the names as its index."""
    if given is None:
        return {}
    if not hasattr(given, "items"):
        _refuse(name, "a mapping from names to values", given)
    return {text(key, f"A key of {name}"): convert(value, name) for key, value in given.items()}


def text(given: object, name: str, example: str = "") -> str:
    if not isinstance(given, str) or "\0" in given:
        _refuse(name, f"text such as {example!r}" if example else "text", given)
    return str(given)


def text_like(example: str) -> Convert[str]:
    return lambda given, name: text(given, name, example)


def path(given: object, name: str) -> str:
    if not isinstance(given, str | bytes | os.PathLike) or not os.fspath(given):
        _refuse(name, "a path", given)
    return text(os.fsdecode(given), name)


def flag(given: object, name: str) -> bool:
    if given is not None and not (isinstance(given, int | np.integer | np.bool_) and given in (0, 1)):
        _refuse(name, "True or False", given)
    return bool(given)


def whole(given: object, name: str) -> int:
    if isinstance(given, str) and given.strip().isdecimal() and len(given) < 20:
        return int(given)
    if (value := _number(given, name, "a whole number")) % 1:
        _refuse(name, "a whole number", given)
    return int(value)


def rate(given: object, name: str) -> float:
    if isinstance(given, str):
        return units.parse_rate(given)
    return _number(given, name, "a number of requests per second, or text such as '900/min'")


def factor(given: object, name: str) -> float:
    if isinstance(given, str):
        return units.parse_factor(given)
    return _number(given, name, "a multiple such as 1.5 or '1.5x'")


def share(given: object, name: str) -> float:
    if isinstance(given, str):
        return units.parse_share(given)
    return _number(given, name, "a share such as 0.3 or '30%'")


def seconds(given: object, name: str, *, allow_zero: bool = False) -> float:
    if isinstance(given, str):
        return units.parse_seconds(given, allow_zero=allow_zero)
    wanted = "a time above zero: a number of seconds, a timedelta, or text such as '20ms'"
    value = _number(_length(given), name, wanted, shown=given)
    if value < 0 or (value == 0 and not allow_zero):
        _refuse(name, wanted, given)
    return units.checked_seconds(value, f"{name}={value:g}")


def seconds_or_zero(given: object, name: str) -> float:
    return seconds(given, name, allow_zero=True)


def instant(given: object, name: str) -> str | float | datetime:
    """A number is seconds since 1970, and a timedelta is that long ago."""
    wanted = "a datetime, or text such as '2026-03-10T12:00' or '7d'"
    if isinstance(given, timedelta | np.timedelta64):
        return f"{abs(_number(_length(given), name, wanted, shown=given))}s"
    value = given.astype("datetime64[us]").item() if isinstance(given, np.datetime64) else given
    if isinstance(value, str):
        return value
    if isinstance(value, date) and value == value:  # which NaT is not
        if not isinstance(value, datetime):
            return datetime.combine(value, time())
        return datetime.combine(value.date(), value.timetz())  # a plain one, whatever its subclass
    return _number(value, name, wanted, shown=given)


def target(given: object, name: str) -> Target:
    return parse_target(text(given, name, "p95<200ms"))


def zone(given: object, name: str) -> str:
    if not isinstance(given, tzinfo):
        return text(given, name, "Europe/Berlin")
    if named := getattr(given, "key", None) or getattr(given, "zone", None):  # zoneinfo's, or pytz's
        return str(named)
    if given.utcoffset(None) is None:
        _refuse(name, "a ZoneInfo, or a name such as 'Europe/Berlin'", given)
    return datetime.now(given).strftime("%z")


def _length(given: Any) -> object:
    """In seconds, for a timedelta of any library and for a pandas offset of fixed length."""
    try:
        if isinstance(given, np.timedelta64):
            return float(given / np.timedelta64(1, "s"))
        if isinstance(given, timedelta):
            return given / timedelta(seconds=1)
        return given.nanos / 1e9 if hasattr(given, "nanos") else given
    except (TypeError, ValueError):  # months and years have no fixed length
        return None


def _number(given: object, name: str, wanted: str, shown: object = None) -> float:
    value = math.nan
    if isinstance(given, Real | Decimal) and not isinstance(given, bool | np.timedelta64):
        with suppress(OverflowError, ValueError):
            value = float(given)
    if not math.isfinite(value):
        _refuse(name, wanted, given if shown is None else shown)
    return value


def _refuse(name: str, wanted: str, given: object) -> NoReturn:
    raise ParameterError(f"{name} must be {wanted}, not {reprlib.repr(given)}.")
