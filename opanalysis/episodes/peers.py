"""Replicas held against those that served beside them: the slow, the overloaded and the cold."""

from collections.abc import Iterator

import numpy as np

from collectors.tables import Floats
from opanalysis.episodes.replicas import Replicas
from opanalysis.notices import Notice

UNLIKE = 1.25  # times its peers' response time or requests; less would hardly move the fleet's capacity
_BLOCKS = 8  # of a replica's life, in all of which it must differ, so that no stall or slow start counts
_LEAST_REQUESTS = 50  # in a block
_AGES = 15.0 * 2.0 ** np.arange(7)  # seconds; older than the last, a replica is taken to be warm
_MOST_NAMED = 3


def odd_replicas(replicas: Replicas) -> Iterator[Notice]:
    """The replicas that were most unlike their peers throughout."""
    slowness, load, weight = _beside_peers(replicas)
    found: dict[str, list[tuple[float, str]]] = {"slow_replica": [], "loaded_replica": []}
    for rows in np.split(np.arange(len(weight)), np.flatnonzero(np.diff(replicas.life)) + 1):
        own = weight[rows]
        if own.sum() < _BLOCKS * _LEAST_REQUESTS:
            continue
        block = ((np.cumsum(own) - own) * _BLOCKS // own.sum()).astype(np.intp).clip(0, _BLOCKS - 1)
        counts = np.bincount(block, own, _BLOCKS)
        if not counts.all():
            continue
        slower = np.exp(np.bincount(block, own * slowness[rows]) / counts)
        busier = counts / np.bincount(block, load[rows] * (own > 0))
        # More requests make a replica slower too, so the load is named first.
        for code, ratios in (("loaded_replica", busier), ("slow_replica", slower)):
            if ratios.min() > UNLIKE**0.5 and np.median(ratios) > UNLIKE:
                found[code].append((float(np.median(ratios)), replicas.names[replicas.life[rows[0]]]))
                break
    for code, odd in found.items():
        for factor, name in sorted(odd, reverse=True)[:_MOST_NAMED]:
            yield Notice.of(code, replica=name, factor=factor)


def warm_up(replicas: Replicas) -> tuple[float, float]:
    """For how many seconds a new replica is slower than its peers and its later self, and by how much."""
    slowness, _, weight = _beside_peers(replicas)
    born = replicas.first[replicas.life]
    age = np.searchsorted(_AGES, replicas.start[replicas.place] - replicas.start[born], "right")
    weight = weight * (born > 0)
    counts = np.bincount(age, weight, len(_AGES) + 1)
    ages = np.flatnonzero(counts >= _LEAST_REQUESTS)
    if len(ages) < 2:
        return 0.0, 1.0
    own, beside = (
        np.bincount(age, weight * column)[ages] / counts[ages]
        for column in (replicas.log_response / replicas.served, slowness)
    )
    slower = np.exp(np.minimum(own - own[-1], beside))
    cold = int(np.argmax(slower < UNLIKE))
    return (float(_AGES[ages[cold - 1]]), float(slower[0])) if slower[0] > UNLIKE**2 else (0.0, 1.0)


def _beside_peers(replicas: Replicas) -> tuple[Floats, Floats, Floats]:
    """Each row's log response time less its peers', a peer's requests, and its own where it had peers."""
    served, logs, place = replicas.served, replicas.log_response, replicas.place
    others, other_logs = (np.bincount(place, column)[place] - column for column in (served, logs))
    peers = replicas.count[place] - 1
    # Where a replica serves a request or two in an interval, those in which it served none are missed.
    width = np.diff(np.r_[0, np.cumsum(np.bincount(place, served))][place + 1], prepend=0)
    follows = np.diff(replicas.life, prepend=-1) == 0
    load = np.where(follows, width - served, others) / np.maximum(peers, 1)
    slowness = logs / served - other_logs / np.maximum(others, 1)
    return slowness, load, served * ((others > 0) & (peers >= 1))
