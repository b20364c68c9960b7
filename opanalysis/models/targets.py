"""Service level objectives, as people write them."""

import re
from dataclasses import dataclass
from typing import Literal

from opanalysis import units
from opanalysis.errors import ParameterError
from opanalysis.models.distributions import HIGHEST_SHARE

Measure = Literal["response", "wait", "loss", "utilization", "queued"]

_SHARES: dict[str, Measure] = {
    "loss": "loss",
    "block": "loss",
    "p block": "loss",
    "utilization": "utilization",
    "queued": "queued",
    "p wait": "queued",
}
_EXAMPLES = (
    "'p95<200ms', 'mean<50ms', 'wait<10ms', 'wait_p99<1s', 'loss<1%', 'queued<20%' or 'utilization<70%'"
)


@dataclass(frozen=True)
class Target:
    """`measure` must not pass `limit`. A time is taken at the quantile `share`, or else as a mean."""

    text: str
    measure: Measure
    limit: float
    share: float | None = None

    @property
    def is_time(self) -> bool:
        return self.measure in ("response", "wait")


def parse_target(text: str) -> Target:
    """Read `p95<200ms`, `mean<50ms`, `wait_p99<1s`, `loss<1%`, `queued<20%` or `utilization<70%`."""
    name, _, limit = text.lower().replace("<=", "<").partition("<")
    words = re.findall(r"[^\s_-]+", name)
    if limit and " ".join(words) in _SHARES:
        return Target(text.strip(), _SHARES[" ".join(words)], _read_share(text, limit))
    measure: Measure = "wait" if "wait" in words else "response"
    statistic = " ".join(word for word in words if word != measure) or "mean"
    percentile = re.fullmatch(r"p(\d\d?(?:\.\d+)?|99\d+)", statistic.replace("median", "p50"))
    if not words or not limit or not (percentile or statistic in ("mean", "avg", "average")):
        raise ParameterError(f"{text!r} is not a target. Write it in quotes, like {_EXAMPLES}.")
    share = None
    if percentile:
        digits = percentile[1]
        share = (
            float(f"0.{digits}") if digits.isdigit() and len(digits) > 2 else round(float(digits) / 100, 12)
        )
        if not 0 < share <= HIGHEST_SHARE:
            raise ParameterError(f"The percentile in {text!r} must be above 0 and at most p99.9999.")
    return Target(text.strip(), measure, units.parse_seconds(limit), share)


def _read_share(text: str, limit: str) -> float:
    try:
        share = float(limit.strip().removesuffix("%")) / (100 if "%" in limit else 1)
    except ValueError:
        share = 0.0
    if not 0 < share < 1:
        raise ParameterError(f"The limit in {text!r} must be a share between 0 and 1, like 1% or 0.01.")
    return share
