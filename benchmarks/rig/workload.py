"""Seeded plans: which requests to send, when, and how much work each asks for."""

import math
import random
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple


class Route(NamedTuple):
    """A path whose requests hold a worker for a lognormal time. A cv of 0 makes it constant."""

    path: str
    seconds: float
    cv: float = 0.5
    weight: float = 1.0

    def draw_work(self, rng: random.Random) -> float:
        sigma = math.sqrt(math.log1p(self.cv**2))
        return self.seconds * rng.lognormvariate(-(sigma**2) / 2, sigma)


@dataclass(frozen=True)
class Workload:
    routes: tuple[Route, ...]
    mean_batch: float = 1.0  # Geometric batches; 1 gives Poisson arrivals.
    slow_share: float = 0.0  # These clients stall halfway through their headers.
    mean_stall_seconds: float = 0.1

    def capacity(self, workers: int) -> float:
        """Requests a second that would keep the workers always busy, overheads aside."""
        work = sum(route.weight * route.seconds for route in self.routes)
        return workers * sum(route.weight for route in self.routes) / work


class Step(NamedTuple):
    rate: float
    seconds: float


class Request(NamedTuple):
    at: float  # Seconds from the start of the run.
    path: str
    work: float
    stall: float = 0.0


def plan(workload: Workload, steps: Iterable[Step], seed: int | str = 0) -> list[Request]:
    rng = random.Random(seed)
    requests: list[Request] = []
    step_end = 0.0
    for step in steps:
        now, step_end = step_end, step_end + step.seconds
        while step.rate and (now := now + rng.expovariate(step.rate / workload.mean_batch)) < step_end:
            requests.append(_draw(workload, now, rng))
            while rng.random() > 1 / workload.mean_batch:
                requests.append(_draw(workload, now, rng))
    return requests


def _draw(workload: Workload, at: float, rng: random.Random) -> Request:
    [route] = rng.choices(workload.routes, [route.weight for route in workload.routes])
    stall = rng.expovariate(1 / workload.mean_stall_seconds) if rng.random() < workload.slow_share else 0.0
    return Request(at, f"{route.path}/{rng.randrange(10_000)}", route.draw_work(rng), stall)
