"""Every number on the HTML page, in a size that does not grow with the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opanalysis.episodes.episode import Episode
from opanalysis.laws import figures
from opanalysis.pipeline.analysis import Findings, Station
from opanalysis.pipeline.analysis_schema import AnalysisDocument, StationRow
from opanalysis.pipeline.document import analysis_document, known, span_of
from opanalysis.pipeline.outlook import Outlook, in_focus, outlook, short_curve
from opanalysis.whatif.baseline import Baseline, Point, Tier
from opanalysis.whatif.question import Question
from opanalysis.whatif.whatif_schema import ModelDocument, Outcome

_MOST_TIMES, _MOST_TIMELINES, _MOST_EPISODES = 720, 4, 100
_GAP = 2.5  # intervals from one start to the next, beyond which data is missing
Series = Sequence[float | None]


@dataclass(frozen=True)
class TimeSeries:
    """One station over time. Each series has None across a gap in the data."""

    name: str
    seconds: float
    replicas: Series  # empty unless their number changed
    start: Series
    throughput: Series
    mean_response_seconds: Series
    p95_response_seconds: Series
    mean_in_system: Series
    utilization: Series


@dataclass(frozen=True)
class Breakdown:
    """The mean response time at one load, as waiting and the rest."""

    rate: float
    load: float | None
    wait_seconds: float
    rest_seconds: float


@dataclass(frozen=True)
class PageDocument:
    """A saved model has no analysis and no timelines. A table of concurrency has no model either."""

    analysis: AnalysisDocument | None = None
    model: ModelDocument | None = None
    bottleneck: str | None = None
    only: str | None = None  # of stations side by side, the one that the predictions are for
    outlook: Outlook | None = None
    timelines: Sequence[TimeSeries] = ()
    points: Sequence[Point] = ()
    breakdown: Sequence[Breakdown] = ()
    episodes: Sequence[Episode] = ()  # the latest, of the stations that have timelines
    stations: Sequence[StationRow] = ()  # the fullest first


def page_document(subject: Findings | Baseline | None, question: Question) -> PageDocument:
    if subject is None:
        return PageDocument()
    analysis, timelines, episodes = None, [], []
    if isinstance(subject, Findings):
        analysis = analysis_document(subject)
        timelines, rows = _timelines(subject, analysis), analysis.station_rows
        drawn = {each.name for each in timelines}
        episodes = [one for each in subject.stations if each.name in drawn for one in each.episodes]
        baseline = Baseline.of(subject) if question.asked else in_focus(subject, analysis)
    else:
        baseline = subject
        rows = sorted(map(_saved_row, subject.tiers), key=lambda row: -(row.model.utilization or 0))
    return PageDocument(
        analysis=analysis,
        model=ModelDocument.of(baseline.model.summary),
        bottleneck=baseline.bottleneck,
        only=baseline.name if len(rows) > 1 and subject.bottleneck is None else None,
        outlook=outlook(baseline, question) if not analysis or analysis.shows_a_rate else None,
        timelines=timelines,
        points=baseline.fitted_points,
        breakdown=list(filter(None, map(_breakdown, short_curve(baseline)))),
        episodes=sorted(episodes, key=lambda each: each.start)[-_MOST_EPISODES:],
        stations=rows,
    )


def _saved_row(tier: Tier) -> StationRow:
    model = ModelDocument.of(tier.model.summary)
    capacity = model.capacity / tier.visits if model.capacity and tier.visits else None
    demand = model.servers / capacity if capacity and model.servers else None
    return StationRow(tier.name, tier.visits, model, demand, capacity)


def _breakdown(scenario: Outcome) -> Breakdown | None:
    response, wait = scenario.response_seconds, scenario.wait_seconds
    if not response or not wait or not scenario.rate:
        return None
    rest = max(response.mean.value - wait.mean.value, 0.0)
    return Breakdown(scenario.rate, scenario.load, wait.mean.value, rest)


def _timelines(findings: Findings, analysis: AnalysisDocument) -> list[TimeSeries]:
    """Of many stations, the entry point of requests and those nearest to full."""
    fullness = {each.name: each.fullness for each in analysis.stations}

    def rank(station: Station) -> tuple[bool, float]:
        is_entry = station is findings.stations[0] and station.measurements.from_requests
        return not is_entry, -fullness[station.name]

    spans = [span_of(station) for station in findings.stations]
    first, last = min(each[0] for each in spans), max(each[1] for each in spans)
    return [_timeline(each, first, last) for each in sorted(findings.stations, key=rank)[:_MOST_TIMELINES]]


def _timeline(station: Station, first: float, last: float) -> TimeSeries:
    intervals = station.measurements.reported()
    while len(intervals) > _MOST_TIMES:
        intervals = intervals.widened(intervals.width * math.ceil(len(intervals) / _MOST_TIMES))
    measured = figures.by_interval(station.measurements, intervals, station.fit.model.summary.servers)
    measured["start"] = start = intervals.start
    # A sliver at an edge has a wild rate, and a stray from another year would squeeze the rest into a line.
    kept = intervals.seconds >= 0.25 * np.median(intervals.seconds)
    kept &= (first - intervals.width < start) & (start <= last)
    gaps = np.flatnonzero(np.diff(start[kept]) > _GAP * intervals.width) + 1

    def series(name: str) -> Series:
        return list(map(known, np.insert(measured[name][kept].astype(float), gaps, np.nan).tolist()))

    replicas: Series = ()
    if (counts := station.replicas) is not None and len(np.unique(counts.count.round())) > 1:
        measured["replicas"] = np.interp(start, counts.start, counts.count).round()
        replicas = series("replicas")
    names = ("throughput", "mean_response_seconds", "p95_response_seconds", "mean_in_system", "utilization")
    return TimeSeries(station.name, intervals.width, replicas, series("start"), *map(series, names))
