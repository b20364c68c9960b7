"""Simulated servers that no exact queue describes: their rate follows the crowd, and they drift and stall."""

import heapq
import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Server:
    """With n in flight it finishes `capacity * n / (n^p + knee^p)^(1/p)` a second, where p is `sharpness`."""

    capacity: float = 200.0
    knee: float = 4.0
    sharpness: float = 1.0
    cv: float = 0.7
    drift: float = 0.0  # the standard deviation of the logarithm of its speed, which wanders over a minute
    stall_seconds: float = 0.0  # about every 20 s

    def rate(self, crowd: int) -> float:
        return (
            self.capacity
            * crowd
            / (crowd**self.sharpness + self.knee**self.sharpness) ** (1 / self.sharpness)
        )

    def run(self, seed: int, seconds: float, rates=(), users=(), think: float = 0.0):
        """Starts and ends, under each rate or number of users in turn for `seconds`."""
        random = np.random.default_rng(seed)
        total = seconds * len(rates or users)
        asks = sorted(
            float(at)
            for step, rate in enumerate(rates)
            for at in (step + random.random(random.poisson(rate * seconds))) * seconds
        )
        for step, (fewer, more) in enumerate(zip((0, *users), users, strict=False)):
            asks += sorted(step * seconds + random.random(more - fewer) * 0.1)
        speeds, variance = self._speeds(random, total), math.log1p(self.cv**2)
        now, done, inside, rows = 0.0, 0.0, [], []
        while now < total:
            tick = int(now * 10 + 1e-6)
            pace = speeds[tick] * self.rate(len(inside)) / len(inside) if inside else 0.0
            ending = now + (inside[0][0] - done) / pace if pace else math.inf
            later = min(ending, asks[0] if asks else math.inf, (tick + 1) / 10)
            done, now = done + pace * (later - now), later
            if now == ending:
                rows.append((heapq.heappop(inside)[1], now))
                if users:
                    heapq.heappush(asks, now + random.exponential(think))
            elif asks and now == asks[0]:
                work = random.lognormal(-variance / 2, variance**0.5)
                heapq.heappush(inside, (done + work, heapq.heappop(asks)))
        return np.array(rows).T

    def _speeds(self, random: np.random.Generator, seconds: float) -> list[float]:
        """For each tenth of a second."""
        speeds, level, stalled = [], random.normal(0, self.drift), 0.0
        for _ in range(int(seconds * 10) + 2):
            level += -level / 600 + random.normal(0, self.drift * (2 / 600) ** 0.5)
            stalled = max(stalled - 0.1, 0) + self.stall_seconds * (random.random() < 1 / 200)
            speeds.append(0.0 if stalled > 0.05 else math.exp(level))
        return speeds
