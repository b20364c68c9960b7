"""Running a scan: find the services, then read, fit and size each. One failure never ends it."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

from collectors.cluster.catalog import CLUSTER_LABELS, Catalog
from collectors.cluster.discovery import Service, discover
from collectors.cluster.request_metrics import request_metrics
from collectors.cluster.service_history import ServiceHistory, read_service
from collectors.counters.prometheus_api import Api
from collectors.counters.selectors import parse_matchers
from collectors.errors import InputError
from collectors.report import ReadReport
from opanalysis.errors import ParameterError
from opanalysis.notices import Notice
from opanalysis.pipeline.analysis import Findings, examine
from opanalysis.pipeline.settings import Settings
from opanalysis.pipeline.sources import Source
from opanalysis.pipeline.stations import Stations
from opanalysis.services.scan_document import Scan, ScanRequest, ServiceRow, instant
from opanalysis.services.service_room import ServiceRoom

DEFAULT_SPAN = 14 * 86400.0  # each weekday twice, which growth needs
Progress = Callable[[int, int], None]  # services done, and in all
# Is shown each fitted service, whose findings are then let go so that memory does not grow with them.
Observer = Callable[[ServiceRow, Findings], None]


def scan_cluster(
    request: ScanRequest,
    progress: Progress | None = None,
    observer: Observer | None = None,
    now: Callable[[], float] = time.time,
) -> Scan:
    options, report = request.counters, ReadReport()
    until = now() if options.until is None else min(options.until, now())
    since = until - DEFAULT_SPAN if options.since is None else options.since
    if since >= until:
        raise ParameterError("--since must be before --until, and in the past.")
    matchers = parse_matchers(options.selector or "")
    catalog = Catalog(Api(request.source, options, report), since, until, matchers)
    metrics = request_metrics(catalog.names, options, report)
    services = discover(catalog, metrics, request.namespaces, matchers, report.warn)
    rows: list[ServiceRow] = []
    if progress:
        progress(0, len(services))
    for service, history in _histories(catalog, services, request):
        rows.append(_row(service, history, request, observer))
        if progress:
            progress(len(rows), len(services))
    if not rows:
        raise _nothing_found(catalog, request)
    notices = [Notice.of("source_warning", text=text) for text in (*report.warnings, *report.assumptions)]
    notices += _about_clusters(catalog, [metric.count for metric in metrics])
    return Scan(catalog.api.name, since, until, request, sorted(rows, key=_room), notices)


def _histories(
    catalog: Catalog, services: Sequence[Service], request: ScanRequest
) -> Iterator[tuple[Service, Future[ServiceHistory | None]]]:
    """Reads a few services ahead of the one being fitted, each with one query in flight."""
    pool, waiting = (
        ThreadPoolExecutor(request.parallel),
        deque[tuple[Service, Future[ServiceHistory | None]]](),
    )
    try:
        for service in services:
            waiting.append((service, pool.submit(read_service, catalog, service, request.counters.step)))
            if len(waiting) > request.parallel:
                yield waiting.popleft()
        while waiting:
            yield waiting.popleft()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _row(
    service: Service, reading: Future[ServiceHistory | None], request: ScanRequest, observer: Observer | None
) -> ServiceRow:
    row = ServiceRow(service.namespace or None, service.name, service.kind)
    try:
        if (history := reading.result()) is None:
            known = any(each.metric.preset for each in service.measures)
            return replace(row, notices=(Notice.of("too_few_scrapes" if known else "no_request_metrics"),))
        row = _named(row, history)
        findings = _examined(service, history, request)
        if not (peak := findings.stations[0].peak) or not peak.rate:
            failed = any(each.kind == "outage" for each in findings.stations[0].episodes)
            notices = findings.notices if failed else [Notice.of("idle_service")]
            return replace(row, peak_rate=0.0, episodes=findings.stations[0].episodes, notices=tuple(notices))
        row = ServiceRoom(history, findings, request).row(row)
        if observer:
            observer(row, findings)
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return replace(row, notices=(Notice.of("service_failed", cause=cause), *row.notices))
    return row


def _named(row: ServiceRow, history: ServiceHistory) -> ServiceRow:
    metric, matchers = history.measure.metric, history.measure.matchers
    notices = () if metric.preset else (Notice.of("metric_guessed", metric=metric.name),)
    selector = ",".join(str(each) for each in matchers if each.value)
    return replace(row, metric=metric.name, selector=selector, notices=notices)


def _examined(service: Service, history: ServiceHistory, request: ScanRequest) -> Findings:
    source = Source(request.source, None, Settings(counters=request.counters))
    stations = Stations([source])
    stations.add_counters(source, service.title, [history.samples], ReadReport("prometheus"))
    return examine(stations.reading(), backtest=False)


def _room(row: ServiceRow) -> tuple[float, float, str]:
    """The fullest first; then those whose limit is unknown, the busiest first."""
    return -(row.utilization or 0.0), 1.0 if row.peak_rate is None else -row.peak_rate, row.title


def _about_clusters(catalog: Catalog, names: Sequence[str]) -> list[Notice]:
    metric = catalog.metric("kube_pod_owner", *names)
    label = metric and catalog.label(metric, *CLUSTER_LABELS)
    clusters = catalog.values(metric, label) if metric and label else []
    if not label or len(clusters) < 2:
        return []
    return [Notice.of("clusters_added", count=len(clusters), label=label, first=clusters[0])]


def _nothing_found(catalog: Catalog, request: ScanRequest) -> InputError:
    window = f"from {instant(catalog.since)} to {instant(catalog.until)}"
    if not catalog.names:
        return InputError(f"{catalog.api.name} has no data {window}. Check --since and --until.")
    if request.namespaces or request.counters.selector:
        return InputError(
            f"{catalog.api.name} has no service that the filters match {window}. Run without them."
        )
    return InputError(
        f"{catalog.api.name} has no request-duration histogram and no Kubernetes workload {window}, among "
        f"{len(catalog.names):,} metric names. Name a histogram with --series duration=NAME."
    )
