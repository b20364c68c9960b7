"""The series that a simulated service leaves in Prometheus, with kube-prometheus-stack's labels and drops."""

import json
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.scan.workloads import BOUNDS, History, Pod, Workload

_FAILURE_SECONDS = 0.001
_PROBES_PER_SECOND = 0.2
_STATE = {"job": "kube-state-metrics"}
_KUBELET = {"job": "kubelet", "metrics_path": "/metrics/cadvisor"}


class Series(NamedTuple):
    selector: str
    first: float  # scrape intervals from the start of the history to the first value
    values: np.ndarray


class Library(NamedTuple):
    name: str
    status: str
    route: str | None = None
    unit: float = 1.0
    buckets: bool = True


LIBRARIES = {
    "client": Library("http_request_duration_seconds", "code", "handler"),
    "otel": Library("http_server_request_duration_seconds", "http_response_status_code", "http_route"),
    "spring": Library("http_server_requests_seconds", "status", "uri", buckets=False),
    "own": Library("ledger_rpc_duration_seconds", "code"),
    "database": Library("db_query_duration_seconds", "code"),
    "istio": Library("istio_request_duration_milliseconds", "response_code", unit=1e-3),
    "ingress": Library("nginx_ingress_controller_request_duration_seconds", "status"),
}


def series_of(workload: Workload, history: History, scrape: float, probes: bool) -> Iterator[Series]:
    for pod in history.pods:
        target = _target(workload, pod)
        for kind in workload.metrics:
            for labels in _reporters(kind, workload, pod, target):
                yield from _requests(LIBRARIES[kind], labels, pod)
            if probes and (library := LIBRARIES[kind]).route:
                labels = target | {library.route: "/healthz", library.status: "200"}
                count = np.full(len(pod.served), _PROBES_PER_SECOND * scrape)
                yield from _histogram(library, labels, pod, count, count * 1e-4, [count] * len(BOUNDS))
        if workload.kind == "job":
            yield _counter("process_cpu_seconds_total", target, pod, pod.cpu)
            yield _gauge("up", target, pod, 1)
        else:
            yield from _pod_state(workload, pod, scrape, probes)
    if workload.kind != "job":
        yield from _workload_state(workload, history)


def _target(workload, pod):
    if workload.kind == "job":
        return {"job": workload.name, "instance": f"{pod.name}:8080"}
    address = zlib.crc32(pod.name.encode()).to_bytes(4)
    return {
        "namespace": workload.namespace,
        "pod": pod.name,
        "job": f"{workload.name}-svc",
        "service": f"{workload.name}-svc",
        "endpoint": "http",
        "instance": f"10.{address[0]}.{address[1]}.{address[2]}:8080",
    }


def _reporters(kind, workload, pod, target):
    """The labels of each party that measures the pod's requests."""
    if kind == "istio":
        about = {"destination_workload": workload.name, "destination_workload_namespace": workload.namespace}
        gateway = {"namespace": "istio-system", "pod": "gateway-7d9f8b6c5d-x2x4z", "connection": pod.name}
        own = {name: target[name] for name in ("namespace", "pod", "instance")}
        yield own | about | {"job": "envoy-stats", "reporter": "destination"}
        yield gateway | about | {"job": "envoy-stats", "reporter": "source"}
    elif kind == "ingress":
        yield {
            "job": "ingress-nginx",
            "namespace": "ingress-nginx",
            "pod": "controller-5c8d66c76d-k7k2p",
            "service": "controller-metrics",
            "exported_namespace": workload.namespace,
            "exported_service": target["service"],
            "ingress": workload.name,
            "host": f"{pod.name}.example.com",
        }
    else:
        yield target


def _requests(library, labels, pod):
    labels = labels | ({library.route: "/api"} if library.route else {})
    yield from _histogram(library, labels | {library.status: "200"}, pod, pod.served, pod.seconds, pod.within)
    if pod.failed.any():
        born = int(np.argmax(pod.failed > 0)) + 1  # a series appears with its first request
        failures = (pod.failed, pod.failed * _FAILURE_SECONDS, [pod.failed] * len(BOUNDS))
        for each in _histogram(library, labels | {library.status: "503"}, pod, *failures):
            yield Series(each.selector, each.first + born, each.values[born:])


def _histogram(library, labels, pod, count, seconds, within):
    yield _counter(f"{library.name}_count", labels, pod, count)
    yield _counter(f"{library.name}_sum", labels, pod, seconds / library.unit)
    for bound, counts in zip(BOUNDS, within, strict=True) if library.buckets else ():
        edge = f"{bound / library.unit:g}".replace("inf", "+Inf")
        yield _counter(f"{library.name}_bucket", labels | {"le": edge}, pod, counts)


def _pod_state(workload, pod, scrape, whole):
    """Without `whole`, only the series that a scan cannot do without."""
    where = {"namespace": workload.namespace, "pod": pod.name}
    owner_kind = "ReplicaSet" if workload.kind == "Deployment" else workload.kind
    yield _gauge(
        "kube_pod_owner", _STATE | where | {"owner_kind": owner_kind, "owner_name": pod.owner}, pod, 1
    )
    containers = {"app": (pod.cpu, workload.cores)}
    if workload.sidecar:
        containers["istio-proxy"] = (pod.served * 0.001 + 0.02 * scrape, 2.0)
        containers["log-shipper"] = (np.full(len(pod.cpu), 0.095 * scrape), 0.1)
    for container, (cpu, cores) in containers.items():
        labels = where | {"container": container}
        yield _counter("container_cpu_usage_seconds_total", _KUBELET | labels, pod, cpu)
        for name in ("limits", "requests") if whole or workload.most_replicas else ("limits",):
            amount = cores if name == "limits" or container == "app" else 0.1
            resource = _STATE | labels | {"resource": "cpu", "unit": "core"}
            yield _gauge(f"kube_pod_container_resource_{name}", resource, pod, amount)
        if whole:
            periods = np.full(len(cpu), 10 * scrape)
            throttled = np.round(periods * 0.3 * np.minimum(cpu / scrape / cores, 1) ** 6)
            yield _counter("container_cpu_cfs_periods_total", _KUBELET | labels, pod, periods)
            yield _counter("container_cpu_cfs_throttled_periods_total", _KUBELET | labels, pod, throttled)
    if whole:
        total = sum(cpu for cpu, _ in containers.values())
        yield _counter("container_cpu_usage_seconds_total", _KUBELET | where, pod, total)
        yield _gauge("kube_pod_labels", _STATE | where | {"label_team": workload.team}, pod, 1)


def _workload_state(workload, history):
    where = _STATE | {"namespace": workload.namespace}
    if workload.kind == "Deployment":
        for owner, pod in {pod.owner: pod for pod in reversed(history.pods)}.items():
            labels = where | {"replicaset": owner, "owner_kind": "Deployment", "owner_name": workload.name}
            yield _gauge("kube_replicaset_owner", labels, pod, 1)
    if workload.most_replicas:
        scaler = where | {"horizontalpodautoscaler": f"scale-{workload.name}"}
        for name, labels, value in (
            ("info", {"scaletargetref_kind": workload.kind, "scaletargetref_name": workload.name}, 1),
            ("spec_min_replicas", {}, workload.replicas),
            ("spec_max_replicas", {}, workload.most_replicas),
            (
                "spec_target_metric",
                {"metric_name": "cpu", "metric_target_type": "utilization"},
                100 * workload.target,
            ),
        ):
            selector = _selector(f"kube_horizontalpodautoscaler_{name}", scaler | labels)
            yield Series(selector, 0, np.full(len(history.replicas) + 1, float(value)))


def _counter(name: str, labels: dict[str, str], pod: Pod, growth: np.ndarray) -> Series:
    return Series(_selector(name, labels), pod.first + _phase(labels), np.r_[0.0, np.cumsum(growth)])


def _gauge(name: str, labels: dict[str, str], pod: Pod, value: float) -> Series:
    return Series(_selector(name, labels), pod.first, np.full(len(pod.served) + 1, float(value)))


def _phase(labels):
    """Jobs are scraped at different moments. A pod's successor must begin exactly when it ends."""
    return zlib.crc32(labels["job"].encode()) % 20 / 100


def _selector(name, labels):
    return name + "{" + ",".join(f"{label}={json.dumps(value)}" for label, value in labels.items()) + "}"
