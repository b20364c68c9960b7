"""Each request's service time, given its start and end and a guess at the queue.

A time here includes the fixed delay outside the queue, so that every guess is judged on one scale.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.estimators.likelihood.density import knot_below
from opanalysis.fitting.samples.trace import Integers, Trace
from opanalysis.models.jit import kernel
from opanalysis.models.kernels import replace_least


@dataclass(frozen=True, eq=False)
class InOrder:
    """First come first served: a request starts when it arrives, or at the m-th latest end before it."""

    trace: Trace
    order: Integers  # by arrival, and by end among those that tie
    edges: Integers
    chance: Floats

    @classmethod
    def of(cls, trace: Trace, blur: int) -> Self:
        edges = np.r_[trace.ties(blur), len(trace)]
        random, group = np.random.default_rng(0), np.empty(len(trace), np.int64)
        chance = random.random(len(trace))
        # A large tie is cut into groups. Cut in the log's order, which is by end, it would mimic a queue.
        instant = np.cumsum(np.diff(trace.arrival, prepend=-np.inf) > trace.tick / 2)
        shuffled = np.argsort(instant + random.random(len(trace)), kind="stable")
        group[shuffled] = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        order = trace.by_end[np.argsort(group[trace.by_end], kind="stable")]
        return cls(trace, order, edges, chance)

    def times(self, servers: int, outside: float, knots: Floats, hazards: Floats) -> tuple[Floats, Floats]:
        """The times, and each one's part in the log likelihood of the order drawn for the ties."""
        trace, most = self.trace, int(np.diff(self.edges).max())
        times, credit = np.empty(len(trace)), np.zeros(len(trace))
        _in_order(
            self.order, self.edges, trace.arrival, trace.end, trace.kind, self.chance,
            outside, trace.tick, knots, hazards,
            np.full(servers, -np.inf), np.empty(most), np.empty(most), times, credit,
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
    def of(cls, trace: Trace, outside: float, dither: Floats | float = 0.0) -> Self:
        """Ends are moved by `dither`, which settles who left first within a tick."""
        count, stay = len(trace), trace.stay + dither
        events = np.r_[trace.arrival, trace.arrival + stay - outside]
        order = np.argsort(events, kind="stable")
        place = np.empty(2 * count, np.int64)
        place[order] = np.arange(2 * count)
        inverse = 1 / np.maximum(np.cumsum(np.where(order < count, 1.0, -1.0)), 1)
        came, left = place[:count], place[count:]
        return cls(np.diff(events[order]), inverse[:-1], came, left, inverse[left - 1], stay)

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
    tick: float,
    knots: Floats,
    hazards: Floats,
    free_at: Floats,
    turns: Floats,
    odds: Floats,
    times: Floats,
    credit: Floats,
) -> None:
    """Reconstructs service times in order of arrival, with importance sampling over the orders of ties.

    Tied requests get a server at the same instants in any order. Each, earliest end first, draws its turn by
    the hazard at that age. Crediting the odds of the draw estimates the likelihood over all orders.
    """
    for group in range(len(edges) - 1):
        first, size = edges[group], edges[group + 1] - edges[group]
        for turn in range(size):
            turns[turn] = free_at[0]
            if end[order[first + turn]] - outside > free_at[0]:
                replace_least(free_at, len(free_at), end[order[first + turn]] - outside)
        waited = turns[size - 1] > arrival[first]
        for left in range(size, 0, -1):
            i, pick = order[first + size - left], 0
            if waited and left > 1:
                total, hazard, previous = 0.0, 0.0, np.nan
                for turn in range(left):
                    odds[turn] = 0.0
                    # A request cannot take the turn that its own end gives, nor any later one.
                    spare = turn + 1 < left and turns[turn + 1] <= end[i] - outside
                    if turn == 0 or spare or turns[turn] < end[i] - outside:
                        start = turns[turn] if turns[turn] > arrival[i] else arrival[i]
                        if start != previous:
                            hazard = hazards[kind[i], knot_below(knots, end[i] - start + tick / 2)]
                        odds[turn], previous = hazard, start
                        total += hazard
                mark = chance[i] * total - odds[0]
                while mark > 0 and pick + 1 < left and odds[pick + 1] > 0:
                    pick += 1
                    mark -= odds[pick]
                credit[i] = np.log(total / odds[pick] / left)
            times[i] = end[i] - (turns[pick] if turns[pick] > arrival[i] else arrival[i])
            for turn in range(pick, left - 1 if waited else 0):
                turns[turn] = turns[turn + 1]
