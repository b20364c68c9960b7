"""Whether one station's time includes another's, follows it, or has nothing to do with it.

A request that happens to take long at an inner station takes as much longer at the one that called it.
So, at equal load, the caller's summed time moves one for one with the inner station's.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from opanalysis.fitting.system.alignment import Pair, from_traces
from opanalysis.laws.measurements import Measurements

Relation = Literal["inside", "perhaps inside", "after", "around", "apart"]
_FEWEST_ROWS = 12
_INCLUDED, _EXCLUDED = 0.6, 0.5  # slopes; 1 is nested and 0 is apart, and noise flattens them
_SAME_LOAD = 0.6  # the correlation of two rates that the same requests drive
_FITS = 1.05  # clocks and rounding can make an inner time seem this much longer than its caller's


@dataclass(frozen=True)
class Nesting:
    share: float  # the second's time over the first's, for the same requests
    slope: float = 0.0  # seconds at the first for each further second at the second
    error: float = math.inf
    same_load: bool = False

    @property
    def shown(self) -> bool:
        return self.slope - 3 * self.error > 0 and self.slope * max(self.share, 1) > _INCLUDED

    @property
    def ruled_out(self) -> bool:
        return (self.slope + 2 * self.error) * max(self.share, 1) < _EXCLUDED

    @property
    def contained(self) -> bool:
        return self.shown and self.share <= _FITS


def nesting(outer: Measurements, inner: Measurements, lag: float) -> Nesting | None:
    """Regresses the outer time on the inner at equal load (Frisch-Waugh). None without response times."""
    response = max(each.intervals.overall("response") or 0.0 for each in (outer, inner))
    pair = Pair.of(outer, inner, lag, least_width=max(20 * response, 5.0 * bool(lag)))
    if len(pair) < _FEWEST_ROWS:
        pair = Pair.of(outer, inner, lag)
    times, rates = (
        [each.per_second("in_system") for each in (pair.first, pair.second)],
        [each.rate() for each in (pair.first, pair.second)],
    )
    share = pair.ratio(times[1], times[0])
    if not share:
        return None
    known = np.isfinite(np.sum([*times, *rates], axis=0))
    if known.sum() < _FEWEST_ROWS or not all(rate[known].std() > 0 for rate in rates):
        return Nesting(share, same_load=True)
    load = rates[0][known] / rates[0][known].mean()
    others = np.column_stack([load**0, load, load**2, load**3, rates[1][known]])
    first, second = (time[known] - others @ np.linalg.lstsq(others, time[known])[0] for time in times)
    same_load = bool(np.corrcoef(rates[0][known], rates[1][known])[0, 1] > _SAME_LOAD)
    if (moved := float(second @ second)) < 1e-10 * float(times[1][known] @ times[1][known]):
        return Nesting(share, same_load=same_load)
    slope = float(first @ second) / moved
    left = first - slope * second
    # Busy rows are far noisier than quiet ones, which the usual standard error would ignore.
    error = math.sqrt(float(left**2 @ second**2) * len(left) / (len(left) - 6)) / moved
    return Nesting(share, slope, error, same_load)


def relation(entry: Measurements, other: Measurements, visits: float | None, lag: float) -> Relation:
    if entry.busy_hides_parallelism:
        return "apart"  # one disk does not call another
    found = nesting(entry, other, lag)
    if found is None or from_traces(entry, other):
        return "inside"
    if _handed_on(entry, other, lag):
        return "after"
    if found.share > _FITS:
        if found.shown and (visits or 1) > 1.5:
            return "inside"  # called several times at once
        reverse = nesting(other, entry, -lag)
        if reverse is not None and reverse.contained and found.slope > 0 and _encloses(found, reverse):
            return "around"
    elif not found.ruled_out:
        # Stations in series have one visit each, and a log would have shown the hand-over.
        logged = entry.from_requests and other.from_requests
        in_doubt = not found.shown and not logged and visits is not None and abs(visits - 1) < 0.05
        return "perhaps inside" if in_doubt and found.share > 0.05 else "inside"
    return "after" if found.same_load else "apart"


def _encloses(found: Nesting, reverse: Nesting) -> bool:
    """Whether the second's time includes the first's. Stations in series share only their bursts."""
    return reverse.slope - 2 * reverse.error > 0.7 and found.slope * reverse.slope > 0.1


def _handed_on(entry: Measurements, other: Measurements, lag: float) -> bool:
    """Whether most of the other's requests start just as one of the entry point's ends."""
    if not len(entry.stretches) or not len(other.stretches):
        return False
    ours, theirs = (
        max(each.stretches.split(), key=lambda part: len(part.requests)) for each in (entry, other)
    )
    blur = max(ours.requests.clock.stamp_resolution, theirs.requests.clock.stamp_resolution)
    ends, starts = np.sort(ours.requests.end), theirs.requests.start - lag
    starts = starts[(starts > ours.begin) & (starts < ours.end)]
    if len(starts) < 100 or theirs.requests.duration.mean() < 4 * blur:
        return False
    # Ends in each window of three ticks before a start. A window far away gives the level of chance.
    offsets = blur * np.r_[-2:12, 300, 303]
    before = np.array([np.searchsorted(ends, starts - offset).mean() for offset in offsets.tolist()])
    return bool((before[:-5] - before[3:-2]).max() - (before[-2] - before[-1]) > 0.6)
