"""A workload's CPU use, limit and throttling, from the kubelet and kube-state-metrics."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from collectors.cluster.catalog import Catalog
from collectors.cluster.discovery import Service
from collectors.cluster.ownership import CPU_USAGE
from collectors.cluster.sampling import Sampling, filled, listed, survey
from collectors.counters.pod_resources import cpu_per_request
from collectors.counters.selectors import Matcher, Selector
from collectors.tables import Floats, Rows

_GAUGE_SECONDS = 900  # limits may be scraped far more rarely than requests are


@dataclass(frozen=True, eq=False)
class Cpu:
    """Of the container that more load would fill first. Each array has a value for each row."""

    cores: Floats  # in use, over all replicas
    replicas: Floats | None = None
    container: str | None = None
    limit: Floats | None = None  # cores of one replica
    throttled: Floats | None = None  # the share of the scheduler's periods
    pod_cores: Floats | None = None  # in use by all containers

    def of_rows(self, rows: Rows) -> Self:
        columns: dict[str, Any] = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **columns)


class Pods(NamedTuple):
    """Selectors for one service's containers."""

    catalog: Catalog
    service: Service

    def of(self, name: str, *more: Matcher) -> tuple[Selector, str, str] | None:
        """A metric's series, and its labels for the pod and the container."""
        catalog = self.catalog
        if not (metric := catalog.metric(name)) or not self.service.pods:
            return None
        container = catalog.label(metric, "exported_container", "container", "container_name") or "container"
        # The series without a container repeats its pod's total, and "POD" is the pause container.
        own = (Matcher(container, "!~", "|POD"), *more)
        selector = catalog.within(metric, self.service.namespace, self.service.pods).narrowed(own)
        return selector, catalog.pod_label(metric), container

    def resource(self, kind: str) -> tuple[Selector, str, str] | None:
        """`kind` is "limits" or "requests". Before its version 2, kube-state-metrics named each resource."""
        name = f"kube_pod_container_resource_{kind}"
        return self.of(name, Matcher("resource", "=", "cpu")) or self.of(f"{name}_cpu_cores")


def container_cpu(pods: Pods, sampling: Sampling, rate: Floats, replicas: Floats | None) -> Cpu | None:
    """`replicas` is None where the request metrics do not count the pods."""
    if not (usage := pods.of(CPU_USAGE)) or not (found := survey(pods.catalog, usage[0])):
        return None
    sampling = sampling.scraped_like(found)
    if not (used := _rates(sampling, *usage)):
        return None
    limits = _limits(pods, sampling)
    counted = sampling.replicas(usage[0], [usage[1]]) if replicas is None else replicas

    def filling(container: str) -> float:
        cores = float(np.nanmedian(limits[container])) if container in limits else 1.0
        return cpu_per_request(used[container] / counted, rate / counted) / cores

    container = max(used, key=filling)
    periods = [pods.of(f"container_cpu_cfs_{name}_total") for name in ("throttled_periods", "periods")]
    throttled = None
    if periods[0] and periods[1]:
        held, ran = (_rates(sampling, *each).get(container) for each in (periods[0], periods[1]))
        if held is not None and ran is not None:
            throttled = np.clip(held / np.where(ran > 0, ran, np.nan), 0, 1)
    total = np.where(np.isfinite(used[container]), np.nansum(list(used.values()), axis=0), np.nan)
    return Cpu(used[container], counted, container, limits.get(container), throttled, total)


def _rates(sampling: Sampling, selector: Selector, pod: str, container: str) -> dict[str, Floats]:
    """The maximum, since the kubelet may be scraped twice."""
    each = f"max by ({listed([pod, container])}) (rate({selector}[{sampling.window}]))"
    return sampling.by(container, f"sum by ({listed([container])}) ({each})")


def _limits(pods: Pods, sampling: Sampling) -> dict[str, Floats]:
    def gauge(found: tuple[Selector, str, str] | None) -> dict[str, Floats]:
        if found is None:
            return {}
        seconds = max(round(sampling.grid.step), _GAUGE_SECONDS)
        query = f"avg by ({listed([found[2]])}) (last_over_time({found[0]}[{seconds}s]) > 0)"
        return {container: filled(values) for container, values in sampling.by(found[2], query).items()}

    if limits := gauge(pods.resource("limits")):
        return limits
    quotas, periods = (gauge(pods.of(f"container_spec_cpu_{name}")) for name in ("quota", "period"))
    return {
        container: quota / periods[container] for container, quota in quotas.items() if container in periods
    }
