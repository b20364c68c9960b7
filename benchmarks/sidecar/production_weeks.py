"""Feeds the simulated weeks of `benchmarks.production` to the sidecar, which is restarted in each episode."""

import bisect
import json
import logging
from typing import Any

import click
import numpy as np

from benchmarks.production.weeks import DAY, SHAPES, START, lines, simulate
from benchmarks.sidecar.replay import replay
from opanalysis.exporter.live_station import StationSnapshot
from opanalysis.exporter.serve_options import ServeOptions

_STEP = 20  # seconds
_LEARNING = DAY / 3  # the first day's load is low for so long
_AFTERMATH = 900  # a slowdown's backlog is worked off within this time


def follow(seed: int, shape: dict[str, bool]) -> dict[str, Any]:
    rows, truth = simulate(seed, **shape)
    text, ends = list(lines(rows)), sorted(row[1] for row in rows)
    restarts = {(each["start"] + 300 - START) // _STEP * _STEP for each in truth["episodes"]}
    seen: dict[float, StationSnapshot] = {}
    with replay(START, ServeOptions(slos=("p95<2.5s",))) as running:
        for at in range(_STEP, 2 * DAY + 1, _STEP):
            if at in restarts:
                running.restart(START + at)
            new = text[bisect.bisect(ends, at - _STEP) : bisect.bisect(ends, at)]
            seen[START + at] = running.step("".join(new), START + at)
    return _grade({at: each for at, each in seen.items() if at > START + _LEARNING}, truth, shape)


def _grade(
    seen: dict[float, StationSnapshot], truth: dict[str, Any], shape: dict[str, bool]
) -> dict[str, Any]:
    wanted = truth.get("capacity_per_replica") or truth["capacity"]
    name = "capacity_per_replica" if "capacity_per_replica" in truth else "capacity"
    # The truth of a week with a deploy is that of its end.
    since = START + 1.4 * DAY * shape.get("deploy", False)
    errors = [(getattr(each.current, name) or 0) / wanted - 1 for at, each in seen.items() if at > since]
    named_after, least_asked = [], []
    for episode in truth["episodes"]:
        before = seen[max(at for at in seen if at <= episode["start"])].required_servers or np.inf
        during = {at: each for at, each in seen.items() if episode["start"] < at <= episode["end"]}
        named = [at for at, each in during.items() if each.episodes[episode["kind"]]]
        named_after.append(round(named[0] - episode["start"]) if named else None)
        least_asked.append(round(min(each.required_servers or 0 for each in during.values()) / before, 2))
    invented = sum(
        snapshot.episodes[kind]
        and not any(each["start"] < at < each["end"] + _AFTERMATH for each in truth["episodes"])
        for at, snapshot in seen.items()
        for kind in ("outage", "slowdown")
    )
    return {
        "capacity_error": [round(min(errors), 3), round(max(errors), 3)],
        "named_after_seconds": named_after,
        "least_asked_over_before": least_asked,
        "invented_seconds": invented * _STEP,
        "fits": len({each.current.fitted_at for each in seen.values() if each.current}),
        "failed_fits": max(each.fit_failures for each in seen.values()),
    }


@click.command(help=__doc__)
@click.argument("shapes", nargs=-1)
@click.option("--seed", "seeds", type=int, multiple=True, default=[1, 2, 3], show_default=True)
def main(shapes: tuple[str, ...], seeds: tuple[int, ...]) -> None:
    logging.getLogger("opanalysis").setLevel(logging.ERROR)
    for name in shapes or SHAPES:
        shape = {key: True for part in name.split("+") for key in SHAPES[part]}
        for seed in seeds:
            click.echo(f"{name} {seed}: {json.dumps(follow(100 * seed + len(name), shape))}")


if __name__ == "__main__":
    main()
