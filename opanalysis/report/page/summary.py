"""The top of the page: the verdict, and the few figures to take away."""

import re
from pathlib import PurePath
from typing import Any, NamedTuple

from opanalysis.pipeline.outlook import focus
from opanalysis.report import verdict, whatif
from opanalysis.report.verdict import counted, share
from opanalysis.units import format_number, format_rate

Document = dict[str, Any]
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z])")
_HEADLINE_SENTENCES = 2


class Tile(NamedTuple):
    name: str
    value: str
    note: str


def summary(page: Document, answer: Document | None, *, answer_leads: bool) -> Document:
    analysis, model = page["analysis"], page["model"]
    subject = (
        f"the bottleneck, {page['bottleneck']}," if page["bottleneck"] else page["only"] or "this system"
    )
    today = verdict.headline(analysis) if analysis else model and verdict.limit(model, subject)
    asked = " ".join(whatif.verdict(answer)) if answer and (answer_leads or answer["slo"]) else ""
    first, second = (asked, today) if answer_leads else (today, asked)
    sentences = _SENTENCE_END.split(first)
    advice = page["outlook"] and page["outlook"]["advice"]
    told = answer and answer["slo"] and advice and answer["slo"]["min_servers_rate"] == advice["rate"]
    details = [*sentences[_HEADLINE_SENTENCES:], second, advice and not told and _advice(advice)]
    return {
        "title": _title(analysis),
        "headline": " ".join(sentences[:_HEADLINE_SENTENCES]),
        "details": " ".join(filter(None, details)),
        "confidence": verdict.confidence(focus(analysis)) if analysis else "",
        "read": verdict.what_was_read(analysis) if analysis else "From a saved model." if model else "",
        "tiles": list(filter(None, _tiles(page, answer))) if page["outlook"] else [],
    }


def _title(analysis: Document | None) -> str:
    names = [PurePath(source).name for source in analysis["input"]["sources"]] if analysis else []
    return f"Capacity report: {verdict.some(names)}" if names else "Capacity report"


def _advice(advice: Document) -> str:
    goal = f"meet {' and '.join(advice['targets'])}" if advice["targets"] else _under(advice, "stay ")
    place = f" at {advice['station']}" if advice["station"] else ""
    safe = f" ({note})" if (note := _safe(advice)) else ""
    return f"To {goal} at {_load(advice)}, it needs {counted(advice['servers'], 'server')}{place}{safe}."


def _under(advice: Document, verb: str = "") -> str:
    return f"{verb}under {share(advice['utilization'])} busy"


def _load(advice: Document) -> str:
    multiple = advice["load"]
    return f"{format_number(multiple)}x the peak" if multiple else format_rate(advice["rate"])


def _safe(advice: Document) -> str:
    cautious = advice["cautious_servers"]
    if cautious is None:
        return "a best estimate"
    return "" if cautious == advice["servers"] else f"{cautious:,} to be safe"


def _tiles(page: Document, answer: Document | None) -> list[Tile | None]:
    model, advice = page["model"], page["outlook"]["advice"]
    peak, slo = model["peak_rate"], answer and answer["slo"]
    busy = f"{share(model['utilization'])} busy" if model["utilization"] else "the busiest stretch measured"
    on = f" on {counted(model['servers'], 'server')}" if model["utilization"] and model["servers"] else ""
    return [
        peak
        and Tile(f"Peak of {page['only']}" if page["only"] else "Today's peak", format_rate(peak), busy + on),
        _target_tile(slo) if slo else None,
        _capacity_tile(model, page["bottleneck"]),
        advice and _advice_tile(advice, model["servers"]),
    ]


def _target_tile(slo: Document) -> Tile:
    targets = " and ".join(slo["targets"])
    if not slo["max_rate"]:
        return Tile("Target holds up to", "no load" if slo["unreachable"] else "unknown", targets)
    return Tile(
        "Target holds up to",
        format_rate(slo["max_rate"]),
        f"{targets} on {whatif.servers(slo['systems'][0]['servers'])}"
        + ("" if slo["max_rate_bounded"] else "; a best estimate"),
    )


def _capacity_tile(model: Document, bottleneck: str | None) -> Tile:
    if model["capacity"] is None:
        return Tile("Saturates at", "unknown", "the data shows no limit")
    low, high = format_rate(model["capacity_low"]), model["capacity_high"]
    ends = f"{low} or more" if high is None else f"{low} to {format_rate(high)}"
    note = "as given" if high == model["capacity_low"] else f"90% interval: {ends}"
    return Tile(
        f"{bottleneck} saturates at" if bottleneck else "Saturates at", format_rate(model["capacity"]), note
    )


def _advice_tile(advice: Document, today: int) -> Tile:
    more = advice["servers"] - today
    notes = [f"{more:,} more than today" if more > 0 else "no more than today", _safe(advice)]
    return Tile(f"For {_load(advice)}", counted(advice["servers"], "server"), "; ".join(filter(None, notes)))
