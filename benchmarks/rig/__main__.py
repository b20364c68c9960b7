"""Record live systems: a training log at up to 60% load, and the truth at higher loads.

Every phase of every system runs at the same time, each on its own servers.
"""

import asyncio
import gc
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click
import numpy as np

from benchmarks import CACHE
from benchmarks.rig import Outcome, Request, Step, plan, send_async
from benchmarks.rig.systems import SYSTEMS
from benchmarks.truth import TRAINING_LOADS, end_and_response, measured_point, write_recording

_MEASURED_LOADS = (0.75, 0.85)
_RESIZED_LOAD = 0.80


@dataclass
class Phase:
    name: str
    servers: int
    requests: list[Request]
    outcomes: list[Outcome] = field(default_factory=list)
    log: str = ""


def phases_of(name: str, seconds: float, seed: int) -> list[Phase]:
    """The training phase, then the measured ones."""
    system = SYSTEMS[name]

    def phase(servers: int, loads: Sequence[float]) -> Phase:
        steps = [Step(load * system.workload.capacity(servers), seconds / len(loads)) for load in loads]
        return Phase(name, servers, plan(system.workload, steps, f"{name} {servers} {loads} {seed}"))

    phases = [phase(system.servers, TRAINING_LOADS)]
    phases += [phase(system.servers, [load]) for load in _MEASURED_LOADS]
    return phases + ([phase(system.resized, [_RESIZED_LOAD])] if system.resized else [])


def run(phases: list[Phase]) -> None:
    async def load(phase: Phase, port: int) -> None:
        phase.outcomes = await send_async(port, phase.requests)

    async def load_all(ports: list[int]) -> None:
        await asyncio.gather(*map(load, phases, ports))

    with ExitStack() as stack:
        proxies = [stack.enter_context(SYSTEMS[phase.name].running(phase.servers)) for phase in phases]
        # A full collection would stall the client for long enough to show as a burst.
        gc.disable()
        stack.callback(gc.enable)
        asyncio.run(load_all([proxy.port for proxy in proxies]))
        time.sleep(0.2)  # A proxy may log a request just after it has answered.
        for phase, proxy in zip(phases, proxies, strict=True):
            phase.log = proxy.log.read_text()


def truth_of(phases: list[Phase], seconds: float) -> dict[str, Any]:
    system = SYSTEMS[phases[0].name]
    points = []
    for phase in phases[1:]:
        responses = np.array([end_and_response(line)[1] for line in phase.log.splitlines()])
        points.append(measured_point(phase.servers, len(responses) / seconds, responses))
    outcomes = [outcome for phase in phases for outcome in phase.outcomes]
    lateness = np.percentile([outcome.lateness for outcome in outcomes], [50, 99, 100]).round(5).tolist()
    return {
        "front": system.front,
        "servers": system.servers,
        "discipline": system.discipline,
        "measured": points,
        "generator": {
            "sent": len(outcomes),
            "failed": sum(not outcome.ok for outcome in outcomes),
            "logged": sum(phase.log.count("\n") for phase in phases),
            "lateness_seconds": dict(zip(("p50", "p99", "max"), lateness, strict=True)),
        },
    }


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(SYSTEMS)))
@click.option("--seconds", type=click.FloatRange(min=1), default=282, show_default=True)
@click.option("--seed", default=0, show_default=True)
@click.option("--output", type=click.Path(file_okay=False, path_type=Path), default=CACHE / "live")
def main(names: tuple[str, ...], seconds: float, seed: int, output: Path) -> None:
    systems = {name: phases_of(name, seconds, seed) for name in names or SYSTEMS}
    run([phase for phases in systems.values() for phase in phases])
    for name, phases in systems.items():
        truth = truth_of(phases, seconds)
        write_recording(output / name, phases[0].log, truth)
        click.echo(f"{output / name}: {truth['generator']}")


if __name__ == "__main__":
    main()
