"""Findings as the document of `analyze`, from which the JSON, the terminal's text and the page are drawn."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from opanalysis.fitting.fleet.assessment import PoolFit
from opanalysis.fitting.result import Backtest
from opanalysis.laws import consistency, figures
from opanalysis.pipeline.analysis import Findings, Station
from opanalysis.pipeline.analysis_schema import (
    AnalysisDocument,
    BacktestDocument,
    CandidateDocument,
    ChangeDocument,
    CheckDocument,
    EpisodeDocument,
    FlowDocument,
    InputDocument,
    IntervalRecord,
    LawFigures,
    Measured,
    PoolDocument,
    Skipped,
    StationDocument,
    SystemDocument,
)
from opanalysis.pipeline.trust import trust_in
from opanalysis.whatif.baseline import Baseline, interval_scales
from opanalysis.whatif.load_test import load_test_of
from opanalysis.whatif.whatif_schema import ModelDocument, WhatifDocument, by_station

_COUNTS = frozenset({"arrivals", "completions", "failures", "flow_balance"})
_ENOUGH_FOR_A_RATE = 30  # requests; fewer give a rate that is off by a fifth or more


def analysis_document(findings: Findings, at_peak: WhatifDocument | None = None) -> AnalysisDocument:
    """`at_peak` is the answer of `whatif` for any targets."""
    model, read = ModelDocument.of(findings.model.summary), _input(findings)
    alone = findings.stations[0].name if len(findings.stations) == 1 else None
    return AnalysisDocument(
        input=read,
        stations=[_station(station) for station in findings.stations],
        system=SystemDocument(findings.bottleneck, findings.next_bottleneck, model.capacity, model),
        notices=at_peak.notices if at_peak else by_station(findings.notices, alone),
        episodes=_episodes(findings.stations),
        load_test=at_peak.load_test if at_peak else load_test_of(Baseline.of(findings)),
        scenarios=at_peak.scenarios if at_peak else (),
        slo=at_peak.slo if at_peak else None,
        shows_a_rate=model.capacity is not None or not 0 < (read.requests or 0) < _ENOUGH_FOR_A_RATE,
    )


def instant(seconds: float) -> str:
    """ISO 8601 in UTC, with a fraction only where there is one."""
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(seconds, 3))
    return moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds").replace(
        "+00:00", "Z"
    )


def interval_records(station: Station) -> list[IntervalRecord]:
    summary, intervals = station.fit.model.summary, station.measurements.reported()
    measured = figures.by_interval(station.measurements, intervals, summary.servers)
    scales = interval_scales(station, intervals.start, intervals.width)
    fitted = measured["throughput"] / (summary.capacity.value if summary.capacity else np.nan)
    fitted = np.where(scales > 0, fitted * scales, np.nan)
    columns = (intervals.start, intervals.seconds.round(6), fitted, *measured.values())
    return [
        IntervalRecord(
            instant(start), whole(seconds), _law_figures(dict(zip(measured, row, strict=True))), known(busy)
        )
        for start, seconds, busy, *row in zip(*(each.tolist() for each in columns), strict=True)
    ]


def known(value: float) -> float | None:
    return value if math.isfinite(value) else None


def whole(value: float) -> float:
    """A count without ".0" in JSON and CSV."""
    return int(value) if math.isfinite(value) and value == int(value) else value


def span_of(station: Station) -> tuple[float, float, float]:
    """When its data begins and ends, and how many seconds it covers. Strays do not date a log."""
    intervals = station.measurements.intervals
    if (coverage := intervals.coverage) is None:
        return intervals.start[0], intervals.start[-1] + intervals.width, intervals.seconds.sum()
    main = int(np.argmax(coverage.ends - coverage.begins))
    begin, end, peak = coverage.begins[main], coverage.ends[main], station.peak
    if end - begin > 0.9 * coverage.seconds and (peak is None or begin - peak.seconds < peak.start < end):
        return begin, end, coverage.seconds
    return coverage.begins[0], coverage.ends[-1], coverage.seconds


def _law_figures(values: Mapping[str, float]) -> LawFigures:
    return LawFigures(**{name: known(whole(x) if name in _COUNTS else x) for name, x in values.items()})


def _input(findings: Findings) -> InputDocument:
    report = findings.report
    logs = [station.measurements for station in findings.stations if station.measurements.from_requests]
    requests = sum(log.completions for log in logs)
    seconds = sum(log.intervals.total("response").sum() + log.long_lived_seconds for log in logs)
    return InputDocument(
        format=report.format,
        sources=findings.files,
        requests=round(requests) if logs else None,
        mean_response_seconds=float(seconds / requests) if requests else None,
        lines=report.lines_read,
        used_lines=report.lines_used,
        skipped_lines=report.skipped_lines,
        skipped=[
            Skipped(why, each.count, each.source, each.first_line) for why, each in report.skipped.items()
        ],
        invalid_intervals=sum(report.invalid_intervals.values()),
        filtered_requests=sum(log.filtered_out for log in logs),
        assumptions=report.assumptions,
        durations=report.durations,
    )


def _station(station: Station) -> StationDocument:
    measurements, fit, intervals = station.measurements, station.fit, interval_records(station)
    return StationDocument(
        name=station.name,
        source="requests" if measurements.from_requests else "counters",
        measured=_measured(station, intervals),
        interval_seconds=measurements.reported().width,
        intervals=intervals,
        routes=_flows(station, "route"),
        backends=_flows(station, "backend"),
        statuses=_flows(station, "status"),
        hosts=_flows(station, "host"),
        classes=_flows(station, "class"),
        model=ModelDocument.of(fit.model.summary),
        reason=fit.reason.text,
        overloaded=fit.overloaded,
        change=ChangeDocument(instant(fit.change.time), fit.change.kind) if fit.change else None,
        backtest=_backtest(fit.backtest) if fit.backtest else None,
        checks=[CheckDocument(each.name, each.holds, each.detail) for each in fit.checks],
        candidates=[CandidateDocument(each.servers, each.discipline, each.score) for each in fit.candidates],
        class_demands=fit.class_demands,
        visits=station.visits,
        demand_seconds=station.demand_seconds,
        entry_capacity=station.entry_capacity,
        trust=trust_in(fit),
        reason_code=fit.reason.code,
        remedy=next((str(each.values["remedy"]) for each in fit.notices if "remedy" in each.values), None),
        pools=[_pool(pool) for pool in station.pools],
        virtual_hosts=_flows(station, "virtual_host"),
    )


def _pool(pool: PoolFit) -> PoolDocument:
    model, fit = ModelDocument.of(pool.fit.model.summary), pool.fit
    return PoolDocument(
        pool.name, pool.share, pool.backends, pool.total_capacity, model, fit.reason.text, trust_in(fit)
    )


def _episodes(stations: Sequence[Station]) -> list[EpisodeDocument]:
    found = [(episode, station.name) for station in stations for episode in station.episodes]
    return [
        EpisodeDocument(
            kind=each.kind,
            start=instant(each.start),
            end=None if each.end is None else instant(each.end),
            station=name,
            pool=each.pool,
            failed_share=each.failed_share,
            factor=each.factor,
            capacity=each.capacity,
            period_seconds=each.period,
        )
        for each, name in sorted(found, key=lambda pair: pair[0].start)
    ]


def _backtest(test: Backtest) -> BacktestDocument:
    return BacktestDocument(
        test.train_rate, test.test_rate, test.measured_seconds, test.predicted, test.errors, test.informative
    )


def _measured(station: Station, intervals: Sequence[IntervalRecord]) -> Measured:
    measurements, summary = station.measurements, station.fit.model.summary
    first, last, seconds = map(float, span_of(station))
    peak, overall = station.peak, _law_figures(figures.overall(measurements, summary.servers))
    sums = measurements.intervals.sums
    return Measured(
        start=instant(first),
        end=instant(last),
        seconds=round(seconds, 6),
        figures=overall,
        peak_throughput=peak.rate if peak else None,
        peak_start=instant(peak.start) if peak else None,
        peak_seconds=peak.seconds if peak else None,
        long_lived=measurements.long_lived,
        abandoned=round(sums["abandoned"].sum()) if "abandoned" in sums else None,
        littles_law_ratio=consistency.littles_law_ratio(measurements),
        fitted_utilization=_mean_utilization(intervals, seconds),
    )


def _mean_utilization(intervals: Sequence[IntervalRecord], seconds: float) -> float | None:
    """Over the time that the model describes. Time with no interval was idle."""
    busy = sum(each.seconds * (each.fitted_utilization or 0.0) for each in intervals)
    seconds -= sum(each.seconds for each in intervals if each.fitted_utilization is None)
    return busy / seconds if busy and seconds > 0 else None


def _flows(station: Station, dimension: str) -> list[FlowDocument]:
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
        FlowDocument(
            name=flow.name,
            completions=known(whole(flow.completions)),
            visits=known(flow.visits),
            throughput=known(flow.throughput),
            mean_response_seconds=known(flow.mean_response_seconds),
            p95_response_seconds=known(flow.p95_response_seconds),
            service_seconds=fitted.get(flow.name),
            demand_share=seconds / total if total else None,
            demand_basis="fitted" if flow.name in fitted else "measured",
        )
        for flow, seconds in zip(flows, demand, strict=True)
    ]
