"""Neighbouring intervals merged into blocks that are long enough to stand for a steady state."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Floats
from opanalysis.laws.intervals import Intervals, Quantity

_REQUESTS_WANTED = 300
_RESPONSES_WANTED = 40  # a block's length, in mean response times
_LONGEST_FOR_REQUESTS = 1800.0  # seconds; longer blocks would average a daily cycle away
_FEWEST_BLOCKS = 20
_MOST_BLOCKS = 1000


@dataclass(frozen=True, eq=False)
class Blocks:
    intervals: Intervals
    width: float
    start: Floats
    place: NDArray[np.intp]  # each interval's block

    @classmethod
    def of(cls, intervals: Intervals, factor: int) -> Self:
        index, place = np.unique(intervals.index // factor, return_inverse=True)
        width = intervals.width * factor
        return cls(intervals, width, index.astype(np.float64) * width, place)

    @classmethod
    def settled(cls, intervals: Intervals) -> Self:
        """Long against the response time, as far as that leaves enough blocks to show the load changing."""
        count = max(len(intervals), 1)
        requests = float(intervals.total("completions").sum())
        responses = intervals.mean("response")[intervals.base("response") > 0]
        wanted = max(
            min(_REQUESTS_WANTED * count / max(requests, 1), _LONGEST_FOR_REQUESTS / intervals.width),
            _RESPONSES_WANTED * (float(np.median(responses)) if len(responses) else 0) / intervals.width,
            count / _MOST_BLOCKS,
        )
        spanned = intervals.coverage.seconds / intervals.width if intervals.coverage else count
        return cls.of(intervals, max(1, min(math.ceil(wanted), int(spanned / _FEWEST_BLOCKS))))

    def __len__(self) -> int:
        return len(self.start)

    def summed(self, column: Floats) -> Floats:
        return np.bincount(self.place, column, len(self)).astype(np.float64)

    def total(self, quantity: Quantity) -> Floats:
        return self.summed(self.intervals.total(quantity))

    def base(self, quantity: Quantity) -> Floats:
        coverage, sums = self.intervals.coverage, self.intervals.sums
        if coverage is not None and quantity in sums and f"{quantity}/" not in sums:
            return coverage.within(self.start, self.start + self.width)  # a log has no row for an idle second
        return self.summed(self.intervals.base(quantity))

    def mean(self, quantity: Quantity) -> Floats:
        """Each block's mean, and NaN where it was not measured."""
        base = self.base(quantity)
        return self.total(quantity) / np.where(base > 0, base, np.nan)

    def rate(self) -> Floats:
        """Requests a second. Some status pages count only arrivals."""
        completed = self.mean("completions")
        return np.where(np.isfinite(completed), completed, self.mean("arrivals"))
