"""Snapshots as Prometheus metric families. What is unknown has no series."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.utils import floatToGoString

from collectors.text import printable
from opanalysis.exporter.live_station import StationSnapshot
from opanalysis.fitted.model import Estimate, Prediction
from opanalysis.version import __version__

_LONGEST_LABEL = 200


@dataclass(frozen=True)
class Page:
    """One moment's view of everything."""

    snapshots: Sequence[StationSnapshot] = ()
    sources_up: Mapping[str, bool] = field(default_factory=dict)
    skipped: Mapping[str, int] = field(default_factory=dict)
    state_errors: int | None = None


def _headroom(snapshot: StationSnapshot) -> float | None:
    capacity = snapshot.current.capacity if snapshot.current else None
    return 1 - snapshot.predictions.base_load / capacity if capacity and snapshot.predictions else None


_PerStation = dict[str, tuple[str, Callable[[StationSnapshot], float | None]]]

_COUNTERS: _PerStation = {
    "requests": ("Requests completed.", lambda s: s.totals.requests),
    "failed_requests": (
        "Requests that got a server's error, timed out or were given up.",
        lambda s: s.totals.failed,
    ),
    "busy_seconds": ("Measured time that servers spent working, summed.", lambda s: s.totals.busy),
    "model_changes": ("Deploys and resizes that made the model relearn.", lambda s: s.totals.changes),
    "fit_failures": ("Fits that failed, leaving the last model in place.", lambda s: s.fit_failures),
}
_GAUGES: _PerStation = {
    "throughput_per_second": (
        "Completions a second in the latest interval.",
        lambda s: s.measured.throughput,
    ),
    "response_seconds": ("Mean response time in the latest interval.", lambda s: s.measured.response),
    "in_system": (
        "Mean number of requests in progress in the latest interval.",
        lambda s: s.measured.in_system,
    ),
    "utilization_ratio": (
        "Share of the servers that were busy in the latest interval.",
        lambda s: s.utilization,
    ),
    "last_request_timestamp_seconds": ("When the newest request ended.", lambda s: s.last_request_at),
    "replicas": ("Replicas that serve requests now.", lambda s: s.replicas),
    "model_servers": ("Workers in the model.", lambda s: s.current.servers if s.current else None),
    "model_service_seconds": (
        "Mean time of a request on a worker, in the model.",
        lambda s: s.current.model.summary.service_seconds if s.current else None,
    ),
    "capacity_per_second": (
        "Request rate at which the workers are full.",
        lambda s: s.current.capacity if s.current else None,
    ),
    "capacity_per_replica_per_second": (
        "Request rate at which one replica is full.",
        lambda s: s.current.capacity_per_replica if s.current else None,
    ),
    "base_load_per_second": (
        "Request rate that load_factor multiplies.",
        lambda s: s.predictions.base_load if s.predictions else None,
    ),
    "headroom_ratio": ("Share of the capacity left at the base load; negative in overload.", _headroom),
    "required_servers": (
        "Workers needed to meet the objective at the present load.",
        lambda s: s.required_servers,
    ),
    "required_replicas": (
        "Replicas needed to meet the objective at the present load.",
        lambda s: s.required_replicas,
    ),
    "model_error_ratio": (
        "Size of the relative error in predicted mean response time, against what then came.",
        lambda s: s.model_error,
    ),
    "backtest_error_ratio": (
        "Predicted over measured, less one, when the busiest intervals are predicted from the quieter.",
        lambda s: s.current.backtest_error if s.current else None,
    ),
    "last_fit_timestamp_seconds": (
        "When the model was fitted.",
        lambda s: s.current.fitted_at if s.current else None,
    ),
}
_PREDICTED: dict[str, tuple[str, Callable[[Estimate, Prediction], float | None]]] = {
    "predicted_response_seconds": (
        "Predicted response time at a multiple of the base load.",
        # Where the data cannot tell whether the load is bearable, today's time is only a lower bound.
        lambda estimate, prediction: estimate.value if prediction.stable else None,
    ),
    "predicted_response_low_seconds": ("Low end of the prediction's 90% interval.", lambda e, _: e.low),
    "predicted_response_high_seconds": ("High end of the prediction's 90% interval.", lambda e, _: e.high),
}


def families(page: Page) -> Iterator[Metric]:
    """Every family, with or without series."""
    for kind, table in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES)):
        for name, (text, value_of) in table.items():
            family = kind(f"opanalysis_{name}", text, labels=["station"])
            for snapshot in page.snapshots:
                _add(family, [snapshot.station], value_of(snapshot))
            yield family
    yield _durations(page.snapshots)
    yield from _predictions(page.snapshots)
    yield from _conditions(page.snapshots)
    yield from _own(page)


def _add(family: CounterMetricFamily | GaugeMetricFamily, labels: Sequence[str], value: float | None) -> None:
    if value is not None and math.isfinite(value):
        family.add_metric([label_text(label) for label in labels], float(value))


def label_text(text: str) -> str:
    """Valid UTF-8 of bounded length. The end is kept, since that is where paths differ."""
    text = printable(text)
    return text if len(text) <= _LONGEST_LABEL else "..." + text[3 - _LONGEST_LABEL :]


def _durations(snapshots: Sequence[StationSnapshot]) -> Metric:
    family = HistogramMetricFamily(
        "opanalysis_request_duration_seconds", "Response times.", labels=["station"]
    )
    for snapshot in snapshots:
        if (totals := snapshot.totals).duration_sum is not None:
            bounds = [*map(floatToGoString, totals.bounds), "+Inf"]
            buckets = list(zip(bounds, accumulate(totals.counts), strict=True))
            family.add_metric([label_text(snapshot.station)], buckets, totals.duration_sum)
    return family


def _predictions(snapshots: Sequence[StationSnapshot]) -> Iterator[Metric]:
    rows = [
        ([snapshot.station, f"{factor:g}"], prediction)
        for snapshot in snapshots
        if snapshot.predictions
        for factor, prediction in snapshot.predictions.by_factor.items()
    ]
    for name, (text, value_of) in _PREDICTED.items():
        family = GaugeMetricFamily(f"opanalysis_{name}", text, labels=["station", "load_factor", "statistic"])
        for labels, prediction in rows:
            for statistic, estimate in (prediction.response or {}).items():
                _add(family, [*labels, statistic], value_of(estimate, prediction))
        yield family
    text = "1 if the workers keep up at a multiple of the base load, 0 if the backlog grows."
    stable = GaugeMetricFamily("opanalysis_predicted_stable", text, labels=["station", "load_factor"])
    for labels, prediction in rows:
        _add(stable, labels, prediction.stable)
    yield stable


def _conditions(snapshots: Sequence[StationSnapshot]) -> Iterator[Metric]:
    text = "1 while an outage, a slowdown or an overload lasts."
    episodes = GaugeMetricFamily("opanalysis_episode", text, labels=["station", "kind"])
    text = "1 while a notice holds. `opanalysis explain CODE` says what it means."
    notices = GaugeMetricFamily("opanalysis_notice", text, labels=["station", "code"])
    for snapshot in snapshots:
        for kind, lasts in snapshot.episodes.items():
            _add(episodes, [snapshot.station, kind], lasts)
        for code in dict.fromkeys(snapshot.notice_codes):
            _add(notices, [snapshot.station, code], 1)
    yield from (episodes, notices)


def _own(page: Page) -> Iterator[Metric]:
    skipped = CounterMetricFamily(
        "opanalysis_skipped_lines", "Lines that were no request.", labels=["reason"]
    )
    for reason, count in sorted(page.skipped.items()):
        _add(skipped, [reason], count)
    up = GaugeMetricFamily("opanalysis_source_up", "1 if the source can be read.", labels=["source"])
    for source, is_up in page.sources_up.items():
        _add(up, [source], is_up)
    errors = CounterMetricFamily("opanalysis_state_errors", "Failed writes of the state file.", labels=[])
    _add(errors, [], page.state_errors)
    build = GaugeMetricFamily("opanalysis_build_info", "The release of opanalysis.", labels=["version"])
    _add(build, [__version__], 1)
    yield from (skipped, up, errors, build)
