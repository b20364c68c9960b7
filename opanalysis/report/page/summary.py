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
from opanalysis.report import whatif_text as whatif
from opanalysis.report.phrases import counted, servers, share, some
from opanalysis.units import format_number, format_rate
from opanalysis.whatif.whatif_schema import ModelDocument, SloDocument, WhatifDocument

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
    read: str
    tiles: Sequence[Tile]


def summary(page: PageDocument, answer: WhatifDocument | None, *, answer_leads: bool) -> Opening:
    analysis, model = page.analysis, page.model
    subject = f"the bottleneck, {page.bottleneck}," if page.bottleneck else page.only or "this system"
    today = verdict.headline(analysis) if analysis else verdict.limit(model, subject) if model else ""
    asked = " ".join(whatif.verdict(answer)) if answer and (answer_leads or answer.slo) else ""
    if asked and analysis:
        asked = f"{asked} {verdict.first_only(analysis)}".strip()
    first, second = (asked, today) if answer_leads else (today, asked)
    sentences = _SENTENCE_END.split(first)
    paragraphs = [
        [*sentences[_HEADLINE_SENTENCES:], *_what_to_add(page, answer)],
        [second],
        [verdict.confidence(analysis.focus) if analysis else ""],
    ]
    if not answer_leads:
        paragraphs[:2] = paragraphs[1::-1]
    return Opening(
        title=_title(analysis),
        headline=" ".join(sentences[:_HEADLINE_SENTENCES]),
        paragraphs=[" ".join(each) for each in paragraphs if any(each)],
        read=verdict.what_was_read(analysis) if analysis else "From a saved model." if model else "",
        tiles=_tiles(page, model, page.outlook.advice, answer) if page.outlook and model else [],
    )


def _what_to_add(page: PageDocument, answer: WhatifDocument | None) -> list[str]:
    advice, slo = page.outlook and page.outlook.advice, answer and answer.slo
    if not advice:
        return []
    said = [] if slo and slo.min_servers_rate == advice.rate else [_advice(advice)]
    if page.analysis and any(each.overloaded for each in page.analysis.stations):
        said.append("In overload the peak shows what got done and not what was asked for, so allow for more.")
    return said


def _title(analysis: AnalysisDocument | None) -> str:
    names = [PurePath(source).name for source in analysis.input.sources] if analysis else []
    return f"Capacity report: {some(names)}" if names else "Capacity report"


def _advice(advice: Advice) -> str:
    targets = " and ".join(advice.targets)
    goal = f"meet {targets}" if targets else f"stay under {share(advice.utilization)} busy"
    place = f" at {advice.station}" if advice.station else ""
    safe = f" ({note})" if (note := _safe(advice)) else ""
    return f"To {goal} at {_load(advice)}, it needs {counted(advice.servers, 'server')}{place}{safe}."


def _load(advice: Advice) -> str:
    multiple = advice.load
    if multiple == 1:
        return "today's peak"
    return f"{format_number(multiple)}x the peak" if multiple else format_rate(advice.rate)


def _safe(advice: Advice) -> str:
    cautious = advice.cautious_servers
    if cautious is None:
        return "a best estimate"
    return "" if cautious == advice.servers else f"{cautious:,} to be safe"


def _tiles(
    page: PageDocument, model: ModelDocument, advice: Advice | None, answer: WhatifDocument | None
) -> list[Tile]:
    busy = f"{share(model.utilization)} busy" if model.utilization else "the busiest stretch measured"
    on = f" on {counted(model.servers, 'server')}" if model.utilization and model.servers else ""
    name = f"Peak of {page.only}" if page.only else "Today's peak"
    tiles = [Tile(name, format_rate(model.peak_rate), busy + on)] if model.peak_rate else []
    tiles += [_target_tile(answer.slo)] if answer and answer.slo else []
    tiles.append(_capacity_tile(model, page.bottleneck))
    return [*tiles, _advice_tile(advice, model.servers or 0)] if advice else tiles


def _target_tile(slo: SloDocument) -> Tile:
    targets = " and ".join(slo.targets)
    if not slo.limits.max_rate:
        return Tile("Target holds up to", "no load" if slo.unreachable else "unknown", targets)
    return Tile(
        "Target holds up to",
        format_rate(slo.limits.max_rate),
        f"{targets} on {servers(slo.systems[0].system.servers)}"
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


def _advice_tile(advice: Advice, today: int) -> Tile:
    more = advice.servers - today
    notes = [f"{more:,} more than today" if more > 0 else "no more than today", _safe(advice)]
    return Tile(f"For {_load(advice)}", counted(advice.servers, "server"), "; ".join(filter(None, notes)))
