"""The nginx log of a simulated pool or fleet, quick enough to write at 50,000 lines a second."""

import bisect
import heapq
import time
from collections.abc import Callable
from functools import lru_cache

import numpy as np

Served = tuple[float, float, int, str]  # its end, duration, status and backend


@lru_cache(maxsize=4)
def _local_time(second: int) -> str:
    return time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(second))


def line(end: float, duration: float, path: str = "/a", status: int = 200, backend: str = "") -> str:
    return (
        f'192.0.2.1 - - [{_local_time(int(end))}] "GET {path} HTTP/1.1" {status} 512 "-" '
        f'"Mozilla/5.0 (X11; Linux x86_64)" rt={duration:.3f} msec={end:.3f}{backend and " ua="}{backend}\n'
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


class SimulatedFleet:
    """Round robin over replicas with a queue each. Change any attribute at any moment."""

    def __init__(
        self, now: float, replicas: int = 3, workers: int = 4, service: float = 0.2, seed: int = 0
    ) -> None:
        self.now, self.replicas, self.workers, self.service = now, replicas, workers, service
        self.failing = 0  # so many replicas answer 502 at once, and each client tries five times more
        self.hung = 0  # so many answer nothing, until the proxy gives up after 30 s
        self.named = True  # whether the log names the backend
        self.busy = 0.0  # the mean number of busy workers in the latest run
        self._work_left = 0.0
        self._random = np.random.default_rng(seed)
        self._free_at: dict[str, list[float]] = {}
        self._made = self._turn = 0
        self._unlogged: list[Served] = []

    def run(self, rate: float, seconds: float) -> str:
        """The lines of the requests that end in the next `seconds`."""
        return self.lines(self.serve(rate, seconds))

    def lines(self, requests: list[Served]) -> str:
        return "".join(
            line(end, took, "/a", status, backend * self.named) for end, took, status, backend in requests
        )

    def serve(self, rate: float, seconds: float) -> list[Served]:
        count, queues = self._random.poisson(rate * seconds), self._resized()
        arrivals = self.now + np.sort(self._random.uniform(0, seconds, count)).round(3)
        work = self.service * self._random.lognormal(-0.125, 0.5, count)
        for arrival, needed in zip(arrivals.tolist(), work.tolist(), strict=True):
            self._turn = (self._turn + 1) % len(queues)
            name, free_at = queues[self._turn]
            if self._turn < self.failing:
                self._unlogged += [(arrival + 0.4 * attempt, 0.001, 502, name) for attempt in range(6)]
            elif self._turn < self.hung:
                self._unlogged.append((arrival + 30, 30.0, 504, name))
            else:
                heapq.heapreplace(free_at, end := max(arrival, free_at[0]) + needed)
                self._unlogged.append((end, end - arrival, 200, name))
        self.now += seconds
        left = sum(max(end - self.now, 0.0) for _, free_at in queues for end in free_at)
        done, self._work_left = self._work_left + float(work.sum()) - left, left
        self.busy = min(done / seconds, self.replicas * self.workers)
        self._unlogged.sort()
        cut = bisect.bisect(self._unlogged, (self.now,))
        ended, self._unlogged = self._unlogged[:cut], self._unlogged[cut:]
        return ended

    def _resized(self) -> list[tuple[str, list[float]]]:
        while len(self._free_at) < self.replicas:
            self._made += 1
            self._free_at[f"10.1.{self._made // 250}.{self._made % 250 + 1}:8000"] = []
        self._free_at = {
            name: sorted([self.now] * (self.workers - len(free_at)) + free_at)[-self.workers :]
            for name, free_at in list(self._free_at.items())[: self.replicas]
        }
        return list(self._free_at.items())
