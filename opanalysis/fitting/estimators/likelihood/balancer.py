"""Tells from a log how a balancer spreads requests over its backends."""

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.replay.hypothesis import Balancing
from opanalysis.fitting.samples.trace import Integers

_ROTATION = 0.5  # turns that vary less than this share of what chance gives were taken in rotation
_STRICT_ROTATION = 0.05  # which also picks an emptiest backend, and must not pass for least connections
_FEW_MISSES = 0.35  # least connections misses an emptiest backend at most this often, beside chance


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
    if unevenness > _STRICT_ROTATION and 1 - chosen < _FEW_MISSES * (1 - by_chance):
        return "least connections"
    return "round robin" if unevenness < _ROTATION else "random"
