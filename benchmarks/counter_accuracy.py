"""How well counts and means alone predict simulated systems at a load that they never saw.

python -m benchmarks.counter_accuracy [--systems 200] [-v]
"""

import math
from dataclasses import dataclass

import click
import numpy as np

from benchmarks.accuracy.queues import Times, fast_ends
from benchmarks.accuracy.systems import System
from benchmarks.truth import TRAINING_LOADS
from collectors.tables import Buckets, CounterSamples
from opanalysis.fitting.counters import fit_counters
from opanalysis.fitting.model import Estimate, Scenario
from opanalysis.fitting.result import FitOptions
from opanalysis.laws.measurements import Measurements

_INTERVALS = 34
_REQUESTS = 30_000
_TRUTH_REQUESTS = 600_000
_ASKED_LOAD = 0.75
_BOUNDS = np.array([0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, np.inf])  # Prometheus's default
_GIVEN = ("counts and means", "and `--servers`", "and busy time")


@dataclass(frozen=True)
class Answer:
    truth: float
    predicted: Estimate | None  # None for overload

    @property
    def held(self) -> bool:
        return self.predicted is not None and self.predicted.low <= self.truth <= self.high

    @property
    def high(self) -> float:
        return (self.predicted.high if self.predicted else None) or math.inf

    @property
    def error(self) -> float:
        return abs(self.predicted.value / self.truth - 1) if self.predicted else math.inf

    @property
    def width(self) -> float:
        return self.high / self.predicted.low if self.predicted else math.inf


def simulate(system: System, seed: int, count: int, loads: tuple[float, ...]) -> tuple[Times, Times, Times]:
    """Ends, response times and work."""
    rng = np.random.default_rng(seed)
    arrivals, work = system.draw_arrivals(rng, count, loads), system.draw_work(rng, count)
    ends = fast_ends(arrivals, work, system.servers, system.discipline)
    return ends, ends - arrivals, work


def as_counters(ends: Times, responses: Times, work: Times | None) -> Measurements:
    width = max(1, round(ends.max() / _INTERVALS))
    row = (ends // width).astype(int)

    def sums(weights: Times | None) -> Times:
        return np.bincount(row, weights)[:-1].astype(float)

    bucket = np.searchsorted(_BOUNDS, responses)
    samples = CounterSamples(
        "all",
        time=width * np.arange(1.0, row.max() + 1),
        seconds=np.full(row.max(), float(width)),
        completions=sums(None),
        response_sum=sums(responses),
        busy=None if work is None else sums(work),
        buckets=Buckets(_BOUNDS, np.column_stack([sums(1.0 * (bucket == at)) for at in range(len(_BOUNDS))])),
    )
    measurements = Measurements()
    measurements.add_counters(samples)
    return measurements


def judge(seed: int) -> dict[str, tuple[bool, Answer, Answer]]:
    """For each kind of source: whether a capacity was claimed, and the answers for the mean and p95."""
    system = System.from_seed(seed)
    ends, responses, work = simulate(system, seed, _REQUESTS, TRAINING_LOADS)
    later = simulate(system, seed + 10**6, _TRUTH_REQUESTS, (_ASKED_LOAD,))[1]
    truths = {"mean": float(later.mean()), "p95": float(np.percentile(later, 95))}
    found = {}
    for at, given in enumerate(_GIVEN[: 1 if system.discipline == "none" else None]):
        options = FitOptions(servers=system.servers if at else None)
        model = fit_counters(as_counters(ends, responses, work if at == 2 else None), options).model
        response = model.predict(Scenario(system.rate(_ASKED_LOAD))).response or {}
        mean, p95 = (Answer(truth, response.get(name)) for name, truth in truths.items())
        found[given] = (model.summary.capacity is not None, mean, p95)
    return found


def _row(title: str, answers: list[Answer]) -> str:
    held = np.mean([answer.held for answer in answers])
    errors = np.array([answer.error for answer in answers])
    width = np.median([answer.width for answer in answers])
    return (
        f"| {title} | {len(answers)} | {held:.0%} | {np.median(errors):.1%} | {np.mean(errors < 0.3):.0%} "
        f"| {width:.2f} |"
    )


@click.command()
@click.option("--systems", default=250, help="How many; every fifth has no queue.")
@click.option("--first-seed", default=0)
@click.option("-v", "--verbose", is_flag=True, help="List each system whose interval missed.")
def main(systems: int, first_seed: int, verbose: bool) -> None:
    judged = {seed: judge(seed) for seed in range(first_seed, first_seed + systems)}
    queued = {seed: found for seed, found in judged.items() if System.from_seed(seed).discipline != "none"}
    print("| Given | Systems | Truth inside | Median error | Within 30% | Median high/low |")
    print("|---|---|---|---|---|---|")
    for given in _GIVEN:
        claimed = [found[given] for found in queued.values() if found[given][0]]
        print(_row(f"{given}: mean", [mean for _, mean, _ in claimed]))
        print(_row(f"{given}: p95", [p95 for _, _, p95 in claimed]))
    unclaimed = [found[_GIVEN[0]][1] for found in queued.values() if not found[_GIVEN[0]][0]]
    held = sum(answer.held for answer in unclaimed)
    print(f"\nNo queueing seen in {len(unclaimed)} systems with a queue; the lower bound held in {held}.")
    free = [found[_GIVEN[0]][0] for seed, found in judged.items() if seed not in queued]
    print(f"A capacity was claimed for {sum(free)} of {len(free)} systems without a queue.")
    for seed, found in queued.items() if verbose else ():
        for given, (_, mean, _) in found.items():
            if not mean.held:
                print(seed, System.from_seed(seed), given, mean)


if __name__ == "__main__":
    main()
