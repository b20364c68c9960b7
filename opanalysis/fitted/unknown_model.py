"""The model of a station whose queue the data does not show. It knows today's times and nothing beyond."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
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
_MOST_TREND = 4.0  # times today's response; a trend too weak to show a limit is followed no further
_USUAL_HEADROOM = 2.0  # a capacity over the highest rate seen, where nothing shows it
_LUCKY_PEAK = 1.1  # the highest rate of a full system, over its usual one


@dataclass(frozen=True)
class UnknownModel(Model):
    family: ClassVar[str] = "unknown"

    peak_rate: float
    mean: float | None = None
    quantiles: Sequence[float] = ()  # of the response time, at the first of SHARES
    margin: float = 0.0  # the half width of the mean's interval, as a logarithm
    requests: float = 0.0
    keeps_up: bool = True  # False when the peak itself was too much
    mean_rate: float = 0.0
    trend: float = 0.0  # the share by which 1 / response falls for each request a second over `mean_rate`

    @property
    def summary(self) -> Summary:
        return Summary(kind="none", discipline="none", peak_rate=self.peak_rate)

    def _predict(self, scenario: Scenario, percentiles: Sequence[float], bounds: bool) -> Prediction:
        notices = self._beyond_the_data(scenario)
        response = None
        if self.mean is not None:
            found = {"mean": (self.mean, self.margin)}
            found |= {statistic_name(p): self._percentile(p / 100) for p in percentiles if self._knows(p)}
            rise = self._rise(scenario.rate / scenario.speedup)
            response = {
                name: _estimate(value / scenario.speedup, margin * bounds, rise, bounds, bounded=not notices)
                for name, (value, margin) in found.items()
            }
        stable = None if notices or response is None else True
        return Prediction(scenario.rate, scenario.servers, stable, None, response, notices=notices)

    def closed_loop_response(self, scenario: Scenario, users: int, think: float) -> Estimate | None:
        """Between today's time, and the time at which the users would get no more than today's peak."""
        if self.mean is None or self._beyond_the_data(replace(scenario, rate=0.0)):
            return None
        today = _estimate(self.mean / scenario.speedup, self.margin, 1.0, True, bounded=True)
        cycle = users / (self.peak_rate * scenario.speedup)
        if cycle - think <= today.value:
            return None
        limit = self.mean_rate + 1 / self.trend if self.trend else math.inf
        headroom = min(_USUAL_HEADROOM, max(limit / self.peak_rate, 1))
        value = max(math.sqrt(today.value * (cycle - think)), cycle / headroom - think)
        return Estimate(value, today.low, max(_LUCKY_PEAK * cycle - think, today.high or 0))

    def to_dict(self) -> Stored:
        return {
            "peak_rate": self.peak_rate,
            "mean": self.mean,
            "quantiles": list(self.quantiles),
            "doubt": self.margin,
            "requests": self.requests,
            "keeps_up": self.keeps_up,
            "mean_rate": self.mean_rate,
            "trend": self.trend,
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
            not_negative(stored.get("mean_rate", 0)),
            not_negative(stored.get("trend", 0)),
        )

    def _rise(self, rate: float) -> float:
        return 1 / max(1 - self.trend * max(rate - self.mean_rate, 0), 1 / _MOST_TREND)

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


def _estimate(today: float, margin: float, rise: float, bounds: bool, *, bounded: bool) -> Estimate:
    """The rise is unproven, so it does not lift the low end."""
    factor, value = float(np.exp(margin)), today * rise
    return Estimate(value, today / factor if bounds else value, value * factor if bounded else None)
