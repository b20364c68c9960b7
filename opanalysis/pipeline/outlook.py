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
from opanalysis.whatif import slo, slo_sizing
from opanalysis.whatif.baseline import Baseline
from opanalysis.whatif.capacity import capacity_under
from opanalysis.whatif.cases import Case, Cases
from opanalysis.whatif.projection import project
from opanalysis.whatif.question import MOST_SERVERS, MOST_USERS, Load, Question
from opanalysis.whatif.scenario_outcomes import Outcomes
from opanalysis.whatif.whatif_schema import Outcome, WhatifDocument

_SHORT_CURVE = (0.25, 0.5, 0.75, 0.85, 0.95)  # of the capacity
_SHORT_CURVE_POINTS = 4
_CURVE = (0.03, 0.3, 0.5, 0.65, 0.75, 0.83, 0.89, 0.93, 0.96)
_MULTIPLES = (0.25, 0.5, 0.75, 1, 1.1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 5, 6, 8, 10, 15, 20, 30, 50, 100, 200)
_SIZES = (0.5, 0.75, 1.25, 1.5, 2, 3)  # times today's servers
_MOST_LOADS, _MOST_ASKED = 14, 6  # each answer costs a replay
_COMFORTABLE = parse_target("utilization<80%")  # what to size for, when the user names no target


@dataclass(frozen=True)
class Advice:
    """The servers that a load needs. With no `targets`, it is to stay under `utilization`."""

    rate: float
    load: float | None
    servers: int
    cautious_servers: int | None
    station: str | None
    targets: Sequence[str]
    utilization: float


class Step(NamedTuple):
    """One place of a page's controls."""

    outcome: Outcome
    warnings: Sequence[str]


@dataclass(frozen=True)
class SizeOutlook:
    """The answers for one number of servers."""

    servers: int | None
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
    first = asked.every[0]
    held = _held(baseline, question, first.scenario)
    held = replace(held, users=_users(question)) if question.users else replace(held, loads=_loads(asked))
    today_fits = not summary.servers or summary.servers >= (question.queues or 1)
    advice = _advice(baseline, held, asked) if today_fits else None
    wanted = [_servers_of(baseline, each) for each in asked.systems]
    counts = _counts(summary, [*wanted[:_MOST_ASKED], advice.servers if advice else None], question.queues)
    # Today's servers go unnamed, which keeps any doubt about their number.
    questions = [held] if today_fits else []
    questions += [replace(held, servers=counts)] if counts else []
    grids = [Cases(baseline, each) for each in questions]
    systems = [_system(cases, system) for cases in grids for system in cases.systems]
    systems.sort(key=lambda system: system.servers or 0)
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
    )


def _held(baseline: Baseline, question: Question, first: Scenario) -> Question:
    others = {name: [n] for name, n in first.station_servers.items() if name != baseline.bottleneck}
    return replace(
        question,
        servers=(),
        speedups=[first.speedup],
        station_servers=others,
        station_speedups={name: [speed] for name, speed in first.station_speedups.items()},
        growth=None,
        spike=None,
        pooling=False,
        scalability=False,
    )


def _servers_of(baseline: Baseline, system: Scenario) -> int | None:
    """None for today's."""
    count = system.servers or system.station_servers.get(baseline.bottleneck or "")
    return None if count == baseline.model.summary.servers else count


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


def _counts(summary: Summary, wanted: Sequence[int | None], queues: int | None) -> list[int]:
    """Server counts other than today's, in steps that give each queue the same number."""
    today = summary.servers
    if not today or summary.capacity is None:
        return sorted(set(filter(None, wanted)))
    step = queues or (summary.queues if today % summary.queues == 0 else 1)
    around = {math.ceil(today * share / step) * step for share in _SIZES}
    counts = {*around, *filter(None, wanted)} - {today}
    return sorted(count for count in counts if (queues or 1) <= count <= MOST_SERVERS)


def _advice(baseline: Baseline, held: Question, asked: Cases) -> Advice | None:
    """The servers for the heaviest load asked about, or else for the peak, or for twice a peak that holds."""
    peak, capacity = asked.summary.peak_rate, asked.summary.capacity
    if held.users or capacity is None or capacity.high is None:  # a limit in such doubt is nothing to buy by
        return None
    rate = max(map(asked.rate_of, asked.question.loads), default=peak)
    cases = Cases(baseline, replace(held, slos=held.slos if held.every_target else [_COMFORTABLE]))
    case = Case(replace(cases.systems[0], rate=rate))
    if not asked.question.loads and cases.passes(case, cautious=False):
        rate *= 2
        case = Case(replace(case.scenario, rate=rate))
    best = slo_sizing.fewest_servers(cases, case)
    if best is None:
        return None
    cautious = slo_sizing.fewest_servers(cases, case, cautious=True)
    return Advice(
        rate=rate,
        load=rate / peak if peak else None,
        servers=best,
        cautious_servers=cautious and max(best, cautious),
        station=baseline.bottleneck,
        targets=[target.text for target in held.every_target],
        utilization=_COMFORTABLE.limit,
    )


def _system(cases: Cases, system: Scenario) -> SizeOutlook:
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
    curve = sorted((step.outcome for step in (*scenarios, *between)), key=lambda each: each.rate or 0.0)
    return SizeOutlook(
        system.servers or cases.summary.servers, system.servers, capacity, most, scenarios, curve
    )


def _step(cases: Cases, case: Case) -> Step:
    outcomes = Outcomes(cases)
    return Step(outcomes.outcome(case), [each.text for each in outcomes.notices()])


def _gaps(known: Sequence[float]) -> list[float]:
    """Shares of the capacity where the controls' steps leave the curve too coarse, most so at its knee."""
    return [each for each in _CURVE if all(abs(each - seen) > min((1 - each) / 6, 0.06) for seen in known)]
