"""Close the loop: ramp the load on real worker pools, and resize each by a different rule.

One pool follows opanalysis_required_servers. Another follows a 70%-utilization rule like that of
Kubernetes' autoscaler, which is told the true busy time. Both get the same requests at the same time.
"""

import asyncio
import math
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

import click
import numpy as np

from benchmarks.rig import (
    Nginx,
    Outcome,
    Pool,
    Request,
    Route,
    Step,
    Workload,
    gunicorn,
    nginx,
    plan,
    send_async,
)
from benchmarks.sidecar.processes import serve

WORKLOAD = Workload((Route("/api", 0.1, cv=0.5),))
FIRST_WORKERS, MOST_WORKERS = 4, 40
DECIDE_EVERY, SCALE_DOWN_AFTER = 2.0, 20
JUDGED_SECONDS = 10  # the objective is judged in windows of this length

Rule = Callable[[int], float | None]  # from today's workers to those wanted


def load_steps(scale: float) -> list[Step]:
    """A steady start to learn from, a ramp to six times that, a plateau, and a ramp down to half."""
    rates = [20.0] * 6 + np.linspace(20, 120, 16).tolist() + [120.0] * 4 + np.linspace(120, 60, 6).tolist()
    return [Step(rate, 5 * scale) for rate in rates]


@contextmanager
def required_servers(proxy: Nginx, slo: str) -> Iterator[Rule]:
    (gauge := proxy.log.with_name("workers")).write_text(str(FIRST_WORKERS))
    flags = ["--slo", slo, "--servers-from", str(gauge), "--scale-down-after", f"{SCALE_DOWN_AFTER}s"]
    with serve(str(proxy.log), *flags) as sidecar:

        def rule(workers: int) -> float | None:
            gauge.write_text(str(workers))
            return sidecar.value("opanalysis_required_servers")

        yield rule


def utilization_rule(proxy: Nginx, requests: list[Request]) -> Rule:
    """Workers * utilization / 70% over the last ten seconds, with a 10% tolerance and a slow way down."""
    work = {request.path: request.work for request in requests}
    wishes: deque[float] = deque(maxlen=round(SCALE_DOWN_AFTER / DECIDE_EVERY))
    began = time.time()

    def rule(workers: int) -> float | None:
        now = time.time()
        done = re.findall(r'"GET (\S+) .* msec=(\S+)', proxy.log.read_text()[-500_000:])
        busy = sum(work[path] for path, end in done if float(end) > now - 10) / min(now - began, 10)
        wishes.append(workers if abs(busy / 0.7 / workers - 1) < 0.1 else busy / 0.7)
        return max(wishes) if now - began > 10 else None

    return rule


@dataclass
class Scaled:
    pool: Pool
    port: int
    rule: Rule
    sizes: list[tuple[float, int]] = field(default_factory=list)

    def control(self, stop: threading.Event) -> None:
        self.sizes.append((time.monotonic(), self.pool.workers))
        while not stop.wait(DECIDE_EVERY):
            wanted = self.rule(self.pool.workers)
            if (
                wanted is not None
                and (workers := min(max(math.ceil(wanted), 1), MOST_WORKERS)) != self.pool.workers
            ):
                self.sizes.append((time.monotonic(), workers))
                self.pool.resize(workers)
                self.rule(workers)

    def report(self, outcomes: list[Outcome], limit: float, seconds: float) -> str:
        window = np.array([outcome.at // JUDGED_SECONDS for outcome in outcomes])
        response = np.array([outcome.response if outcome.ok else math.inf for outcome in outcomes])
        breached = sum(np.percentile(response[window == each], 95) > limit for each in np.unique(window))
        times, counts = zip(*self.sizes, strict=True)
        worker_seconds = np.diff([*times, times[0] + seconds]) @ counts
        return (
            f"{breached * JUDGED_SECONDS} s of {seconds:.0f} in breach, "
            f"p95 {1e3 * np.percentile(response, 95):.0f} ms, "
            f"{worker_seconds:.0f} worker-seconds, sizes {' '.join(map(str, counts))}"
        )


@click.command(help=__doc__)
@click.option(
    "--p95", "limits", type=float, multiple=True, default=[0.25, 0.4], help="Objectives, in seconds."
)
@click.option("--scale", default=1.0, show_default=True, help="Multiplies the length of the run, 160 s.")
@click.option("--seed", default=0, show_default=True)
def main(limits: tuple[float, ...], scale: float, seed: int) -> None:
    steps = load_steps(scale)
    # A path of its own for each request lets the utilization rule look up its true work.
    requests = [each._replace(path=f"/api/{n}") for n, each in enumerate(plan(WORKLOAD, steps, seed))]
    stop, pools = threading.Event(), {}
    with ExitStack() as stack:
        for limit in (*limits, None):
            pool = stack.enter_context(gunicorn(FIRST_WORKERS))
            proxy = stack.enter_context(nginx([pool.port]))
            rule = (
                stack.enter_context(required_servers(proxy, f"p95<{limit}s"))
                if limit
                else utilization_rule(proxy, requests)
            )
            pools[limit] = Scaled(pool, proxy.port, rule)
        for scaled in pools.values():
            (thread := threading.Thread(target=scaled.control, args=(stop,))).start()
            stack.callback(thread.join)
        stack.callback(stop.set)

        async def load() -> list[list[Outcome]]:
            return await asyncio.gather(*(send_async(scaled.port, requests) for scaled in pools.values()))

        outcomes = dict(zip(pools, asyncio.run(load()), strict=True))
    seconds = sum(step.seconds for step in steps)
    for limit in limits:
        for name, key in (("required_servers", limit), ("70% utilization", None)):
            click.echo(f"p95<{limit}s, {name}: {pools[key].report(outcomes[key], limit, seconds)}")


if __name__ == "__main__":
    main()
