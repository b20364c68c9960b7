"""From the requests of a simulated run to the same figures that the formulas give."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opanalysis.models.batch_means import BATCHES, Figures, unsettled
from opanalysis.models.distributions import Counts
from opanalysis.models.erlang import Floats
from opanalysis.models.kendall import Queue
from opanalysis.models.solution import MEANS, PERCENTILES

Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

_LEAST_PER_BATCH = 10
_SHARES = np.array(PERCENTILES) / 100


class Trace(NamedTuple):
    """Each request by arrival, in seconds. A lost one has a NaN end, and an unanswered one a NaN wait."""

    arrivals: Floats
    ends: Floats
    waits: Floats


class Measured(NamedTuple):
    figures: Figures
    counts: Counts | None
    settled: bool


def measure(trace: Trace, queue: Queue, first: int, last: int) -> Measured:
    """Measure the requests from `first` up to `last`, and the time over which they arrived."""
    figures = Figures()
    figures.values = dict.fromkeys(MEANS)
    batches = BATCHES if last - first >= BATCHES * _LEAST_PER_BATCH else 1
    cuts = np.linspace(first, last, batches + 1).astype(np.int64)
    edges = trace.arrivals[np.minimum(cuts, len(trace.arrivals) - 1)]
    times, levels, found = _levels(trace)
    servers = queue.servers or len(trace.arrivals)
    _measure_requests(figures, trace, found >= servers, cuts)
    seconds = np.diff(edges)
    answered = np.sort(trace.ends[~np.isnan(trace.waits)])
    figures.add_ratio(
        "throughput", np.diff(np.searchsorted(answered, edges, "right")).astype(np.float64), seconds
    )
    if not seconds.sum():
        return Measured(figures, None, False)
    time_in = _time_in_states(times, levels, edges)
    measure_states(figures, time_in, queue.capacity)
    present = np.arange(time_in.shape[1])
    figures.add_ratio("mean_in_queue", time_in @ np.maximum(present - servers, 0), seconds)
    if queue.servers:
        figures.add_ratio("utilization", time_in @ np.minimum(present, servers) / servers, seconds)
    return Measured(
        figures, Counts.from_weights(time_in.sum(axis=0)), not unsettled(time_in @ present, seconds)
    )


def measure_states(figures: Figures, time_in: Floats, capacity: int | None) -> None:
    """From the time that each batch (a row) spent in each state (a column)."""
    seconds = time_in.sum(axis=1)
    filled = capacity is not None and capacity < time_in.shape[1]
    figures.add_ratio("p_empty", time_in[:, 0], seconds)
    figures.add_ratio("p_full", time_in[:, -1] * filled, seconds)
    figures.add_ratio("mean_in_system", time_in @ np.arange(time_in.shape[1]), seconds)


def _levels(trace: Trace) -> tuple[Floats, Integers, Integers]:
    """The time of each change, the number inside after it, and what each arrival found (-1 if lost)."""
    admitted = ~np.isnan(trace.ends)
    arrivals = trace.arrivals[admitted]
    # At one instant departures come first, except for a request that takes no time at all.
    ends = np.sort(np.maximum(trace.ends[admitted], arrivals * (1 + 4e-16)))
    events = np.concatenate([ends, arrivals])
    order = np.argsort(events, kind="stable")
    arriving = order >= len(ends)
    levels = np.cumsum(arriving.astype(np.int8) * 2 - 1, dtype=np.int64)
    found = np.full(len(admitted), -1)
    found[admitted] = levels[np.flatnonzero(arriving)] - 1
    return events[order], levels, found


def _time_in_states(times: Floats, levels: Integers, edges: Floats) -> Floats:
    cuts = np.searchsorted(times, edges, "right")
    states = int(levels[cuts[0] - 1 : cuts[-1]].max()) + 1
    return np.array(
        [
            np.bincount(
                np.maximum(levels[low - 1 : high], 0),
                np.diff(times[low:high], prepend=edges[batch], append=edges[batch + 1]),
                states,
            )
            for batch, (low, high) in enumerate(pairwise(cuts))
        ]
    )


def _measure_requests(figures: Figures, trace: Trace, queued: Flags, cuts: Integers) -> None:
    def counted(happened: Flags) -> Floats:
        return np.array([np.count_nonzero(part) for part in np.split(happened, cuts)[1:-1]], dtype=np.float64)

    answered = ~np.isnan(trace.waits)
    arrived, admitted, served = (
        np.diff(cuts).astype(np.float64),
        counted(~np.isnan(trace.ends)),
        counted(answered),
    )
    figures.add_ratio("p_block", arrived - admitted, arrived)
    figures.add_ratio("p_abandon", admitted - served, arrived)
    figures.add_ratio("p_wait", counted(queued), admitted)
    kept = np.split(answered, cuts)[1:-1]
    for name, times in (("wait_seconds", trace.waits), ("response_seconds", trace.ends - trace.arrivals)):
        batches = [part[keep] for part, keep in zip(np.split(times, cuts)[1:-1], kept, strict=True)]
        figures.add_ratio(f"mean_{name}", np.array([batch.sum() for batch in batches]), served)
        _measure_spread(figures, name, [batch for batch in batches if len(batch)])


def _measure_spread(figures: Figures, name: str, batches: list[Floats]) -> None:
    names = [f"std_{name}", *(f"p{p}_{name}" for p in PERCENTILES)]
    if not batches:
        figures.values |= dict.fromkeys(names)
        return

    def spread(times: Floats) -> Floats:
        return np.append(times.std(), np.sort(times)[np.ceil(_SHARES * len(times)).astype(np.int64) - 1])

    overall = spread(np.concatenate(batches))
    deviations = np.array([spread(batch) for batch in batches]) - overall
    for at, figure in enumerate(names):
        figures.add(figure, overall[at], deviations[:, at])
