"""The top of the page: the verdict, and the few figures to take away."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import NamedTuple

from opanalysis.pipeline.analysis_schema import AnalysisDocument
from opanalysis.pipeline.outlook import Advice
from opanalysis.pipeline.page import PageDocument
from opanalysis.report import analysis_sentences as verdict
from opanalysis.report import first_screen
from opanalysis.report import whatif_text as whatif
from opanalysis.report.first_screen import Row
from opanalysis.report.phrases import share, size, some
from opanalysis.report.sizing_text import advice_sentence, advised_load, amount
from opanalysis.report.whatif_tables import size_of
from opanalysis.units import format_rate
from opanalysis.whatif.whatif_schema import LoadTestDocument, ModelDocument, SloDocument, WhatifDocument

_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")
_HEADLINE_SENTENCES = 2


class Tile(NamedTuple):
    name: str
    value: str
    note: str


@dataclass(frozen=True)
class Opening:
    title: str
    headline: str
    paragraphs: Sequence[str]
    rows: Sequence[Row]
    read: str
    tiles: Sequence[Tile]


def summary(page: PageDocument, answer: WhatifDocument | None, *, answer_leads: bool) -> Opening:
    analysis, model = page.analysis, page.model
    subject = f"the bottleneck, {page.bottleneck}," if page.bottleneck else page.only or "this system"
    today = verdict.headline(analysis) if analysis else verdict.limit(model, subject) if model else ""
    asked = (
        " ".join(whatif.verdict(answer, with_knee=not analysis))
        if answer and (answer_leads or answer.slo)
        else ""
    )
    if asked and analysis:
        asked = f"{asked} {verdict.first_only(analysis)}".strip()
    headline, paragraphs = today, [asked]
    if answer_leads:
        sentences = _SENTENCE_END.split(asked)
        headline = " ".join(sentences[:_HEADLINE_SENTENCES])
        paragraphs = [" ".join(sentences[_HEADLINE_SENTENCES:]), today]
    advice = Row("Next", _what_to_add(page, answer))
    rows = [Row("Evidence", verdict.BASES[model.basis]), advice] if model else []
    return Opening(
        title=_title(analysis),
        headline=headline,
        paragraphs=list(filter(None, paragraphs)),
        rows=first_screen.rows(analysis, next_step=advice) if analysis else [row for row in rows if row.text],
        read="From a saved model." if model and not analysis else "",
        tiles=_tiles(page, model, page.outlook.advice, answer) if page.outlook and model else [],
    )


def _what_to_add(page: PageDocument, answer: WhatifDocument | None) -> str:
    advice, slo = page.outlook and page.outlook.advice, answer and answer.slo
    return (
        advice_sentence(advice) if advice and not (slo and slo.needs.min_servers_rate == advice.rate) else ""
    )


def _title(analysis: AnalysisDocument | None) -> str:
    names = [PurePath(source).name for source in analysis.input.sources] if analysis else []
    return f"Capacity report: {some(names)}" if names else "Capacity report"


def _tiles(
    page: PageDocument, model: ModelDocument, advice: Advice | None, answer: WhatifDocument | None
) -> list[Tile]:
    busy = f"{share(model.utilization)} busy" if model.utilization else "the busiest stretch measured"
    machines = model.first_full_pool or size(model.servers, model.replicas)
    on = f" on {machines}" if model.utilization and machines else ""
    name = f"Peak of {page.only}" if page.only else "Today's peak"
    tiles = [Tile(name, format_rate(model.peak_rate), busy + on)] if model.peak_rate else []
    tiles += [_target_tile(answer.slo, answer.load_test)] if answer and answer.slo else []
    tiles.append(_capacity_tile(model, page.bottleneck))
    return [*tiles, *_advice_tiles(advice, advice.needs.min_servers_station)] if advice else tiles


def _target_tile(slo: SloDocument, test: LoadTestDocument | None) -> Tile:
    targets = " and ".join(slo.targets)
    if not slo.limits.max_rate and test and (best := test.highest_meeting_targets):
        return Tile("Target was met at", format_rate(best.rate), f"{targets}, as measured")
    if not slo.limits.max_rate:
        return Tile("Target holds up to", "no load" if slo.unreachable else "unknown", targets)
    return Tile(
        "Target holds up to",
        format_rate(slo.limits.max_rate),
        " on ".join(filter(None, [targets, size_of(slo.systems[0].system)]))
        + ("" if slo.limits.max_rate_bounded else "; a best estimate"),
    )


def _capacity_tile(model: ModelDocument, bottleneck: str | None) -> Tile:
    if model.capacity is None:
        return Tile("Saturates at", "unknown", "the data shows no limit")
    name, value = (
        f"{bottleneck} saturates at" if bottleneck else "Saturates at",
        format_rate(model.capacity),
    )
    low = format_rate(model.capacity_low or 0.0)
    if model.capacity_high is None:
        return Tile(name, f"perhaps {value}", f"anywhere from {low} up")
    high = format_rate(model.capacity_high)
    return Tile(name, value, "the model's capacity" if low == high else f"90% interval: {low} to {high}")


def _advice_tiles(advice: Advice, place: str | None) -> list[Tile]:
    if (needed := amount(advice.needs.sizes, advice.in_replicas)) is None:
        return []
    note = "; ".join(filter(None, [f"at {place}" if place else "", needed.caution]))
    return [Tile(f"For {advised_load(advice)}", needed.text, note)]
