"""The requests that took a server, laid out for reconstruction."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Floats

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

BLOCKS = 24  # equal shares of the requests, in time order
_LARGEST_TIE = 48


@dataclass(frozen=True, eq=False)
class Trace:
    """Stays in order of arrival. Stretches, and separate queues, are laid end to end in one run of time."""

    arrival: Floats
    end: Floats
    rows: Integers  # in the sample's requests
    scored: Mask  # False near a stretch's edge, where some of the crowd is missing, or if cut short
    kind: Integers  # routes and backends that take about as long are of one kind
    block: Integers
    tick: float

    def __len__(self) -> int:
        return len(self.arrival)

    def __getitem__(self, rows: Integers | Mask) -> Self:
        names = ("arrival", "end", "rows", "scored", "kind", "block")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    @cached_property
    def stay(self) -> Floats:
        return self.end - self.arrival

    @cached_property
    def by_end(self) -> Integers:
        return np.argsort(self.end, kind="stable")

    def crowd(self, outside: float = 0.0, ticks: float = 0.5) -> Integers:
        """The number inside just after each arrival and all within `ticks` of it."""
        came = np.searchsorted(self.arrival, self.arrival + ticks * self.tick)
        inside: Integers = np.maximum(
            came - np.searchsorted(self.end[self.by_end], self.arrival + outside - self.tick / 2), 1
        )
        return inside

    def ties(self, ticks: int) -> Integers:
        """The first row of each group of arrivals at most `ticks` apart, whose true order is unknown."""
        at = np.arange(len(self))
        opens = np.diff(self.arrival, prepend=-np.inf) > (ticks + 0.5) * self.tick
        first = np.maximum.accumulate(np.where(opens, at, 0))
        if ticks == 1:  # rounding alone, which spreads one instant over three ticks at most
            slot = ((self.arrival - self.arrival[first]) / self.tick + 0.5) // 3
            first = np.maximum.accumulate(np.where(opens | (np.diff(slot, prepend=0) > 0), at, 0))
        return np.flatnonzero((at - first) % _LARGEST_TIE == 0)
