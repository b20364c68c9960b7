"""Every number on the HTML page, in a size that does not grow with the data."""

import math
from typing import Any

import numpy as np

from opanalysis.laws import figures
from opanalysis.pipeline.analysis import Findings, Station
from opanalysis.pipeline.document import analysis_document, model_document, plain
from opanalysis.pipeline.outlook import fullness, in_focus, outlook, short_curve
from opanalysis.whatif.baseline import Baseline
from opanalysis.whatif.question import Question

Document = dict[str, Any]
_MOST_TIMES, _MOST_TIMELINES = 720, 4
_OVER_TIME = ("throughput", "mean_response_seconds", "p95_response_seconds", "mean_in_system", "utilization")


def page_document(subject: Findings | Baseline | None, question: Question) -> Document:
    """A saved model has no analysis and no timelines. Without a subject there is no model either."""
    empty = dict.fromkeys(("analysis", "model", "bottleneck", "only", "outlook"))
    page: Document = empty | {"timelines": [], "points": [], "breakdown": [], "tiers": []}
    if subject is None:
        return page
    if isinstance(subject, Findings):
        page["analysis"] = analysis = analysis_document(subject)
        page["timelines"] = _timelines(subject, analysis)
        baseline = Baseline.of(subject) if question.asked else in_focus(subject, analysis)
        side_by_side = len(subject.stations) > 1 and subject.bottleneck is None
    else:
        baseline, side_by_side = subject, bool(subject.tiers) and subject.bottleneck is None
    return page | {
        "model": model_document(baseline.model.summary),
        "bottleneck": baseline.bottleneck,
        "only": baseline.name if side_by_side else None,  # the one station that the predictions are for
        "tiers": [
            _tier(each.name, each.visits, model_document(each.model.summary)) for each in baseline.tiers
        ],
        "points": [point._asdict() for point in baseline.points],
        "outlook": outlook(baseline, question),
        "breakdown": list(filter(None, map(_breakdown, short_curve(baseline)))),
    }


def _tier(name: str, visits: float | None, model: Document) -> Document:
    """A saved station, with the keys that it has in an analysis."""
    capacity = model["capacity"] / visits if model["capacity"] and visits else None
    return {
        "name": name,
        "visits": visits,
        "model": model,
        "measured": {"utilization": None},
        "demand_seconds": model["servers"] / capacity if capacity and model["servers"] else None,
        "entry_capacity": capacity,
    }


def _breakdown(scenario: Document) -> Document | None:
    response, wait = scenario["response_seconds"], scenario["wait_seconds"]
    if not response or not wait:
        return None
    waiting = wait["mean"]["value"]
    return {
        "rate": scenario["rate"],
        "load": scenario["load"],
        "wait_seconds": waiting,
        "rest_seconds": max(response["mean"]["value"] - waiting, 0.0),
    }


def _timelines(findings: Findings, analysis: Document) -> list[Document]:
    """Of many stations, the entry point of requests and those nearest to full."""
    fullest = {each["name"]: fullness(each) for each in analysis["stations"]}

    def rank(station: Station) -> tuple[bool, float]:
        is_entry = station is findings.stations[0] and station.measurements.from_requests
        return not is_entry, -fullest[station.name]

    return [_timeline(station) for station in sorted(findings.stations, key=rank)[:_MOST_TIMELINES]]


def _timeline(station: Station) -> Document:
    intervals = station.measurements.reported()
    while len(intervals) > _MOST_TIMES:
        intervals = intervals.widened(intervals.width * math.ceil(len(intervals) / _MOST_TIMES))
    measured = figures.by_interval(station.measurements, intervals, station.fit.model.summary.servers)
    # A sliver at an edge has a wild rate.
    whole = intervals.seconds >= 0.25 * np.median(intervals.seconds)
    return {
        "name": station.name,
        "seconds": intervals.width,
        "start": intervals.start[whole].tolist(),
        **{name: [plain(name, value) for value in measured[name][whole].tolist()] for name in _OVER_TIME},
    }
