"""Logs of made-up systems, by simulators that share nothing with the product."""

import heapq
from dataclasses import replace

import numpy as np

from benchmarks.accuracy.queues import fast_ends
from collectors.tables import Clock, Labels, Requests
from opanalysis.fitted.model import Scenario
from opanalysis.fitting.driver import fit_station
from opanalysis.fitting.result import FitOptions
from opanalysis.laws.measurements import Measurements, MeasureOptions

EPOCH = 1_780_000_000.0
STEPS = (0.25, 0.35, 0.45, 0.55, 0.6, 0.4)


def stepped(rng, capacity, count=20_000, loads=STEPS, batch=1):
    """Arrivals in steps of equal length, at those shares of the capacity."""
    steady = np.cumsum(rng.exponential(batch, count) * (rng.random(count) < 1 / batch))
    edges = np.cumsum([0, *loads]) * capacity
    return np.interp(steady * edges[-1] / steady[-1], edges, np.arange(len(edges))) * steady[-1] / edges[-1]


def lognormal(rng, mean, count=20_000, cv=0.6):
    variance = np.log1p(cv**2)
    return mean * rng.lognormal(-variance / 2, variance**0.5, count)


def pool(rng, servers=4, service=0.04, count=20_000, loads=STEPS, discipline="fcfs", batch=1):
    """Arrivals, work and ends."""
    arrivals, work = stepped(rng, servers / service, count, loads, batch), lognormal(rng, service, count)
    return arrivals, work, fast_ends(arrivals, work, servers, discipline)


def true_responses(servers, service, rate, discipline="fcfs", batch=1, count=600_000):
    rng = np.random.default_rng(99)
    arrivals = stepped(rng, rate, count, [1], batch)
    return fast_ends(arrivals, lognormal(rng, service, count), servers, discipline) - arrivals


def balanced(rng, arrivals, work, sizes, manner, slowness=None):
    """Ends and backends, behind a balancer."""
    free, inside = [[0.0] * size for size in sizes], [[] for _ in sizes]
    ends, chosen = np.empty(len(work)), rng.choice(len(sizes), len(work), p=np.array(sizes) / sum(sizes))
    for i, now in enumerate(arrivals.tolist()):
        if manner == "round robin":
            chosen[i] = i % len(sizes)
        elif manner == "least connections":
            for leaving in inside:
                while leaving and leaving[0] <= now:
                    heapq.heappop(leaving)
            chosen[i] = min(range(len(sizes)), key=lambda at: (len(inside[at]), (at - i) % len(sizes)))
        at = chosen[i]
        ends[i] = end = max(now, free[at][0]) + work[i] * (slowness[at] if slowness else 1)
        heapq.heapreplace(free[at], end)
        heapq.heappush(inside[at], end)
    return ends, chosen


def closed(rng, users, think, servers=4, service=0.04, count=20_000):
    """Arrivals and ends, when each user thinks between an answer and the next request."""
    asks, free, rows = sorted(rng.random(users)), [0.0] * servers, []
    for work, pause in zip(lognormal(rng, service, count), think(count), strict=True):
        end = max(asks[0], free[0]) + work
        heapq.heapreplace(free, end)
        rows.append((heapq.heapreplace(asks, end + pause), end))
    return np.array(rows).T


def labels(codes, *names):
    return Labels(np.asarray(codes, np.int32), names)


def logged(arrivals, ends, tick=0.001, options=None, **columns):
    """Measurements of a log that rounds each end and duration to the tick."""
    order = np.argsort(ends, kind="stable")
    end, duration = (np.round(times[order] / tick) * tick for times in (ends, ends - arrivals))
    rows = {name: column[order] for name, column in columns.items()}
    measurements = Measurements(options=options or MeasureOptions())
    measurements.add_requests(Requests(EPOCH + end - duration, duration, Clock(tick, tick), **rows))
    return measurements


def fitted(measurements, **options):
    return fit_station(measurements, FitOptions(**{"backtest": False} | options))


def fit_counters(measurements, options):
    return fit_station(measurements, replace(options, backtest=False))


def fit_markov(measurements, options):
    return fit_counters(measurements, replace(options, family="mm1" if options.family == "mm1" else "mmm"))


def mean_at(fit, rate, **scenario):
    return fit.model.predict(Scenario(rate, **scenario)).response["mean"]


def structure(fit):
    return fit.model.summary.servers, fit.model.summary.discipline


def warned(fit, words):
    return any(words in warning for warning in fit.warnings)
