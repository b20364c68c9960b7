"""Each request's service time, given its start and end and a guess at the queue.

A time here includes the fixed delay outside the queue, so that every guess is judged on one scale.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.density import knot_below
from opanalysis.fitting.trace import Integers, Trace
from opanalysis.models.jit import kernel
from opanalysis.models.kernels import replace_least


@dataclass(frozen=True, eq=False)
class InOrder:
    """First come first served: a request starts when it arrives, or at the m-th latest end before it."""

    order: Integers  # by arrival, and by end among those that tie
    edges: Integers
    arrival: Floats
    end: Floats
    kind: Integers
    chance: Floats

    @classmethod
    def of(cls, trace: Trace, ticks: int) -> Self:
        edges = np.r_[trace.ties(ticks), len(trace)]
        by_end = trace.by_end
        group = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        order = by_end[np.argsort(group[by_end], kind="stable")]
        chance = np.random.default_rng(0).random(len(trace))
        return cls(order, edges, trace.arrival[order], trace.end[order], trace.kind[order], chance)

    def times(self, servers: int, outside: float, knots: Floats, hazards: Floats) -> tuple[Floats, Floats]:
        """The times, and each one's part in the log likelihood of the order drawn for the ties."""
        times, credit = np.empty(len(self.end)), np.zeros(len(self.end))
        free_at, scratch = np.full(servers, -np.inf), np.empty((2, int(np.diff(self.edges).max())))
        _in_order(
            self.order, self.edges, self.arrival, self.end, self.kind, self.chance,
            outside, knots, hazards, free_at, scratch[0], scratch[1], times, credit,
        )  # fmt: skip
        return times, credit


@dataclass(frozen=True, eq=False)
class Shared:
    """Processor sharing: a request's work is the integral of min(1, m / n) over its stay."""

    seconds: Floats  # from each event to the next
    inverse: Floats  # of the number inside meanwhile
    came: Integers  # each request's place among the events
    left: Integers
    last_inverse: Floats  # as each one left
    stay: Floats

    @classmethod
    def of(cls, trace: Trace, outside: float, dither: Floats | float = 0.0, head_start: float = 0.0) -> Self:
        """Ends are moved by `dither`, and every request runs at full speed for its first `head_start`."""
        count, stay = len(trace), trace.stay + dither
        events = np.r_[
            trace.arrival, trace.arrival + stay - outside, trace.arrival + head_start if head_start else []
        ]
        order = np.argsort(events, kind="stable")
        place = np.empty(len(events), np.int64)
        place[order] = np.arange(len(events))
        inverse = 1 / np.maximum(np.cumsum(np.repeat([1.0, -1.0, 0.0], count)[order]), 1)
        slowed = stay > head_start if head_start else True
        left = place[count : 2 * count]
        first = np.where(slowed, place[-count:] if head_start else place[:count], left)
        return cls(
            np.diff(events[order]), inverse[:-1], first, left, np.where(slowed, inverse[left - 1], 1), stay
        )

    def times(self, servers: int) -> tuple[Floats, Floats]:
        """The times, and the speed at which each request ended."""
        lost = np.zeros(len(self.seconds) + 1)
        np.cumsum(self.seconds * np.maximum(1 - servers * self.inverse, 0), out=lost[1:])
        return self.stay - (lost[self.left] - lost[self.came]), np.minimum(servers * self.last_inverse, 1)


@kernel
def _in_order(
    order: Integers,
    edges: Integers,
    arrival: Floats,
    end: Floats,
    kind: Integers,
    chance: Floats,
    outside: float,
    knots: Floats,
    hazards: Floats,
    free_at: Floats,
    turns: Floats,
    odds: Floats,
    times: Floats,
    credit: Floats,
) -> None:
    """The instants at which tied requests get a server do not depend on their order, only who gets which.

    So each, earliest end first, draws its turn by how likely a request of that age is to end. Crediting the
    odds of the draw makes the score an estimate of the likelihood over all orders, not that of a lucky one.
    """
    for group in range(len(edges) - 1):
        first, size = edges[group], edges[group + 1] - edges[group]
        waited = False
        for turn in range(size):
            turns[turn] = free_at[0]
            waited |= free_at[0] > arrival[first + turn]
            if end[first + turn] - outside > free_at[0]:
                replace_least(free_at, len(free_at), end[first + turn] - outside)
        for i in range(first, first + size):
            left, pick = first + size - i, 0
            if waited and left > 1:
                total, weight, previous = 0.0, 0.0, np.nan
                for turn in range(left):
                    start = turns[turn] if turns[turn] > arrival[i] else arrival[i]
                    if start != previous:
                        weight = hazards[kind[i], knot_below(knots, end[i] - start)]
                    previous = start
                    # A request cannot take the turn that its own end gives, nor any later one.
                    later = turns[turn + 1] if turn + 1 < left else np.inf
                    odds[turn] = (
                        weight
                        if turn == 0 or turns[turn] < end[i] - outside or later <= end[i] - outside
                        else 0.0
                    )
                    total += odds[turn]
                mark = chance[i] * total - odds[0]
                while mark > 0 and pick + 1 < left and odds[pick + 1] > 0:
                    pick += 1
                    mark -= odds[pick]
                credit[order[i]] = np.log(total / odds[pick] / left)
            times[order[i]] = end[i] - (turns[pick] if waited and turns[pick] > arrival[i] else arrival[i])
            if waited:
                for turn in range(pick, left - 1):
                    turns[turn] = turns[turn + 1]
