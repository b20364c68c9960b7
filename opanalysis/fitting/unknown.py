"""The model of a station whose queue the data does not show. It knows today's times and nothing beyond."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Self

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.model import (
    PERCENTILES,
    Estimate,
    Model,
    Prediction,
    Scenario,
    Summary,
    statistic_name,
)
from opanalysis.fitting.result import Fit
from opanalysis.laws.intervals import Intervals
from opanalysis.laws.measurements import Measurements
from opanalysis.units import format_rate

WHAT_WOULD_SETTLE_IT = (
    "To find the limit, give --servers (the number of workers), or data from a busier period, or a CPU "
    "counter, or the proxy's log instead of the application's, which cannot see requests that wait for it."
)
_FOR_A_DEVICE = (
    "To find the limit, give --servers (how many it serves at once), or data from a busier period."
)
# Even in the middle, and ever closer in the tail.
_SHARES: Floats = np.r_[np.arange(0, 0.9, 0.02), 1 - np.geomspace(0.1, 1e-5, 41)]
_Z90 = 1.645
_LEAST_REQUESTS = 30


@dataclass(frozen=True)
class UnknownModel(Model):
    family: ClassVar[str] = "unknown"

    peak_rate: float
    mean: float | None = None
    quantiles: Sequence[float] = ()  # of the response time, at the first of _SHARES
    doubt: float = 0.0  # the half width of the mean's interval, as a logarithm
    requests: float = 0.0
    keeps_up: bool = True  # False when the peak itself was too much

    @classmethod
    def measured(cls, measurements: Measurements, *, keeps_up: bool = True) -> Self:
        peak, intervals = measurements.peak(), measurements.intervals
        return cls(
            peak_rate=peak.rate if peak else 0.0,
            mean=intervals.overall("response"),
            quantiles=_quantiles(intervals),
            doubt=_doubt(intervals),
            requests=measurements.completions,
            keeps_up=keeps_up,
        )

    @property
    def summary(self) -> Summary:
        return Summary(kind="none", discipline="none", peak_rate=self.peak_rate)

    def predict(
        self, scenario: Scenario, percentiles: Sequence[float] = PERCENTILES, *, bounds: bool = True
    ) -> Prediction:
        doubts = self._beyond_the_data(scenario)
        response = None
        if self.mean is not None:
            found = {"mean": (self.mean, self.doubt)}
            found |= {statistic_name(p): self._percentile(p / 100) for p in percentiles if self._knows(p)}
            response = {
                name: _estimate(value / scenario.speedup, doubt * bounds, bounded=not doubts)
                for name, (value, doubt) in found.items()
            }
        stable = None if doubts or response is None else True
        return Prediction(scenario.rate, scenario.servers, stable, None, response, warnings=doubts)

    def service_times(self, count: int, seed: int = 0) -> Floats | None:
        return None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"quantiles": list(self.quantiles)}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{**stored, "quantiles": tuple(stored["quantiles"])})

    def _beyond_the_data(self, scenario: Scenario) -> tuple[str, ...]:
        if not self.keeps_up:
            return ("The data gives no steady response time to start from, so there is no upper bound.",)
        if self.mean is not None and self.requests < _LEAST_REQUESTS:
            return ("So few requests do not even show today's response time, so there is no upper bound.",)
        doubts = []
        if scenario.rate > self.peak_rate * min(scenario.speedup, 1) * (1 + 1e-9):
            doubts.append(
                f"The data shows that the system takes at least {format_rate(self.peak_rate)}, but not where "
                f"it fills. Beyond that, today's response time is only a lower bound. {WHAT_WOULD_SETTLE_IT}"
            )
        if scenario.servers or scenario.queues or scenario.queue_limit is not None:
            doubts.append(
                "Today's servers are unknown, so a change to them cannot be judged. Give --servers."
            )
        if scenario.route_shares or scenario.route_speedups:
            doubts.append("Without a model of the queue, a change to one route cannot be judged.")
        return tuple(doubts)

    def _knows(self, percent: float) -> bool:
        return bool(self.quantiles) and (
            len(self.quantiles) == len(_SHARES) or percent / 100 <= _SHARES[len(self.quantiles) - 1]
        )

    def _percentile(self, share: float) -> tuple[float, float]:
        spread = _Z90 * (share * (1 - share) / max(self.requests, 1)) ** 0.5
        shares = [share - spread, share, share + spread]
        low, value, high = np.interp(shares, _SHARES[: len(self.quantiles)], self.quantiles)
        return float(value), float(np.hypot(self.doubt, (high - low) / (high + low) if high else 0))


def unknown_fit(
    measurements: Measurements,
    reason: str,
    warnings: Sequence[str] = (),
    *,
    overloaded: bool = False,
    remedy: str | None = None,
) -> Fit:
    """A fit that claims no capacity. `reason` says why, and is also the first warning."""
    model = UnknownModel.measured(measurements, keeps_up=not overloaded)
    at_least = "" if overloaded else f" The system takes at least {format_rate(model.peak_rate)}."
    said = reason + at_least * (model.requests >= _LEAST_REQUESTS)
    if measurements.completions:  # else the reason names what is missing
        usual = _FOR_A_DEVICE if measurements.busy_hides_parallelism else WHAT_WOULD_SETTLE_IT
        said += f" {remedy or usual}"
    return Fit(model, reason, (reason if overloaded else said, *warnings), overloaded=overloaded)


def _estimate(value: float, doubt: float, *, bounded: bool) -> Estimate:
    factor = float(np.exp(doubt))
    return Estimate(value, value / factor, value * factor if bounded else None)


def _quantiles(intervals: Intervals) -> tuple[float, ...]:
    """As far up as the histogram reaches: its last bucket may have no upper end."""
    low, high, counts = intervals.histograms.pooled()
    if not len(counts):
        return ()
    running = np.r_[0, np.cumsum(counts)] / counts.sum()
    at = np.clip(running.searchsorted(_SHARES) - 1, 0, len(counts) - 1)
    at = at[np.isfinite(high[at])]
    within = (_SHARES[: len(at)] - running[at]) / (running[at + 1] - running[at])
    return tuple(np.maximum.accumulate(low[at] + (high[at] - low[at]) * within).tolist())


def _doubt(intervals: Intervals) -> float:
    """From how much the mean moves between tenths of the data, which takes in any drift with load."""
    totals, counts = intervals.total("response"), intervals.base("response")
    if min(totals.sum(), counts.sum()) <= 0:
        return 0.0
    tenth = (np.cumsum(counts) - counts) * 10 // counts.sum()
    sums, sizes = (np.bincount(tenth.astype(np.intp), column) for column in (totals, counts))
    means = sums[sizes > 0] / sizes[sizes > 0]
    if len(means) < 3:
        return _Z90 / float(np.sqrt(max(counts.sum(), 1)))
    return _Z90 * float(means.std(ddof=1) / means.mean())
