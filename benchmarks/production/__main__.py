"""Scores the analysis of simulated weeks: python -m benchmarks.production [CASE ...] [--seeds 1-10].

A case is shapes joined by "+", as in autoscaled+outage. ":cut" ends the log inside its last episode,
":seconds" gives it whole-second stamps, and ":timeouts" makes an outage's requests fail after 30 s.
"""

import argparse
import json
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.production.weeks import SHAPES, START, simulate
from collectors.logs.labelling import outcomes
from collectors.tables import Clock, Labels, Requests
from opanalysis.fitting.fleet.assessing import assess
from opanalysis.fitting.result import FitOptions
from opanalysis.laws.measurements import Measurements

CASES = [
    *SHAPES,
    *("autoscaled+outage", "autoscaled+nightly", "autoscaled+deployed", "pools+outage+nightly"),
    *("outage+nightly+stalls+deployed", "autoscaled+outage+nightly+stalls+deployed+pools"),
    *("outage:cut", "nightly:cut", "autoscaled+nightly:cut", "outage:timeouts"),
    *(f"{shape}:seconds" for shape in SHAPES),
]
CACHE = Path(tempfile.gettempdir(), "opanalysis-production")
TOLERANCE, COARSE_TOLERANCE, LATENESS = 0.12, 0.25, 120.0
_BATCH = 100_000


def week(shapes: str, seed: int) -> tuple[Requests, dict]:
    path = CACHE / f"{shapes}-{seed}.npz"
    if not path.exists():
        flags = {name: True for shape in shapes.split("+") for name in SHAPES[shape]}
        rows, truth = simulate(100 * seed + list(SHAPES).index(shapes.split("+")[0]), **flags)
        start, end, host, backend, status = zip(*sorted(rows, key=lambda row: row[1]), strict=True)
        labels = [Labels.of(map(str, column)) for column in (host, backend, status)]
        CACHE.mkdir(exist_ok=True)
        about = json.dumps([truth, *(each.names for each in labels)])
        np.savez(path, times=[start, end], codes=[each.codes for each in labels], about=about)
    with np.load(path) as saved:
        (start, end), (truth, *names) = saved["times"], json.loads(str(saved["about"]))
        host, backend, status = map(Labels, saved["codes"], map(tuple, names))
    took = np.round(end - start, 3)
    columns = {"upstream": took, "outcome": outcomes(status), "backend": backend, "status": status}
    return Requests(np.round(START + end, 3) - took, took, virtual_host=host, **columns), truth


def logged(case: str, seed: int) -> tuple[Measurements, dict]:
    shapes, *variants = case.split(":")
    rows, truth = week(shapes, seed)
    if "timeouts" in variants:
        rows.duration[rows.outcome > 0] = 30.0
        rows = rows[np.argsort(rows.end, kind="stable")]
    if "seconds" in variants:
        rows = Requests(**vars(rows) | {"start": np.floor(rows.end) - rows.duration, "clock": Clock(1.0)})
    if "cut" in variants:
        last = max(each["start"] for each in truth["episodes"])
        rows = rows[rows.end < last + np.random.default_rng(seed).uniform(120, 590)]
        served = np.bincount((rows.end[rows.outcome == 0] - START).astype(int) // 60)
        truth["utilization"] = np.convolve(served, np.ones(5)).max() / 300 / truth["capacity"]
    station = Measurements()
    for first in range(0, len(rows), _BATCH):
        station.add_requests(rows[first : first + _BATCH])
    return station, truth


def scored(case: str, seed: int) -> tuple[float, float, list[str]]:
    """The largest relative error, the largest error in an episode's start, and what was wrong."""
    station, truth = logged(case, seed)
    found = assess(station, FitOptions(backtest=False))
    summary, faults, errors = found.fit.model.summary, [], {}
    if summary.capacity is None:
        faults.append("no capacity")
    else:
        values = {"utilization": summary.utilization, "capacity": summary.capacity.value}
        values["capacity_per_replica"] = summary.capacity.value / (summary.replicas or np.nan)
        errors = {name: value / truth[name] - 1 for name, value in values.items() if name in truth}
    allowed = COARSE_TOLERANCE if "seconds" in case else TOLERANCE
    faults += [f"{name} {error:+.0%}" for name, error in errors.items() if not abs(error) <= allowed]
    if summary.first_full_pool not in truth.get("bottleneck", [None]):
        faults.append(f"first full pool {summary.first_full_pool}")
    named, late = [each for each in found.episodes if each.kind in ("outage", "slowdown")], [0.0]
    for real in truth["episodes"]:
        near = [
            each
            for each in named
            if each.kind == real["kind"] and abs(each.start - real["start"]) <= LATENESS
        ]
        late += [abs(each.start - real["start"]) for each in near]
        faults += [] if near else [f"missed {real['kind']}"]
        named = [each for each in named if each not in near[:1]]
    if "cut" in case and all(each.end for each in found.episodes):
        faults.append("closed an episode that lasts")
    expected = {"deploy"} if "deployed" in case else set()
    others = Counter(each.kind for each in found.episodes if each.kind not in ("outage", "slowdown"))
    faults += [f"invented {kind}" for kind in (*(each.kind for each in named), *(set(others) - expected))]
    faults += [f"{others[kind]} of {kind}" for kind in expected if others[kind] != 1]
    return max(map(abs, errors.values()), default=np.nan), max(late), faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--seeds", default="1-10")
    given = parser.parse_args()
    seeds = range(int(given.seeds.split("-")[0]), int(given.seeds.split("-")[-1]) + 1)
    print("| Case | Seeds right | Worst error | Worst start | Faults |\n|---|---|---|---|---|")
    for case in given.cases:
        errors, late, faults = zip(*(scored(case, seed) for seed in seeds), strict=True)
        said = "; ".join(
            f"seed {seed}: {', '.join(own)}" for seed, own in zip(seeds, faults, strict=True) if own
        )
        right = f"{sum(not own for own in faults)} of {len(seeds)}"
        print(f"| {case} | {right} | {np.fmax.reduce(errors):.1%} | {max(late):.0f} s | {said} |", flush=True)


if __name__ == "__main__":
    main()
