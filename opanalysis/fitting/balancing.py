"""How a balancer spreads requests over separate queues: telling it from a log, and replaying it."""

from collections.abc import Sequence

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.hypothesis import Balancing, Discipline
from opanalysis.models.jit import kernel
from opanalysis.models.kernels import (
    Integers,
    fcfs_bounded_ends,
    pop_owned,
    ps_bounded_ends,
    push_owned,
    replace_least,
)


def detect_balancing(arrivals: Floats, ends: Floats, backends: Integers, tick: float) -> Balancing:
    """Arrivals are sorted, and backends numbered from 0."""
    count = int(backends.max()) + 1
    turns = [np.diff(np.flatnonzero(backends == backend)) for backend in range(count)]
    # By chance, the turns between a backend's requests vary by mean * (mean - 1). In rotation they do not.
    unevenness = np.mean(
        [turn.var() / max(turn.mean() * (turn.mean() - 1), 1e-9) for turn in turns if len(turn)]
    )
    alone = np.flatnonzero(np.diff(arrivals, prepend=-np.inf) > tick / 2)
    alone = alone[:: 1 + len(alone) // 4000]
    # Among requests that share a tick, any may have been the first.
    single = np.diff(arrivals, append=np.inf)[alone] > tick / 2
    alone = alone[single] if single.sum() > 200 else alone
    now = arrivals[alone] - tick / 2
    open_now = np.array(
        [
            np.searchsorted(arrivals[backends == backend], now)
            - np.searchsorted(np.sort(ends[backends == backend]), now)
            for backend in range(count)
        ]
    )
    emptiest = open_now == open_now.min(axis=0)
    chosen, by_chance = emptiest[backends[alone], np.arange(len(alone))].mean(), emptiest.mean()
    if unevenness > 0.05 and 1 - chosen < 0.35 * (1 - by_chance):
        return "least connections"
    return "round robin" if unevenness < 0.5 else "random"


def balanced_ends(
    arrivals: Floats, work: Floats, sizes: Sequence[int], discipline: Discipline, limit: int | None
) -> Floats:
    """When each request ends, if it joins the queue with the fewest requests for each server."""
    serve = fcfs_bounded_ends if discipline == "fcfs" else ps_bounded_ends
    room = len(work) if limit is None else limit
    if len(sizes) == 1:
        return serve(arrivals, work, sizes[0], sizes[0] + room)
    chosen, ends = np.empty(len(work), np.int64), np.empty(len(work))
    free_at = np.full((len(sizes), max(sizes)), -np.inf)
    leaving, owner, present = np.empty(len(work)), np.empty(len(work), np.int64), np.zeros(len(sizes))
    _least_loaded(
        arrivals, work, np.array(sizes, np.int64), room, free_at, leaving, owner, present, chosen, ends
    )
    if discipline == "ps":
        # The choices stay those made in order of arrival, which keeps the same servers busy.
        return assigned_ends(arrivals, work, chosen, sizes, discipline, limit)
    return ends


def assigned_ends(
    arrivals: Floats,
    work: Floats,
    chosen: Integers,
    sizes: Sequence[int],
    discipline: Discipline,
    limit: int | None,
) -> Floats:
    """When each request ends, if it joins the queue chosen for it."""
    ends = np.full(len(work), np.nan)
    for queue, size in enumerate(sizes):
        rows = np.flatnonzero(chosen == queue)
        ends[rows] = balanced_ends(arrivals[rows], work[rows], [size], discipline, limit)
    return ends


@kernel
def _least_loaded(
    arrivals: Floats,
    work: Floats,
    sizes: Integers,
    room: int,
    free_at: Floats,
    leaving: Floats,
    owner: Integers,
    present: Floats,
    chosen: Integers,
    ends: Floats,
) -> None:
    inside = best = len(sizes) * 0  # not a literal, for which Numba would compile each helper again
    for i in range(len(arrivals)):
        while inside > 0 and leaving[0] <= arrivals[i]:
            present[owner[0]] -= 1
            pop_owned(leaving, owner, inside)
            inside -= 1
        queue = best = (best + 1) % len(sizes)  # ties go round
        for _ in range(len(sizes) - 1):
            queue = queue + 1 if queue + 1 < len(sizes) else 0
            if present[queue] * sizes[best] < present[best] * sizes[queue]:
                best = queue
        chosen[i] = best
        if present[best] >= sizes[best] + room:
            ends[i] = np.nan
            continue
        ends[i] = (free_at[best, 0] if free_at[best, 0] > arrivals[i] else arrivals[i]) + work[i]
        replace_least(free_at[best], sizes[best], ends[i])
        push_owned(leaving, owner, inside, ends[i], best)
        present[best] += 1
        inside += 1
