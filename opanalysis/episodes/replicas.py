"""Which replicas served when, from the backends that a log names or from one file for each."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from collectors.tables import OTHER, Floats
from opanalysis.laws.groups import NONE, Groups
from opanalysis.laws.measurements import Measurements
from opanalysis.laws.tally import Keys
from opanalysis.laws.timeline import joined_spans

# A replica is gone when it misses this many turns, which chance does not explain, over longer than a stall.
_MISSED_TURNS, _SHORTEST_ABSENCE = 30, 30.0
_LEAST_REQUESTS = 10
_LEAST_WEIGHT = 1 / 20  # of a usual replica's share; a name with less is a stray, such as a retry's two
_LEAST_NAMED = 0.9  # the share of the backends' requests that the replicas must account for
_LONGEST_ROLLOUT = 1800.0
_LONGEST_HANDOVER = 240.0  # an autoscaler waits longer than this before it takes back what it added
_SESSION = re.compile(r"\d+|[\da-f]+\.[\da-f]+")  # a process id, or PostgreSQL's session id


def named_backends(measurements: Measurements) -> Groups | None:
    """None where the backends are the sessions or the processes of one server."""
    groups = measurements.groups.get("backend")
    if groups and any(name not in (NONE, OTHER) and not _SESSION.fullmatch(name) for name in groups.codes):
        return groups
    return None


@dataclass(frozen=True, eq=False)
class Replicas:
    """Each life is one replica's unbroken time in service. Places count the intervals that had requests."""

    start: Floats  # of each interval
    width: float
    names: list[str]  # of each life
    first: Keys  # each life's first place
    last: Keys
    # A row for each life in each interval in which it served.
    life: Keys
    place: Keys
    served: Floats
    log_response: Floats

    @classmethod
    def of(cls, measurements: Measurements) -> Self | None:
        """None where the data does not name them."""
        groups = measurements.groups.get("host") or named_backends(measurements)
        if groups is None:
            return None
        index, codes, sums = groups.sums()
        unnamed = groups.codes.get(NONE, -1)
        kept = (sums.get("served", codes * 0) > 0) & (codes != unnamed)
        named = groups.totals["served"][groups.totals.keys != unnamed].sum() or sums["served"][kept].sum()
        kept &= codes != groups.codes.get(OTHER, -1)
        if not kept.any():
            return None
        index, place = np.unique(index[kept], return_inverse=True)
        codes, served, start = codes[kept], sums["served"][kept], index.astype(np.float64) * groups.width
        lives = _lives(codes, place, served, start)
        if not lives or sum(served[rows].sum() for rows, _, _ in lives) < _LEAST_NAMED * named:
            return None
        rows, names = np.concatenate([rows for rows, _, _ in lives]), list(groups.codes)
        return cls(
            start,
            groups.width,
            [names[codes[own[0]]] for own, _, _ in lives],
            np.array([first for _, first, _ in lives]),
            np.array([last for _, _, last in lives]),
            np.repeat(np.arange(len(lives)), [len(own) for own, _, _ in lives]),
            place[rows],
            served[rows],
            sums["log_response"][kept][rows],
        )

    @property
    def constant(self) -> bool:
        return not self.first.any() and bool((self.last == len(self.start) - 1).all())

    @cached_property
    def count(self) -> Floats:
        """In each interval. One that came or went counts by its part of a usual replica's requests."""
        places = len(self.start)
        begins, ends = self.first + (self.first > 0), self.last + (self.last == places - 1)
        whole = (self.place >= begins[self.life]) & (self.place < ends[self.life])
        steps = np.bincount(begins, None, places + 1) - np.bincount(
            np.maximum(ends, begins), None, places + 1
        )
        throughout = np.cumsum(steps)[:-1]
        usual = np.bincount(self.place, self.served * whole, places) / np.maximum(throughout, 1)
        np.maximum.at(usual, self.place, self.served * (throughout == 0)[self.place])
        parts = np.minimum(self.served / np.maximum(usual, 1)[self.place], 1) * ~whole
        count: Floats = np.maximum(throughout + np.bincount(self.place, parts, places), 1)
        return count

    @cached_property
    def rollouts(self) -> Floats:
        """The (begin, end) of each span in which every replica was replaced, and most had a successor."""
        spans, places = [], len(self.start)
        births = np.unique(self.first[self.first > 0])
        for place in births.tolist():
            old = (self.first < place) & (self.last >= place - 1)
            gone = int(self.last[old].max(initial=place)) + 1
            if not old.any() or gone == places or self.start[gone] - self.start[place] > _LONGEST_ROLLOUT:
                continue
            # Scaling one way and back may also replace them all, but then none leaves as another comes.
            apart = abs(self.start[self.last[old], None] - self.start[births]).min(axis=1) - self.width
            before, after = self.count[[place - 1, gone]]
            if np.mean(apart < _LONGEST_HANDOVER) > 0.5 and after >= before / 2:
                spans.append((self.start[place], self.start[gone]))
        return joined_spans(np.array(spans).reshape(-1, 2))


def _lives(codes: Keys, place: Keys, served: Floats, start: Floats) -> list[tuple[Keys, int, int]]:
    """Each life's rows, and its first and last place."""
    before = np.r_[0, np.cumsum(np.bincount(place, served))]
    order = np.argsort(codes, kind="stable")
    each = [
        rows
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)
        if served[rows].sum() >= _LEAST_REQUESTS
    ]
    if not each:
        return []
    # A turn is how many requests the fleet serves for each one of this replica's.
    turns = [
        float(np.median(np.diff(before[np.r_[place[rows], place[rows[-1]] + 1]]) / served[rows]))
        for rows in each
    ]
    usual = np.exp(np.average(np.log(turns), weights=[served[rows].sum() for rows in each]))
    edges, lives = np.r_[start, start[-1] + np.diff(start).min(initial=_SHORTEST_ABSENCE)], []
    for rows, turn in zip(each, turns, strict=True):
        if turn * _LEAST_WEIGHT > usual:
            continue
        since, until = np.r_[0, place[rows] + 1], np.r_[place[rows], len(start)]
        absent = before[until] - before[since] > _MISSED_TURNS * turn
        absent &= edges[until] - edges[since] >= _SHORTEST_ABSENCE
        for own in np.split(np.arange(len(rows)), np.flatnonzero(absent[1:-1]) + 1):
            first = place[rows[own[0]]] if absent[own[0]] else 0
            last = place[rows[own[-1]]] if absent[own[-1] + 1] else len(start) - 1
            lives.append((rows[own], int(first), int(last)))
    return lives
