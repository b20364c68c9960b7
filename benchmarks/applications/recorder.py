"""The course of one recording, and the files that it leaves."""

import asyncio
import gzip
import json
import random
import statistics
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.applications.hosting import Application
from benchmarks.applications.offering import Generator, Timing, sample_utilization
from benchmarks.rig import Step
from benchmarks.truth import TRAINING_LOADS, TRUTH_NAME, end_and_response, measured_point

_MEASURED_LOADS = (0.75, 0.85)
_RAMP_LOADS = (0.75, 0.9, 1.1, 1.3, 1.3)
_WARM_UP_SECONDS = 8
_SATURATED_SECONDS = 5
_QUIET_SECONDS = 78
_MEASURED_SECONDS = 12
_RAMP_SECONDS = 11
_CPU_SECONDS = 2
_LOGGING_SECONDS = 0.05  # nginx may log a request just after it has answered.


class Stretch(NamedTuple):
    """The log of one open-loop run."""

    seconds: float
    lines: list[str]
    ends: list[float]
    responses: list[float]


def stretch_of(seconds: float, timings: Sequence[Timing], access_lines: list[str] | None) -> Stretch:
    if access_lines is None:
        lines = [f"{timing.end:.6f},{timing.response * 1000:.3f}\n" for timing in timings]
        pairs = [(timing.end, timing.response) for timing in timings]
    elif len(access_lines) == len(timings):
        lines, pairs = access_lines, [end_and_response(line) for line in access_lines]
    else:
        raise RuntimeError(f"{len(timings)} requests were answered, but {len(access_lines)} logged")
    return Stretch(seconds, lines, [end for end, _ in pairs], [response for _, response in pairs])


def point_of(before: Stretch, after: Stretch) -> dict[str, object]:
    """The response times at one load, from a run before the quiet log and a run after it."""
    responses = np.array(before.responses + after.responses)
    point = measured_point(1, len(responses) / (before.seconds + after.seconds), responses)
    del point["servers"]
    return point | {
        "mean_before_and_after": [round(statistics.mean(run.responses), 6) for run in (before, after)]
    }


def write_logs(folder: Path, is_table: bool, busy: Stretch, quiet_end: float) -> None:
    """`whole` is a run that ends saturated, and `quiet` the part of it that had ended before the ramp."""
    header, suffix = ("end,duration_ms\n", "csv") if is_table else ("", "log")
    quiet = [line for line, end in zip(busy.lines, busy.ends, strict=True) if end < quiet_end]
    for name, lines in (("quiet", quiet), ("whole", busy.lines)):
        text = header + "".join(lines)
        (folder / f"{name}.{suffix}.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


async def record(
    application: Application, home: Path, folder: Path, scale: float, seed: int
) -> dict[str, object]:
    """Record into `folder`, each phase at `scale` times its length. Returns the generator's checks."""
    async with application.running(home) as target:
        generator, log = Generator(application, target, random.Random(seed)), target.access_log

        async def run(steps: Sequence[Step]) -> Stretch:
            await asyncio.sleep(_LOGGING_SECONDS)
            offset = log.stat().st_size if log else 0
            timings = await generator.open_loop(steps)
            await asyncio.sleep(_LOGGING_SECONDS)
            lines = log.read_bytes()[offset:].decode().splitlines(keepends=True) if log else None
            return stretch_of(sum(step.seconds for step in steps), timings, lines)

        def steps(loads: Sequence[float], seconds: float) -> list[Step]:
            capacity = statistics.mean(each.rate for each in saturations)
            if not capacity:
                raise RuntimeError("no request ended while the capacity was measured: raise --scale")
            return [Step(load * capacity, seconds * scale / len(loads)) for load in loads]

        await generator.saturate(_WARM_UP_SECONDS * scale)
        saturations = [await generator.saturate(_SATURATED_SECONDS * scale)]
        measured = [steps([load], _MEASURED_SECONDS) for load in _MEASURED_LOADS]
        before = [await run(each) for each in measured]
        saturations.append(await generator.saturate(_SATURATED_SECONDS * scale))

        cpu: list[tuple[float, float]] = []
        sampler = asyncio.create_task(sample_utilization(_CPU_SECONDS * scale, cpu))
        quiet_end = time.time() + _LOGGING_SECONDS + _QUIET_SECONDS * scale
        busy = await run(steps(TRAINING_LOADS, _QUIET_SECONDS) + steps(_RAMP_LOADS, _RAMP_SECONDS))
        sampler.cancel()

        after = [await run(each) for each in measured]
        saturations.append(await generator.saturate(_SATURATED_SECONDS * scale))

    lateness = (
        np.percentile([timing.lateness for timing in generator.timings], [50, 99, 100]).round(5).tolist()
    )
    checks = {
        "sent": len(generator.timings),
        "lateness_seconds": dict(zip(("p50", "p99", "max"), lateness, strict=True)),
        "saturated_application_core": [round(each.application_utilization, 3) for each in saturations],
        "saturated_generator_core": [round(each.generator_utilization, 3) for each in saturations],
    }
    capacities = [round(each.rate, 1) for each in saturations]
    truth = {
        "about": application.about,
        "capacity": statistics.median(capacities),
        "capacities": capacities,
        "measured": list(map(point_of, before, after)),
        "generator": checks,
    }
    folder.mkdir(parents=True, exist_ok=True)
    write_logs(folder, log is None, busy, quiet_end)
    rows = [f"{end:.3f},{utilization:.4f}\n" for end, utilization in cpu if end <= quiet_end]
    (folder / "cpu.csv").write_text("time,utilization\n" + "".join(rows))
    (folder / TRUTH_NAME).write_text(json.dumps(truth, indent=1) + "\n")
    return checks
