"""The parts of the page below the main chart, as text and the lengths of bars."""

from collections.abc import Sequence
from dataclasses import dataclass

from opanalysis.pipeline.analysis_schema import (
    BacktestDocument,
    CandidateDocument,
    CheckDocument,
    InputDocument,
    StationDocument,
    StationRow,
)
from opanalysis.pipeline.page import Breakdown, PageDocument
from opanalysis.report import analysis_sentences as sentences
from opanalysis.report import analysis_tables as tables
from opanalysis.report.first_screen import other_notices
from opanalysis.report.phrases import Columns, counted, share
from opanalysis.units import format_rate, format_seconds
from opanalysis.whatif.whatif_schema import WhatifDocument

_MOST_GROUPS, _MOST_STATIONS, _MOST_CANDIDATES, _MOST_NOTES, _MOST_EXPLAINED = 12, 30, 7, 40, 3
_LONGEST_NAME, _LONGEST_NOTE = 120, 1200
_DISCIPLINES = {"fcfs": "in order of arrival", "ps": "shared among all at once"}


@dataclass(frozen=True)
class BarTable:
    """A table with a bar for each row. Lengths are in percent."""

    columns: Columns
    lengths: Sequence[float]
    title: str = ""
    basis: str = ""  # whether its figures are measured or fitted
    more: int = 0  # rows left out
    marked: Sequence[bool] = ()


@dataclass(frozen=True)
class BreakdownRow:
    load: str
    rest: str
    wait: str
    rest_length: float
    wait_length: float


@dataclass(frozen=True)
class Evidence:
    place: str
    reason: Sequence[str]
    has_servers: bool
    backtest: BarTable | None
    candidates: Columns | None
    checks: Sequence[CheckDocument]
    laws: Columns


@dataclass(frozen=True)
class Sections:
    breakdown: Sequence[BreakdownRow]
    stations: BarTable | None
    flows: Sequence[BarTable]
    evidence: Sequence[Evidence]
    assumptions: Sequence[str]
    accounting: str
    warnings: Sequence[str]


def sections(page: PageDocument, answer: WhatifDocument | None) -> Sections:
    analysis, explained, several = page.analysis, _explained(page), len(page.stations) > 1
    notices = [*(analysis.notices if analysis else ()), *(answer.notices if answer else ())]
    warnings = [each.text for each in (other_notices(analysis, notices) if analysis else notices)]
    return Sections(
        breakdown=_breakdown(page.breakdown),
        stations=_stations(page.stations, page.bottleneck) if several else None,
        flows=[
            _flows(station, by, several)
            for station in explained
            for by in ("route", "host", "backend")
            if len(station.virtual_hosts if by == "host" else station.groups(by)) > 1
        ],
        evidence=[_evidence(station, explained[:at], several) for at, station in enumerate(explained)],
        assumptions=_few(analysis.input.assumptions) if analysis else [],
        accounting=_accounting(analysis.input) if analysis else "",
        warnings=_few(list(dict.fromkeys(warnings))),
    )


def _explained(page: PageDocument) -> list[StationDocument]:
    """The entry point of requests, then whatever is nearest to full."""
    if page.analysis is None:
        return []
    entry, ranked = page.analysis.stations[0], page.analysis.fullest_first
    if entry.source == "requests":
        return [entry, *(each for each in ranked if each is not entry)][:_MOST_EXPLAINED]
    return ranked[: 1 if page.only else _MOST_EXPLAINED]


def _breakdown(rows: Sequence[Breakdown]) -> list[BreakdownRow]:
    longest = max((each.wait_seconds + each.rest_seconds for each in rows), default=0)
    return [
        BreakdownRow(
            load=f"{format_rate(each.rate)}{' (peak)' if each.load == 1 else ''}",
            rest=format_seconds(each.rest_seconds),
            wait=format_seconds(each.wait_seconds) if each.wait_seconds >= 1e-6 else "0 ms",
            rest_length=_length(each.rest_seconds, longest),
            wait_length=_length(each.wait_seconds, longest),
        )
        for each in rows
    ]


def _stations(ranked: Sequence[StationRow], bottleneck: str | None) -> BarTable:
    rows = ranked[:_MOST_STATIONS]
    fitted = [each.model.utilization for each in rows]
    busy = fitted if any(fitted) else [each.utilization for each in rows]
    columns = tables.stations(rows)
    columns["station"] = [_clipped(name, _LONGEST_NAME) for name in columns["station"]]
    del columns["busy"]
    columns["busy at peak*" if any(fitted) else "mean busy"] = [share(each) for each in busy]
    return BarTable(
        columns,
        [_length(each, 1.0) for each in busy],
        basis="fitted" if any(fitted) else "measured",
        more=len(ranked) - len(rows),
        marked=[each.name == bottleneck for each in rows],
    )


def _flows(station: StationDocument, by: str, several: bool) -> BarTable:
    every = station.groups(by)
    rows = every[:_MOST_GROUPS]
    columns = tables.flows(rows, by)
    columns[by] = [_clipped(name, _LONGEST_NAME) for name in columns[by]]
    bases = sorted(set(columns.pop("basis")) - {"-"})
    return BarTable(
        columns,
        [_length(each.demand_share, rows[0].demand_share) for each in rows],
        title=f"Demand by {by}{_place(station, several)}",
        basis=" or ".join(bases),
        more=len(every) - len(rows),
    )


def _evidence(station: StationDocument, earlier: Sequence[StationDocument], several: bool) -> Evidence:
    # The tiers of one system share its backtest.
    test = None if station.backtest in (each.backtest for each in earlier) else station.backtest
    return Evidence(
        place=_place(station, several),
        reason=[sentences.notation(station.model), station.reason, sentences.since(station)],
        has_servers=bool(station.model.servers),
        backtest=_backtest(test, station.overloaded) if test else None,
        candidates=_candidates(station.candidates[:_MOST_CANDIDATES] if station.model.servers else []),
        checks=sorted(station.checks, key=lambda check: (False, None, True).index(check.holds)),
        laws=tables.laws(station),
    )


def _backtest(test: BacktestDocument, overloaded: bool) -> BarTable:
    texts = tables.backtest_errors(test)
    errors = [test.errors[key] for key in tables.RIVALS if key in test.errors]
    sizes = [None if error is None else abs(error) for error in errors]
    # One wild rival would flatten the other bars.
    longest = min(max(0.25, *(size or 0 for size in sizes)), 1.0)
    return BarTable(
        {"prediction by": list(texts), "error": list(texts.values())},
        [100 if size is None and not overloaded else _length(size, longest) for size in sizes],
        title=tables.backtest_setting(test),
    )


def _candidates(rows: Sequence[CandidateDocument]) -> Columns | None:
    if len(rows) < 2:
        return None
    return {
        "explanation": [_explanation(each.servers, each.discipline) for each in rows],
        "score": [f"{round(each.score):,}" for each in rows],
    }


def _explanation(servers: int | None, discipline: str) -> str:
    return (
        f"{counted(servers, 'server')}, {_DISCIPLINES.get(discipline, discipline)}" if servers else "no queue"
    )


def _accounting(source: InputDocument) -> str:
    parts = [f"{source.used_lines:,} of {counted(source.lines, 'line')} were used"] * bool(source.lines)
    parts.append(f"{source.skipped_lines:,} skipped" if source.skipped_lines else "nothing was skipped")
    if source.filtered_requests:
        parts.append(f"your filters removed {counted(source.filtered_requests, 'request')}")
    if source.invalid_intervals:
        parts.append(f"{counted(source.invalid_intervals, 'invalid interval')} left out")
    said = "; ".join(parts)
    return f"{said[0].upper()}{said[1:]}."


def _few(notes: Sequence[str]) -> list[str]:
    more = [f"And {len(notes) - _MOST_NOTES:,} more, which --json lists."] if len(notes) > _MOST_NOTES else []
    return [*(_clipped(note, _LONGEST_NOTE) for note in notes[:_MOST_NOTES]), *more]


def _place(station: StationDocument, several: bool) -> str:
    return f" at {_clipped(station.name, _LONGEST_NAME)}" if several else ""


def _clipped(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[:most]}\N{HORIZONTAL ELLIPSIS}"


def _length(value: float | None, longest: float | None) -> float:
    """Of a bar, in percent."""
    return round(100 * min(value / longest, 1.0), 1) if value and longest else 0
