"""How well counts and means alone predict simulated systems at a load that they never saw.

python -m benchmarks.counter_accuracy [--systems 100] [--tiers 15] [-v]
"""

import math
from dataclasses import dataclass

import click
import numpy as np

from benchmarks import seeded
from benchmarks.accuracy.queues import Times, fast_ends
from benchmarks.accuracy.systems import System
from benchmarks.truth import TRAINING_LOADS
from opanalysis.fitted.model import Estimate, Scenario
from opanalysis.fitting.driver import fit_station
from opanalysis.fitting.result import FitOptions
from opanalysis.fitting.system import fit_system
from opanalysis.laws.measurements import Measurements

_INTERVALS = 34
_REQUESTS = 30_000
_TRUTH_REQUESTS = 600_000
_TIERS_REQUESTS = 18_000
_ASKED_LOAD, _ASKED_TIERS_LOAD = 0.75, 0.8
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
    width = float(max(1, round(ends.max() / _INTERVALS)))
    busy = None if work is None else seeded.summed(ends, width, work)
    return seeded.reduced(
        ends - responses,
        responses,
        width,
        busy=busy,
        buckets=seeded.bucketed(ends, responses, width, _BOUNDS),
    )


def likelihood(seed: int) -> dict[str, tuple[bool, Answer, Answer]]:
    """For each kind of source: whether a capacity was claimed, and the answers for the mean and p95."""
    system = System.from_seed(seed)
    ends, responses, work = simulate(system, seed, _REQUESTS, TRAINING_LOADS)
    later = simulate(system, seed + 10**6, _TRUTH_REQUESTS, (_ASKED_LOAD,))[1]
    truths = {"mean": float(later.mean()), "p95": float(np.percentile(later, 95))}
    found = {}
    for at, given in enumerate(_GIVEN[: 1 if system.discipline == "none" else None]):
        options = FitOptions(servers=system.servers if at else None, backtest=False)
        model = fit_station(as_counters(ends, responses, work if at == 2 else None), options).model
        response = model.predict(Scenario(system.rate(_ASKED_LOAD))).response or {}
        mean, p95 = (Answer(truth, response.get(name)) for name, truth in truths.items())
        found[given] = (model.summary.capacity is not None, mean, p95)
    return found


def judge_tiers(seed: int) -> tuple[bool, Answer, Answer]:
    """A front log and a database's: whether the pool was found, and the answers for the mean and p95."""
    rng = np.random.default_rng(seed)
    connections, fewest, query = (
        round(24 ** rng.random()),
        int(rng.integers(1, 4)),
        0.005 * 10 ** rng.random(),
    )
    visits = (fewest, fewest + int(rng.integers(0, 5)))
    shape = {"connections": connections, "query": query, "visits": visits, "cv": rng.uniform(0.2, 1.5)}
    shape |= {"delay": query * 10 ** rng.random(), "hold": rng.random() < 0.3}
    capacity = connections / (query * sum(visits) / 2)
    rates, asked = np.array(TRAINING_LOADS) * capacity, _ASKED_TIERS_LOAD * capacity
    front, (starts, durations, _) = seeded.tiers(seed, rates, _TIERS_REQUESTS / rates.sum(), **shape)
    logs = [seeded.by_the_millisecond(*front), seeded.by_the_millisecond(starts, durations, "db")]
    system = fit_system(logs, [FitOptions(backtest=False)] * 2)
    later = seeded.tiers(seed + 10**6, [asked], 5 * _TIERS_REQUESTS / asked, **shape)[0][1]
    response = system.model.predict(Scenario(asked)).response or {}
    found = system.bottleneck == "db" and system.model.summary.servers == connections
    mean, p95 = float(later.mean()), float(np.percentile(later, 95))
    return found, Answer(mean, response.get("mean")), Answer(p95, response.get("p95"))


def _row(title: str, answers: list[Answer]) -> str:
    held = np.mean([answer.held for answer in answers])
    errors = np.array([answer.error for answer in answers])
    width = np.median([answer.width for answer in answers])
    return (
        f"| {title} | {len(answers)} | {held:.0%} | {np.median(errors):.1%} | {np.mean(errors < 0.3):.0%} "
        f"| {width:.2f} |"
    )


@click.command()
@click.option("--systems", default=100, help="How many; every fifth has no queue.")
@click.option("--tiers", default=15, help="How many systems of a front and a database.")
@click.option("--first-seed", default=1000)
@click.option("-v", "--verbose", is_flag=True, help="List each system whose interval missed.")
def main(systems: int, tiers: int, first_seed: int, verbose: bool) -> None:
    judged = {seed: likelihood(seed) for seed in range(first_seed, first_seed + systems)}
    queued = {seed: found for seed, found in judged.items() if System.from_seed(seed).discipline != "none"}
    print("| Given | Systems | Truth inside | Median error | Within 30% | Median high/low |")
    print("|---|---|---|---|---|---|")
    for given in _GIVEN:
        claimed = [found[given] for found in queued.values() if found[given][0]]
        print(_row(f"{given}: mean", [mean for _, mean, _ in claimed]))
        print(_row(f"{given}: p95", [p95 for _, _, p95 in claimed]))
    paired = [judge_tiers(seed) for seed in range(first_seed, first_seed + tiers)]
    print(_row("a front log and a database log: mean", [mean for _, mean, _ in paired]))
    print(_row("a front log and a database log: p95", [p95 for _, _, p95 in paired]))
    unclaimed = [found[_GIVEN[0]][1] for found in queued.values() if not found[_GIVEN[0]][0]]
    held = sum(answer.held for answer in unclaimed)
    print(f"\nNo queueing seen in {len(unclaimed)} systems with a queue; the lower bound held in {held}.")
    free = [found[_GIVEN[0]][0] for seed, found in judged.items() if seed not in queued]
    print(f"A capacity was claimed for {sum(free)} of {len(free)} systems without a queue.")
    print(
        f"The database's connections were counted and named in {sum(each[0] for each in paired)} of {tiers}."
    )
    for seed, found in queued.items() if verbose else ():
        for given, (_, mean, _) in found.items():
            if not mean.held:
                print(seed, System.from_seed(seed), given, mean)


if __name__ == "__main__":
    main()
