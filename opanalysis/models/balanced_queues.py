"""Simulates separate queues behind a balancer."""

from collections.abc import Sequence

import numpy as np

from opanalysis.models.disciplines import FCFS, Discipline
from opanalysis.models.jit import kernel
from opanalysis.models.kernels import Floats, Integers, pop_owned, push_owned, replace_least


def balanced_ends(
    arrivals: Floats, work: Floats, sizes: Sequence[int], discipline: Discipline, limit: int | None
) -> Floats:
    """When each request ends, if it joins the queue with the fewest requests for each server."""
    room = len(work) if limit is None else limit
    if len(sizes) == 1:
        return discipline.ends(arrivals, work, sizes[0], sizes[0] + room)
    chosen, ends = np.empty(len(work), np.int64), np.empty(len(work))
    free_at = np.full((len(sizes), max(sizes)), -np.inf)
    leaving, owner, present = np.empty(len(work)), np.empty(len(work), np.int64), np.zeros(len(sizes))
    _least_loaded(
        arrivals, work, np.array(sizes, np.int64), room, free_at, leaving, owner, present, chosen, ends
    )
    if discipline is not FCFS:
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
