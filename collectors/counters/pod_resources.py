"""The CPU use, limit and throttling of a service's replicas, from cAdvisor and kube-state-metrics."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from statistics import median
from typing import NamedTuple

import numpy as np

from collectors.counters import series_fetching
from collectors.counters.counter_settings import CounterOptions, SeriesChoice
from collectors.counters.mapping import Mapper
from collectors.counters.process_increases import Increases, increases
from collectors.counters.prometheus_api import Api, RangeSeries, TooMuch
from collectors.counters.request_labels import NAMESPACE_LABELS, POD_LABELS, first_value
from collectors.counters.scrape_timing import Page
from collectors.counters.selectors import Matcher, Selector
from collectors.report import ReadReport
from collectors.tables import Floats

LIMITS = Selector("kube_pod_container_resource_limits", (Matcher("resource", "=", "cpu"),))
NO_LIMIT = (
    "No CPU limit was found for {}, in kube_pod_container_resource_limits (from kube-state-metrics) or "
    "container_spec_cpu_quota, so its CPU use is known but not its utilization."
)
_PODS_IN_A_QUERY = 25  # keeps the URL under the 8 kB that proxies allow
_ROLES = ("busy", "periods", "throttled_periods")
_PROCESS_CPU = "process_cpu_seconds_total"
_STEADY_LOAD = 0.05  # a load whose deviation is a smaller share of its mean gives no slope

# Each role's gain in each interval, and as "covered" the share of the interval that was measured.
Usage = dict[str, Floats]


class _Part(NamedTuple):
    share: Floats  # of each interval, in which the replica served
    usage: Usage
    limit: Floats | None


class Pod(NamedTuple):
    namespace: str
    name: str

    @classmethod
    def of(cls, labels: Mapping[str, str]) -> "Pod":
        return cls(first_value(labels, NAMESPACE_LABELS), first_value(labels, POD_LABELS))


class Container(NamedTuple):
    pod: Pod
    name: str

    @classmethod
    def of(cls, labels: Mapping[str, str]) -> "Container":
        return cls(Pod.of(labels), first_value(labels, ("exported_container", "container")))


def limits(api: Api, pods: Collection[Pod], page: Page) -> dict[Container, Floats]:
    """Each container's limit in cores at each edge. The nearest known one stands in where it is missing."""
    found: dict[Container, Floats] = {}
    for one in _limit_series(api, sorted(pods), page) if pods else ():
        if (known := one.values > 0).any():
            at = np.searchsorted(page.grid.times[known], page.edges).clip(max=known.sum() - 1)
            found[Container.of(one.labels)] = one.values[known][at]
    return found


def _limit_series(api: Api, pods: list[Pod], page: Page) -> list[RangeSeries]:
    """For half as many pods at a time, until the query is short enough and within the server's limits."""
    if len(pods) <= _PODS_IN_A_QUERY:
        (matchers,) = _matchers(pods)
        quota, period = (Selector(f"container_spec_cpu_{part}", matchers) for part in ("quota", "period"))
        by = "max by (namespace, pod, container)"
        window = f"[{round(page.grid.step + page.extent.scrape) + 1}s]"
        older = Selector(f"{LIMITS.name}_cpu_cores", matchers)  # before kube-state-metrics 2
        declared, formerly, quotas, periods = (
            f"{by} (max_over_time({one}{window}))"
            for one in (LIMITS.narrowed(matchers), older, quota, period)
        )
        try:
            return api.range(f"{declared} or {formerly} or {quotas} / {periods}", page.grid)
        except TooMuch:
            if len(pods) == 1:
                raise
    half = len(pods) // 2
    return _limit_series(api, pods[:half], page) + _limit_series(api, pods[half:], page)


def _matchers(pods: Collection[Pod]) -> Iterator[tuple[Matcher, ...]]:
    ordered = sorted(pods)
    for first in range(0, len(ordered), _PODS_IN_A_QUERY):
        namespaces, names = zip(*ordered[first : first + _PODS_IN_A_QUERY], strict=True)
        within = (Matcher.one_of("namespace", namespaces),) if all(namespaces) else ()
        yield *within, Matcher.one_of("pod", names)


class Serving(NamedTuple):
    """One station's requests in each interval, and the share of it in which each pod and target served."""

    requests: Floats
    pods: Mapping[Pod, Floats]
    targets: Mapping[str, Floats]


class PodResources:
    """Gives a station the CPU of one container of its pods, as a sidecar has a limit of its own."""

    def __init__(self, api: Api, report: ReadReport) -> None:
        self._api, self._report = api, report
        self._chosen: dict[str, str] = {}

    def columns(self, stations: Mapping[str, Serving], page: Page) -> dict[str, dict[str, Floats]]:
        pods = {pod for serving in stations.values() for pod in serving.pods}
        used = self._usage(pods, page)
        cores = limits(self._api, pods, page) if used else {}
        columns = {}
        for station, serving in stations.items():
            containers: dict[str, list[_Part]] = defaultdict(list)
            for container, usage in used.items():
                pod = container.pod if container.pod in serving.pods else Pod("", container.pod.name)
                if pod in serving.pods:
                    containers[container.name].append(_Part(serving.pods[pod], usage, cores.get(container)))
            if containers:
                columns[station] = self._first_to_fill(station, serving, containers, page)
            elif station not in self._chosen:
                columns[station] = self._of_processes(serving, page)
        return columns

    def _first_to_fill(
        self, station: str, serving: Serving, containers: Mapping[str, list[_Part]], page: Page
    ) -> dict[str, Floats]:
        replicas = np.sum(list(serving.pods.values()), axis=0)
        sums = {name: _added_up(parts, replicas, page) for name, parts in containers.items()}
        # Summed over an autoscaled fleet, even an idle container's use would follow the requests.
        each = np.where(replicas > 0, replicas, np.nan)

        def filling(name: str) -> float:
            known = [float(np.median(part.limit)) for part in containers[name] if part.limit is not None]
            cost = cpu_per_request(sums[name]["busy"] / each, serving.requests / each)
            return cost / (median(known) if known else 1.0)

        if self._chosen.get(station) not in sums:
            self._chosen[station] = max(sorted(sums), key=filling)
        name = self._chosen[station]
        if all(part.limit is None for part in containers[name]):
            self._report.assume(NO_LIMIT.format(f"the container {name}"))
        return sums[name]

    def _of_processes(self, serving: Serving, page: Page) -> dict[str, Floats]:
        """Without cAdvisor, the CPU time that each process reports of itself."""
        if not serving.targets:
            return {}
        jobs = Matcher.one_of("job", (target.rpartition("/")[0] for target in serving.targets))
        options = CounterOptions(series=(SeriesChoice("busy", _PROCESS_CPU),), selector=str(jobs))
        mapper = Mapper(self._api.name, None, options, ReadReport())
        fetched = series_fetching.fetch(self._api, mapper, mapper.bindings, page)
        used: dict[str, Usage] = defaultdict(dict)
        for process in increases(fetched, page, {}, ReadReport()):
            _add(used[process.fetched[0].series.target], process)
        parts = [
            _Part(share, used[target], None) for target, share in serving.targets.items() if target in used
        ]
        return _added_up(parts, np.sum(list(serving.targets.values()), axis=0), page) if parts else {}

    def _usage(self, pods: Collection[Pod], page: Page) -> dict[Container, Usage]:
        used: dict[Container, Usage] = defaultdict(dict)
        for matchers in _matchers(pods):
            options = CounterOptions(preset="cadvisor", selector=",".join(map(str, matchers)))
            mapper = Mapper(self._api.name, None, options, ReadReport())
            bindings = [b for b in mapper.bindings if b.rule is mapper.rules[0] and b.term.role in _ROLES]
            fetched = series_fetching.fetch(self._api, mapper, bindings, page)
            for process in increases(fetched, page.for_other_scrapes(), {}, ReadReport()):
                _add(used[Container.of(process.fetched[0].labels)], process)
        return {container: usage for container, usage in used.items() if "busy" in usage}


def cpu_per_request(cpu: Floats, requests: Floats) -> float:
    """The CPU that each further request takes, by least squares. At a steady load, the mean for each."""
    known = np.isfinite(cpu) & (requests > 0)
    if not known.any():
        return 0.0
    cpu, requests = cpu[known], requests[known]
    if requests.std() < _STEADY_LOAD * requests.mean():
        return float(cpu.sum() / requests.sum())
    return float(np.cov(cpu, requests)[0, 1] / requests.var(ddof=1))


def _add(usage: Usage, process: Increases) -> None:
    usage["covered"] = np.minimum(usage.get("covered", 0.0) + process.covered, 1.0)
    for one, amounts in zip(process.fetched, process.amounts.T, strict=True):
        usage[one.series.role] = usage.get(one.series.role, 0.0) + np.nan_to_num(amounts)


def _added_up(parts: list[_Part], replicas: Floats, page: Page) -> dict[str, Floats]:
    """Each replica counts for as long as it served. Those that were measured stand for any that were not."""
    measured, busy, servers, periods, hit = np.zeros((5, len(replicas)))
    for share, usage, limit in parts:
        weight = np.minimum(share, usage["covered"])
        scale = weight / np.maximum(usage["covered"], 1e-9)
        measured += weight
        busy += scale * usage["busy"]
        servers += np.where(weight > 0, weight * (np.nan if limit is None else limit[1:]), 0.0)
        periods += scale * usage.get("periods", 0.0)
        hit += scale * usage.get("throttled_periods", 0.0)
    with np.errstate(invalid="ignore", divide="ignore"):
        whole = np.where(measured >= replicas / 2, replicas / measured, np.nan)
        throttled = np.minimum(hit / periods, 1.0) * np.diff(page.edges)
    return {"busy": busy * whole, "servers": (servers * whole).round(6), "throttled": throttled}
