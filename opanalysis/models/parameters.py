"""Checking what callers pass. Times and rates may be numbers, or text with a unit."""

from numbers import Real
from typing import Any

from opanalysis import units
from opanalysis.errors import ParameterError

Quantity = float | str

MOST = 1_000_000  # servers, places in a queue, users or states
SMALLEST, LARGEST = 1e-12, 1e12  # seconds, or per second
# 5/min times 12 s is 1, whichever way the product rounds.
FULL = 1 - 1e-12


def _within(value: Any, least: float, most: float) -> bool:
    numeric: bool = isinstance(value, Real) and not isinstance(value, bool)
    return numeric and bool(least <= value <= most)


def number(name: str, value: Any, least: float, most: float) -> float:
    if not _within(value, least, most):
        raise ParameterError(f"{name} must be a number from {least:g} to {most:g}, and {value!r} is not.")
    return float(value)


def whole(name: str, value: Any, least: int = 1, most: int = MOST) -> int:
    if not _within(value, least, most) or value % 1:
        raise ParameterError(
            f"{name} must be a whole number from {least:,} to {most:,}, and {value!r} is not."
        )
    return int(value)


def seconds(name: str, value: Quantity, *, allow_zero: bool = False) -> float:
    if isinstance(value, str):
        value = units.parse_seconds(value, allow_zero=allow_zero)
    return number(f"{name}, in seconds,", value, 0 if allow_zero else SMALLEST, LARGEST)


def per_second(name: str, value: Quantity) -> float:
    if isinstance(value, str):
        value = units.parse_rate(value)
    return number(f"{name}, per second,", value, SMALLEST, LARGEST)
