"""Offer load to a running application, in an open loop or a saturating closed one, and watch both cores."""

import asyncio
import itertools
import random
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from benchmarks.applications.hosting import APPLICATION_CORE, CONNECTIONS, GENERATOR_CORE, Application, Target
from benchmarks.rig import Step

_FILLING_SHARE = 0.1  # Of a saturated run, left out while its queue fills.


class Timing(NamedTuple):
    end: float  # Unix time.
    response: float
    lateness: float  # How long after it was due the request left.


class Ticks(NamedTuple):
    """One core's counters since boot."""

    busy: int
    total: int

    def utilization_since(self, earlier: "Ticks") -> float:
        return (self.busy - earlier.busy) / max(self.total - earlier.total, 1)


class Saturation(NamedTuple):
    rate: float
    application_utilization: float
    generator_utilization: float


def ticks_of(core: int, stat: str | None = None) -> Ticks:
    """Read /proc/stat. Time stolen by the hypervisor counts as busy, since no request could use it."""
    lines = (stat or Path("/proc/stat").read_text()).splitlines()
    line = next(line for line in lines if line.startswith(f"cpu{core} "))
    user, nice, system, idle, iowait, irq, softirq, steal = map(int, line.split()[1:9])
    busy = user + nice + system + irq + softirq + steal
    return Ticks(busy, busy + idle + iowait)


def poisson_arrivals(steps: Iterable[Step], rng: random.Random) -> Iterator[float]:
    step_end = 0.0
    for step in steps:
        now, step_end = step_end, step_end + step.seconds
        while (now := now + rng.expovariate(step.rate)) < step_end:
            yield now


@dataclass
class Generator:
    """Any failed request ends the run, so a recording has none."""

    application: Application
    target: Target
    rng: random.Random
    timings: list[Timing] = field(default_factory=list)  # Of every open-loop request, in order of completion.

    async def open_loop(self, steps: Sequence[Step]) -> list[Timing]:
        first, began = len(self.timings), time.monotonic()

        async def timed(due: float, request: str) -> None:
            sent = time.monotonic()
            await self.target.ask(request)
            self.timings.append(Timing(time.time(), time.monotonic() - sent, sent - due))

        async with asyncio.TaskGroup() as group:
            for at in poisson_arrivals(steps, self.rng):
                request = self.application.request(self.rng.randrange(len(self.application.mix)), self.rng)
                await asyncio.sleep(began + at - time.monotonic())
                group.create_task(timed(began + at, request))
        return self.timings[first:]

    async def saturate(self, seconds: float) -> Saturation:
        # The kinds come in turn, so that a short run has the mix's exact shares.
        kinds, completed, stopping = itertools.count(), 0, False

        async def client() -> None:
            nonlocal completed
            while not stopping:
                await self.target.ask(self.application.request(next(kinds), self.rng))
                completed += 1

        async with asyncio.TaskGroup() as group:
            for _ in range(CONNECTIONS):
                group.create_task(client())
            await asyncio.sleep(seconds * _FILLING_SHARE)
            cores = {core: ticks_of(core) for core in (APPLICATION_CORE, GENERATOR_CORE)}
            before, began = completed, time.monotonic()
            await asyncio.sleep(seconds * (1 - _FILLING_SHARE))
            stopping = True
            rate = (completed - before) / (time.monotonic() - began)
            return Saturation(rate, *(ticks_of(core).utilization_since(then) for core, then in cores.items()))


async def sample_utilization(seconds: float, samples: list[tuple[float, float]]) -> None:
    """Append the end of each interval and the application core's utilization in it, until cancelled."""
    earlier = ticks_of(APPLICATION_CORE)
    while True:
        await asyncio.sleep(seconds)
        now = ticks_of(APPLICATION_CORE)
        samples.append((time.time(), now.utilization_since(earlier)))
        earlier = now
