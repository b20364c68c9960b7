"""The requests that a log keeps for the fit, and which of them took a server."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from collectors.tables import OTHER, Floats, Outcome, Requests
from opanalysis.fitted.replay.distribution import Distribution
from opanalysis.fitted.replay.hypothesis import Mix, RequestClass
from opanalysis.fitting.samples.tail_smoothing import with_smooth_tail
from opanalysis.fitting.samples.trace import BLOCKS, Integers, Mask, Trace
from opanalysis.laws.measurements import Measurements

LEAST_PER_BACKEND = 30
_MOST_ROUTES = 24
_MOST_KINDS = 4
_LEAST_OF_A_KIND = 300


@dataclass(frozen=True, eq=False)
class RequestSample:
    """A log's kept requests, with which of them took a server and from when to when."""

    requests: Requests
    stretch: Integers
    inner: Mask  # clear of its stretch's edges
    pooled: Mask
    turned_away: Mask  # by a full queue
    entered: Floats
    stay: Floats
    tick: float

    @classmethod
    def of(cls, measurements: Measurements, most_rows: int | None = None) -> Self:
        parts = [stretch.requests for stretch in measurements.stretches.split()]
        parts = [part if part.outcome is None else part[part.outcome != Outcome.LONG_LIVED] for part in parts]
        parts = _thinned([part for part in parts if len(part)], most_rows)
        requests = Requests.concat(parts)
        stretch = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        inner = np.concatenate([np.empty(0, np.bool_), *map(_clear_of_edges, parts)])
        pooled, stay = np.ones(len(requests), np.bool_), requests.duration
        resolution = max(requests.clock.stamp_resolution, requests.clock.duration_resolution)
        if requests.upstream is not None and np.isfinite(requests.upstream).any():
            pooled = np.isfinite(requests.upstream)
            inside = requests.upstream + (0 if requests.wait is None else np.nan_to_num(requests.wait))
            # The two are rounded apart, so a difference of one step is none.
            stay = np.where(stay - inside > 1.5 * max(requests.clock.duration_resolution, 1e-3), inside, stay)
        rejected = np.zeros_like(pooled) if requests.outcome is None else requests.outcome == Outcome.REJECTED
        pooled &= ~rejected
        # However fine the clock, a proxy may pass requests on out of order within a millisecond.
        tick = max(resolution, min(1e-3, float(np.median(stay[pooled])) / 20) if pooled.any() else 0, 1e-6)
        return cls(requests, stretch, inner, pooled, rejected, requests.end - stay, stay, tick)

    @property
    def counted(self) -> Mask:
        hidden = self.requests.hidden
        return np.ones(len(self.requests), np.bool_) if hidden is None else ~hidden

    @property
    def informative(self) -> int:
        """How many requests can tell of the queue."""
        return int((self.pooled & self.inner & ~self.ended(Outcome.TIMED_OUT, Outcome.ABANDONED)).sum())

    def ended(self, *outcomes: Outcome) -> Mask:
        outcome = self.requests.outcome
        return np.zeros(len(self.requests), np.bool_) if outcome is None else np.isin(outcome, outcomes)

    def entering_first(self) -> Self:
        """With the time outside the pool after the stay, as for slow readers, instead of before it."""
        return replace(self, entered=self.requests.start)

    def without(self, bypassing: Mask) -> Self:
        return replace(self, pooled=self.pooled & ~bypassing)

    def backends(self) -> Integers | None:
        """Each row's backend, numbered from 0. The odd ones, such as retries, go with the largest."""
        labels = self.requests.backend
        if labels is None:
            return None
        counts = labels[self.pooled].counts()
        regular = np.flatnonzero(counts >= max(LEAST_PER_BACKEND, counts.max(initial=0) / 50))
        if len(regular) < 2 or counts[regular].sum() < 0.9 * self.pooled.sum():
            return None
        lookup = np.zeros(len(counts) + 1, np.int64)
        lookup[sorted(regular, key=lambda at: (-counts[at], labels.names[at]))] = np.arange(len(regular))
        return lookup[labels.codes]

    def arrivals(self) -> list[Floats]:
        """Each stretch's demand for servers, with those that were turned away."""
        asked = (self.pooled | self.turned_away) & self.inner
        return [np.sort(self.entered[asked & (self.stretch == at)]) for at in np.unique(self.stretch)]

    def trace(self, queue: Integers | None = None) -> Trace:
        """`queue` numbers each row's own queue, where there are several."""
        rows = np.flatnonzero(self.pooled)
        rows = rows[np.argsort(self.entered[rows], kind="stable")]
        told = np.cumsum(self.inner[rows])
        block = np.maximum(told - 1, 0) * BLOCKS // max(int(told[-1]), 1)
        run = self.stretch[rows] + (0 if queue is None else queue[rows] * (int(self.stretch.max()) + 1))
        order = np.argsort(run, kind="stable")
        rows, block, run = rows[order], block[order], run[order]
        stay, gaps = np.round(self.stay[rows], 6), np.diff(self.entered[rows], prepend=self.entered[rows[0]])
        # Any silence longer than every stay is as good as another, and short ones keep the sums exact.
        apart = (np.ceil(stay.max() / self.tick) + 8) * self.tick
        gaps = np.where(np.diff(run, prepend=run[0]) > 0, apart, np.minimum(gaps, apart))
        arrival = np.round(np.cumsum(gaps), 6)
        whole = self.inner & ~self.ended(Outcome.TIMED_OUT, Outcome.ABANDONED)
        return Trace(arrival, arrival + stay, rows, whole[rows], self._kinds(rows, queue), block, self.tick)

    def mix(self, service: Floats, outside: Floats | float = 0.0) -> Mix:
        """By route, from each row's service time (NaN to leave it out) and the rest of its stay's delay."""
        routes, names = self.routes
        key = np.where(self.inner & ~self.turned_away, routes * 4 + self.pooled * 2 + self.counted, -1)
        key[self.pooled & np.isnan(service)] = -1
        away = self.requests.duration - np.where(self.pooled, self.stay - outside, 0)
        sizes = np.bincount(key + 1)[1:]
        classes = []
        for at in np.flatnonzero(sizes).tolist():
            rows = np.flatnonzero(key == at)
            times = Distribution.of(with_smooth_tail(service[rows])) if at & 2 else None
            share = len(rows) / max(int(sizes[1::2].sum()), 1)
            classes.append(
                RequestClass(names[at // 4], share, times, Distribution.of(away[rows]), bool(at & 1))
            )
        return Mix(tuple(classes))

    @cached_property
    def routes(self) -> tuple[Integers, list[str | None]]:
        """The routes that matter most, by requests or by time, numbered from 0."""
        route = self.requests.route
        if route is None:
            return np.zeros(len(self.requests), np.int64), [None]
        counts = route.counts()
        time = np.bincount(route.codes + 1, self.stay, len(counts) + 1)[1:]
        weight = np.maximum(counts / max(counts.sum(), 1), time / max(time.sum(), 1e-12))
        ranked = sorted(np.flatnonzero(counts).tolist(), key=lambda at: (-weight[at], route.names[at]))
        top = [at for at in ranked[:_MOST_ROUTES] if route.names[at] != OTHER]
        lookup = np.full(len(counts) + 1, len(top))
        lookup[top] = np.arange(len(top))
        return lookup[route.codes], [*(route.names[at] for at in top), OTHER]

    def _kinds(self, rows: Integers, queue: Integers | None) -> Integers:
        routes = self.routes[0][rows] + (0 if queue is None else queue[rows] * (_MOST_ROUTES + 1))
        counts = np.bincount(routes)
        typical = np.bincount(routes, np.log(self.stay[rows] + self.tick)) / np.maximum(counts, 1)
        common = np.flatnonzero(counts >= _LEAST_OF_A_KIND)
        levels = np.sort(typical[common])
        steps = np.diff(levels)
        widest = np.argsort(-steps)[: _MOST_KINDS - 1]
        borders = np.sort((levels[:-1] + steps / 2)[widest[steps[widest] > 0.1]])
        kinds: Integers = np.searchsorted(borders, typical)[routes]
        return kinds


def _clear_of_edges(requests: Requests) -> Mask:
    end = requests.end
    first, last = float(end.min()), float(end.max())
    margin = min(float(np.quantile(requests.duration, 0.999)), (last - first) / 4)
    return (requests.start >= first) & (requests.start <= last - margin)


def _thinned(parts: list[Requests], most_rows: int | None) -> list[Requests]:
    """Whole pieces of the stretches: the latest, the busiest, and an even spread of the rest."""
    total = sum(map(len, parts))
    if most_rows is None or total <= most_rows:
        return parts
    pieces = []
    for number, part in enumerate(parts):
        end = part.end
        order = np.argsort(end, kind="stable")
        # A piece must be long beside the stays, or it would be all edge.
        seconds = max(float(end.max() - end.min()), 1e-9)
        crowd = float(np.quantile(part.duration, 0.999)) * len(part) / seconds
        for rows in np.array_split(order, max(1, int(len(part) / max(most_rows / 16, 40 * crowd)))):
            pieces.append((number, rows, len(rows) / max(end[rows[-1]] - end[rows[0]], 1e-9)))
    count = max(2, len(pieces) * most_rows // total)
    busiest = sorted(range(len(pieces)), key=lambda at: -pieces[at][2])[: (count + 2) // 3]
    chosen = {*busiest, *range(len(pieces) - (count + 4) // 5, len(pieces))}
    rest = [at for at in range(len(pieces)) if at not in chosen]
    chosen |= {
        rest[int(at)] for at in np.linspace(0, len(rest), max(count - len(chosen), 0), endpoint=False) if rest
    }
    runs: list[tuple[int, list[Integers]]] = []
    for at in sorted(chosen):
        number, rows, _ = pieces[at]
        if at - 1 in chosen and runs[-1][0] == number:
            runs[-1][1].append(rows)
        else:
            runs.append((number, [rows]))
    return [parts[number][np.sort(np.concatenate(rows))] for number, rows in runs]
