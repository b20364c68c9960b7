"""Scores a queue by the profile likelihood of its service times, under their own estimated density."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.estimators.likelihood.density import (
    hazards,
    knots_for,
    log_density,
    share_between_knots,
)
from opanalysis.fitting.estimators.likelihood.service_times import InOrder, Shared
from opanalysis.fitting.samples.trace import BLOCKS, Integers, Trace
from opanalysis.models.disciplines import FCFS, PS, Discipline

_ROUNDS = 32
_BRIEF_TICKS = 1.5


class Structure(NamedTuple):
    discipline: Discipline | None  # None where nobody waits
    servers: int = 0  # in each queue
    outside: float = 0.0  # a fixed delay that holds no server
    blur: int = 0  # arrivals this many ticks apart may have been served in either order


NO_QUEUE = Structure(None)


@dataclass(frozen=True, eq=False)
class Score:
    counts: Floats  # by block, kind and knot, with the brief times in a last column of their own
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

    def levels(self, counts: Floats, rounds: int = _ROUNDS) -> Floats:
        """The log density at each knot, then the log share of brief times."""
        brief = (counts[..., -1:] + 1e-6) / (counts.sum(axis=-1, keepdims=True) + 2e-6)
        density = log_density(counts[..., :-1], self.knots, rounds) + np.log1p(-brief)
        return np.concatenate([density, np.log(brief)], axis=-1)

    def _own(self, counts: Floats, rounds: int) -> Floats:
        scores: Floats = (counts * self.levels(counts, rounds)).sum(axis=(-2, -1))
        return scores


class Likelihood:
    """Scores structures on one set of knots, so that their differences hold no accident of binning."""

    def __init__(self, trace: Trace, pilot: Floats | None = None) -> None:
        """`pilot` is a guess at each request's service time, NaN where there is none."""
        self.trace = trace
        self.scores: dict[Structure, Score] = {}
        pilot = _uncrowded(trace) if pilot is None else pilot
        known = np.isfinite(pilot) & trace.scored
        self.pilot = np.sort(pilot[known])
        self._kinds = int(trace.kind.max()) + 1
        self._cells = np.where(trace.scored, trace.block * self._kinds + trace.kind, -1)
        self._blocks = np.where(trace.scored, trace.block, BLOCKS)
        # A density would cling to whole ticks, so each time is spread over its own.
        dither = np.random.default_rng(1).uniform(-0.5, 0.5, len(trace)) * trace.tick
        self._dither = np.abs(trace.stay + dither) - trace.stay
        self._ages = knots_for(self.pilot, int(trace.scored.sum()), float(trace.stay.max()), trace.tick)
        counts = self._tally(np.nan_to_num(pilot), np.where(known, self._cells, -1), self._ages)
        self._hazards = hazards(counts.sum(axis=0)[:, :-1], self._ages)
        # Where times too brief for the clock are common, no knots could follow them, so they stand apart.
        limit = _BRIEF_TICKS * trace.tick
        self.has_brief = bool(np.mean(trace.stay < limit) > 0.005)
        beyond = np.r_[limit, self._ages[self._ages > limit + 0.6 * trace.tick], 2 * (self._ages[-1] + limit)]
        self._knots = beyond if self.has_brief else self._ages
        self._in_order: dict[int, InOrder] = {}
        self._shared: tuple[float, Shared] | None = None

    def gain(self, structure: Structure) -> float:
        """The log likelihood over that of "nobody waited"."""
        return self.score(structure).total - self.score(NO_QUEUE).total

    def score(self, structure: Structure) -> Score:
        if structure not in self.scores:
            times, credit, brief = self._weighed(structure)
            cells, apart = self._cells.copy(), self._cells[brief]
            cells[brief] = -1
            counts = self._tally(times, cells, self._knots)
            counts[..., -1] = np.bincount(apart + 1, minlength=BLOCKS * self._kinds + 1)[1:].reshape(
                BLOCKS, -1
            )
            by_block = np.bincount(self._blocks, credit, BLOCKS + 1)[:BLOCKS].astype(np.float64)
            self.scores[structure] = Score(counts, by_block, self._knots)
        return self.scores[structure]

    def times(self, structure: Structure) -> Floats:
        """Each request's stay, less what the queue added to it."""
        if structure.discipline is PS:
            return Shared.of(self.trace, structure.outside).times(structure.servers)[0]
        return self._reconstruct(structure)[0] - self._dither

    def each(self, structure: Structure, blocks: slice = slice(None)) -> Floats:
        """Each request's log likelihood, under the density that those blocks give."""
        times, credit, brief = self._weighed(structure)
        score, own = self.score(structure), np.empty(len(times))
        levels = score.levels(score.counts[blocks].sum(axis=0))
        for kind in range(self._kinds):
            rows = self.trace.kind == kind
            own[rows] = np.interp(times[rows], self._knots, levels[kind, :-1])
        own[brief] = levels[self.trace.kind[brief], -1]
        return (own + credit) * self.trace.scored

    def _reconstruct(self, structure: Structure) -> tuple[Floats, Floats, Floats | None]:
        """The dithered times, their credit, and under sharing the speed at which each ended."""
        discipline, servers, outside, blur = structure
        if discipline is None or servers >= len(self.trace):
            return self.trace.stay + self._dither, np.zeros(len(self.trace)), None
        if discipline is FCFS:
            if blur not in self._in_order:
                self._in_order[blur] = InOrder.of(self.trace, blur)
            times, credit = self._in_order[blur].times(servers, outside, self._ages, self._hazards)
            return times + self._dither, credit, None
        if self._shared is None or self._shared[0] != outside:
            self._shared = outside, Shared.of(self.trace, outside, self._dither)
        times, speeds = self._shared[1].times(servers)
        return times, np.log(speeds), speeds

    def _weighed(self, structure: Structure) -> tuple[Floats, Floats, Integers]:
        """The times, their credit, and which are brief. Those get their tick's chance from a power law."""
        times, credit, speeds = self._reconstruct(structure)
        if not self.has_brief:
            return times, credit, np.empty(0, np.int64)
        tick, limit = self.trace.tick, _BRIEF_TICKS * self.trace.tick
        within, wider = np.searchsorted(self.pilot, [limit, 3 * limit]) + 1
        power = np.clip(np.log(wider / within) / np.log(3), 0.05, 3)
        brief = np.flatnonzero(times < limit)
        speed = 1.0 if speeds is None else speeds[brief]
        middle = times[brief] - speed * self._dither[brief]
        low, high = (np.maximum(middle + side * speed * tick, 0) / limit for side in (-0.501, 0.499))
        # Rounding can put a start one tick after its end, but not more.
        least = np.where(middle > -1.5 * tick, 0.02 / (1 + power) ** 2, 1e-4)
        credit[brief] += np.log(np.maximum(high**power - low**power, least * speed) / (tick * speed))
        return times, credit, brief

    def _tally(self, times: Floats, cells: Integers, knots: Floats) -> Floats:
        counts = np.zeros((BLOCKS * self._kinds, len(knots) + 1))
        share_between_knots(times, cells, knots, counts)
        return counts.reshape(BLOCKS, self._kinds, -1)


def _uncrowded(trace: Trace) -> Floats:
    crowd = trace.crowd()
    few = np.quantile(crowd[trace.scored], min(max(0.08, 400 / trace.scored.sum()), 1.0))
    return np.where(crowd <= few, trace.stay, np.nan)
