"""How response times spread around their mean: the time of a request that does not wait, plus a wait."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.model import Stored
from opanalysis.laws.intervals import Intervals

# Distributions are held as their values at these normal deviates, which is dense in the tail.
_DEVIATES = np.linspace(-3.0, 4.5, 76)
_NORMAL = NormalDist()
_BELOW = np.array([_NORMAL.cdf(deviate) for deviate in _DEVIATES])
_WEIGHTS = np.diff(np.r_[0, (_BELOW[1:] + _BELOW[:-1]) / 2, 1])
_EXPONENTIAL: Floats = -np.log1p(-_BELOW)


@dataclass(frozen=True)
class Delay:
    """A wait that befalls a share of requests."""

    chance: float
    mean: float  # over all requests
    scv: float = 1.0  # among those who wait

    def values(self) -> Floats:
        """The waits of those who wait: a gamma distribution, by Wilson and Hilferty's cube."""
        if self.chance <= 0 or self.mean <= 0:
            return np.zeros(len(_DEVIATES))
        ninth = min(self.scv, 4.0) / 9
        cubed: Floats = np.maximum(1 - ninth + _DEVIATES * math.sqrt(ninth), 0) ** 3
        return (_EXPONENTIAL if self.scv == 1 else cubed) * self.mean / self.chance

    def quantile(self, share: float) -> float:
        if self.chance <= 1 - share:
            return 0.0
        return float(np.interp(_deviate(1 - (1 - share) / self.chance), _DEVIATES, self.values()))


@dataclass(frozen=True, eq=False)
class TimeDistribution:
    """A distribution over its own mean, and the least and most that coarse buckets leave it."""

    value: Floats
    low: Floats
    high: Floats
    reach: float = 1.0  # the share of requests in buckets that have an upper end

    @classmethod
    def exponential(cls) -> Self:
        return cls(_EXPONENTIAL, _EXPONENTIAL, _EXPONENTIAL)

    @classmethod
    def measured(cls, intervals: Intervals) -> Self | None:
        """From the histogram, taken as lognormal inside each bucket. None without one that says anything."""
        low, high, counts = intervals.histograms.pooled()
        mean, closed = intervals.overall("response"), np.isfinite(high)
        if not mean or not closed.any():
            return None
        running = np.r_[0, np.cumsum(counts)] / counts.sum()
        margin = min(0.5 / counts.sum(), 0.01)
        edges = np.maximum(np.c_[np.maximum(low, high / 4), high][closed].ravel(), 1e-4 * mean)
        edges = np.maximum.accumulate(edges)
        shares = np.c_[running[:-1], running[1:]][closed].ravel().clip(margin, 1 - margin)
        deviates = np.array([_deviate(share) for share in shares.tolist()])
        value = np.exp(np.interp(_DEVIATES, deviates, np.log(edges)))
        at = np.clip(np.searchsorted(running, _BELOW) - 1, 0, len(counts) - 1)
        value = np.where(closed[at], value, value * np.exp(np.maximum(_DEVIATES - deviates[-1], 0)))
        least = np.minimum(value, value**0.3 * np.maximum(low[at], value / 4) ** 0.7)
        most = np.maximum(value, value**0.3 * np.minimum(high[at], value * 4) ** 0.7)
        value, least, most = (np.maximum.accumulate(column) / mean for column in (value, least, most))
        return cls(value, least, most, float(counts[closed].sum() / counts.sum()))

    def followed_by(self, other: Self, share: float) -> Self:
        """The sum of this time and an independent one that makes up `share` of the mean."""

        def summed(first: Floats, second: Floats) -> Floats:
            sums = np.add.outer(first * (1 - share), second * share).ravel()
            order = np.argsort(sums)
            weights = np.outer(_WEIGHTS, _WEIGHTS).ravel()[order]
            values: Floats = np.interp(_BELOW, np.cumsum(weights) - weights / 2, sums[order])
            return values

        columns = summed(self.value, other.value), summed(self.low, other.low), summed(self.high, other.high)
        return type(self)(*columns, min(self.reach, other.reach))

    def sample(self, count: int, seed: int) -> Floats:
        """Values whose expectation is 1."""
        drawn = np.interp(np.random.default_rng(seed).standard_normal(count), _DEVIATES, self.value)
        scaled: Floats = drawn / (_WEIGHTS @ self.value)
        return scaled

    def to_dict(self) -> Stored:
        return {
            "value": self.value.tolist(),
            "low": self.low.tolist(),
            "high": self.high.tolist(),
            "reach": self.reach,
        }

    @classmethod
    def from_dict(cls, stored: Stored) -> Self:
        value, low, high = (np.array(stored[name], np.float64) for name in ("value", "low", "high"))
        return cls(value, low, high, float(stored["reach"]))


def response_quantile(unqueued: Floats, delay: Delay, share: float) -> float:
    """A quantile of the sum of a time, given as a column in seconds, and an independent delay."""
    alone = float(np.interp(_deviate(share), _DEVIATES, unqueued))
    waits = delay.values()
    if waits[-1] <= 0:
        return alone
    each = _deviate(1 - (1 - share) / 2)
    most = float(np.interp(each, _DEVIATES, unqueued) + np.interp(each, _DEVIATES, waits))
    times = np.linspace(alone, most, 96)
    unhindered = np.interp(times, unqueued, _BELOW, left=0, right=1)
    hindered = np.interp(times[:, None] - unqueued, np.r_[0, waits], np.r_[0, _BELOW], left=0) @ _WEIGHTS
    return float(np.interp(share, (1 - delay.chance) * unhindered + delay.chance * hindered, times))


def _deviate(share: float) -> float:
    return _NORMAL.inv_cdf(min(max(share, 1e-9), 1 - 1e-9))
