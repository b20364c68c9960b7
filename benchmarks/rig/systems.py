"""The systems that the rig records. They are slow on purpose, so that all fit on one core at once."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Literal

from benchmarks.rig.servers import STATIC_PREFIX, Proxy, gunicorn, haproxy, nginx
from benchmarks.rig.workload import Route, Workload


@dataclass(frozen=True)
class System:
    workload: Workload
    servers: int  # Workers in all, spread evenly over the instances.
    instances: int = 1
    front: Literal["nginx", "haproxy"] = "nginx"
    resized: int | None = None  # Also measured with this many workers.

    @property
    def discipline(self) -> str | None:
        """None where it is not one plain queue: behind nginx, each instance has its own."""
        return "fcfs" if self.instances == 1 or self.front == "haproxy" else None

    @contextmanager
    def running(self, servers: int) -> Iterator[Proxy]:
        each = servers // self.instances
        with ExitStack() as stack:
            ports = [stack.enter_context(gunicorn(each)).port for _ in range(self.instances)]
            with nginx(ports) if self.front == "nginx" else haproxy(ports, each) as proxy:
                yield proxy


_SHOP = (Route("/item", 0.140, 0.5, 6), Route("/search", 0.350, 0.7, 3), Route("/export", 0.800, 0.4, 1))
_ASSETS = (Route("/page", 0.085, 0.8, 7), Route(STATIC_PREFIX, 0.0, 0.0, 3))

SYSTEMS = {
    "pair": System(Workload((Route("/quote", 0.045, 1.0),)), servers=2),
    "dozen": System(Workload(_SHOP), servers=12, resized=16),
    "gated": System(Workload((Route("/convert", 0.210, 0.3),)), servers=9, instances=3, front="haproxy"),
    "batches": System(Workload((Route("/tile", 0.090, 0.6),), mean_batch=3), servers=5),
    "quartet": System(Workload((Route("/feed", 0.240, 0.8),)), servers=12, instances=4),
    "assets": System(Workload(_ASSETS, slow_share=0.2, mean_stall_seconds=0.15), servers=3),
}
