"""Seeded queues with known answers, simulated apart from the product's own kernels."""

import heapq

import numpy as np

from collectors.tables import Buckets, CounterSamples, Requests
from opanalysis.laws.measurements import Measurements

EPOCH = 1_800_000_000.0
LOADS = (0.25, 0.35, 0.45, 0.55, 0.60, 0.40)


def arrivals(rng, rates, seconds, batch=1.0):
    """Poisson arrivals, or geometric batches, at each rate in turn for `seconds`."""
    steps = [
        step * seconds + np.sort(rng.uniform(0, seconds, rng.poisson(rate * seconds / batch)))
        for step, rate in enumerate(rates)
    ]
    instants = np.concatenate(steps)
    return np.repeat(instants, rng.geometric(1 / batch, len(instants)))


def services(rng, count, mean, cv=1.0):
    return rng.gamma(1 / cv**2, mean * cv**2, count) if cv else np.full(count, mean)


def first_come(starts, work, servers):
    """Response times."""
    free, ends = [0.0] * servers, []
    for start, seconds in zip(starts.tolist(), work.tolist(), strict=True):
        ends.append(max(start, free[0]) + seconds)
        heapq.heapreplace(free, ends[-1])
    return np.array(ends) - starts


def pool(seed, servers, service, *, cv=1.0, batch=1.0, loads=LOADS, requests=30_000):
    """The starts, response times and service times of a pool whose load moves in steps."""
    rng = np.random.default_rng(seed)
    rates = np.array(loads) * servers / service
    starts = arrivals(rng, rates, requests / rates.sum(), batch)
    work = services(rng, len(starts), service, cv)
    return starts, first_come(starts, work, servers), work


def logged(starts, durations, name="all", **columns):
    measurements = Measurements(name)
    measurements.add_requests(Requests(EPOCH + starts, durations, **columns))
    return measurements


def summed(ends, width, weights=None):
    """Sums for each whole interval."""
    return np.bincount((ends // width).astype(int), weights)[:-1].astype(float)


def bucketed(ends, durations, width, bounds):
    bounds = np.array(bounds, float)
    bucket = np.searchsorted(bounds, durations)
    return Buckets(bounds, np.column_stack([summed(ends, width, bucket == at) for at in range(len(bounds))]))


def counted(width=10.0, name="all", **columns):
    rows = len(next(column for column in columns.values() if isinstance(column, np.ndarray)))
    measurements = Measurements(name)
    time = EPOCH + width * np.arange(1, rows + 1)
    measurements.add_counters(CounterSamples(name, time, np.full(rows, width), **columns))
    return measurements


def reduced(starts, durations, width=10.0, name="all", **columns):
    """A count and a sum for each interval, as a request histogram gives."""
    ends = starts + durations
    sums = {"completions": summed(ends, width), "response_sum": summed(ends, width, durations)}
    return counted(width, name, **sums, **columns)
