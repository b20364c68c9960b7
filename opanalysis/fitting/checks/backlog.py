"""Blocks in which a backlog stood. They lie on no steady curve, but their throughput is the capacity."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from opanalysis.fitted.model import Estimate
from opanalysis.fitting.samples.points import FEWEST_POINTS, Points
from opanalysis.notices import Notice

_SWOLLEN = 20  # times the response time of the fastest blocks
_FLAT_OUT = 0.9  # of the highest rate


@dataclass(frozen=True)
class Backlog:
    steady: Points  # the other blocks; none if the station never kept up
    capacity: Estimate

    @classmethod
    def found(cls, points: Points) -> Self | None:
        """Slow blocks at a low rate are an outage, not overload."""
        if len(points) < FEWEST_POINTS:
            return None
        fast = points.load >= _FLAT_OUT * float(np.quantile(points.load, 0.95))
        base = float(np.quantile(points.response, 0.1))
        swollen = (points.response > _SWOLLEN * base) & (base > 0)
        full = fast & (swollen | _keeps_growing(points))
        # One such block may be a pause and its catching up.
        full &= np.r_[False, full[:-1]] | np.r_[full[1:], False]
        if not full.any():
            return None
        rates = points.load[full]
        rate = float(np.median(rates))
        doubt = 0.02 + 1.645 * float(rates.std()) / rate / len(rates) ** 0.5
        # The blocks on either side hold the backlog's rise and its draining.
        steady = points[~(swollen | full | np.r_[False, full[:-1]] | np.r_[full[1:], False])]
        if len(steady) < FEWEST_POINTS or steady.load.min() > _FLAT_OUT * rate:
            steady = points[:0]
        return cls(steady, Estimate(rate, rate / (1 + doubt), rate * (1 + doubt)))

    @property
    def notice(self) -> Notice:
        return Notice.of(
            "overloaded_in_part" if len(self.steady) else "overloaded_throughout",
            capacity=self.capacity.value,
        )


def _keeps_growing(points: Points) -> bool:
    """For data that begins after the overload did."""
    quarters = [float(part.mean()) for part in np.array_split(points.response, 4)]
    rising = np.mean(np.diff(points.response) > 0) > 0.8 and quarters[-1] > 2 * quarters[0]
    return bool(rising and points.load.std() < 0.06 * points.load.mean())
