"""The accuracy targets. Each scores a list of answers."""

import math
import statistics
from collections.abc import Callable, Iterable
from typing import NamedTuple

from benchmarks.accuracy.product import Answer, Prediction

_LEAST_DELAYED_SHARE = 0.01
_DATABASE_VISITS = 2.5
_DATABASE_CONNECTIONS = 4


class Score(NamedTuple):
    text: str
    passed: bool | None  # None when there was nothing to score.


class Target(NamedTuple):
    label: str
    required: str
    score: Callable[[list[Answer]], Score]


_NOTHING = Score("no cases", None)


def share(
    label: str, outcomes: Callable[[list[Answer]], Iterable[bool]], percent: int, spare: int = 0
) -> Target:
    """At least `percent` of the outcomes must be true, less `spare` of them."""

    def score(answers: list[Answer]) -> Score:
        found = list(outcomes(answers))
        if not found:
            return _NOTHING
        good, total = sum(found), len(found)
        return Score(f"{good} of {total} ({good / total:.0%})", 100 * (good + spare) >= percent * total)

    required = f"at least {percent}%" if percent < 100 else f"all but {spare}" if spare else "all"
    return Target(label, required, score)


def median_error(label: str, errors: Callable[[list[Answer]], Iterable[float]], limit: float) -> Target:
    def score(answers: list[Answer]) -> Score:
        return _median(map(abs, errors(answers)), ".1%", "no answer", lambda median: median < limit)

    return Target(label, f"under {limit:.0%}", score)


def median_width(chosen: Callable[[list[Answer]], list[Prediction]], limit: float) -> Target:
    def score(answers: list[Answer]) -> Score:
        return _median((p.width for p in chosen(answers)), ".2f", "unbounded", lambda median: median <= limit)

    return Target("Median `high`/`low`", f"at most {limit}", score)


def within(tolerance: float, statistic: str = "mean") -> Target:
    label = f"{statistic.replace('mean', 'Mean')} within {tolerance:.0%} plus twice the standard error"

    def outcomes(answers: list[Answer]) -> list[bool]:
        return [p.is_within(tolerance, statistic) for p in _points(answers, statistic)]

    return share(label, outcomes, 100)


def truth_inside(spare: int = 0) -> Target:
    return share("True mean inside the interval", lambda all_: (p.holds() for p in _points(all_)), 100, spare)


def _median(values: Iterable[float], style: str, infinite: str, passes: Callable[[float], bool]) -> Score:
    found = list(values)
    if not found:
        return _NOTHING
    median = statistics.median(found)
    return Score(format(median, style) if math.isfinite(median) else infinite, passes(median))


def _points(answers: list[Answer], statistic: str = "mean") -> list[Prediction]:
    return [p for answer in answers for p in answer.predictions if p.point[statistic] is not None]


def _delayed(answers: list[Answer]) -> list[Answer]:
    return [answer for answer in answers if answer.case.truth["delayed_share"] >= _LEAST_DELAYED_SHARE]


def _exact(answer: Answer, *keys: str) -> bool:
    return all(answer.model.get(key) == answer.case.truth[key] for key in keys)


def service_error(answer: Answer) -> float:
    return float((answer.model.get("service_seconds") or math.inf) / answer.case.truth["service_seconds"] - 1)


def _found_visits(answer: Answer) -> bool:
    return abs((answer.station(1).get("visits") or 0) / _DATABASE_VISITS - 1) <= 0.02


def _found_connections(answer: Answer) -> bool:
    """The database must also be the station that fills first."""
    front, database = answer.model, answer.station(1).get("model") or {}
    busiest = (database.get("utilization") or 0) > (front.get("utilization") or 0)
    return busiest and database.get("servers") == _DATABASE_CONNECTIONS


RECORDED = (
    share(
        "Servers and discipline exact, where it is one plain queue",
        lambda answers: (_exact(a, "servers", "discipline") for a in answers if a.case.truth["discipline"]),
        100,
    ),
    within(0.15),
    within(0.15, "p95"),
    median_error("Median error of the mean", lambda answers: (p.error() for p in _points(answers)), 0.08),
    median_error(
        "Median error of p95", lambda answers: (p.error("p95") for p in _points(answers, "p95")), 0.08
    ),
    share(
        "Interval, widened by twice the standard error, holds the mean",
        lambda answers: (p.holds(widened=True) for p in _points(answers)),
        85,
    ),
    median_width(_points, 1.6),
)
SIMULATED = (
    share("Server count exact", lambda answers: (_exact(a, "servers") for a in _delayed(answers)), 90),
    median_error("Median service-time error", lambda answers: map(service_error, _delayed(answers)), 0.03),
    share(
        "A bounded interval holds the true mean",
        lambda answers: (p.holds() and math.isfinite(p.get("high")) for p in _points(_delayed(answers))),
        85,
    ),
    median_width(lambda answers: _points(_delayed(answers)), 1.5),
)
WITHOUT_QUEUE = (
    share(
        "No capacity claimed",
        lambda answers: (not a.failure and a.model.get("capacity") is None for a in answers),
        96,  # Two in fifty may be claimed.
    ),
)
TWO_STATIONS = (
    share("Visits to the database within 2%", lambda answers: map(_found_visits, answers), 100),
    share("Its four connections are the bottleneck", lambda answers: map(_found_connections, answers), 100),
    within(0.20),
)
