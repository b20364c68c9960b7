"""Small nginx logs with known contents."""

import time

import numpy as np

from opanalysis.models.kernels import fcfs_ends

T0 = 1_780_000_000


def line(end, seconds, path="/a", status=200):
    stamp = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(end))
    return (
        f'192.0.2.1 - - [{stamp}] "GET {path} HTTP/1.1" {status} 5 "-" "ua" rt={seconds:.3f} msec={end:.3f}\n'
    )


def steady(count, *, begin=T0, gap=0.1, seconds=0.02, path="/a"):
    return "".join(line(begin + gap * at, seconds, path) for at in range(count))


def pool(count, servers=4, service=0.04, seed=0):
    """A pool whose load climbs from a quarter to two thirds of its capacity."""
    rng = np.random.default_rng(seed)
    rates = np.repeat([0.25, 0.4, 0.55, 0.65], count // 4) * servers / service
    arrivals = np.cumsum(rng.exponential(1 / rates))
    ends = fcfs_ends(arrivals, rng.gamma(3, service / 3, len(rates)), servers)
    order = np.argsort(ends)
    starts, ends = np.floor(arrivals[order] * 1000) / 1000, np.floor(ends[order] * 1000) / 1000
    paths = rng.choice(["/a", "/b/17", "/c"], len(rates))
    return "".join(
        line(T0 + end, end - start, path) for start, end, path in zip(starts, ends, paths, strict=True)
    )
