"""Scores a guess at the queue by the likelihood of its service times under their own density."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.density import hazards, knots_for, log_density, share_between_knots
from opanalysis.fitting.reconstruction import InOrder, Shared
from opanalysis.fitting.trace import BLOCKS, Integers, Trace

_ROUNDS = 32


class Structure(NamedTuple):
    discipline: Literal["fcfs", "ps", "none"]
    servers: int = 0  # in each queue
    outside: float = 0.0  # a fixed delay that holds no server
    blur: int = 0  # arrivals this many ticks apart may have been served in either order


NO_QUEUE = Structure("none")


@dataclass(frozen=True, eq=False)
class Score:
    counts: Floats  # by block, kind and knot
    credit: Floats  # by block
    knots: Floats

    @cached_property
    def total(self) -> float:
        return float(self._own(self.counts.sum(axis=0), _ROUNDS) + self.credit.sum())

    @cached_property
    def sides(self) -> Floats:
        """The scores before and after each border between blocks, each side under its own density."""
        counts, credit = np.cumsum(self.counts, axis=0), np.cumsum(self.credit)
        scores = self._own(np.array([counts[:-1], counts[-1] - counts[:-1]]), _ROUNDS // 4)
        return scores + np.array([credit[:-1], credit[-1] - credit[:-1]])

    def _own(self, counts: Floats, rounds: int) -> Floats:
        scores: Floats = (counts * log_density(counts, self.knots, rounds)).sum(axis=(-2, -1))
        return scores


class Judge:
    """Scores structures on one set of knots, so that their differences hold no accident of binning."""

    def __init__(self, trace: Trace, pilot: Floats | None = None) -> None:
        """`pilot` is a guess at each request's service time, NaN where there is none."""
        self.trace = trace
        self.scores: dict[Structure, Score] = {}
        pilot = _uncrowded(trace) if pilot is None else pilot
        known = np.isfinite(pilot) & trace.scored
        self.pilot = np.sort(pilot[known])
        self._knots = knots_for(self.pilot, int(trace.scored.sum()), float(trace.stay.max()), trace.tick)
        self._kinds = int(trace.kind.max()) + 1
        self._cells = np.where(trace.scored, trace.block * self._kinds + trace.kind, -1)
        self._blocks = np.where(trace.scored, trace.block, BLOCKS)
        counts = self._tally(np.nan_to_num(pilot), np.where(known, self._cells, -1)).sum(axis=0)
        self._hazards = hazards(counts, self._knots)
        self._dither = np.random.default_rng(1).uniform(-0.5, 0.5, len(trace)) * trace.tick
        # The clock cannot show that a stay of one tick was slowed, so where those are common none is.
        brief = 1.5 * trace.tick
        self.head_start = brief if np.mean(trace.stay < brief) > 0.005 else 0.0
        self._in_order: dict[int, InOrder] = {}
        self._shared: tuple[float, Shared] | None = None

    def gain(self, structure: Structure) -> float:
        """The log likelihood over that of "nobody waited"."""
        return self.score(structure).total - self.score(NO_QUEUE).total

    def score(self, structure: Structure) -> Score:
        if structure not in self.scores:
            times, credit = self._reconstruct(structure)
            by_block = np.bincount(self._blocks, credit, BLOCKS + 1)[:BLOCKS].astype(np.float64)
            self.scores[structure] = Score(self._tally(times, self._cells), by_block, self._knots)
        return self.scores[structure]

    def times(self, structure: Structure) -> Floats:
        """Each request's stay, less what the queue added to it."""
        if structure.discipline == "ps":
            return Shared.of(self.trace, structure.outside).times(structure.servers)[0]
        return self._reconstruct(structure)[0] - self._dither

    def each(self, structure: Structure, blocks: slice = slice(None)) -> Floats:
        """Each request's log likelihood, under the density that those blocks give."""
        times, credit = self._reconstruct(structure)
        density = log_density(self.score(structure).counts[blocks].sum(axis=0), self._knots, _ROUNDS)
        for kind in range(self._kinds):
            rows = self.trace.kind == kind
            credit[rows] += np.interp(times[rows], self._knots, density[kind])
        return credit * self.trace.scored

    def _reconstruct(self, structure: Structure) -> tuple[Floats, Floats]:
        """Times spread over their tick, since a density would cling to whole ones, and their credit."""
        discipline, servers, outside, blur = structure
        if discipline == "none" or servers >= len(self.trace):
            return self.trace.stay + self._dither, np.zeros(len(self.trace))
        if discipline == "fcfs":
            if blur not in self._in_order:
                self._in_order[blur] = InOrder.of(self.trace, blur)
            times, credit = self._in_order[blur].times(servers, outside, self._knots, self._hazards)
            return times + self._dither, credit
        if self._shared is None or self._shared[0] != outside:
            self._shared = outside, Shared.of(self.trace, outside, self._dither, self.head_start)
        times, speeds = self._shared[1].times(servers)
        return times, np.log(speeds)

    def _tally(self, times: Floats, cells: Integers) -> Floats:
        counts = np.zeros((BLOCKS * self._kinds, len(self._knots)))
        share_between_knots(times, cells, self._knots, counts)
        return counts.reshape(BLOCKS, self._kinds, -1)


def _uncrowded(trace: Trace) -> Floats:
    crowd = trace.crowd()
    few = np.quantile(crowd[trace.scored], min(max(0.08, 400 / trace.scored.sum()), 1.0))
    return np.where(crowd <= few, trace.stay, np.nan)
