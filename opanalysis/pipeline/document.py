"""Findings as the JSON document of `analyze`, from which the terminal and the page are also drawn."""

import math
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from opanalysis.fitted.model import Summary
from opanalysis.fitting.result import Fit
from opanalysis.laws import consistency, figures
from opanalysis.laws.measurements import Measurements
from opanalysis.pipeline.analysis import Findings, Station

SCHEMA = 1
Document = dict[str, Any]
GROUP_KEYS = {
    "route": "routes",
    "backend": "backends",
    "status": "statuses",
    "host": "hosts",
    "class": "classes",
}
_FLOW_FIGURES = ("completions", "visits", "throughput", "mean_response_seconds", "p95_response_seconds")
_WHOLE_NUMBERS = frozenset({"arrivals", "completions", "failures", "flow_balance", "seconds"})


def analysis_document(findings: Findings) -> Document:
    capacity = findings.model.summary.capacity
    return {
        "schema": SCHEMA,
        "input": _input(findings),
        "stations": [_station(station) for station in findings.stations],
        "system": {
            "bottleneck": findings.bottleneck,
            "next_bottleneck": findings.next_bottleneck,
            "capacity": capacity and capacity.value,
            "model": model_document(findings.model.summary),
        },
        "warnings": findings.warnings,
    }


def model_document(summary: Summary) -> Document:
    capacity = summary.capacity
    return {
        "kind": summary.kind,
        "discipline": summary.discipline,
        "servers": summary.servers,
        "servers_low": summary.servers_range and summary.servers_range[0],
        "servers_high": summary.servers_range and summary.servers_range[1],
        "queues": summary.queues,
        "service_seconds": summary.service_seconds,
        "service_cv": summary.service_cv,
        "arrival_cv": summary.arrival_cv,
        "outside_seconds": summary.outside_seconds,
        "peak_rate": summary.peak_rate or None,
        "utilization": summary.utilization,
        "capacity": capacity and capacity.value,
        "capacity_low": capacity and capacity.low,
        "capacity_high": capacity and capacity.high,
        "headroom": 1 - summary.peak_rate / capacity.value if capacity and summary.peak_rate else None,
    }


def instant(seconds: float) -> str:
    """ISO 8601 in UTC, with a fraction only where there is one."""
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(seconds, 3))
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds").replace(
        "+00:00", "Z"
    )


def interval_records(station: Station) -> list[Document]:
    summary, intervals = station.fit.model.summary, station.measurements.reported()
    measured = figures.by_interval(station.measurements, intervals, summary.servers)
    fitted = measured["throughput"] / (summary.capacity.value if summary.capacity else np.nan)
    arrays = {"seconds": intervals.seconds.round(6), **measured, "fitted_utilization": fitted}
    columns: dict[str, list[Any]] = {"start": [instant(start) for start in intervals.start.tolist()]}
    columns |= {name: [plain(name, value) for value in values.tolist()] for name, values in arrays.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _input(findings: Findings) -> Document:
    report = findings.report
    logs = [station.measurements for station in findings.stations if station.measurements.from_requests]
    requests = sum(log.completions for log in logs)
    seconds = sum(log.intervals.total("response").sum() + log.long_lived_seconds for log in logs)
    return {
        "format": report.format,
        "sources": findings.files,
        "requests": round(requests) if logs else None,
        "mean_response_seconds": float(seconds / requests) if requests else None,
        "lines": report.lines_read,
        "used_lines": report.lines_used,
        "skipped_lines": report.skipped_lines,
        "skipped": [
            {
                "reason": reason,
                "lines": skipped.count,
                "source": skipped.source,
                "first_line": skipped.first_line,
            }
            for reason, skipped in report.skipped.items()
        ],
        "invalid_intervals": sum(report.invalid_intervals.values()),
        "filtered_requests": sum(log.filtered_out for log in logs),
        "assumptions": report.assumptions,
    }


def _station(station: Station) -> Document:
    measurements, fit = station.measurements, station.fit
    return {
        "name": station.name,
        "source": "requests" if measurements.from_requests else "counters",
        "measured": _measured(measurements, fit.model.summary),
        "interval_seconds": measurements.reported().width,
        "intervals": interval_records(station),
        **{GROUP_KEYS[name]: _flows(station, name) for name in GROUP_KEYS},
        "model": model_document(fit.model.summary),
        **_evidence(fit),
        "visits": station.visits,
        "demand_seconds": station.demand_seconds,
        "entry_capacity": station.entry_capacity,
    }


def _measured(measurements: Measurements, summary: Summary) -> Document:
    intervals, peak = measurements.intervals, measurements.peak()
    coverage = intervals.coverage
    if coverage is not None:
        main = int(np.argmax(coverage.ends - coverage.begins))
        first, last, seconds = coverage.begins[0], coverage.ends[-1], coverage.seconds
        if coverage.ends[main] - coverage.begins[main] > 0.9 * seconds:
            first, last = coverage.begins[main], coverage.ends[main]  # strays do not date the log
    else:
        first, last, seconds = (
            intervals.start[0],
            intervals.start[-1] + intervals.width,
            intervals.seconds.sum(),
        )
    return {
        "start": instant(float(first)),
        "end": instant(float(last)),
        "seconds": round(float(seconds), 6),
        **{
            name: plain(name, value) for name, value in figures.overall(measurements, summary.servers).items()
        },
        "peak_throughput": peak and peak.rate,
        "peak_start": peak and instant(peak.start),
        "peak_seconds": peak and peak.seconds,
        "long_lived": measurements.long_lived,
        "littles_law_ratio": consistency.littles_law_ratio(measurements),
    }


def _flows(station: Station, dimension: str) -> list[Document]:
    groups = station.measurements.groups.get(dimension)
    if groups is None:
        return []
    flows = figures.flows(station.measurements, groups)
    routes = station.fit.model.summary.routes if dimension == "route" else {}
    regressed = station.fit.class_demands
    fitted = {name: route.service_seconds for name, route in routes.items()}
    fitted |= {flow.name: regressed[flow.name].value for flow in flows if flow.name in regressed}
    # Where the fit names only the larger routes, the rest keep the time that was logged for them.
    demand = [fitted[f.name] * f.completions if f.name in fitted else f.work_seconds for f in flows]
    total = sum(demand)
    return [
        {
            "name": flow.name,
            **{name: plain(name, getattr(flow, name)) for name in _FLOW_FIGURES},
            "service_seconds": fitted.get(flow.name),
            "demand_share": seconds / total if total else None,
            "demand_basis": "fitted" if flow.name in fitted else "measured",
        }
        for flow, seconds in zip(flows, demand, strict=True)
    ]


def _evidence(fit: Fit) -> Document:
    return {
        "reason": fit.reason.text,
        "overloaded": fit.overloaded,
        "change": fit.change and {"time": instant(fit.change.time), "kind": fit.change.kind},
        "backtest": fit.backtest and asdict(fit.backtest),
        "checks": [
            {"name": check.name, "holds": check.holds, "detail": check.detail} for check in fit.checks
        ],
        "candidates": [asdict(candidate) for candidate in fit.candidates],
        "class_demands": {name: asdict(estimate) for name, estimate in fit.class_demands.items()},
    }


def plain(name: str, value: float) -> float | int | None:
    if not math.isfinite(value):
        return None
    return int(value) if name in _WHOLE_NUMBERS and value == int(value) else value
