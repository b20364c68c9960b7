"""Restates the log of a changing fleet as that of a constant one, so that all its replicas inform one fit.

The constant fleet has some places. Whenever enough replicas are up and warm, each place has one of them and
its requests. The other times are left out.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from collectors.tables import Labels, Requests
from opanalysis.episodes.replicas import Replicas
from opanalysis.laws.measurements import Measurements
from opanalysis.laws.selection import Selection
from opanalysis.laws.tally import Keys
from opanalysis.laws.timeline import joined_spans

_ENOUGH_ROWS = 48_000  # a larger fleet shows its balancer better, and more rows than this add little


def constant_fleet(
    measurements: Measurements, replicas: Replicas, warm_up: float, since: float | None
) -> tuple[Measurements, int]:
    """The restated log, and its number of replicas."""
    rows = measurements.stretches.rows()
    rows = (rows[rows.end >= since] or rows) if since else rows
    start, places = replicas.start, len(replicas.start)
    warm = np.searchsorted(start, start[replicas.first] + replicas.width + warm_up)
    begins, ends = np.where(replicas.first > 0, warm, 0), replicas.last + (replicas.last == places - 1)
    ends = np.maximum(ends, begins)
    ready = np.cumsum(np.bincount(begins, None, places + 1) - np.bincount(ends, None, places + 1))[:-1]
    place = np.maximum(np.searchsorted(start, rows.end + 1e-6, "right") - 1, 0)
    size = _size(replicas, ready, place)
    if rows.backend is None or not (ready[place] >= size).any():
        return measurements, max(round(float(np.median(replicas.count))), 1)
    numbers = {name: number for number, name in enumerate(dict.fromkeys(replicas.names))}
    holders = np.array([*map(numbers.get, replicas.names), -1])[_holders(begins, ends, size, places)]
    # With one file for each replica, a row's backend is its file's name and then any that the row names.
    named = [numbers.get(name, numbers.get(name.rpartition(" ")[0], -2)) for name in rows.backend.names]
    replica = np.array([*named, -2])[rows.backend.codes]
    slot = np.full(len(rows), -1, np.int32)
    for at in range(size):
        slot[holders[place, at] == replica] = at
    # Requests that reached no backend keep their share.
    chance = np.random.default_rng(0).random(len(rows)) * replicas.count[place] < size
    kept = (slot >= 0) | ((rows.backend.codes < 0) & chance)
    rows = replace(rows, backend=Labels(slot, tuple(f"replica {at + 1}" for at in range(size))))[kept]
    short = np.c_[start, np.r_[start[1:], np.inf]][ready < size]
    return measured(rows, measurements, short), size


def measured(rows: Requests, like: Measurements, left_out: ArrayLike = ()) -> Measurements:
    """The measurements of some rows that `like` kept, without the spans `left_out`."""
    result = Measurements(like.name, replace(like.options, selection=Selection()))
    result.add_requests(rows)
    result.sampled = like.sampled
    holes = joined_spans(np.r_[like.stretches.holes, np.reshape(left_out, (-1, 2))])
    return result.outside(holes) if len(holes) else result


def _size(replicas: Replicas, ready: Keys, place: Keys) -> int:
    """The largest fleet that leaves enough requests."""
    each = np.bincount(place, None, len(ready)) / replicas.count
    sizes = np.arange(1, max(ready.max(), 1) + 1)
    rows = sizes * np.cumsum(np.bincount(ready, each, len(sizes) + 1)[:0:-1])[::-1]
    return int(sizes[rows >= min(_ENOUGH_ROWS, 0.75 * rows.max())].max())


def _holders(begins: Keys, ends: Keys, size: int, places: int) -> Keys:
    """The life that holds each of the fleet's places in each interval, or -1. It holds it to its end."""
    holders, held = np.full((places, size), -1), np.full(size, -1)
    changes = np.unique(np.r_[0, begins, ends, places])
    for now, following in zip(changes[:-1].tolist(), changes[1:].tolist(), strict=True):
        up = np.flatnonzero((begins <= now) & (ends > now))
        held[~np.isin(held, up)] = -1
        waiting, free = np.setdiff1d(up, held), np.flatnonzero(held < 0)
        waiting = waiting[np.argsort(-ends[waiting], kind="stable")][: len(free)]
        held[free[: len(waiting)]] = waiting
        holders[now:following] = held
    return holders
