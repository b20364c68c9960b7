"""Compound growth of a load."""

import math
import re
from dataclasses import dataclass

from opanalysis import units
from opanalysis.errors import ParameterError


@dataclass(frozen=True)
class Growth:
    """The load is multiplied by `factor` every `period` seconds."""

    factor: float
    period: float

    def after(self, seconds: float) -> float:
        """The multiple of today's load."""
        return math.pow(self.factor, seconds / self.period)

    def seconds_until(self, multiple: float) -> float:
        """When the load reaches this multiple of today's: 0 if it already has."""
        return self.period * math.log(multiple, self.factor) if multiple > 1 else 0.0


def parse_growth(text: str) -> Growth:
    """Read `10%/year` or `2x/month`."""
    match = re.fullmatch(r"\s*\+?(\d+\.?\d*|\.\d+)\s*([%x])\s*(?:/|per |a )\s*(\w+)\s*", text.lower())
    # Nobody means growth by the minute, so `m` would be a month misread.
    if match is None or match[3] not in units.SECONDS_IN or match[3] == "m":
        raise ParameterError(f"{text!r} is not a growth rate. Write it like 10%/year, 3%/month or 2x/year.")
    factor = 1 + float(match[1]) / 100 if match[2] == "%" else float(match[1])
    if not 1 < factor <= 1000:
        raise ParameterError(f"Growth must be above 0% and at most 1000x, and {text!r} is not.")
    return Growth(factor, units.SECONDS_IN[match[3]])
