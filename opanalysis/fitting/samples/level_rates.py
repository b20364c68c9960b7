"""The rate of completions at each number in flight (Denning and Buzen 1978), and where it levels off.

A quiet log has moments of saturation too.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from collectors.tables import Floats

_FEWEST_COMPLETIONS = 15  # at a level
_RATE_ERROR = 0.05  # by which a real server's rates stray from any smooth curve
_LIMIT_ERROR = 0.12  # as a logarithm, between the rate in a brief crowd and the rate that can be kept up
_MISLED = 1e-4  # leaves a clear curve the last word
_PAUSE = 3.0  # times the 95th percentile of the gaps between completions, each counted in completions missed
_SHARPNESSES = np.array([1, 1.5, 2.5, 5])  # of the knee: 1 is the Scalability Law, and 5 nearly a pool
_CLEARLY_SOFTER = 6.0  # in chi-squared, which two more parameters gain by chance one time in twenty


@dataclass(frozen=True, eq=False)
class LevelRates:
    """The levels are pooled where they are high."""

    levels: Floats
    rates: Floats
    precision: Floats  # of each rate's logarithm

    @classmethod
    def of(cls, arrival: Floats, end: Floats) -> Self | None:
        events = np.r_[arrival, end]
        order = np.argsort(events, kind="stable")
        leaves = order >= len(arrival)
        inside = np.cumsum(np.where(leaves, -1, 1))[:-1]
        seconds = np.diff(events[order]) * (inside > 0)
        level = np.round(np.log(np.maximum(inside, 1)) / np.log(1.2)).astype(np.intp)
        counts = np.bincount(level, leaves[1:]).astype(np.float64)
        # A pause raises the crowd and stops completions, which imitates a limit. It slows every level alike.
        gap = np.cumsum(leaves)[:-1]  # between which two completions each span lies
        rough = counts / np.maximum(np.bincount(level, seconds), 1e-12) * (counts >= _FEWEST_COMPLETIONS)
        missed = np.bincount(gap, seconds * np.maximum.accumulate(rough)[level])
        paused = (missed > _PAUSE * np.quantile(missed, 0.95))[gap]
        running = 1 - float(seconds[paused].sum() / max(np.ptp(events), 1e-12))
        seconds = seconds * ~paused / max(running, 0.5)
        time = np.bincount(level, seconds)
        known = (counts >= _FEWEST_COMPLETIONS) & (time > 0)
        if known.sum() < 2:
            return None
        levels, counts = np.bincount(level, seconds * inside)[known] / time[known], counts[known]
        return cls(levels, counts / time[known], 1 / (1 / counts + _RATE_ERROR**2))

    def likelihood(self, capacities: Floats) -> Floats:
        """The log likelihood of each capacity."""
        implied, misfits = self._smooth_fits()
        loosening = self._loosening(misfits)
        weights = np.exp((misfits.min() - misfits) / loosening / 2)
        spread = np.hypot(_LIMIT_ERROR, (loosening / self.precision.sum()) ** 0.5)
        kernel = np.exp(-(((np.log(capacities)[:, None] - implied) / spread) ** 2) / 2)
        likelihood: Floats = np.log(kernel @ weights / weights.sum() + _MISLED)
        return likelihood

    def rise_past(self, servers: int) -> float:
        """The limit of the best smooth knee over that of so many servers, or 1 if those fit about as well."""
        implied, misfits = self._smooth_fits()
        sharp, misfit = self._fits(np.log(np.maximum(servers / self.levels, 1))[None])
        clear = misfit[0] - misfits.min() > _CLEARLY_SOFTER * self._loosening(misfits)
        return float(np.exp(implied[misfits.argmin()] - sharp[0])) if clear else 1.0

    def _smooth_fits(self) -> tuple[Floats, Floats]:
        knees, sharpness = np.geomspace(0.05, 30 * self.levels[-1], 80)[:, None, None], _SHARPNESSES[:, None]
        shortfalls = np.log1p((knees / self.levels) ** sharpness) / sharpness
        return self._fits(shortfalls.reshape(-1, len(self.levels)))

    def _fits(self, shortfalls: Floats) -> tuple[Floats, Floats]:
        """For each row of log shortfalls from a limit: the logarithm of that limit, and chi-squared."""
        limits = np.log(self.rates) + shortfalls
        implied = limits @ self.precision / self.precision.sum()
        return implied, (limits - implied[:, None]) ** 2 @ self.precision

    def _loosening(self, misfits: Floats) -> float:
        return max(float(misfits.min()) / max(len(self.levels) - 2, 1), 1.0)
