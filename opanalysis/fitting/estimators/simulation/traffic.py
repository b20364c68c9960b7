"""What a coarse clock still shows of the arrivals: how many came in each step, and how evenly."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.replay.hypothesis import Balancing
from opanalysis.fitting.samples.trace import Integers
from opanalysis.laws.tally import distinct

PACED = 0.0  # as a batch size: evenly spaced arrivals


@dataclass(frozen=True, eq=False)
class Traffic:
    """Arrivals counted in each occupied step of the clock. Times here are in steps."""

    steps: Integers  # rising
    counts: Integers
    place: Integers  # for each line, the index of its step

    @classmethod
    def of(cls, arrival_steps: Integers) -> Self:
        steps, place = distinct(arrival_steps)
        return cls(steps, np.bincount(place), place)

    def around(self, reach: int) -> Floats:
        """The mean count in the steps near each step, itself left out."""
        running = np.r_[0, np.cumsum(self.counts)]
        first, last = np.searchsorted(self.steps, [self.steps - reach, self.steps + reach + 1])
        nearby: Floats = (running[last] - running[first] - self.counts) / (2 * reach)
        return nearby

    @cached_property
    def cell(self) -> int:
        """Enough steps to hold some eight arrivals."""
        gaps = np.diff(self.steps)
        usual = np.minimum(gaps, 10 * np.median(gaps)).sum() if len(gaps) else 1
        return max(1, round(8 * usual / self.counts.sum()))

    def dispersion(self, cell: int) -> tuple[float, float]:
        """Variance over mean of the counts, and its relative error. It ignores slow changes of load."""
        cells, which = distinct(self.steps // cell)
        counts, neighbours = np.bincount(which, self.counts), np.diff(cells) == 1
        spreads = (np.diff(counts) ** 2 / (counts[1:] + counts[:-1]))[neighbours]
        if len(spreads) < 10:
            return 1.0, 1.0
        # A step in the load, or a stretch's cut end, is no burst.
        spreads = spreads[spreads <= 12 * max(float(np.quantile(spreads, 0.7)), 0.05)]
        return float(spreads.mean()), float(np.sqrt(3 / len(spreads)))

    def instants(self, batch: float, random: np.random.Generator, exact: bool) -> Floats:
        """Rising arrival times that give these counts, in geometric batches of that mean size.

        Placing lines blurs them across steps, so unless `exact`, only the counts over many steps are kept.
        """
        width = 1 if exact else 4 * max(self.cell, round(8 * batch / self.counts.mean()))
        cells, which = distinct((self.steps - self.steps[0]) // width)
        counts = np.bincount(which, self.counts).astype(np.int64)
        place = np.repeat(np.arange(len(cells)), counts)
        if batch == PACED:
            offsets = (np.arange(len(place)) - (np.cumsum(counts) - counts)[place] + 0.5) / counts[place]
        else:
            opens = (random.random(len(place)) * batch < 1) | (np.diff(place, prepend=-1) > 0)
            offsets = random.random(len(place))[np.maximum.accumulate(np.arange(len(place)) * opens)]
        return np.sort(cells[place] + offsets) * width

    def likely_balancing(self, backend: Integers) -> Balancing:
        """By how evenly the requests were shared out: rotation is near exact, and chance is multinomial."""
        shares = np.bincount(backend) / len(backend)
        cells, cell = distinct(self.steps[self.place] // (4 * self.cell))
        table = np.bincount(cell * len(shares) + backend, minlength=len(cells) * len(shares))
        expected = np.bincount(cell)[:, None] * shares
        spread = ((table.reshape(expected.shape) - expected) ** 2).sum() / (expected * (1 - shares)).sum()
        return "random" if spread > 0.6 else "round robin"
