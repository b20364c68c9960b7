"""The nginx log of a simulated pool, quick enough to write at 50,000 lines a second."""

import heapq
import time
from collections.abc import Callable
from functools import lru_cache

import numpy as np


@lru_cache(maxsize=4)
def _local_time(second: int) -> str:
    return time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(second))


def line(end: float, duration: float, path: str = "/a") -> str:
    return (
        f'192.0.2.1 - - [{_local_time(int(end))}] "GET {path} HTTP/1.1" 200 512 "-" '
        f'"Mozilla/5.0 (X11; Linux x86_64)" rt={duration:.3f} msec={end:.3f}\n'
    )


class SimulatedPool:
    """Poisson arrivals served in order, in lognormal times. Change `servers` or `service` at any moment."""

    def __init__(self, now: float, servers: int = 4, service: float = 0.05, seed: int = 0) -> None:
        self.now, self.servers, self.service = now, servers, service
        self.requests = 0
        self.path: Callable[[int], str] = "/items/{}".format  # of a number that never repeats
        self._random = np.random.default_rng(seed)
        self._free_at: list[float] = []
        self._unlogged: list[tuple[float, float]] = []

    def run(self, rate: float, seconds: float) -> str:
        """The lines of the requests that end in the next `seconds`."""
        count = self._random.poisson(rate * seconds)
        arrivals = self.now + np.sort(self._random.uniform(0, seconds, count)).round(3)
        work = self.service * self._random.lognormal(-0.125, 0.5, count)
        free_at = sorted([self.now] * (self.servers - len(self._free_at)) + self._free_at)[-self.servers :]
        for arrival, needed in zip(arrivals.tolist(), work.tolist(), strict=True):
            end = max(arrival, free_at[0]) + needed
            heapq.heapreplace(free_at, end)
            self._unlogged.append((end, end - arrival))
        self.now, self._free_at = self.now + seconds, free_at
        ended = sorted(request for request in self._unlogged if request[0] < self.now)
        self._unlogged = [request for request in self._unlogged if request[0] >= self.now]
        first, self.requests = self.requests, self.requests + len(ended)
        return "".join(line(*request, self.path(n)) for n, request in enumerate(ended, first))
