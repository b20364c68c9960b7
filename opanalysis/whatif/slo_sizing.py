"""The `slo` part of the document: how far each system goes, and what the heaviest load needs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from opanalysis.fitted.model import Scenario
from opanalysis.notices import Notice
from opanalysis.whatif import slo, target_checks
from opanalysis.whatif.capacity import capacity_under
from opanalysis.whatif.cases import Case, Cases, TargetCheck
from opanalysis.whatif.needs import needs_of
from opanalysis.whatif.question import MOST_USERS
from opanalysis.whatif.whatif_schema import Limits, LoadTestDocument, Outcome, SloDocument, SystemLimits

_MOST_SIZED = 24  # systems that each get their own highest rate


def slo_document(
    cases: Cases, scenarios: Sequence[Outcome], test: LoadTestDocument | None
) -> tuple[SloDocument, list[Notice]]:
    limits = [_limits(cases, system) for system in cases.systems[:_MOST_SIZED]]
    verdicts = [each.slo_met for each in scenarios] + [each.spike.slo_met for each in scenarios if each.spike]
    unreachable, modelled = cases.missed_when_idle(cases.systems[0]), cases.summary.capacity is not None
    if seen_met := test and test.highest_meeting_targets:  # and so within reach, whatever the model says
        unreachable = []
    heaviest = max(cases.every, key=lambda case: case.users or case.scenario.rate)
    why = [*map(_why_unreachable, unreachable)]
    document = SloDocument(
        targets=[target.text for target in cases.question.every_target],
        met=target_checks.together(verdicts),
        unreachable=bool(unreachable) if modelled or not unreachable else None,
        unqueued_seconds=_unqueued_seconds(unreachable[0]) if unreachable else None,
        limits=limits[0],
        needs=needs_of(cases, heaviest),
        systems=[SystemLimits(each.system, found) for each, found in zip(scenarios, limits, strict=False)],
    )
    return document, why or ([] if seen_met and modelled else _why_unsized(cases, document))


def _limits(cases: Cases, system: Scenario) -> Limits:
    users = cautious_users = None
    if cases.question.users:
        users = _most_users(cases, system, cautious=False)
        cautious_users = users and _most_users(cases, system, cautious=True)
        best, cautious = (
            cases.predict(Case(system, count), (), bounds=False).rate if count else None
            for count in (users, cautious_users)
        )
    else:
        search = partial(slo.highest_passing_rate, cases.baseline.model, system=system)
        best = search(partial(_passes, cases, None, False), tolerance=slo.FINE)
        sure = partial(_passes, cases, None, True)
        cautious = best if not best or sure(replace(system, rate=best)) else search(sure, tolerance=slo.ROUGH)
        cautious = best and cautious and min(best, cautious)
    bounded = None if best is None else _is_bounded(cases, Case(replace(system, rate=best), users))
    return Limits(best, users, cautious, cautious_users, bounded, in_users=bool(cases.question.users))


def _is_bounded(cases: Cases, case: Case) -> bool:
    times = cases.predict(case, (), bounds=False).response
    capacity = cases.summary.capacity
    return bool(capacity and capacity.high) and (times is None or times["mean"].high is not None)


def _why_unreachable(check: TargetCheck) -> Notice:
    station, target, _, summary = check
    return Notice.of(
        "target_unreachable" if summary.capacity else "target_probably_unreachable",
        target=f"{target.text} at {station}" if station else target.text,
        seconds=_unqueued_seconds(check) or 0,
    )


def _unqueued_seconds(check: TargetCheck) -> float | None:
    seen = target_checks.figure(check.prediction, check.target, check.summary)
    return seen.value if seen else None


def _why_unsized(cases: Cases, found: SloDocument) -> list[Notice]:
    if cases.summary.capacity is None:
        return [Notice("sizing_without_capacity")]
    idle, limits, bottleneck = cases.when_idle(cases.systems[0]), found.limits, cases.baseline.bottleneck
    unmeasured = any(
        target_checks.figure(each.prediction, each.target, each.summary) is None for each in idle
    )
    if (unmeasured or found.met is None) and limits.max_rate is None and not found.needs.sizes.found:
        return [Notice("sizing_without_figure")]
    notices = [Notice("no_highest_rate")] if limits.max_rate is None else []
    if not found.needs.sizes.found:
        notices.append(
            Notice.of("bottleneck_not_enough", station=bottleneck)
            if bottleneck
            else Notice("no_server_count")
        )
    if limits.max_rate_bounded is False:
        notices.append(Notice("sizing_unbounded"))
    return notices


def _passes(cases: Cases, users: int | None, cautious: bool, scenario: Scenario) -> bool:
    return cases.passes(Case(scenario, users), cautious=cautious)


def _most_users(cases: Cases, system: Scenario, *, cautious: bool) -> int | None:
    capacity = capacity_under(cases.baseline.model, system)
    if capacity is None:
        return None
    knee = round(capacity.value * (cases.question.think or 0.0))
    too_many = slo.least_whole(lambda users: not _passes(cases, users, cautious, system), knee, MOST_USERS)
    return (too_many - 1 or None) if too_many else None
