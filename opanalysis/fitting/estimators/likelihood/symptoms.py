"""Signs in a log that an open, steady, patient queue is the wrong model."""

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.estimators.likelihood.reconstruction import Reconstruction
from opanalysis.fitting.estimators.likelihood.residuals import Effect
from opanalysis.fitting.samples.trace import BLOCKS, Trace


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
        return bool(np.nanmedian(trace.crowd() / np.maximum(users[trace.rows], 1)) > 0.05)
    if _asks_on_answers(trace):
        return True
    service = np.empty(len(sample.requests))
    service[found.trace.rows] = found.service
    return _crowds_deter(trace) and _slow_answers_deter(trace, service[trace.rows])


def shuffled_waits(found: Reconstruction, random: np.random.Generator, replays: int) -> Floats:
    """Each arrival's mean wait over replays with the service times shuffled."""
    trace, best = found.trace, found.best
    service, waits = np.maximum(found.service, 0), np.zeros(len(trace))
    for work in (random.permutation(service) for _ in range(replays)):
        waits += (found.discipline.ends(trace.arrival, work, best.servers) - trace.arrival - work) / replays
    return waits


def replay_gap(found: Reconstruction) -> Effect:
    """The logarithm of the log's waits over those of its own arrivals with the service times shuffled."""
    trace, replayed = found.trace, shuffled_waits(found, np.random.default_rng(0), 2)
    sums = [np.bincount(trace.block, each * trace.scored, BLOCKS) for each in (found.wait, replayed)]
    # Waits too short to matter, or for the clock to show, prove nothing.
    floor = (0.005 * found.residuals.mean + trace.tick / 8) * found.residuals.counts
    seen, again = np.maximum(sums, 0) + floor
    error = np.sqrt(((seen / seen.sum() - again / again.sum()) ** 2).sum())
    return Effect(float(np.log(seen.sum() / again.sum())), float(error))


def _asks_on_answers(trace: Trace) -> bool:
    """Nearly every arrival comes at the instant of an end, where chance would put few."""
    ends, reach = trace.end[trace.by_end], 2.5 * trace.tick
    follows = [
        np.mean(np.searchsorted(ends, instants + trace.tick / 2) > np.searchsorted(ends, instants - reach))
        for instants in (trace.arrival, trace.arrival + np.resize(np.arange(4, 21), len(trace)) * trace.tick)
    ]
    return bool(follows[0] > 0.8 and 1 - follows[0] < 0.25 * (1 - follows[1]) - 0.01)


def _crowds_deter(trace: Trace) -> bool:
    """Independent arrivals meet the average crowd. A closed loop's meet less, or always the same."""
    ends, fewer, swing = trace.end[trace.by_end], [], []
    for times in np.array_split(trace.arrival[trace.scored] - trace.tick / 2, BLOCKS):
        if len(times) < 2:
            return False
        even = np.linspace(times[0], times[-1], len(times))
        seen, always = (
            np.searchsorted(trace.arrival, at) - np.searchsorted(ends, at) for at in (times, even)
        )
        fewer.append(seen.mean() < always.mean())
        swing.append(seen.var() / max(seen.mean(), 0.1))
    return bool(np.mean(fewer) > 0.75 or np.median(swing) < 0.1)


def _slow_answers_deter(trace: Trace, service: Floats) -> bool:
    """Paced arrivals also avoid crowds, but take no notice of how long a request's own work was."""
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
