"""The predictions that go with an analysis. They come from the same code as those of `whatif`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from opanalysis.errors import ParameterError
from opanalysis.fitted.model import Estimate, Scenario, Summary
from opanalysis.models.targets import Target, parse_target
from opanalysis.pipeline.analysis import Findings
from opanalysis.pipeline.analysis_schema import AnalysisDocument
from opanalysis.whatif import slo
from opanalysis.whatif.baseline import Baseline
from opanalysis.whatif.capacity import capacity_under
from opanalysis.whatif.cases import Case, Cases
from opanalysis.whatif.needs import needs_of
from opanalysis.whatif.projection import project
from opanalysis.whatif.question import MOST_REPLICAS, MOST_SERVERS, MOST_USERS, Load, Question
from opanalysis.whatif.scenario_outcomes import Outcomes
from opanalysis.whatif.whatif_schema import ModelDocument, Needs, Outcome, Sizes, WhatifDocument

_SHORT_CURVE = (0.25, 0.5, 0.75, 0.85, 0.95)  # of the capacity
_SHORT_CURVE_POINTS = 4
_CURVE = (0.03, 0.3, 0.5, 0.65, 0.75, 0.83, 0.89, 0.93, 0.96)
_MULTIPLES = (0.25, 0.5, 0.75, 1, 1.1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 5, 6, 8, 10, 15, 20, 30, 50, 100, 200)
_SIZES = (0.5, 0.75, 1.25, 1.5, 2, 3)  # times today's servers
_MOST_LOADS, _MOST_ASKED = 14, 6  # each answer costs a replay
_COMFORTABLE = parse_target("utilization<80%")  # what to size for, when the user names no target


@dataclass(frozen=True)
class Advice:
    """What a load needs. With no `targets`, it is to stay under `utilization`."""

    rate: float
    load: float | None
    needs: Needs
    in_replicas: bool
    targets: Sequence[str]
    utilization: float


class Step(NamedTuple):
    """One place of a page's controls."""

    outcome: Outcome
    warnings: Sequence[str]


@dataclass(frozen=True)
class SizeOutlook:
    """The answers for one number of servers, or of replicas."""

    size: int | None
    asked: int | None  # None for today's
    capacity: Estimate | None
    max_rate: float | None
    steps: Sequence[Step]
    curve: Sequence[Outcome]  # the steps, and enough loads between them to draw


@dataclass(frozen=True)
class Outlook:
    systems: Sequence[SizeOutlook]
    first_load: int  # where the controls start
    first_system: int
    targets: Sequence[Target]
    advice: Advice | None
    in_replicas: bool
    place: str  # the bottleneck or the pool whose size changes, if there are several


def in_focus(findings: Findings, document: AnalysisDocument) -> Baseline:
    """What to predict when nothing was asked: the whole system or, where there is none, one station."""
    if findings.bottleneck is None:
        station = next(each for each in findings.stations if each.name == document.focus.name)
        findings = replace(findings, stations=[station], model=station.fit.model)
    return Baseline.of(findings)


def at_peak(baseline: Baseline, question: Question) -> WhatifDocument | None:
    """The document of `whatif` for a question that only names targets. None if it names none."""
    if not question.every_target:
        return None
    if not baseline.model.summary.peak_rate:
        raise ParameterError(
            "The source counts no requests, so it has no peak to hold against a target. Leave out --slo, or "
            "add a source that counts them."
        )
    return project(baseline, question)


def short_curve(baseline: Baseline) -> Sequence[Outcome]:
    """A few scenarios, from the peak towards capacity. There are none without a capacity."""
    summary = baseline.model.summary
    peak, capacity = summary.peak_rate, summary.capacity
    if capacity is None or not peak:
        return []
    rates = [float(f"{share * capacity.value:.3g}") for share in _SHORT_CURVE]
    others = [rate for rate in rates if abs(rate / peak - 1) > 0.03][1 - _SHORT_CURVE_POINTS :]
    loads = sorted([Load(1.0, of_peak=True), *map(Load, others)], key=lambda load: load.rate(peak))
    return project(baseline, Question(loads=loads)).scenarios


def outlook(baseline: Baseline, question: Question) -> Outlook | None:
    """Every answer that a page's controls can reach, and a curve for each number of servers.

    The question's other changes, such as a speed-up, hold throughout at their first value.
    """
    summary = baseline.model.summary
    if not (summary.peak_rate or question.loads or question.users):
        return None
    asked = Cases(baseline, question)
    first, in_replicas = asked.every[0], _in_replicas(summary, question)
    held = _held(baseline, question, first.scenario)
    held = replace(held, users=_users(question)) if question.users else replace(held, loads=_loads(asked))
    today_fits = not summary.servers or summary.servers >= (question.queues or 1)
    advice = advice_for(baseline, question) if today_fits else None
    wanted = [_size_of(baseline, each, in_replicas) for each in asked.systems]
    sizes = advice.needs.sizes if advice else Sizes(None, None, None, None)
    listed = [*wanted[:_MOST_ASKED], sizes.min_replicas if in_replicas else sizes.min_servers]
    counts = _counts(summary, listed, question.queues, in_replicas)
    # Today's size goes unnamed, which keeps any doubt about the number of servers.
    questions = [held] if today_fits else []
    if counts:
        questions.append(replace(held, replicas=counts) if in_replicas else replace(held, servers=counts))
    grids = [Cases(baseline, each) for each in questions]
    systems = [_system(cases, system, in_replicas) for cases in grids for system in cases.systems]
    systems.sort(key=lambda system: system.size or 0)
    steps = [each.outcome.users or each.outcome.rate or 0.0 for each in systems[0].steps]
    start = first.users or first.scenario.rate
    if not question.asked:
        start = summary.peak_rate or start
    return Outlook(
        systems,
        first_load=min(range(len(steps)), key=lambda at: abs(steps[at] - start)),
        first_system=next((at for at, each in enumerate(systems) if each.asked == wanted[0]), 0),
        targets=asked.end_to_end,
        advice=advice,
        in_replicas=in_replicas,
        place=_first_to_fill(baseline),
    )


def _held(baseline: Baseline, question: Question, first: Scenario) -> Question:
    others = {name: [n] for name, n in first.station_servers.items() if name != _first_to_fill(baseline)}
    return replace(
        question,
        servers=(),
        replicas=(),
        speedups=[first.speedup],
        station_servers=others,
        station_speedups={name: [speed] for name, speed in first.station_speedups.items()},
        growth=None,
        spike=None,
        pooling=False,
        scalability=False,
    )


def _in_replicas(summary: Summary, question: Question) -> bool:
    by_servers = question.servers or question.queues or summary.first_full_pool in question.station_servers
    return bool(question.replicas) or (ModelDocument.of(summary).is_fleet and not by_servers)


def _size_of(baseline: Baseline, system: Scenario, in_replicas: bool) -> int | None:
    """None for today's."""
    summary = baseline.model.summary
    if in_replicas:
        return None if system.replicas == summary.replicas else system.replicas
    count = system.servers or system.station_servers.get(_first_to_fill(baseline))
    return None if count == summary.servers else count


def _first_to_fill(baseline: Baseline) -> str:
    return baseline.bottleneck or baseline.model.summary.first_full_pool or ""


def _loads(asked: Cases) -> list[Load]:
    """Round multiples of the peak, to well past capacity, and the loads that were asked about."""
    peak, capacity = asked.summary.peak_rate, asked.summary.capacity
    given = list(asked.question.loads)
    given = given[:: math.ceil(len(given) / _MOST_ASKED) or 1]
    reach = max(3.0, 2 * capacity.value / peak) if capacity and peak else 2.0
    multiples = [each for each in _MULTIPLES if each <= reach] if peak else []
    if len(multiples) > _MOST_LOADS:
        multiples = [1.0, 2.0, *multiples[2 - _MOST_LOADS :]]
    by_rate = {load.rate(peak): load for load in (*(Load(each, of_peak=True) for each in multiples), *given)}
    return [by_rate[rate] for rate in sorted(by_rate)]


def _users(question: Question) -> list[int]:
    most = max(question.users)
    around = (min(math.ceil(most * share), MOST_USERS) for share in (0.1, 0.25, 0.5, 0.75, 1, 1.5, 2))
    return sorted({*question.users[:_MOST_ASKED], *around})


def _counts(
    summary: Summary, wanted: Sequence[int | None], queues: int | None, in_replicas: bool
) -> list[int]:
    """Sizes other than today's. Servers go in steps that give each queue the same number."""
    today = summary.replicas if in_replicas else summary.servers
    if not today or summary.capacity is None:
        return sorted(set(filter(None, wanted)))
    step = 1 if in_replicas else queues or (summary.queues if today % summary.queues == 0 else 1)
    around = {math.ceil(today * share / step) * step for share in _SIZES}
    counts = {*around, *filter(None, wanted)} - {today}
    least, most = (1, MOST_REPLICAS) if in_replicas else (queues or 1, MOST_SERVERS)
    return sorted(count for count in counts if least <= count <= most)


def advice_for(baseline: Baseline, question: Question) -> Advice | None:
    """The size for the heaviest load asked about, or else for the peak, or for twice a peak that holds."""
    asked, summary = Cases(baseline, question), baseline.model.summary
    peak, capacity = summary.peak_rate, summary.capacity
    if question.users or capacity is None or capacity.high is None:  # an open interval is nothing to buy by
        return None
    held = _held(baseline, question, asked.systems[0])
    rate = max(map(asked.rate_of, question.loads), default=peak)
    cases = Cases(baseline, replace(held, slos=held.slos if held.every_target else [_COMFORTABLE]))
    case = Case(replace(cases.systems[0], rate=rate))
    if not question.loads and cases.passes(case, cautious=False):
        rate *= 2
        case = Case(replace(case.scenario, rate=rate))
    needs = needs_of(cases, case)
    if not needs.sizes.found:
        return None
    targets = [target.text for target in held.every_target]
    return Advice(
        rate,
        rate / peak if peak else None,
        needs,
        _in_replicas(summary, question),
        targets,
        _COMFORTABLE.limit,
    )


def _system(cases: Cases, system: Scenario, in_replicas: bool) -> SizeOutlook:
    capacity, users = capacity_under(cases.baseline.model, system), cases.question.users
    steps = [Case(system, count) for count in users] or [
        Case(replace(system, rate=cases.rate_of(load))) for load in cases.question.loads
    ]
    scenarios = [_step(cases, case) for case in steps]
    between, most = [], None
    if capacity and not users:
        shares = _gaps([case.scenario.rate / capacity.value for case in steps])
        between = [_step(cases, Case(replace(system, rate=each * capacity.value))) for each in shares]
        if capacity.high and cases.question.every_target:
            most = slo.highest_passing_rate(
                cases.baseline.model, lambda each: cases.passes(Case(each), cautious=False), system, slo.FINE
            )
    outcomes = [step.outcome for step in (*scenarios, *between)]
    if capacity and not users and system.queue_limit is None:  # past it, a time is only a lower bound
        outcomes = [each for each in outcomes if (each.rate or 0.0) < capacity.value]
    summary, asked = cases.summary, system.replicas or system.servers
    size = asked or (summary.replicas if in_replicas else summary.servers)
    curve = sorted(outcomes, key=lambda each: each.rate or 0.0)
    return SizeOutlook(size, asked, capacity, most, scenarios, curve)


def _step(cases: Cases, case: Case) -> Step:
    outcomes = Outcomes(cases)
    return Step(outcomes.outcome(case), [each.text for each in outcomes.notices()])


def _gaps(known: Sequence[float]) -> list[float]:
    """Shares of the capacity where the controls' steps leave the curve too coarse, most so at its knee."""
    return [each for each in _CURVE if all(abs(each - seen) > min((1 - each) / 6, 0.06) for seen in known)]
