"""Signs in a log that an open, steady, patient queue is the wrong model."""

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.estimators.likelihood.reconstruction import Reconstruction
from opanalysis.fitting.estimators.likelihood.residuals import Effect
from opanalysis.fitting.samples.trace import BLOCKS, Trace

_LEAST_USERS_WAITING = 0.05  # with a smaller share waiting, users ask as if they were independent
_PROMPT = 0.8  # of the arrivals follow an end at once where clients do not think
_MOST_BLOCKS = 0.8  # by chance, arrivals meet less than the average crowd in half of them
_FIXED_CROWD = 0.1  # variance over mean of the crowd, which is at least 1 for independent users


def rejected_by_queue(found: Reconstruction) -> bool:
    """Whether rejections come when the pool is crowded, and not from a rate limit or a rule."""
    sample = found.sample
    entered, left = (
        np.sort(sample.entered[sample.pooled]),
        np.sort((sample.entered + sample.stay)[sample.pooled]),
    )
    met = [
        np.mean(np.searchsorted(entered, instants) - np.searchsorted(left, instants))
        for instants in (sample.entered[sample.turned_away] - sample.tick / 2, entered - sample.tick / 2)
    ]
    return bool(met[0] > met[1] + 0.5 and met[0] > 0.8 * found.best.servers * found.queues)


def closed_loop(found: Reconstruction) -> bool:
    """Whether clients wait for an answer before they ask again, as a load test's do."""
    sample = found.sample
    trace = found.trace if found.queue is None else sample.trace()
    if (users := sample.requests.population) is not None and np.isfinite(users[trace.rows]).any():
        return bool(np.nanmedian(trace.crowd() / np.maximum(users[trace.rows], 1)) > _LEAST_USERS_WAITING)
    if _asks_on_answers(trace):
        return True
    service = np.empty(len(sample.requests))
    service[found.trace.rows] = found.service
    return _crowds_deter(trace) and _slow_answers_deter(trace, service[trace.rows])


def replay_gap(found: Reconstruction) -> Effect:
    """The logarithm of the log's waits over those of its own arrivals with the service times shuffled."""
    trace, service, random = found.trace, np.maximum(found.service, 0), np.random.default_rng(0)
    works = [random.permutation(service) for _ in range(2)]
    starts = [found.discipline.ends(trace.arrival, work, found.best.servers) - work for work in works]
    replayed = np.mean(starts, axis=0) - trace.arrival
    sums = [np.bincount(trace.block, each * trace.scored, BLOCKS) for each in (found.wait, replayed)]
    # Waits too short to matter, or for the clock to show, prove nothing.
    floor = (0.005 * found.residuals.mean + trace.tick / 8) * found.residuals.counts
    seen, again = np.maximum(sums, 0) + floor
    error = np.sqrt(((seen / seen.sum() - again / again.sum()) ** 2).sum())
    return Effect(float(np.log(seen.sum() / again.sum())), float(error))


def _asks_on_answers(trace: Trace) -> bool:
    """Whether nearly every arrival comes at the instant of an end, where chance would put few."""
    ends, reach = trace.end[trace.by_end], 2.5 * trace.tick
    follows = [
        np.mean(np.searchsorted(ends, instants + trace.tick / 2) > np.searchsorted(ends, instants - reach))
        for instants in (trace.arrival, trace.arrival + np.resize(np.arange(4, 21), len(trace)) * trace.tick)
    ]
    return bool(follows[0] > _PROMPT and 1 - follows[0] < 0.25 * (1 - follows[1]) - 0.01)


def _crowds_deter(trace: Trace) -> bool:
    """Whether arrivals meet less than the average crowd, which Poisson ones never do (PASTA)."""
    ends, fewer, swing = trace.end[trace.by_end], [], []
    for times in np.array_split(trace.arrival[trace.scored] - trace.tick / 2, BLOCKS):
        if len(times) < 2:
            return False
        even = np.linspace(times[0], times[-1], len(times))
        seen, always = (
            np.searchsorted(trace.arrival, at) - np.searchsorted(ends, at) for at in (times, even)
        )
        fewer.append(seen.mean() < always.mean() * (1 - 1 / len(times)))  # nobody meets themselves
        swing.append(seen.var() / max(seen.mean(), 0.1))
    return bool(np.mean(fewer) > _MOST_BLOCKS or np.median(swing) < _FIXED_CROWD)


def _slow_answers_deter(trace: Trace, service: Floats) -> bool:
    """Whether fewer arrivals follow a long service time, which tells a loop from paced arrivals."""
    counts = np.maximum(np.bincount(trace.block), 1)

    def centred(values: Floats) -> Floats:
        return (values - (np.bincount(trace.block, values) / counts)[trace.block]) * trace.scored

    work = centred(np.minimum(service, np.quantile(service, 0.98)))
    already = np.searchsorted(trace.arrival, trace.arrival + 1.5 * trace.tick).astype(np.float64)
    for window in trace.stay.mean() * np.array([1, 3, 10, 30]):
        products = work * centred(
            np.searchsorted(trace.arrival, trace.arrival + window + 2 * trace.tick) - already
        )
        if products.sum() < -4.5 * np.sqrt(products @ products):
            return True
    return False
