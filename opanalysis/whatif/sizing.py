"""The `slo` part of the document: how far each system goes, and what the heaviest load needs."""

from dataclasses import replace
from functools import partial

from opanalysis.fitted.model import Scenario
from opanalysis.units import format_seconds
from opanalysis.whatif import slo, verdict
from opanalysis.whatif.capacity import capacity_under
from opanalysis.whatif.cases import Case, Cases, Hearing
from opanalysis.whatif.outcomes import Document, changes
from opanalysis.whatif.question import MOST_USERS
from opanalysis.whatif.spike import surge

_MOST_SIZED = 24  # systems that each get their own highest rate


def slo_document(cases: Cases, scenarios: list[Document]) -> tuple[Document, list[str]]:
    """With its warnings. The figures at the top are those of the first system."""
    limits = [_limits(cases, system) for system in cases.systems[:_MOST_SIZED]]
    judged = [*scenarios, *(each["spike"] for each in scenarios if "spike" in each)]
    hopeless, modelled = cases.missed_when_idle(cases.systems[0]), cases.summary.capacity is not None
    document = {
        "targets": [target.text for target in cases.question.every_target],
        "met": verdict.together(each["slo_met"] for each in judged),
        "unreachable": bool(hopeless) if modelled or not hopeless else None,
        **limits[0],
        **_needs(cases),
        "systems": [
            changes(system) | {"servers": scenario["servers"]} | found
            for system, scenario, found in zip(cases.systems, scenarios, limits, strict=False)
        ],
    }
    return document, [*map(_why_unreachable, hopeless)] or _why_unsized(cases, document)


def fewest_servers(cases: Cases, case: Case, *, cautious: bool = False) -> int | None:
    test = partial(_passes, cases, case.users, cautious)
    return slo.fewest_passing_servers(cases.baseline.model, test, _resizable(cases, case.scenario))


def _limits(cases: Cases, system: Scenario) -> Document:
    """The most that one system takes within the targets."""
    if cases.question.users:
        counts = {"": _most_users(cases, system, False)}
        counts["_cautious"] = counts[""] and _most_users(cases, system, True)
        found: Document = {}
        for kind, users in counts.items():
            rate = cases.predict(Case(system, users), (), bounds=False).rate if users else None
            found |= {f"max_rate{kind}": rate, f"max_users{kind}": users}
    else:
        search = partial(slo.highest_passing_rate, cases.baseline.model, system=system)
        best = search(partial(_passes, cases, None, False), tolerance=slo.FINE)
        sure = partial(_passes, cases, None, True)
        cautious = best if not best or sure(replace(system, rate=best)) else search(sure, tolerance=slo.ROUGH)
        found = {"max_rate": best, "max_rate_cautious": best and cautious and min(best, cautious)}
    return found | {"max_rate_bounded": _is_bounded(cases, system, found)}


def _is_bounded(cases: Cases, system: Scenario, limits: Document) -> bool | None:
    """False where the highest rate lies in a range for which the model vouches for no upper bound."""
    if limits["max_rate"] is None:
        return None
    case = Case(replace(system, rate=limits["max_rate"]), limits.get("max_users"))
    times = cases.predict(case, (), bounds=False).response
    capacity = cases.summary.capacity
    return bool(capacity and capacity.high) and (times is None or times["mean"].high is not None)


def _needs(cases: Cases) -> Document:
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
        "min_servers_spike": _servers_for_spike(cases, heaviest),
    }


def _servers_for_spike(cases: Cases, case: Case) -> int | None:
    if (spike := cases.question.spike) is None:
        return None
    model, rate = cases.baseline.model, cases.rate_of(spike.load)

    def passes(scenario: Scenario) -> bool:
        worst = surge(model, scenario, rate, spike.seconds, cases.deciding).at_worst
        return cases.satisfied(Case(scenario), worst, cautious=False)

    return slo.fewest_passing_servers(model, passes, _resizable(cases, case.scenario))


def _resizable(cases: Cases, scenario: Scenario) -> Scenario:
    """Without a named count for the bottleneck, which would override the one being tried."""
    named, bottleneck = scenario.station_servers, cases.baseline.bottleneck
    return replace(scenario, station_servers={name: named[name] for name in named if name != bottleneck})


def _why_unreachable(hearing: Hearing) -> str:
    station, target, prediction, summary = hearing
    seen = verdict.figure(prediction, target, summary)
    named, time = (
        f"{target.text}{f' at {station}' if station else ''}",
        format_seconds(seen.value if seen else 0),
    )
    if summary.capacity is None:
        return (
            f"{named} is probably unreachable: it is {time} already, and the data shows no waiting that more "
            "servers would remove."
        )
    return f"{named} is unreachable: it is {time} even when nobody waits. Only faster requests can meet it."


def _why_unsized(cases: Cases, found: Document) -> list[str]:
    if cases.summary.capacity is None:
        return ["The data shows no limit, so the highest rate and the fewest servers are unknown."]
    idle = cases.when_idle(cases.systems[0])
    unmeasured = any(verdict.figure(each.prediction, each.target, each.summary) is None for each in idle)
    if (unmeasured or found["met"] is None) and found["max_rate"] is None and found["min_servers"] is None:
        return [
            "Without the figure that the target names, the highest rate and the fewest servers are unknown."
        ]
    bottleneck = cases.baseline.bottleneck
    reasons = {
        "There is no highest rate: these servers miss the target at any load, or meet it at every load.": (
            found["max_rate"] is None
        ),
        f"More servers at {bottleneck} alone do not meet the target. Change another station too, with "
        "--to-servers NAME=N."
        if bottleneck
        else "No number of servers was found that meets the target.": found["min_servers"] is None,
        "The data sets no upper bound on the response time that far past the peak, so the highest rate and "
        "the fewest servers are best estimates only. Plan with the cautious figures.": found[
            "max_rate_bounded"
        ]
        is False,
    }
    return [reason for reason, applies in reasons.items() if applies]


def _passes(cases: Cases, users: int | None, cautious: bool, scenario: Scenario) -> bool:
    return cases.passes(Case(scenario, users), cautious=cautious)


def _most_users(cases: Cases, system: Scenario, cautious: bool) -> int | None:
    capacity = capacity_under(cases.baseline.model, system)
    if capacity is None:
        return None
    knee = round(capacity.value * (cases.question.think or 0.0))
    too_many = slo.least_whole(lambda users: not _passes(cases, users, cautious, system), knee, MOST_USERS)
    return (too_many - 1 or None) if too_many else None
