"""Small simulated fleets, which balance at random and serve in gamma times, unlike the benchmark's."""

import heapq
import math
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from collectors.tables import CounterSamples, Labels, Outcome, Requests
from opanalysis.laws.measurements import Measurements

EPOCH = 1_800_000_000.0
WORKERS, SERVICE = 2, 0.2
EACH = WORKERS / SERVICE  # a replica's capacity


def wave(top, period=1800):
    return lambda now: top * (0.2 + 0.8 * math.sin(math.pi * now / period) ** 2)


def slower(factor, begin, end, only=None):
    return lambda now, name: factor if begin <= now < end and only in (None, name) else 1


def fleet(rate, replicas=lambda now: "abc", slowness=lambda now, name: 1, seconds=1800, seed=0, host=None):
    """`rate`, the names of the `replicas` and their `slowness` are functions of time."""
    rng, free, rows = np.random.default_rng(seed), {}, []
    top = max(map(rate, range(seconds)))
    times = np.sort(rng.uniform(0, seconds, rng.poisson(top * seconds)))
    draws = zip(
        times, rng.random(len(times)), rng.random(len(times)), rng.gamma(2, 0.5, len(times)), strict=True
    )
    for now, chance, pick, work in np.array(list(draws)).tolist():
        if chance < rate(now) / top:
            names = replicas(now)
            name = names[int(pick * len(names))]
            workers = free.setdefault(name, [0.0] * WORKERS)
            end = max(now, workers[0]) + work * SERVICE * slowness(now, name)
            heapq.heapreplace(workers, end)
            rows.append((end, now, f"pod-{name}"))
    end, start, backend = zip(*sorted(rows), strict=True)
    took = np.round(np.subtract(end, start), 3)
    return Requests(
        np.round(np.add(end, EPOCH), 3) - took,
        took,
        outcome=np.zeros(len(rows), np.uint8),
        backend=Labels.of(backend),
        virtual_host=host and Labels.constant(host, len(rows)),
    )


def together(*parts):
    rows = Requests.concat(parts)
    return rows[np.argsort(rows.end, kind="stable")]


def failing(rows, begin, end, tries=4, took=0.001, outcome=Outcome.FAILED, only=None):
    """The requests asked in that time fail `tries` times each. `only` names one replica that fails."""
    hit = (rows.start >= EPOCH + begin) & (rows.start < EPOCH + end)
    if only:
        hit &= rows.backend.codes == rows.backend.names.index(only)
    lost = replace(
        rows[hit], duration=np.full(hit.sum(), took), outcome=np.full(hit.sum(), outcome, np.uint8)
    )
    return together(rows[~hit], *(replace(lost, start=lost.start + 0.3 * at) for at in range(tries)))


def two_pools(seconds=900):
    """The shop's three replicas are 50% busy at the peak, and the one of the API is 75% busy."""
    shop = fleet(wave(1.5 * EACH, seconds), seconds=seconds, host="shop.example")
    return together(
        shop, fleet(wave(0.75 * EACH, seconds), lambda now: "z", seconds=seconds, seed=1, host="api.example")
    )


def measured(rows):
    station = Measurements()
    for first in range(0, len(rows), 5000):
        station.add_requests(rows[first : first + 5000])
    return station


def counted(rows, step=15):
    """The same traffic as Prometheus would give it."""
    row = ((rows.end - EPOCH) // step).astype(int)
    failed = rows.outcome != Outcome.SERVED
    seen = np.unique(np.c_[row, rows.backend.codes], axis=0)[:, 0]
    station, count = Measurements(), row.max() + 1
    station.add_counters(
        CounterSamples(
            "all",
            EPOCH + step * np.arange(1.0, count + 1),
            np.full(count, float(step)),
            completions=np.bincount(row).astype(float),
            failures=np.bincount(row, failed),
            response_sum=np.bincount(row, rows.duration),
            failed_response_sum=np.bincount(row, rows.duration * failed),
            replicas=np.bincount(seen).astype(float),
        )[:-1]
    )
    return station


def log_text(rows, backends=True):
    hosts = rows.virtual_host.to_list() if rows.virtual_host else [None] * len(rows)
    columns = (
        rows.end.tolist(),
        rows.duration.tolist(),
        rows.outcome.tolist(),
        rows.backend.to_list(),
        hosts,
    )
    return "".join(
        f"192.0.2.1 - - [{datetime.fromtimestamp(end, UTC):%d/%b/%Y:%H:%M:%S} +0000] "
        f'"GET / HTTP/1.1" {502 if failed else 200} 5 "-" "-" rt={took:.3f} msec={end:.3f}'
        f"{f' backend={backend}' if backends else ''}{f' host={host}' if host else ''}\n"
        for end, took, failed, backend, host in zip(*columns, strict=True)
    )
