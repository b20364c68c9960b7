"""From a model and a question to the JSON document of `whatif`, from which every other output is drawn."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from opanalysis.fitted.model import Model
from opanalysis.notices import Notice
from opanalysis.whatif import scaling
from opanalysis.whatif.baseline import Baseline
from opanalysis.whatif.cases import Cases
from opanalysis.whatif.forecast import growth_document
from opanalysis.whatif.question import Question
from opanalysis.whatif.scenario_outcomes import Outcomes
from opanalysis.whatif.slo_sizing import slo_document
from opanalysis.whatif.whatif_schema import (
    EntryModel,
    ModelDocument,
    ScalabilityDocument,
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
    slo, notices = slo_document(cases, scenarios) if question.every_target else (None, [])
    growth = growth_document(cases, outcomes, question.growth, slo) if question.growth else None
    if growth and cases.summary.capacity is None:
        notices.append(Notice("growth_without_capacity"))
    if baseline.tiers and not baseline.is_system and cases.summary.capacity:
        notices.append(Notice.of("first_station_only", station=baseline.name))
    law = _scalability(baseline, question)
    if question.scalability and not law:
        notices.append(Notice("too_few_levels"))
    needed = [
        slo.min_servers if slo else None,
        *(each.min_servers for each in (growth.periods if growth else ())),
    ]
    assumed = [Notice("linear_scaling_assumed")] if _adds_servers(cases, needed) else []
    inherited = by_station(baseline.notices, None if baseline.tiers else baseline.name)
    return WhatifDocument(
        model=EntryModel(baseline.name, ModelDocument.of(cases.summary), baseline.bottleneck),
        scenarios=scenarios,
        slo=slo,
        growth=growth,
        scalability=law,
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
    """When asked for, or when nothing was and the data is of a load test in steps."""
    if question.asked and not question.scalability:
        return None
    bases = ("users", "servers", "concurrency") if question.scalability else ("users",)
    if (levels := scaling.measured_levels(baseline.points, bases)) is None:
        return None
    basis, concurrency, throughput = levels
    asked = {"users": question.users, "servers": question.servers}.get(basis, ())
    return scaling.scalability_document(concurrency, throughput, basis, asked)


def _adds_servers(cases: Cases, needed: Iterable[int | None]) -> bool:
    today, question = cases.summary.servers, cases.question
    counts = {tier.name: tier.model.summary.servers for tier in cases.baseline.tiers}
    asked = [(today, count or 0) for count in (*question.servers, *needed)]
    asked += [(counts.get(name, today), max(sizes)) for name, sizes in question.station_servers.items()]
    return any(now and wanted > now for now, wanted in asked)
