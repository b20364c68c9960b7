"""Random queueing systems, each named by its seed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from benchmarks.accuracy.queues import Times


def _lognormal(rng: Generator, cv: float, count: int) -> Times:
    variance = math.log1p(cv**2)
    return rng.lognormal(-variance / 2, math.sqrt(variance), count)


def _hits_and_misses(rng: Generator, cv: float, count: int) -> Times:
    """Two tight modes, as from a cache. One request in ten misses."""
    spread = 0.1
    between = math.sqrt((1 + cv**2) / (1 + spread**2) - 1)
    return np.where(rng.random(count) < 0.1, 1 + 3 * between, 1 - between / 3) * _lognormal(
        rng, spread, count
    )


def _hyperexponential(rng: Generator, cv: float, count: int) -> Times:
    """Two exponentials that bring equal shares of the work."""
    rare = (1 - math.sqrt((cv**2 - 1) / (cv**2 + 1))) / 2
    return rng.exponential(1, count) / np.where(rng.random(count) < rare, 2 * rare, 2 * (1 - rare))


# The range of cv that each family takes, and how to draw from it with a mean of 1.
FAMILIES: dict[str, tuple[float, float, Callable[[Generator, float, int], Times]]] = {
    "constant": (0, 0.1, lambda rng, cv, count: np.ones(count)),
    "uniform": (0.1, 3**-0.5, lambda rng, cv, count: 1 + cv * 3**0.5 * rng.uniform(-1, 1, count)),
    "shifted-exponential": (0.1, 1, lambda rng, cv, count: 1 - cv + rng.exponential(cv, count)),
    "gamma": (0.1, 2, lambda rng, cv, count: rng.gamma(cv**-2, cv**2, count)),
    "lognormal": (0.1, 2, _lognormal),
    "bimodal": (0.5, 2, _hits_and_misses),
    "hyperexponential": (1, 2, _hyperexponential),
}


def has_queue(seed: int) -> bool:
    """Any 250 seeds in a row give 200 systems with a queue and 50 without."""
    return seed % 5 != 4


@dataclass(frozen=True)
class System:
    servers: int  # Without a queue this only sets the scale of the load.
    discipline: str
    service_seconds: float
    service_cv: float
    family: str
    mean_batch: float  # Geometric batches that arrive at one instant; 1 gives Poisson arrivals.

    @classmethod
    def from_seed(cls, seed: int) -> "System":
        rng = np.random.default_rng(seed)
        cv = rng.uniform(0, 2)
        family = str(rng.choice([name for name, (low, high, _) in FAMILIES.items() if low <= cv < high]))
        return cls(
            servers=round(64 ** rng.random()),
            discipline=str(rng.choice(["fcfs", "ps"])) if has_queue(seed) else "none",
            service_seconds=round(0.010 * 50 ** rng.random(), 6),
            service_cv=0.0 if family == "constant" else round(cv, 3),
            family=family,
            mean_batch=round(rng.uniform(2, 5), 2) if rng.random() < 0.5 else 1.0,
        )

    def rate(self, load: float) -> float:
        return load * self.servers / self.service_seconds

    def draw_work(self, rng: Generator, count: int) -> Times:
        return self.service_seconds * FAMILIES[self.family][2](rng, self.service_cv, count)

    def draw_arrivals(self, rng: Generator, count: int, loads: Sequence[float]) -> Times:
        """Steps of equal length, at each load in turn."""
        opens_batch = rng.random(count) < 1 / self.mean_batch
        # Arrivals at a rate of 1, then stretched so that each step has its own rate.
        steady = np.cumsum(rng.exponential(self.mean_batch, count) * opens_batch)
        edges = np.cumsum([0, *map(self.rate, loads)])
        step_seconds = steady[-1] / edges[-1]
        return np.asarray(np.interp(steady, edges * step_seconds, np.arange(len(edges)) * step_seconds))
