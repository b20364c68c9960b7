"""Reads a capacity from throughput against the number in flight, with no model (Wang et al., ICDCS 2013).

Past the knee more requests in flight bring no more throughput, whether users are independent or in a loop.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Floats
from opanalysis.fitted.model import Z90, Estimate
from opanalysis.fitting.samples.points import FEWEST_POINTS, Points, load_bins
from opanalysis.notices import Notice

# Response times, over the quickest. One server reaches these at 90% and 60% busy, and a pool much later.
_SWOLLEN, _DELAYED = 10.0, 2.5
_FLAT_OUT = 0.8  # of the highest rate; slow blocks at a lower one are a fault and not a limit
_MOSTLY_FULL = 0.25  # of the slow blocks; fewer are the catching up after stalls
_LEVEL_STEPS = 0.9  # of the highest rate
_MORE_IN_FLIGHT, _INELASTIC = 1.5, 0.25  # a crowd so many times as large gains at most this power in rate
_RAMP = 0.8  # the correlation of load with time
_LEAST_MARGIN = 0.02  # a full system's own speed varies by this much


@dataclass(frozen=True)
class Plateau:
    capacity: Estimate
    steady: Points  # the blocks that lie on a steady curve; none if the station never kept up
    closed: bool  # its clients waited their turn, so nothing piled up
    collapsed: bool = False  # throughput fell away past the knee

    @classmethod
    def found(cls, points: Points) -> Self | None:
        timed = points[points.response > 0]
        if timed.is_staircase and not _keeps_growing(timed) and (top_steps := cls._top_steps(timed)):
            return top_steps
        if len(timed) < FEWEST_POINTS:
            return None
        sustained = _running_median(timed.load)
        top, slowness = float(sustained.max()), timed.response / _quickest(timed)
        swollen = _lasting(slowness > _SWOLLEN) | _keeps_growing(timed)
        for slow in (swollen, _lasting(slowness > _DELAYED)):
            runs = [run for run in _runs(slow) if timed.load[run].mean() >= _FLAT_OUT * top]
            runs = [
                run for run in runs if slow is swollen or (len(run) >= FEWEST_POINTS and timed[run].is_closed)
            ]
            if sum(map(len, runs)) <= _MOSTLY_FULL * slow.sum():
                continue
            full = timed[np.concatenate(runs)]
            if capacity := _level(full, timed[slowness < _DELAYED / 2], timed):
                return cls(capacity, _without(timed, swollen), closed=not _piles_up(full))
        return cls._collapse(timed, swollen, sustained)

    @classmethod
    def _top_steps(cls, steps: Points) -> Self | None:
        """A load test's steps are each a steady state, so the highest rate among them was sustained."""
        top, fewer = float(steps.load.max()), steps.in_flight * _MORE_IN_FLIGHT <= steps.in_flight[-1]
        if not fewer.any():
            return None
        more = float(steps.in_flight[-1] / steps.in_flight[fewer][-1])
        gain = top / float(steps.load[fewer].max())
        # One slow step must not pass for a limit, so the whole rise gives a second elasticity.
        lately, overall = np.log(gain) / np.log(more), steps.response.min() / steps.response[-1]
        if max(lately, (lately + overall) / 2) > _INELASTIC:
            return None
        # Where the Scalability Law through those two steps ends. Real servers mostly stop short of it.
        reach = (more - 1) / (more - gain)
        full = np.flatnonzero(steps.load >= _LEVEL_STEPS * top)
        rate = (top + float(steps.load[full[-2:]].mean())) / 2 * reach**0.5
        capacity = Estimate(rate, min(top / 1.02, rate / 1.05), top * max(reach, 1.03) * 1.05)
        steady = steps[: max(int(full[-1]) + 1, 3)]
        return cls(capacity, steady, closed=True, collapsed=bool(steps.load[-1] < _FLAT_OUT * top))

    @classmethod
    def _collapse(cls, points: Points, swollen: NDArray[np.bool_], sustained: Floats) -> Self | None:
        """A load that rises until the system gives way, and that is never borne again."""
        knee = int(sustained.argmax())
        after = swollen[knee:]
        rose = (
            knee >= FEWEST_POINTS // 2
            and np.corrcoef(sustained[: knee + 1], np.arange(knee + 1))[0, 1] > _RAMP
        )
        if not (rose and after[:FEWEST_POINTS].any() and after.mean() > 0.5):
            return None
        top = float(points.load[max(knee - 1, 0) : knee + 2].max())
        return cls(Estimate(top, 0.9 * top, 1.1 * top), points[: knee + 1], closed=False, collapsed=True)

    def notice(self, overloaded: bool) -> Notice:
        code = "collapsed" if self.collapsed else "overloaded" if overloaded else "saturated_by_its_clients"
        return Notice.of(code, capacity=self.capacity.value)


def _level(full: Points, undelayed: Points, everything: Points) -> Estimate | None:
    """The throughput of the more crowded blocks, unless as much was also done with no delay."""
    # Shared servers finish little while a backlog grows and much as it drains, so all of a backlog counts.
    crowded = full if _piles_up(full) else full[full.in_flight >= np.median(full.in_flight)]
    crowded = crowded[crowded.load >= _FLAT_OUT * np.median(crowded.load)]  # not where the data breaks off
    rate = float(np.average(crowded.load, weights=crowded.seconds))
    if undelayed.seconds[undelayed.load >= rate].sum() > crowded.seconds.sum() / 2:
        return None
    margin = 1 + _LEAST_MARGIN + Z90 * float(crowded.load.std()) / rate / len(crowded) ** 0.5
    if full.is_closed:  # throughput may have been higher at the knee
        level = load_bins(everything)
        blocks = np.bincount(level)
        rate = max(
            rate, float(np.max(np.bincount(level, everything.load) / blocks * (blocks >= FEWEST_POINTS)))
        )
    # A server that batches is as far from its limit as its quickest time is a share of today's.
    unused = min(_quickest(everything) / crowded.mean_response, 1 / _DELAYED) * (len(undelayed) > 0)
    return Estimate(rate, rate / margin, rate * margin / (1 - unused))


def _piles_up(full: Points) -> bool:
    """A backlog goes on rising or draining, where a fixed number of clients turns back two times in three."""
    rising = np.diff(full.in_flight) > 0
    return not full.is_closed and (len(rising) < 4 or np.mean(rising[1:] == rising[:-1]) > 0.6)


def _without(points: Points, swollen: NDArray[np.bool_]) -> Points:
    """The blocks on either side of a backlog hold its rise and its draining."""
    steady = points[~(swollen | np.r_[False, swollen[:-1]] | np.r_[swollen[1:], False])]
    return steady if len(steady) >= FEWEST_POINTS // 2 else points[:0]


def _quickest(points: Points) -> float:
    """Of the blocks that hold enough requests for their means to be steady."""
    return float(np.quantile(points.response[points.count >= 0.2 * np.median(points.count)], 0.05))


def _running_median(values: Floats) -> Floats:
    padded = np.r_[values[1], values, values[-2]]
    medians: Floats = np.median([padded[:-2], values, padded[2:]], axis=0)
    return medians


def _lasting(marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """One slow block may be a pause and its catching up."""
    lasting: NDArray[np.bool_] = marked & (np.r_[False, marked[:-1]] | np.r_[marked[1:], False])
    return lasting


def _runs(marked: NDArray[np.bool_]) -> list[NDArray[np.intp]]:
    rows = np.flatnonzero(marked)
    return np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []


def _keeps_growing(points: Points) -> bool:
    """For data that begins after the overload did: a backlog grows in a straight line, at one throughput."""
    if len(points) < FEWEST_POINTS or points.is_closed or points.load.std() > 0.06 * points.load.mean():
        return False
    first, second, third = (float(part.mean()) for part in np.array_split(points.response, 3))
    rising = np.mean(np.diff(points.response) > 0) > 0.8
    return bool(rising and third > 1.7 * first and third - second < 2 * (second - first))
