"""Runs a hypothesis at a given load. The random numbers never change, so answers move smoothly with it."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Floats
from opanalysis.fitted.replay.arrivals import Arrivals
from opanalysis.fitted.replay.hypothesis import Hypothesis, Mix, Queue
from opanalysis.models.erlang import erlang_c

_REQUESTS_PER_VARIABILITY = 32_768
_LEAST_REQUESTS, _MOST_REQUESTS = 98_304, 196_608
_MOST_SERVERS = 128  # replayed in one queue; a larger pool is scaled down to it
_MOST_KINDS = 4  # of unequal queues, each replayed alone
_MOST_BALANCED = 16  # queues replayed side by side
_BYPASSING = 4096


@dataclass(frozen=True)
class Load:
    """What a hypothesis is asked to bear."""

    utilization: float  # of its busiest queue
    slowdown: float = 1.0  # service times, over those fitted
    queue_limit: int | None = None
    streams: int = 1  # populations of users, each like today's
    wait_factor: float = 1.0


@dataclass(frozen=True)
class Outcome:
    """Means, then percentiles."""

    response: Floats
    wait: Floats
    loss: float


@dataclass(frozen=True, eq=False)
class _Draws:
    work: Floats  # with a mean of 1
    outside: Floats
    counted: NDArray[np.bool_]
    bypassing: Floats  # response times of the counted requests that take no server
    bypass_share: float


def variability(hypothesis: Hypothesis) -> float:
    return hypothesis.arrivals.dispersion + hypothesis.mix.service_variability


def replay_length(hypothesis: Hypothesis) -> int:
    steps = round(variability(hypothesis) / 2) * 2
    return min(max(steps * _REQUESTS_PER_VARIABILITY, _LEAST_REQUESTS), _MOST_REQUESTS)


def rough_response(hypothesis: Hypothesis, utilizations: Floats) -> Floats:
    """Mean times in the pool by formula, in service times: enough to rank hypotheses by."""
    busiest = max(hypothesis.queues, key=lambda queue: queue.burden)
    if hypothesis.balancing == "least connections":
        busiest = Queue(hypothesis.servers)
    return 1 + _formula_delay(hypothesis, busiest, utilizations)


def play(hypothesis: Hypothesis, load: Load, percentiles: Sequence[float], length: int) -> Outcome:
    draws = _draws(hypothesis.mix, length)
    parts = [(draws.bypassing, np.zeros(len(draws.bypassing)), draws.bypass_share)]
    loss = 0.0
    for queues, share, utilization in _kinds(hypothesis, load.utilization) if len(draws.work) else ():
        delay, lost = _delays(hypothesis, queues, utilization, load, draws.work)
        service = hypothesis.mix.mean_service * load.slowdown * queues[0].slowness
        kept = draws.counted & ~np.isnan(delay)
        wait = delay * (service * load.wait_factor)
        response = np.maximum(wait + draws.work * service + draws.outside, 0)
        weight = share * (1 - draws.bypass_share)
        parts.append(
            (response, wait, weight) if kept.all() else (response[kept], wait[kept], weight * (1 - lost))
        )
        loss += weight * lost
    parts = [part for part in parts if len(part[0]) and part[2] > 0] or [(np.zeros(1), np.zeros(1), 1.0)]
    responses, waits, weights = zip(*parts, strict=True)
    return Outcome(
        _statistics(responses, weights, percentiles), _statistics(waits, weights, percentiles), loss
    )


def service_sample(mix: Mix, count: int, seed: int) -> Floats:
    sample: Floats = (
        np.random.default_rng(seed).choice(_draws(mix, _LEAST_REQUESTS).work, count) * mix.mean_service
    )
    return sample


@lru_cache(maxsize=4)
def _order(count: int, seed: int) -> NDArray[np.intp]:
    return np.random.default_rng(seed).permutation(count)


@lru_cache(maxsize=4)
def _draws(mix: Mix, length: int) -> _Draws:
    pooled = [(each, each.service) for each in mix.classes if each.service]
    sizes = _apportioned([each.share for each, _ in pooled], length)
    work, outside, counted = [np.empty(0)], [np.empty(0)], [np.empty(0, np.bool_)]
    for (each, service), size in zip(pooled, sizes, strict=True):
        work.append(np.maximum(service.spread(size), 0) / each.speed)
        # Steps of the golden ratio pair the outside times evenly with the service times.
        paired = (np.arange(size) * 0.6180339887498949 % 1 * size).astype(np.intp)
        outside.append(each.outside.spread(size)[paired])
        counted.append(np.full(size, each.counted))
    order = _order(sum(sizes), 3)
    bypass = [each for each in mix.classes if not each.service and each.counted]
    counts = _apportioned([each.share for each in bypass], _BYPASSING)
    times = [each.outside.spread(count) / each.speed for each, count in zip(bypass, counts, strict=True)]
    return _Draws(
        np.concatenate(work)[order] / mix.mean_service,
        np.concatenate(outside)[order],
        np.concatenate(counted)[order],
        np.maximum(np.concatenate([np.empty(0), *times]), 0),
        sum(each.share for each in bypass),
    )


def _apportioned(shares: Sequence[float], total: int) -> list[int]:
    edges = np.round(np.cumsum([0.0, *shares]) / (sum(shares) or 1) * total)
    return [int(size) for size in np.diff(edges)]


def _kinds(hypothesis: Hypothesis, utilization: float) -> list[tuple[tuple[Queue, ...], float, float]]:
    """What to replay apart: the queues, the share of requests that they stand for, and their utilization."""
    queues = hypothesis.queues
    if hypothesis.balancing == "least connections":
        return [(queues[:: -(-len(queues) // _MOST_BALANCED)], 1.0, utilization)]
    counts = Counter(queues)
    ranked = sorted(counts, key=lambda queue: -queue.burden)
    # The busiest stands alone, since it sets the capacity. The middle one stands for each other group.
    groups = [[0], *(part.tolist() for part in np.array_split(np.arange(1, len(ranked)), _MOST_KINDS - 1))]
    kinds = []
    for group in filter(None, groups):
        queue = ranked[group[len(group) // 2]]
        share = sum(ranked[at].share * counts[ranked[at]] for at in group)
        kinds.append(((queue,), share, utilization * queue.burden / ranked[0].burden))
    return list(kinds)


@lru_cache(maxsize=4)
def _instants(arrivals: Arrivals, length: int, streams: int, share: float, by_chance: bool) -> Floats:
    """The arrivals that one queue gets, with a mean gap of 1, and a lead-in that repeats their end."""
    instants = arrivals.instants(length, streams)
    if share < 1:
        steps = np.random.default_rng(4).geometric(share, length) if by_chance else np.full(length, 1 / share)
        laps, at = np.divmod(np.cumsum(steps).round().astype(np.int64), length)
        instants = instants[at] + laps * float(length)
        instants *= length / instants[-1]
    led_in: Floats = np.r_[instants[-(length // 16) :] - length, instants]
    return led_in


def _delays(
    hypothesis: Hypothesis, queues: tuple[Queue, ...], utilization: float, load: Load, work: Floats
) -> tuple[Floats, float]:
    """Each request's time beyond its own work, in service times and NaN if lost, and the share lost."""
    from opanalysis.models.balanced_queues import balanced_ends

    whole = Queue(sum(queue.servers for queue in queues), min(sum(queue.share for queue in queues), 1.0))
    # Pools with the same (1 - utilization) * sqrt(servers) queue alike, with waits in the ratio of the roots.
    most = max(_MOST_SERVERS, 16 * hypothesis.arrivals.dispersion) * len(queues)
    shrink = math.sqrt(max(whole.servers / most, 1.0))
    sizes = [max(1, round(queue.servers / shrink**2)) for queue in queues]
    wanted = max(1 - (1 - utilization) * shrink, 1e-9)
    limit = None if load.queue_limit is None else round(load.queue_limit / shrink)
    # Close to capacity no replay is long enough, so the heavy-traffic formula carries on from there.
    highest = 1 - min(0.08, 0.4 / math.sqrt(sum(sizes)))
    played = min(wanted, highest) if limit is None else wanted
    by_chance = hypothesis.balancing == "random"
    instants = _instants(hypothesis.arrivals, len(work), load.streams, round(whole.share, 9), by_chance)
    lead = len(instants) - len(work)
    instants = instants / (played * sum(sizes))
    # Nor does a replay fill more places than chance does in its lead-in, so a formula adds the others.
    variance = 2 * _delay_factor(hypothesis, whole)
    places = limit
    if limit is not None and wanted > highest:
        places = min(limit, round(math.sqrt(lead * max(variance, 1)) / len(sizes)))
    ends = balanced_ends(instants, np.r_[work[-lead:], work], sizes, hypothesis.discipline, places)
    delay = (ends - instants)[lead:] - work
    delay[delay < 1e-9 + 1e-15 * instants[-1]] = 0
    if played < wanted:
        extra = np.diff(
            _formula_delay(hypothesis, Queue(sum(sizes), whole.share), np.array([played, wanted]))
        )
        delay = hypothesis.discipline.lengthened(delay, float(extra[0]))
    admitted = ~np.isnan(delay)
    lost = 1 - float(admitted.mean())
    if limit and places and places < limit:
        ranks = (np.arange(admitted.sum()) + 0.5) / admitted.sum()
        (short, _), (long, lost) = (
            _bounded_backlog(wanted, variance, each * len(sizes), ranks) for each in (places, limit)
        )
        delay[admitted] = hypothesis.discipline.lengthened_by(delay[admitted], (long - short) / sum(sizes))
    return delay / shrink, lost * wanted / shrink / utilization if lost else 0.0


def _bounded_backlog(utilization: float, variance: float, places: int, ranks: Floats) -> tuple[Floats, float]:
    """Quantiles of the number waiting, and the share lost: Brownian motion reflected at both ends."""
    tilt = max(2 * abs(utilization - 1) * places / max(variance, 1e-6), 1e-6)
    spread = -math.expm1(-tilt)
    lost = variance * tilt / (2 * places * spread * utilization)
    if utilization < 1:
        return -places / tilt * np.log1p(-ranks * spread), lost * math.exp(-tilt)
    return places + places / tilt * np.log1p((ranks - 1) * spread), max(lost, 1 - 1 / utilization)


def _delay_factor(hypothesis: Hypothesis, queue: Queue) -> float:
    return hypothesis.discipline.delay_factor(_bursts(hypothesis, queue), hypothesis.mix.service_variability)


def _bursts(hypothesis: Hypothesis, queue: Queue) -> float:
    """The dispersion of the arrivals that one queue gets."""
    return queue.share * hypothesis.arrivals.dispersion + (1 - queue.share) * (
        hypothesis.balancing == "random"
    )


def _formula_delay(hypothesis: Hypothesis, queue: Queue, utilizations: Floats) -> Floats:
    """Erlang's delay, corrected for variability in a way that becomes exact as the queue fills."""
    bursts, factor = _bursts(hypothesis, queue), _delay_factor(hypothesis, queue)
    # Bursts make a large pool wait as a smaller one does.
    alike = max(1, round(queue.servers / max((1 + bursts) / 2, 1)))
    loads = np.minimum(utilizations, 1 - 1e-12)
    delay: Floats = factor * erlang_c(alike, alike * loads) / (queue.servers * (1 - loads))
    return delay


def _statistics(parts: Sequence[Floats], weights: Sequence[float], percentiles: Sequence[float]) -> Floats:
    mean = np.average([part.mean() for part in parts], weights=weights)
    if not len(percentiles):
        return np.array([mean])
    ordered, shares = [np.sort(part) for part in parts], np.array(percentiles) / 100
    if len(ordered) == 1:
        return np.append(mean, ordered[0][(shares * (len(ordered[0]) - 1)).round().astype(np.intp)])
    marks = np.r_[np.linspace(0, 0.9, 900), 1 - np.geomspace(0.1, 1e-6, 900)]
    grid = np.unique(np.concatenate([part[(marks * len(part)).astype(np.intp)] for part in ordered]))
    below = np.average([np.searchsorted(part, grid, "right") / len(part) for part in ordered], 0, weights)
    return np.append(mean, np.interp(shares, below, grid))
