"""Scale a simulated service on the sidecar's advice, and by a utilization rule at its best threshold.

Both get the same requests, decide every 15 s, wait a minute before scaling down, and get new servers only
after a start-up delay. The rule is told the true busy time of the last 30 s. Its best threshold is chosen
afterwards for each run: the cheapest with no more minutes in breach than the sidecar had.
"""

import itertools
import logging
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import click
import numpy as np

from benchmarks.sidecar.replay import replay
from benchmarks.sidecar.traffic import Served, SimulatedFleet
from opanalysis.exporter.serve_options import ServeOptions

_START, _STEP, _LEARNING, _SECONDS = 1_710_072_000.0, 15, 600, 3600
_SERVICE, _P95, _POD_WORKERS = 0.5, 1.5, 4
_HOLD_STEPS = 4
_THRESHOLDS = np.arange(0.45, 0.96, 0.025).round(3).tolist()
_SHAPES: dict[str, Callable[[float], float]] = {  # the share of the peak, by the share of the hour
    "wave": lambda at: 0.25 + 0.75 * math.sin(math.pi * at) ** 2,
    "ramps": lambda at: float(np.interp(at % 0.5, [0.1, 0.17, 0.3, 0.37], [0.25, 1, 1, 0.25])),
    "steps": lambda at: (0.25, 0.4, 0.65, 1, 0.65, 1, 0.4, 0.65)[int(8 * at) % 8],
}

Rule = Callable[[SimulatedFleet, list[Served]], float | None]  # to the workers that it wants


class Outcome(NamedTuple):
    breach_seconds: int
    worker_seconds: int


@dataclass(frozen=True)
class Case:
    pods: bool  # replicas with a queue each, or else one pool with one queue
    peak_busy: int  # workers
    shape: str
    start_up: float
    seed: int

    @property
    def first_workers(self) -> int:
        unit = _POD_WORKERS if self.pods else 1
        return unit * math.ceil(self.peak_busy * _SHAPES[self.shape](0) / 0.7 / unit)

    def run(self, rule: Rule) -> Outcome:
        """After ten minutes at a fixed size, which are not judged."""
        unit, name = (_POD_WORKERS, "replicas") if self.pods else (1, "workers")
        fleet = SimulatedFleet(_START, 1, _POD_WORKERS, _SERVICE, self.seed)
        fleet.named, size, paid = self.pods, self.first_workers // unit, 0
        starting: list[float] = []  # when each will serve
        by_minute: dict[int, list[float]] = {}
        for at in range(-_LEARNING, _SECONDS, _STEP):
            size += sum(ready <= at for ready in starting)
            starting = [ready for ready in starting if ready > at]
            setattr(fleet, name, size)
            level = _SHAPES[self.shape](max(at, 0) / _SECONDS)
            served = fleet.serve(level * self.peak_busy / _SERVICE, _STEP)
            wanted = rule(fleet, served)
            if at < 0:
                continue
            paid += (size + len(starting)) * unit * _STEP
            by_minute.setdefault(at // 60, []).extend(took for _, took, _, _ in served)
            if wanted is not None:
                count = math.ceil(wanted / unit)
                size = min(size, count)
                starting = [*starting, *[at + _STEP + self.start_up] * count][: count - size]
        return Outcome(60 * sum(int(np.percentile(each, 95) > _P95) for each in by_minute.values()), paid)

    def by_sidecar(self) -> Outcome:
        options = ServeOptions(slos=(f"p95<{_P95}s",), start_up=self.start_up)
        with replay(_START, options, None if self.pods else self.first_workers) as running:

            def rule(fleet: SimulatedFleet, served: list[Served]) -> float | None:
                running.gauge.write_text(str(fleet.workers))
                return running.step(fleet.lines(served), fleet.now).required_servers

            return self.run(rule)

    def by_utilization(self, threshold: float) -> Outcome:
        busy, wishes = deque[float](maxlen=2), deque[float](maxlen=_HOLD_STEPS + 1)

        def rule(fleet: SimulatedFleet, _: list[Served]) -> float:
            busy.append(fleet.busy)
            wishes.append(sum(busy) / len(busy) / threshold)
            return max(wishes)

        return self.run(rule)

    def best_threshold(self, breach_seconds: int) -> tuple[float, Outcome]:
        """Lower thresholds cost more, so the search ends once three are good enough."""
        tried: dict[float, Outcome] = {}
        for threshold in reversed(_THRESHOLDS):
            tried[threshold] = self.by_utilization(threshold)
            if sum(each.breach_seconds <= breach_seconds for each in tried.values()) == 3:
                break
        best = min(tried, key=lambda at: (max(tried[at].breach_seconds, breach_seconds), tried[at][1]))
        return best, tried[best]


@click.command(help=__doc__)
@click.option("--kind", "kinds", type=click.Choice(["pool", "pods"]), multiple=True, default=["pool", "pods"])
@click.option(
    "--busy", "sizes", type=int, multiple=True, default=[8, 24, 64], help="Busy workers at the peak."
)
@click.option("--shape", "shapes", type=click.Choice(list(_SHAPES)), multiple=True, default=list(_SHAPES))
@click.option("--start-up", default=60.0, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(
    kinds: tuple[str, ...], sizes: tuple[int, ...], shapes: tuple[str, ...], start_up: float, seed: int
) -> None:
    logging.getLogger("opanalysis").setLevel(logging.ERROR)
    for kind, size, shape in itertools.product(kinds, sizes, shapes):
        case = Case(kind == "pods", size, shape, start_up, seed)
        ours = case.by_sidecar()
        best, theirs = case.best_threshold(ours.breach_seconds)
        click.echo(
            f"{kind} {size:3} {shape:6} {ours.breach_seconds:4} s in breach; the rule at {best:.1%} "
            f"{theirs.breach_seconds:4} s. "
            f"Worker-seconds {ours.worker_seconds / theirs.worker_seconds - 1:+.0%} on the rule's"
        )


if __name__ == "__main__":
    main()
