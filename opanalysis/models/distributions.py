"""The distribution of a count, and that of a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from opanalysis.models import parameters
from opanalysis.models.erlang import Floats
from opanalysis.models.roots import tail_quantile

HIGHEST_SHARE = 0.999999
_MOST_LISTED = 1000


def running_product_logs(ratios: Floats) -> Floats:
    """The logarithms of 1, r0, r0 r1, ..., summed in extended precision since there may be a million."""
    with np.errstate(divide="ignore"):
        return np.concatenate([[0.0], np.cumsum(np.log(ratios), dtype=np.longdouble).astype(np.float64)])


@dataclass(frozen=True, eq=False)
class Counts:
    """P(N = n) is `head[n]`. Past the head, each is `ratio` times the one before."""

    head: Floats
    ratio: float = 0.0

    @classmethod
    def from_weights(cls, weights: Floats, ratio: float = 0.0) -> "Counts":
        return cls(weights / (weights.sum() + weights[-1] * ratio / (1 - ratio)), ratio)

    @classmethod
    def from_ratios(cls, ratios: Floats, ratio: float = 0.0) -> "Counts":
        """From each P(n + 1) / P(n): a birth rate over a death rate."""
        logs = running_product_logs(ratios)
        return cls.from_weights(np.exp(logs - logs.max()), ratio)

    @property
    def _last(self) -> int:
        return len(self.head) - 1

    def probability(self, n: int) -> float:
        """P(N = n)."""
        at = min(n, self._last)
        return float(self.head[at]) * self.ratio ** min(n - at, 10**18) if n >= 0 else 0.0

    def at_least(self, n: int) -> float:
        """P(N >= n)."""
        past_head = self.probability(max(n, self._last + 1)) / (1 - self.ratio)
        return min(float(self.head[max(n, 0) :].sum()) + past_head, 1.0)

    def below(self, n: int) -> float:
        """P(N < n)."""
        return min(float(self.head[: max(n, 0)].sum()), 1.0) if n <= self._last else 1 - self.at_least(n)

    def quantile(self, share: float) -> int:
        """The least n with P(N <= n) >= share."""
        share = parameters.number("The share", share, 0, HIGHEST_SHARE)
        n = int(np.searchsorted(np.cumsum(self.head), share * parameters.FULL))
        if n <= self._last or not self.ratio:
            return min(n, self._last)
        return self._last + math.ceil(math.log((1 - share) / self.at_least(n), self.ratio) - 1e-9)

    @property
    def mean(self) -> float:
        return self.beyond(0)[0]

    @property
    def std(self) -> float:
        return self.beyond(0)[1]

    def beyond(self, servers: int) -> tuple[float, float]:
        """The mean and standard deviation of max(N - servers, 0): the length of the queue."""
        lengths = np.maximum(np.arange(len(self.head)) - servers, 0)
        rest, rest_mean = self.at_least(len(self.head)), lengths[-1] + 1 / (1 - self.ratio)
        mean = float(self.head @ lengths + rest * rest_mean)
        rest_spread = (rest_mean - mean) ** 2 + self.ratio / (1 - self.ratio) ** 2
        return mean, math.sqrt(self.head @ (lengths - mean) ** 2 + rest * rest_spread)

    def listed(self) -> tuple[int, list[float]]:
        """A first state, and probabilities from it on: all that matter, or the likeliest thousand."""
        count = len(self.head)
        if self.ratio:
            count += min(math.ceil(math.log(1e-12, self.ratio)), _MOST_LISTED)
        mode = int(self.head.argmax())
        first = max(min(mode - _MOST_LISTED // 2, count - _MOST_LISTED - 1), 0)
        return first, [self.probability(n) for n in range(first, min(count, first + _MOST_LISTED + 1))]


@dataclass(frozen=True, eq=False)
class Times:
    """A time in seconds, given by P(T > t)."""

    _tail: Callable[[float], float]
    mean: float
    std: float

    def above(self, seconds: parameters.Quantity) -> float:
        """P(T > seconds)."""
        return min(max(self._tail(parameters.seconds("The time", seconds, allow_zero=True)), 0.0), 1.0)

    def quantile(self, share: float) -> float:
        """The time that `share` of requests (0.95 for p95) stay within."""
        share = parameters.number("The share", share, 0, HIGHEST_SHARE)
        return tail_quantile(self._tail, share, self.mean or 1.0)


def spread(mean: float, mean_square: float) -> float:
    return math.sqrt(max(mean_square - mean**2, 0.0))


NO_TIME = Times(lambda seconds: 0.0, 0.0, 0.0)
