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


def tiers(seed, rates, seconds, *, connections, query, visits, delay, cv=0.6, workers=None, hold=False):
    """A front that takes `delay`, then queries through a pool whose waiting the database does not see.

    Gives the front's starts and durations, and the database's starts, durations and sessions.
    """
    rng = np.random.default_rng(seed)
    starts = arrivals(rng, rates, seconds)
    left = rng.integers(visits[0], visits[1] + 1, len(starts)).tolist()
    work = iter(services(rng, sum(left), query, cv).tolist())
    delays = services(rng, len(starts), delay, 0.3).tolist()
    admitted = len(starts) if workers is None else workers
    asks = [(start + delays[at], at) for at, start in enumerate(starts[:admitted].tolist())]
    heapq.heapify(asks)
    free, ends, queries = [(0.0, session) for session in range(connections)], np.empty(len(starts)), []
    finishing = []
    while asks or finishing:
        if finishing and (not asks or finishing[0] < asks[0][0]):
            freed = heapq.heappop(finishing)
            if admitted < len(starts):
                heapq.heappush(asks, (max(freed, starts[admitted]) + delays[admitted], admitted))
                admitted += 1
            continue
        now, request = heapq.heappop(asks)
        now, session = max(now, free[0][0]), free[0][1]
        for _ in range(left[request] if hold else 1):
            queries.append((now, taken := next(work), session))
            now += taken
            left[request] -= 1
        heapq.heapreplace(free, (now, session))
        if left[request]:
            heapq.heappush(asks, (now, request))
        else:
            ends[request] = now
            heapq.heappush(finishing, now)
    return (starts, ends - starts), tuple(np.array(queries).T)


def by_the_millisecond(starts, durations, name="all", **columns):
    """As a server logs them: in the order of their ends, which are cut to the millisecond."""
    order = np.argsort(starts + durations, kind="stable")
    ends = np.floor((starts + durations) * 1000) / 1000
    columns = {key: column[order] for key, column in columns.items()}
    return logged((ends - durations)[order], durations[order], name, **columns)
