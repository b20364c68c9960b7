"""The seeded clusters: a small one with each kind of service, and one of any size."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from benchmarks.scan.exporters import Series, series_of
from benchmarks.scan.workloads import DAY, History, Workload, simulate

_POOL = {"workers": 8, "service": 0.08, "cpu": 0.002, "limit": 1.0}
SHOP = (
    Workload("shop", "checkout", 2, 0.04, replicas=3, peak=132, weekly_growth=1.03, team="payments"),
    Workload(
        "shop",
        "search",
        most_replicas=8,
        target=0.6,
        peak=170,
        weekly_growth=1.05,
        metrics=("otel", "istio", "ingress"),
        sidecar=True,
    ),
    Workload("shop", "inventory", **_POOL, most_replicas=10, peak=160, metrics=("spring", "database")),
    Workload("shop", "cart", service=0.01, peak=110, outage=(0.7, 1200)),
    Workload("shop", "cart-db", 2, 0.01, peak=190, kind="StatefulSet", metrics=("own", "database")),
    Workload("shop", "images", service=0.025, replicas=8, peak=38, metrics=("istio",), sidecar=True),
    Workload("shop", "pages", peak=42, kind="DaemonSet", metrics=("ingress",)),
    Workload("shop", "legacy", replicas=1, peak=0),
    Workload("shop", "mailer", replicas=1, peak=5, metrics=()),
    Workload("staging", "checkout", 2, 0.04, replicas=1, peak=14, team="payments"),
    Workload("", "billing", 4, 0.05, cpu=0.003, peak=120, kind="job"),
)


@dataclass(frozen=True)
class Cluster:
    workloads: tuple[Workload, ...]
    end: float
    days: float
    scrape: float
    seed: int = 0
    whole: bool = True  # with probes, throttling and the pods' totals

    @property
    def start(self) -> float:
        return self.end - self.days * DAY

    @cached_property
    def truth(self) -> dict[tuple[str | None, str], tuple[Workload, History]]:
        return {
            (each.namespace or None, each.name): (
                each,
                simulate(each, self.days * DAY, self.scrape, self.seed),
            )
            for each in self.workloads
        }

    def series(self) -> Iterator[Series]:
        for workload, history in self.truth.values():
            yield from series_of(workload, history, self.scrape, self.whole)


def many(count: int, seed: int = 0) -> tuple[Workload, ...]:
    """Twenty services to a namespace: a third fill a pool, a quarter autoscale, a tenth have an outage."""
    random, workloads = np.random.default_rng(seed), []
    for at in range(count):
        name = (f"team-{at // 20}", f"service-{at % 20}")
        if at % 3 == 2:
            workers, busy = int(random.choice([2, 4, 8])), random.uniform(0.65, 0.9)
            each = Workload(*name, workers, random.uniform(0.03, 0.1), cpu=0.001, limit=1.0)
        else:
            busy = random.uniform(0.2, 0.9)
            each = Workload(*name, int(random.choice([1, 2])), random.uniform(0.01, 0.05))
        scaled = at % 8 in (0, 4) and each.cpu is None
        workloads.append(
            replace(
                each,
                peak=each.capacity_per_replica * (2.5 if scaled else 2 * busy),
                replicas=1 if scaled else 2,
                most_replicas=6 if scaled else None,
                weekly_growth=random.choice([1.0, 1.04]),
                outage=(random.uniform(0.1, 0.9), 1800) if at % 10 == 7 else None,
                metrics=(("client", "otel", "spring", "otel")[at % 4],),
            )
        )
    return tuple(workloads)
