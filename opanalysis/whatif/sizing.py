"""The `slo` and `growth` parts of the document: how far each system goes, and what the load needs."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

from opanalysis.fitting.model import Scenario
from opanalysis.models.growth import Growth
from opanalysis.models.targets import Target
from opanalysis.units import format_seconds
from opanalysis.whatif import slo, verdict
from opanalysis.whatif.capacity import capacity_under
from opanalysis.whatif.cases import Case, Cases
from opanalysis.whatif.question import MOST_USERS

Document = dict[str, Any]
_KINDS = {"": False, "_cautious": True}
_LAST_DATE = datetime(9999, 1, 1, tzinfo=UTC).timestamp()


def limits(cases: Cases, system: Scenario) -> Document:
    """The most that one system takes within the targets."""
    found: Document = {}
    for suffix, cautious in _KINDS.items():
        if cases.question.users:
            users = _most_users(cases, system, cautious)
            rate = cases.predict(Case(system, users), (), bounds=False).rate if users else None
            found |= {f"max_rate{suffix}": rate, f"max_users{suffix}": users}
        else:
            test = partial(_passes, cases, None, cautious)
            tolerance = slo.ROUGH if cautious else slo.FINE
            found[f"max_rate{suffix}"] = slo.highest_passing_rate(
                cases.baseline.model, test, system, tolerance
            )
    best, cautious_rate = found["max_rate"], found["max_rate_cautious"]
    found["max_rate_cautious"] = best and cautious_rate and min(best, cautious_rate)
    return found


def fewest_servers(cases: Cases, case: Case, cautious: bool = False) -> int | None:
    named = case.scenario.station_servers
    others = {name: count for name, count in named.items() if name != cases.baseline.bottleneck}
    test = partial(_passes, cases, case.users, cautious)
    return slo.fewest_passing_servers(
        cases.baseline.model, test, replace(case.scenario, station_servers=others)
    )


def needs(cases: Cases) -> Document:
    """The servers for the heaviest load that was asked about."""
    heaviest = max(cases.every, key=lambda case: case.users or case.scenario.rate)
    best = fewest_servers(cases, heaviest)
    cautious = best and fewest_servers(cases, heaviest, cautious=True)
    return {
        "min_servers": best,
        "min_servers_cautious": best and cautious and max(best, cautious),
        "min_servers_rate": None if heaviest.users else heaviest.scenario.rate,
        "min_servers_users": heaviest.users,
        "min_servers_station": cases.baseline.bottleneck,
    }


def unreachable(cases: Cases, system: Scenario) -> dict[Target, str]:
    """The targets that are missed even when nobody waits, each with the reason."""
    floor, found = cases.floor(system), {}
    for each in cases.hearings(Case(system), floor):
        seen = verdict.figure(each.prediction, each.target, each.summary)
        missed = verdict.meets(each.prediction, each.target, each.summary) is False
        if seen and missed and each.target.measure == "response":
            found[each.target] = (
                f"{each.target.text} is unreachable{f' at {each.station}' if each.station else ''}: it is "
                f"{format_seconds(seen.value)} even when nobody waits. More servers cannot help; only faster "
                "requests can."
            )
    return found


def growth_dates(cases: Cases, growth: Growth, most: Document, met_at_peak: bool | None) -> Document:
    """When the first system breaks its targets and fills, counted from the peak. `most` is its limits."""
    peak, start = cases.summary.peak_rate, cases.baseline.peak_start
    capacity = capacity_under(cases.baseline.model, cases.systems[0])
    broken = 0.0 if met_at_peak is False else None
    rates = {
        "saturates": capacity and capacity.value,
        "saturates_cautious": capacity and capacity.low,
        "slo_breaks": most.get("max_rate") or broken,
        "slo_breaks_cautious": most.get("max_rate_cautious") or (0.0 if most.get("max_rate") else broken),
    }
    found: Document = {"factor": growth.factor, "period_seconds": growth.period, "from": _date(start, 0.0)}
    for event, rate in rates.items():
        seconds = None if rate is None else growth.seconds_until(rate / peak)
        found |= {f"{event}_after_seconds": seconds, f"{event}_on": _date(start, seconds)}
    return found


def _date(start: float | None, seconds: float | None) -> str | None:
    if start is None or seconds is None or not 0 < start + seconds < _LAST_DATE:
        return None
    return datetime.fromtimestamp(start + seconds, UTC).date().isoformat()


def _passes(cases: Cases, users: int | None, cautious: bool, scenario: Scenario) -> bool:
    return cases.passes(Case(scenario, users), cautious=cautious)


def _most_users(cases: Cases, system: Scenario, cautious: bool) -> int | None:
    capacity = capacity_under(cases.baseline.model, system)
    if capacity is None:
        return None
    knee = round(capacity.value * (cases.question.think or 0.0))
    too_many = slo.least_whole(lambda users: not _passes(cases, users, cautious, system), knee, MOST_USERS)
    return (too_many - 1 or None) if too_many else None
