"""Real nginx before real gunicorn replicas, which are added, removed, paused and killed under a steady load.

`opanalysis serve` follows the log, and is itself killed in the middle of the outage. Exits 1 if the capacity
of a replica is ever 15% off, or if fewer servers are asked for in a fault than just before it.
"""

import shutil
import signal
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import click
import psutil

from benchmarks.rig import Nginx, Pool, Route, Step, Workload, gunicorn, nginx, plan, send
from benchmarks.sidecar.processes import Exporter, serve

_WORKERS, _RATE, _TOLERANCE = 2, 60.0, 0.15
_WORKLOAD = Workload((Route("/api", 0.06),))
_SECONDS = {
    "learn": 45,
    "add a replica": 20,
    "remove it": 25,
    "pause one": 25,
    "resume it": 15,
    "pause all": 10,
    "resume all": 35,
    "kill one": 20,
    "kill all": 15,
    "kill serve": 15,
    "replace all": 25,
}
_HEALTHY = ("learn", "add a replica", "remove it", "replace all")


def _route_to(proxy: Nginx, pools: list[Pool]) -> None:
    """As Kubernetes' ingress does, it gives up on a backend after a while and does not try another."""
    config = proxy.folder / "nginx.conf"
    head, _, rest = config.read_text().partition("upstream app {")
    servers = " ".join(f"server 127.0.0.1:{pool.port} max_fails=0;" for pool in pools)
    limits = "" if "proxy_read_timeout" in head else "proxy_read_timeout 15s; proxy_next_upstream off; "
    config.write_text(f"{head}{limits}upstream app {{ {servers} }}{rest.partition('}')[2]}")
    proxy.process.send_signal(signal.SIGHUP)


def _signal(pools: list[Pool], number: int) -> None:
    for pool in pools:
        with suppress(psutil.NoSuchProcess):
            for process in [master := psutil.Process(pool.process.pid), *master.children()]:
                process.send_signal(number)


def _readings(sidecar: Exporter, seconds: float) -> Iterator[tuple[float | None, float | None, set[str]]]:
    deadline = time.monotonic() + max(seconds, 0.5)
    while time.monotonic() < deadline:
        time.sleep(1)
        lasting = [line for line in sidecar.page().splitlines() if line.startswith("opanalysis_episode{")]
        yield (
            sidecar.value("opanalysis_capacity_per_replica_per_second"),
            sidecar.value("opanalysis_required_servers"),
            {line.split('"')[1] for line in lasting if line.endswith(" 1.0")},
        )


@click.command(help=__doc__)
@click.option("--scale", default=1.0, show_default=True, help="Multiplies the length of the run, 250 s.")
@click.option("--seed", default=0, show_default=True)
@click.option("--log", type=click.Path(dir_okay=False), help="Keep nginx's log here.")
def main(scale: float, seed: int, log: str | None) -> None:
    truth, sound = _WORKLOAD.capacity(_WORKERS), True
    with ExitStack() as stack:
        every = [stack.enter_context(gunicorn(_WORKERS)) for _ in range(7)]
        stack.callback(_signal, every, signal.SIGCONT)
        pools, extra, successors = every[:3], every[3], every[4:]
        proxy = stack.enter_context(nginx([pool.port for pool in pools]))
        _route_to(proxy, pools)
        flags = (str(proxy.log), "--slo", "p95<250ms", "--state", str(proxy.folder / "state"))
        sidecar = stack.enter_context(serve(*flags))

        def kill(victims: list[Pool]) -> None:
            _signal(victims, signal.SIGKILL)
            for pool in victims:
                pool.stop_listening()

        def restart() -> None:
            nonlocal sidecar
            sidecar.process.kill()
            sidecar.process.wait()
            sidecar = stack.enter_context(serve(*flags))

        actions: dict[str, Callable[[], None]] = {
            "learn": lambda: None,
            "add a replica": lambda: _route_to(proxy, [*pools, extra]),
            "remove it": lambda: _route_to(proxy, pools),
            "pause one": lambda: _signal(pools[:1], signal.SIGSTOP),
            "resume it": lambda: _signal(pools[:1], signal.SIGCONT),
            "pause all": lambda: _signal(pools, signal.SIGSTOP),
            "resume all": lambda: _signal(pools, signal.SIGCONT),
            "kill one": lambda: kill(pools[:1]),
            "kill all": lambda: kill(pools[1:]),
            "kill serve": restart,
            "replace all": lambda: _route_to(proxy, successors),
        }
        requests = plan(_WORKLOAD, [Step(_RATE, scale * sum(_SECONDS.values()) + 2)], seed)
        stack.enter_context(ThreadPoolExecutor()).submit(send, proxy.port, requests)
        due, before = time.monotonic(), 0.0
        for phase, seconds in _SECONDS.items():
            actions[phase]()
            due += scale * seconds
            seen = list(_readings(sidecar, due - time.monotonic()))[-1 if phase == "learn" else 0 :]
            errors = [(capacity or 0) / truth - 1 for capacity, _, _ in seen]
            asked = [servers for _, servers, _ in seen if servers is not None] or [0.0]
            sound &= max(map(abs, errors)) <= _TOLERANCE and (phase in _HEALTHY or min(asked) >= before)
            before = asked[-1] if phase in _HEALTHY else before
            click.echo(
                f"{phase:14} capacity of a replica {min(errors):+.0%} to {max(errors):+.0%}, "
                f"servers {min(asked):.2f} to {max(asked):.2f} in {len(asked)} of {len(seen)} scrapes, "
                f"{sidecar.value('opanalysis_replicas')} replicas, "
                f"episodes: {', '.join(sorted(set().union(*(kinds for _, _, kinds in seen)))) or 'none'}"
            )
        if log:
            shutil.copy(proxy.log, log)
    sys.exit(not sound)


if __name__ == "__main__":
    main()
