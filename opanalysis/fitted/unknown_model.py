"""The model of a station whose queue the data does not show. It knows today's times and nothing beyond."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.model import (
    Z90,
    Estimate,
    Model,
    Prediction,
    Scenario,
    Stored,
    Summary,
    not_negative,
    statistic_name,
)
from opanalysis.notices import Notice

# Even in the middle, and ever closer in the tail.
SHARES: Floats = np.r_[np.arange(0, 0.9, 0.02), 1 - np.geomspace(0.1, 1e-5, 41)]
LEAST_REQUESTS = 30  # fewer do not even show the mean


@dataclass(frozen=True)
class UnknownModel(Model):
    family: ClassVar[str] = "unknown"

    peak_rate: float
    mean: float | None = None
    quantiles: Sequence[float] = ()  # of the response time, at the first of SHARES
    margin: float = 0.0  # the half width of the mean's interval, as a logarithm
    requests: float = 0.0
    keeps_up: bool = True  # False when the peak itself was too much

    @property
    def summary(self) -> Summary:
        return Summary(kind="none", discipline="none", peak_rate=self.peak_rate)

    def _predict(self, scenario: Scenario, percentiles: Sequence[float], bounds: bool) -> Prediction:
        notices = self._beyond_the_data(scenario)
        response = None
        if self.mean is not None:
            found = {"mean": (self.mean, self.margin)}
            found |= {statistic_name(p): self._percentile(p / 100) for p in percentiles if self._knows(p)}
            response = {
                name: _estimate(value / scenario.speedup, margin * bounds, bounded=not notices)
                for name, (value, margin) in found.items()
            }
        stable = None if notices or response is None else True
        return Prediction(scenario.rate, scenario.servers, stable, None, response, notices=notices)

    def to_dict(self) -> Stored:
        return {
            "peak_rate": self.peak_rate,
            "mean": self.mean,
            "quantiles": list(self.quantiles),
            "doubt": self.margin,
            "requests": self.requests,
            "keeps_up": self.keeps_up,
        }

    @classmethod
    def from_dict(cls, stored: Stored) -> Self:
        return cls(
            not_negative(stored["peak_rate"]),
            stored["mean"] and not_negative(stored["mean"]),
            tuple(map(not_negative, stored["quantiles"])),
            not_negative(stored["doubt"]),
            not_negative(stored["requests"]),
            bool(stored["keeps_up"]),
        )

    def _beyond_the_data(self, scenario: Scenario) -> tuple[Notice, ...]:
        if not self.keeps_up:
            return (Notice.of("no_steady_state"),)
        if self.mean is not None and self.requests < LEAST_REQUESTS:
            return (Notice.of("no_response_time_seen"),)
        applies = {
            "beyond_the_data": scenario.rate > self.peak_rate * min(scenario.speedup, 1) * (1 + 1e-9),
            "servers_unknown": scenario.servers or scenario.queues or scenario.queue_limit is not None,
            "routes_unknown": scenario.route_shares or scenario.route_speedups,
        }
        return tuple(Notice.of(code, peak=self.peak_rate) for code in applies if applies[code])

    def _knows(self, percent: float) -> bool:
        return bool(self.quantiles) and (
            len(self.quantiles) == len(SHARES) or percent / 100 <= SHARES[len(self.quantiles) - 1]
        )

    def _percentile(self, share: float) -> tuple[float, float]:
        spread = Z90 * (share * (1 - share) / max(self.requests, 1)) ** 0.5
        shares = [share - spread, share, share + spread]
        low, value, high = np.interp(shares, SHARES[: len(self.quantiles)], self.quantiles)
        return float(value), float(np.hypot(self.margin, (high - low) / (high + low) if high else 0))


def _estimate(value: float, margin: float, *, bounded: bool) -> Estimate:
    factor = float(np.exp(margin))
    return Estimate(value, value / factor, value * factor if bounded else None)
