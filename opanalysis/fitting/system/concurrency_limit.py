"""A station that never has more than so many requests at once, because they wait somewhere before it.

A database behind a pool of connections logs no waiting. Its limit shows only as a ceiling that is often
reached and never passed.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Floats, Requests
from opanalysis.laws.measurements import Measurements
from opanalysis.laws.stretches import Stretch
from opanalysis.models.erlang import erlang_c

_FEWEST_REQUESTS = 200
_HELD_BACK = 15  # arrivals that should have passed the ceiling, had it been chance
_STRAYS = 0.03  # of those may seem to pass it, through rounding or an administrator's session
_OFTEN_FULL = 0.03  # the chance of finding every session busy; a pool that fills less shows no limit


@dataclass(frozen=True)
class ConcurrencyLimit:
    servers: int
    # From one request's end to the next one's start on a server that is wanted at once, which no log shows.
    changeover: float | None
    by_sessions: bool


def find_concurrency_limit(station: Measurements) -> ConcurrencyLimit | None:
    if station.sampled or len(station.stretches) < _FEWEST_REQUESTS:
        return None
    stretches = station.stretches.split()
    requests = Requests.concat([stretch.requests for stretch in stretches])
    blur = max(requests.clock.stamp_resolution, requests.clock.duration_resolution)
    sessions = _busy_sessions(station, requests, blur)
    if float(requests.duration.mean()) < 4 * blur:
        return ConcurrencyLimit(sessions, None, True) if sessions else None
    servers = _never_passed(stretches, blur) or sessions
    if servers is None:
        return None
    return ConcurrencyLimit(servers, _changeover(requests, servers, blur), servers == sessions)


def _never_passed(stretches: list[Stretch], blur: float) -> int | None:
    """The number in flight at which arrivals, which should have kept coming, stopped."""
    met, chances = [], []
    for stretch in stretches:
        start, end = np.sort(stretch.requests.start), np.sort(stretch.requests.end)
        if len(start) < 50 or not _irregular(start):
            continue
        met.append(_in_flight(start, end, blur, start + blur, own=1))
        # Midway to a later arrival is an instant as busy as an arrival's, but one that no pool chose.
        lag = min(len(start) // 2, 50 + 10 * int(met[-1].max()))
        chances.append(_in_flight(start, end, blur, (start[lag:] + start[:-lag]) / 2, own=0))
    if not met:
        return None
    arrivals, instants = np.concatenate(met), np.concatenate(chances)
    levels = int(max(arrivals.max(), instants.max())) + 1
    passed, expected = (
        np.bincount(found, minlength=levels)[::-1].cumsum()[::-1] for found in (arrivals, instants)
    )
    held = np.flatnonzero((expected >= _HELD_BACK) & (passed <= _STRAYS * expected))
    return int(held[0]) if len(held) and held[0] > 0 else None


def _in_flight(start: Floats, end: Floats, blur: float, instants: Floats, own: int) -> NDArray[np.intp]:
    """How many were surely in flight, whatever the clock's rounding. `own` leaves out the one arriving."""
    begun = np.arange(len(start)) if own else np.searchsorted(start + blur / 2, instants, "right")
    found: NDArray[np.intp] = np.maximum(
        begun - np.searchsorted(end, instants + blur * (0.1 if own else 0.5), "right"), 0
    )
    return found


def _irregular(start: Floats) -> bool:
    """Whether arrivals are not paced. Paced ones also stay under a ceiling, with no pool behind it."""
    gaps = np.diff(start)
    return bool(np.abs(np.diff(gaps)).mean() > 0.3 * gaps.mean())


def _busy_sessions(station: Measurements, requests: Requests, blur: float) -> int | None:
    """The number of sessions, if each does one thing at a time, all last, and they were often all in use."""
    if requests.backend is None or (requests.backend.codes < 0).any():
        return None
    codes, counts = requests.backend.codes, requests.backend.counts()
    used = np.flatnonzero(counts >= 0.002 * counts.max())
    span = float(requests.end.max() - requests.start.min())
    if len(used) > len(requests) / 50 or not span > 0:
        return None
    order = np.lexsort((requests.start, codes))
    start, end, same = requests.start[order], requests.end[order], np.diff(codes[order]) == 0
    firsts = np.flatnonzero(np.r_[True, ~same])
    lives = np.maximum.reduceat(end, firsts) - start[firsts]
    lasting = np.isin(codes[order][firsts], used) & (lives > 0.8 * span)
    overlapping = np.mean((start[1:] < end[:-1] - 1.5 * blur)[same])
    peak = station.peak()
    offered = (peak.rate if peak else 0.0) * float(requests.duration.mean())
    if lasting.sum() < len(used) or overlapping > 0.01 or offered >= len(used):
        return None
    return len(used) if erlang_c(len(used), offered) > _OFTEN_FULL else None


def _changeover(requests: Requests, servers: int, blur: float) -> float | None:
    """The gaps from an end to the next start that pile up, beyond chance, when the pool was full."""
    start, end = np.sort(requests.start), np.sort(requests.end)
    gaps = start[servers:] - end[:-servers]  # the k-th start takes the server of the (k - m)-th end
    window = max(2.5 * blur, 0.1 * float(requests.duration.mean()))
    near, far = gaps[(gaps > -window) & (gaps < window)], np.sum((gaps >= window) & (gaps < 2 * window))
    handed_over = len(near) - far
    if handed_over < 5 * math.sqrt(len(near) + far + 1):
        return None
    return max(float(near.sum() - far * window / 2) / float(handed_over), 0.0)
