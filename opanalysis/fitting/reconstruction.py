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


# For each degree of blur, the odds that a request took the turn of one logged 0, 1, and 2 or more ticks away.
_SWAP_ODDS = np.array([[1, 1, 1], [1, 0.4, 0.03], [1, 1, 1]])


@dataclass(frozen=True, eq=False)
class InOrder:
    """First come first served: a request starts when it arrives, or at the m-th latest end before it."""

    trace: Trace
    order: Integers  # by arrival, and by end among those that tie
    edges: Integers
    swap_odds: Floats
    chance: Floats

    @classmethod
    def of(cls, trace: Trace, blur: int) -> Self:
        edges = np.r_[trace.ties(blur), len(trace)]
        group = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        order = trace.by_end[np.argsort(group[trace.by_end], kind="stable")]
        return cls(trace, order, edges, _SWAP_ODDS[blur], np.random.default_rng(0).random(len(trace)))

    def times(self, servers: int, outside: float, knots: Floats, hazards: Floats) -> tuple[Floats, Floats]:
        """The times, and each one's part in the log likelihood of the order drawn for the ties."""
        trace, most = self.trace, int(np.diff(self.edges).max())
        times, credit = np.empty(len(trace)), np.zeros(len(trace))
        _in_order(
            self.order, self.edges, trace.arrival, trace.end, trace.kind, self.chance,
            outside, trace.tick, self.swap_odds, knots, hazards,
            np.full(servers, -np.inf), np.empty((2, most)), np.empty((2, most), np.int64), times, credit,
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
def _swap_odds(odds: Floats, ticks: float) -> float:
    return float(odds[(abs(ticks) > 0.5) + (abs(ticks) > 1.5)])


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
    swaps: Floats,
    knots: Floats,
    hazards: Floats,
    free_at: Floats,
    scratch: Floats,
    places: Integers,
    times: Floats,
    credit: Floats,
) -> None:
    """The instants at which tied requests get a server do not depend on their order, only who gets which.

    So each, earliest end first, draws its turn by how likely a request of that age is to end. Crediting the
    odds of the draw makes the score an estimate of the likelihood over all orders, not that of a lucky one.
    """
    turns, odds, vacant, taken = scratch[0], scratch[1], places[0], places[1]
    for group in range(len(edges) - 1):
        first, size = edges[group], edges[group + 1] - edges[group]
        for turn in range(size):
            turns[turn], vacant[turn] = free_at[0], turn
            if end[order[first + turn]] - outside > free_at[0]:
                replace_least(free_at, len(free_at), end[order[first + turn]] - outside)
        if size == 1 or turns[size - 1] <= arrival[first]:
            for i in range(first, first + size):
                times[i] = end[i] - (turns[0] if turns[0] > arrival[i] else arrival[i])
            continue
        for left in range(size, 0, -1):
            i = order[first + size - left]
            total, hazard, previous = 0.0, 0.0, np.nan
            for at in range(left):
                turn, odds[at] = vacant[at], 0.0
                # A request cannot take the turn that its own end gives, nor any later one.
                spare = at + 1 < left and turns[vacant[at + 1]] <= end[i] - outside
                if at == 0 or spare or turns[turn] < end[i] - outside:
                    start = turns[turn] if turns[turn] > arrival[i] else arrival[i]
                    if start != previous:
                        hazard, previous = (
                            hazards[kind[i], knot_below(knots, end[i] - start + tick / 2)],
                            start,
                        )
                    odds[at] = hazard * _swap_odds(swaps, (arrival[first + turn] - arrival[i]) / tick)
                    total += odds[at]
            pick, mark = 0, chance[i] * total - odds[0]
            while mark > 0 and pick + 1 < left and odds[pick + 1] > 0:
                pick += 1
                mark -= odds[pick]
            turn = taken[i - first] = vacant[pick]
            times[i] = end[i] - (turns[turn] if turns[turn] > arrival[i] else arrival[i])
            credit[i] = total / odds[pick]
            for at in range(pick, left - 1):
                vacant[at] = vacant[at + 1]
        # Beforehand, the chance of this order is that of each request in turn picking among the places left.
        for i in range(first, first + size):
            total = 0.0
            for later in range(i - first, size):
                total += _swap_odds(swaps, (arrival[first + taken[later]] - arrival[i]) / tick)
            own = _swap_odds(swaps, (arrival[first + taken[i - first]] - arrival[i]) / tick)
            credit[i] = np.log(credit[i] * own / total)
