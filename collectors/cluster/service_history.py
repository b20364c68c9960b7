"""One service's history as a table of counter samples, added up by the server."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from collectors.cluster.autoscalers import Autoscaler, autoscaler_of
from collectors.cluster.catalog import Catalog
from collectors.cluster.containers import Cpu, Pods, container_cpu
from collectors.cluster.discovery import Measure, Service
from collectors.cluster.sampling import Sampling, Survey, listed, survey
from collectors.counters.native_histograms import shared_bounds
from collectors.counters.request_labels import INSTANCE_LABELS, requests_only, successes_only
from collectors.counters.selectors import Selector, underscored
from collectors.tables import Buckets, CounterSamples, Floats

# A trusted metric gives way to another only if it misses this share of the requests that the other counts.
_MISSED_SHARE = 0.3
_USUAL_BUCKETS = 15


@dataclass(frozen=True)
class ServiceHistory:
    measure: Measure
    samples: CounterSamples
    cpu: Cpu | None
    autoscaler: Autoscaler | None


class _Requests(NamedTuple):
    """One measure's queries."""

    catalog: Catalog
    measure: Measure

    def selector(self, name: str) -> Selector:
        """Without probes, streams and outgoing calls, unless the user's own matchers ask for them."""
        present = self.catalog.labels(Selector(name, self.catalog.scope))
        asked = {underscored(each.label) for each in self.measure.matchers if each.value}
        return Selector(name, self.measure.matchers).narrowed(
            requests_only(label for classic, label in present.items() if classic not in asked)
        )

    @property
    def counted(self) -> Selector:
        return self.selector(self.measure.metric.count)

    @property
    def replica_labels(self) -> list[str]:
        label = self.measure.pod_label or self.catalog.label(self.counted, "pod", *INSTANCE_LABELS)
        if self.measure.pod_label or not label:
            return [label] if label else []
        present = self.catalog.labels(self.counted)
        return [present[name] for name in INSTANCE_LABELS if name in present] or [label]

    def rate(self, selector: Selector, window: str, part: str = "count", by: tuple[str, ...] = ()) -> str:
        """Two jobs that scrape one pod, and Caddy's nested handlers, each count all of its requests."""
        rate = f"rate({selector}[{window}])"
        if self.measure.metric.native and selector.name == self.measure.metric.count:
            rate = f"histogram_{part}({rate})"
        copies = ["handler"] if self.measure.metric.preset == "caddy" else []
        if self.measure.pod_label and len(self.catalog.values(self.counted, "job")) > 1:
            copies.append("job")
        if copies:
            apart = [*by, *self.replica_labels]
            rate = f"max by ({listed(apart)}) (sum by ({listed([*apart, *copies])}) ({rate}))"
        return f"sum by ({listed(by)}) ({rate})"


def read_service(catalog: Catalog, service: Service, step: float | None = None) -> ServiceHistory | None:
    """None where no measure has two samples in the time scanned."""
    if not (chosen := _best_measure(catalog, service)):
        return None
    requests, found = chosen
    sampling = Sampling.of(catalog.api, found, step)
    if not sampling.grid.points:
        return None
    metric, seconds = requests.measure.metric, sampling.grid.step
    rate = sampling.one(requests.rate(requests.counted, sampling.window))
    scraped = sampling.replicas(requests.counted, requests.replica_labels)
    through_proxy = bool(metric.destination_labels) and (
        metric.proxy or "waypoint" in catalog.values(requests.counted, "reporter")
    )
    pods = Pods(catalog, service)
    cpu = container_cpu(pods, sampling, rate, scraped if requests.measure.pod_label else None)
    if cpu is None and not metric.destination_labels:
        cpu = _process_cpu(requests, sampling)
    replicas = cpu.replicas if cpu and cpu.replicas is not None else None if through_proxy else scraped
    time = _time_spent(requests, sampling, requests.selector(metric.sum)) if metric.sum else None
    failures, failed_time = _failures(requests, sampling, rate, time)

    def totals(per_second: Floats | None) -> Floats | None:
        return None if per_second is None else per_second * seconds

    samples = CounterSamples(
        service.title,
        sampling.grid.times,
        np.full(sampling.grid.points, seconds, np.float64),
        completions=totals(rate),
        failures=totals(failures),
        response_sum=totals(time),
        failed_response_sum=totals(failed_time),
        buckets=_buckets(requests, sampling),
        replicas=replicas,
        busy=totals(cpu.cores if cpu else None),
        throttled=totals(cpu.throttled if cpu else None),
        servers=None if cpu is None or cpu.limit is None or replicas is None else cpu.limit * replicas,
    )
    rows = np.isfinite(rate) & np.isfinite(scraped)
    if not rows.any():
        return None
    autoscaler = autoscaler_of(pods, float(samples.time[rows][-1])) if service.namespace else None
    return ServiceHistory(requests.measure, samples[rows], cpu and cpu.of_rows(rows), autoscaler)


def _best_measure(catalog: Catalog, service: Service) -> tuple[_Requests, Survey] | None:
    """The application's own comes first, unless it sees only a part of the traffic, as an admin port does."""
    idle = None
    for evidence in sorted({each.metric.evidence for each in service.measures}):
        rivals = [_Requests(catalog, each) for each in service.measures if each.metric.evidence == evidence]
        surveyed: list[tuple[_Requests, Survey, float]] = []
        for requests in rivals:
            if found := survey(catalog, requests.counted):
                window = f"{round(found.spans.step + 2 * found.scrape)}s"
                rates = catalog.api.range(requests.rate(requests.counted, window), found.spans)
                surveyed += [(requests, found, float(np.nansum(each.values))) for each in rates]
            if (
                not requests.measure.metric.preset and surveyed and surveyed[-1][2]
            ):  # a timer of some inner step may count more
                break
        most = max((count for _, _, count in surveyed), default=0.0)
        for requests, found, count in surveyed:
            if most and count >= (1 - _MISSED_SHARE) * most:
                return requests, found
            idle = idle or (requests, found)
    return idle


def _time_spent(requests: _Requests, sampling: Sampling, selector: Selector) -> Floats:
    return sampling.one(requests.rate(selector, sampling.window, "sum")) * requests.measure.metric.scale


def _failures(
    requests: _Requests, sampling: Sampling, rate: Floats, time: Floats | None
) -> tuple[Floats | None, Floats | None]:
    """The rates of failures and of the time that they took: all less the successes."""
    catalog, metric = requests.catalog, requests.measure.metric

    def succeeded(selector: Selector) -> Selector | None:
        matchers = successes_only(catalog.labels(selector).values())
        return selector.narrowed(matchers) if matchers else None

    def rest(whole: Floats, part: Floats) -> Floats:
        left = whole - np.nan_to_num(part)
        return np.where(left < 1e-9 * whole, 0.0, left)

    if good := succeeded(requests.counted):
        failures = rest(rate, sampling.one(requests.rate(good, sampling.window)))
        if time is None or metric.sum is None or not np.nansum(failures):
            return failures, None if time is None else 0 * time
        return failures, rest(time, _time_spent(requests, sampling, replace(good, name=metric.sum)))
    if metric.outcomes and (good := succeeded(outcomes := requests.selector(metric.outcomes))):
        every, served = (sampling.one(requests.rate(each, sampling.window)) for each in (outcomes, good))
        return np.minimum(rest(every, served), rate), None
    return None, None


def _buckets(requests: _Requests, sampling: Sampling) -> Buckets | None:
    metric, rows = requests.measure.metric, sampling.grid.points
    if metric.bucket is None:
        return None
    selector = requests.selector(metric.bucket)
    if metric.native:
        found = sampling.range(f"sum(rate({selector}[{sampling.window}]))", _USUAL_BUCKETS)
        histograms = found[0].histograms if found else {}
        bounds = shared_bounds(histograms.values())
        within = np.full((rows, len(bounds)), np.nan)
        for row, histogram in histograms.items():
            within[row] = histogram.cumulative(bounds)
    else:
        # Prometheus 3 stores le="1" as "1.0", so one bound may come under two names.
        by_bound: dict[float, Floats] = {}
        for each in sampling.range(requests.rate(selector, sampling.window, by=("le",)), _USUAL_BUCKETS):
            if "le" in each.labels:
                bound = float(each.labels["le"])
                other = by_bound.get(bound, each.values * np.nan)
                by_bound[bound] = np.where(np.isnan(other), each.values, other + np.nan_to_num(each.values))
        bounds = np.array(sorted(by_bound))
        within = np.array([by_bound[bound] for bound in bounds]).T
    if len(bounds) < 2:
        return None
    # Where a release lacks a bound, its requests go to the next bucket up.
    within = np.where(np.isnan(within[:, -1:]), np.nan, np.maximum.accumulate(np.nan_to_num(within), axis=1))
    return Buckets(bounds * metric.scale, np.diff(within, axis=1, prepend=0) * sampling.grid.step)


def _process_cpu(requests: _Requests, sampling: Sampling) -> Cpu | None:
    """Most client libraries export this, with no limit."""
    if not (metric := requests.catalog.metric("process_cpu_seconds_total")):
        return None
    apart = listed(requests.replica_labels)
    cores = sampling.one(
        f"sum(max by ({apart}) (rate({metric.narrowed(requests.measure.matchers)}[{sampling.window}])))"
    )
    return Cpu(cores) if np.isfinite(cores).any() else None
