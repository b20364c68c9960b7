"""Python arguments that may be one value or several, and numbers or text with units."""

import math
from collections.abc import Iterable
from typing import Any

from opanalysis.errors import ParameterError
from opanalysis.units import parse_seconds


def several(given: object) -> tuple[Any, ...]:
    if given is None:
        return ()
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(given)
    return (given,)


def seconds(given: float | str | None, name: str, *, allow_zero: bool = False) -> float | None:
    if isinstance(given, str):
        return parse_seconds(given, allow_zero=allow_zero)
    if given is not None and not (0 < given < math.inf or (allow_zero and given == 0)):
        raise ParameterError(f"{name} must be a time above zero, in seconds or like '20ms', not {given}.")
    return given
