"""From a model and a question to the JSON document of `whatif`, from which every other output is drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from opanalysis.fitted.model import Model
from opanalysis.notices import Notice
from opanalysis.whatif import scaling
from opanalysis.whatif.baseline import Baseline
from opanalysis.whatif.cases import Cases
from opanalysis.whatif.forecast import growth_document
from opanalysis.whatif.load_test import KNEE_SHARE, load_test_of
from opanalysis.whatif.question import Question
from opanalysis.whatif.scenario_outcomes import Outcomes
from opanalysis.whatif.slo_sizing import slo_document
from opanalysis.whatif.whatif_schema import (
    EntryModel,
    GrowthDocument,
    ModelDocument,
    ScalabilityDocument,
    SloDocument,
    WhatifDocument,
    by_station,
    said_once,
)


def project(model: Model | Baseline, question: Question) -> WhatifDocument:
    """Answer a question. What the data cannot show is None, and a notice says why."""
    baseline = model if isinstance(model, Baseline) else Baseline(model)
    cases = Cases(baseline, question)
    outcomes = Outcomes(cases)
    scenarios = [outcomes.scenario(case) for case in cases.every]
    test = load_test_of(baseline, cases.end_to_end)
    slo, notices = slo_document(cases, scenarios, test) if question.every_target else (None, [])
    pace = question.growth
    if not (pace or question.users) and cases.summary.capacity and baseline.trend and baseline.trend.growth:
        pace = baseline.trend.growth
        notices.append(baseline.trend.notice)
    growth = growth_document(cases, outcomes, pace, slo) if pace else None
    if growth and cases.summary.capacity is None:
        notices.append(Notice("growth_without_capacity"))
    if baseline.tiers and not baseline.is_system and cases.summary.capacity:
        notices.append(Notice.of("first_station_only", station=baseline.name))
    law = _scalability(baseline, question)
    if question.scalability and not law:
        notices.append(Notice("too_few_levels"))
    assumed = [Notice("linear_scaling_assumed")] if _grows(cases, slo, growth) else []
    inherited = by_station(baseline.notices, None if baseline.tiers else baseline.name)
    return WhatifDocument(
        model=EntryModel(baseline.name, ModelDocument.of(cases.summary), baseline.bottleneck),
        scenarios=scenarios,
        slo=slo,
        growth=growth,
        scalability=law,
        load_test=test,
        notices=said_once(
            [*inherited, *outcomes.notices(), *notices, *(law.notices if law else ()), *assumed]
        ),
    )


def project_levels(
    concurrency: Sequence[float],
    throughput: Sequence[float],
    asked: Sequence[float],
    columns: Mapping[str, str],
    skipped: Sequence[Notice],
) -> WhatifDocument:
    """The same document for a table of throughput by concurrency, which holds no queue to model."""
    law = scaling.scalability_document(concurrency, throughput, "table", asked)
    return WhatifDocument(
        scalability=replace(law, columns=columns), notices=said_once([*skipped, *law.notices])
    )


def _scalability(baseline: Baseline, question: Question) -> ScalabilityDocument | None:
    """When asked for, or for a load test in steps when nothing was asked that a model can answer."""
    only_users = question.asked <= {"users", "think"} and baseline.model.summary.capacity is None
    if question.asked and not (question.scalability or only_users):
        return None
    bases = ("users", "servers", "concurrency") if question.scalability else ("users",)
    if (levels := scaling.measured_levels(baseline.points, bases)) is None:
        return None
    basis, concurrency, throughput = levels
    asked = {"users": question.users, "servers": question.servers}.get(basis, ())
    law, summary = scaling.scalability_document(concurrency, throughput, basis, asked), baseline.model.summary
    if summary.basis == "saturation" and summary.capacity and not question.scalability:
        # The law cannot follow a sudden collapse, and then falls short of what was measured.
        reached = max(each.throughput.value or 0.0 for each in law.curve)
        return law if reached >= KNEE_SHARE * summary.capacity.low else None
    return law


def _grows(cases: Cases, slo: SloDocument | None, growth: GrowthDocument | None) -> bool:
    """Whether any answer is for more servers or replicas than were measured."""
    summary, question = cases.summary, cases.question
    today = {each.name: each.model.summary.servers for each in cases.baseline.tiers}
    today |= {each.name: each.model.summary.servers for each in cases.pools}
    sized = [*([slo.needs.sizes] if slo else ()), *(growth.periods if growth else ())]
    pairs: list[tuple[float | None, float | None]] = [
        *((summary.servers, count) for count in (*question.servers, *(each.min_servers for each in sized))),
        *(
            (summary.replicas, count)
            for count in (*question.replicas, *(each.min_replicas for each in sized))
        ),
        *((today.get(name, summary.servers), max(sizes)) for name, sizes in question.station_servers.items()),
        (1, slo.needs.sizes.min_multiple if slo else None),
    ]
    return any(now and wanted and wanted > now for now, wanted in pairs)
