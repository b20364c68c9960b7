"""Scores `analyze --json` on simulated weeks: python -m benchmarks.production [CASE ...] [--seeds 1-10].

A case is shapes joined by "+", as in autoscaled+outage, and then any variants of its log, as in nightly:cut.
"""

import argparse
import json
import tempfile
from collections import Counter
from datetime import datetime
from pathlib import Path

import numpy as np
from click.testing import CliRunner

from benchmarks.production.week_files import written
from benchmarks.production.weeks import SHAPES
from opanalysis.cli.main import main as command_line

EVERYTHING = "autoscaled+outage+nightly+stalls+deployed"
CASES = [
    *SHAPES,
    *("autoscaled+outage+nightly", "outage+nightly+stalls+deployed", EVERYTHING, f"{EVERYTHING}+pools"),
    *("outage:cut", "autoscaled+nightly:cut", "outage:timeouts", "autoscaled:files", "pools:unnamed"),
    *("autoscaled+outage+nightly:counters", *(f"{shape}:seconds" for shape in SHAPES)),
]
TOLERANCE, COARSE_TOLERANCE, LATENESS = 0.12, 0.25, 120.0
INCIDENTS = ("outage", "slowdown")


def analyzed(case: str, seed: int) -> tuple[dict, dict]:
    """The JSON of a run with no other flag, and the truth."""
    with tempfile.TemporaryDirectory() as folder:
        paths, truth = written(case, seed, Path(folder))
        done = CliRunner().invoke(
            command_line, ["analyze", *map(str, paths), "--json"], catch_exceptions=False
        )
    return json.loads(done.stdout), truth


def scored(case: str, seed: int) -> tuple[float, float, list[str]]:
    """The largest relative error, the largest error in an episode's start, and what was wrong."""
    found, truth = analyzed(case, seed)
    model = found["stations"][0]["model"]
    names = {"utilization", "capacity", "capacity_per_replica"} & set(truth)
    errors = {name: (model[name] or np.nan) / truth[name] - 1 for name in sorted(names)}
    allowed = COARSE_TOLERANCE if ":seconds" in case or ":counters" in case else TOLERANCE
    faults = [f"{name} {error:+.0%}" for name, error in errors.items() if not abs(error) <= allowed]
    if model["first_full_pool"] not in truth.get("bottleneck", [None]):
        faults.append(f"first full pool {model['first_full_pool']}")
    named, late = [each for each in found["episodes"] if each["kind"] in INCIDENTS], [0.0]
    for real in truth["episodes"]:
        off = [abs(datetime.fromisoformat(each["start"]).timestamp() - real["start"]) for each in named]
        near = [at for at, each in enumerate(named) if each["kind"] == real["kind"] and off[at] <= LATENESS]
        if near:
            late.append(off[near[0]])
            del named[near[0]]
        else:
            faults.append(f"missed {real['kind']}")
    if ":cut" in case and all(each["end"] for each in found["episodes"]):
        faults.append("closed an episode that lasts")
    expected = {"deploy"} if "deployed" in case else set()
    others = Counter(each["kind"] for each in found["episodes"] if each["kind"] not in INCIDENTS)
    faults += [f"invented {kind}" for kind in (*(each["kind"] for each in named), *(set(others) - expected))]
    faults += [f"{others[kind]} of {kind}" for kind in expected if others[kind] != 1]
    return np.fmax.reduce(np.abs(list(errors.values()))), max(late), faults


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
