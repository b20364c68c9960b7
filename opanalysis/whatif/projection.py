"""From a model and a question to the JSON document of `whatif`, from which every other output is drawn."""

import re
from collections.abc import Iterable, Sequence

from opanalysis.fitted.model import Model
from opanalysis.whatif import scaling
from opanalysis.whatif.baseline import Baseline
from opanalysis.whatif.cases import Cases
from opanalysis.whatif.forecast import growth_document
from opanalysis.whatif.outcomes import Document, Outcomes
from opanalysis.whatif.question import Question
from opanalysis.whatif.sizing import slo_document

SCHEMA = 1
LINEAR = (
    "This assumes that servers scale linearly: each is as fast as today's, and nothing that they share (a "
    "database, a lock, the cores of one machine) slows them. Check it with a load test and --scalability."
)
_LONG_SENTENCE = 120


def project(model: Model | Baseline, question: Question) -> Document:
    """Seconds and per second throughout. What the data cannot show is None, and `warnings` says why."""
    baseline = model if isinstance(model, Baseline) else Baseline(model)
    cases = Cases(baseline, question)
    outcomes = Outcomes(cases)
    scenarios = [outcomes.scenario(case) for case in cases.every]
    slo, notes = slo_document(cases, scenarios) if question.every_target else (None, [])
    growth = growth_document(cases, outcomes, question.growth, slo) if question.growth else None
    if growth and cases.summary.capacity is None:
        notes.append("The data shows no limit, so it cannot date when growth reaches one.")
    if baseline.tiers and not baseline.is_system and cases.summary.capacity:
        notes.append(f"The predictions are for {baseline.name} alone, not for the other stations.")
    law = _scalability(baseline, question)
    notes += law["warnings"] if law else [scaling.TOO_FEW_LEVELS] * question.scalability
    if _assumes_linear_scaling(cases, [slo, *(growth["periods"] if growth else ())]):
        notes.append(LINEAR)
    return _blank() | {
        "model": _model(baseline),
        "scenarios": scenarios,
        "slo": slo,
        "growth": growth,
        "scalability": law,
        "warnings": _said_once([*baseline.warnings, *outcomes.warnings(), *notes]),
    }


def project_levels(
    concurrency: Sequence[float], throughput: Sequence[float], asked: Sequence[float]
) -> Document:
    """The same document for a table of throughput by concurrency, which holds no queue to model."""
    law = scaling.scalability_document(concurrency, throughput, "table", asked)
    return _blank() | {"scalability": law, "warnings": law["warnings"]}


def _blank() -> Document:
    return {
        "schema": SCHEMA,
        "model": None,
        "scenarios": [],
        "slo": None,
        "growth": None,
        "scalability": None,
    }


def _model(baseline: Baseline) -> Document:
    summary = baseline.model.summary
    capacity = summary.capacity
    return {
        "station": baseline.name,
        "kind": summary.kind,
        "discipline": summary.discipline,
        "servers": summary.servers,
        "service_seconds": summary.service_seconds,
        "peak_rate": summary.peak_rate or None,
        "utilization": summary.utilization,
        "capacity": capacity and capacity.value,
        "capacity_low": capacity and capacity.low,
        "capacity_high": capacity and capacity.high,
        "bottleneck": baseline.bottleneck,
    }


def _scalability(baseline: Baseline, question: Question) -> Document | None:
    """When asked for, or when nothing was and the data is of a load test in steps."""
    if question.asked and not question.scalability:
        return None
    bases = ("users", "servers", "concurrency") if question.scalability else ("users",)
    if (levels := scaling.measured_levels(baseline.points, bases)) is None:
        return None
    basis, concurrency, throughput = levels
    asked = {"users": question.users, "servers": question.servers}.get(basis, ())
    return scaling.scalability_document(concurrency, throughput, basis, asked)


def _assumes_linear_scaling(cases: Cases, sized: Iterable[Document | None]) -> bool:
    today, question = cases.summary.servers, cases.question
    counts = {tier.name: tier.model.summary.servers for tier in cases.baseline.tiers}
    needed = [each["min_servers"] or 0 for each in sized if each]
    asked = [(today, count) for count in (*question.servers, *needed)]
    asked += [(counts.get(name, today), max(sizes)) for name, sizes in question.station_servers.items()]
    return any(now and wanted > now for now, wanted in asked)


def _said_once(warnings: Iterable[str]) -> list[str]:
    """Several warnings may end in the same long piece of advice."""
    kept, advice = [], set()
    for text in dict.fromkeys(warnings):
        *start, last = re.split(r"(?<=\.) (?=[A-Z])", text)
        kept.append(" ".join(start) if start and len(last) > _LONG_SENTENCE and last in advice else text)
        advice.add(last)
    return kept
