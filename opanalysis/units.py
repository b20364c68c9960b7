"""Times, rates and factors as people type and read them."""

import math
import re

from opanalysis.errors import ParameterError

DAY = 86400.0
YEAR = 365.25 * DAY

_UNIT_NAMES = {
    1e-9: "ns",
    1e-6: "us \N{MICRO SIGN}s \N{GREEK SMALL LETTER MU}s",
    1e-3: "ms msec",
    1.0: "s sec secs second seconds",
    60.0: "m min mins minute minutes",
    3600.0: "h hr hour hours",
    DAY: "d day days",
    7 * DAY: "w week weeks",
    YEAR / 12: "mo month months",
    YEAR / 4: "quarter quarters",
    YEAR: "y yr year years",
}
SECONDS_IN = {name: seconds for seconds, names in _UNIT_NAMES.items() for name in names.split()}
# Times outside these overflow clocks and timers, and describe no system.
_SHORTEST, _LONGEST = 1e-12, 200 * YEAR
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(.*?)\s*")


def _split(text: str, kind: str, example: str, allow_zero: bool) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(text.lower())
    if match is None or not math.isfinite(number := float(match[1])):
        raise ParameterError(f"{text!r} is not a {kind}. Write it like {example}.")
    if number < 0 or (number == 0 and not allow_zero):
        raise ParameterError(f"A {kind} must be above zero, and {text!r} is not.")
    return number, match[2]


def parse_seconds(text: str, *, allow_zero: bool = False) -> float:
    """Read a time such as `20ms`. A bare number other than 0 is ambiguous, so it is refused."""
    number, unit = _split(text, "time", "20ms, 1.5s or 8min", allow_zero)
    if not unit and number:
        raise ParameterError(f"The time {text!r} needs a unit: {number:g}ms or {number:g}s?")
    if unit and unit not in SECONDS_IN:
        raise ParameterError(f"The time {text!r} has an unknown unit. Use us, ms, s, min, h or d.")
    return checked_seconds(number * SECONDS_IN[unit or "s"], repr(text))


def checked_seconds(seconds: float, shown: str) -> float:
    if seconds and not _SHORTEST <= seconds <= _LONGEST:
        raise ParameterError(f"A time must be from a picosecond to 200 years, and {shown} is not.")
    return seconds


def parse_rate(text: str) -> float:
    """Read a rate such as `150`, `5/min` or `7200/h`, as a number per second."""
    number, unit = _split(text, "rate", "150, 5/min or 7200/h", allow_zero=False)
    period = {"": "s", "rps": "s", "qps": "s", "rpm": "min"}.get(unit)
    if period is None and unit.startswith("/"):
        period = unit[1:].strip()
    if period is None or period not in SECONDS_IN:
        raise ParameterError(f"The rate {text!r} has an unknown unit. Write it like 150, 5/min or 7200/h.")
    return number / SECONDS_IN[period]


def parse_factor(text: str) -> float:
    """Read a multiple such as `1.5x`, `1.5`, `150%` or `+50%`."""
    number, unit = _split(text, "factor", "1.5x or 150%", allow_zero=False)
    if unit == "%":
        return number / 100 + (1 if text.lstrip().startswith("+") else 0)
    if unit not in ("", "x", "\N{MULTIPLICATION SIGN}"):
        raise ParameterError(f"{text!r} is not a factor. Write it like 1.5x or 150%.")
    return number


def parse_share(text: str) -> float:
    """Read a part of a whole, such as `30%` or `0.3`."""
    try:
        share = float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        share = -1.0
    if not 0 <= share <= 1:
        raise ParameterError(f"{text!r} is not a share. Write it like 30% or 0.3.")
    return share


def format_number(value: float) -> str:
    """Three significant digits, with no exponent for the sizes that people meet."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:.3g}"


def format_seconds(seconds: float) -> str:
    """A time in the unit that reads best."""
    units = ((2 * YEAR, "years"), (2 * DAY, "days"), (7200, "h"), (120, "min"), (0.9995, "s"), (1e-4, "ms"))
    for least, unit in units:
        if abs(seconds) >= least:
            return f"{format_number(seconds / SECONDS_IN[unit])} {unit}"
    return f"{format_number(seconds * 1e6)} us" if seconds else "0 ms"


def format_rate(per_second: float) -> str:
    """A rate per second, or per minute or hour when it is low."""
    if per_second >= 0.1 or per_second == 0:
        return f"{format_number(per_second)}/s"
    unit = "min" if per_second * 60 >= 0.1 else "h"
    return f"{format_number(per_second * SECONDS_IN[unit])}/{unit}"
