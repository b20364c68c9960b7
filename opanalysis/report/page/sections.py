"""The parts of the page below the main chart, as text and the lengths of bars."""

from collections.abc import Sequence
from typing import Any

from opanalysis.report import tables, verdict
from opanalysis.report.verdict import counted, share
from opanalysis.units import format_rate, format_seconds

Document = dict[str, Any]
_MOST_GROUPS, _MOST_STATIONS, _MOST_CANDIDATES, _MOST_NOTES, _MOST_EXPLAINED = 12, 30, 7, 40, 3
_LONGEST_NAME, _LONGEST_NOTE = 120, 1200
_DISCIPLINES = {"fcfs": "in order of arrival", "ps": "shared among all at once"}


def sections(page: Document, answer: Document | None) -> Document:
    analysis = page["analysis"]
    stations = analysis["stations"] if analysis else []
    ranked = tables.tightest_first(stations or page["tiers"])
    # The entry point of requests, then whatever is nearest to full.
    entry = [each for each in stations[:1] if each["source"] == "requests"]
    explained = [*entry, *(each for each in ranked if not entry or each is not entry[0])] if stations else []
    explained, several = explained[: 1 if page["only"] and not entry else _MOST_EXPLAINED], len(stations) > 1
    warnings = [*(analysis["warnings"] if analysis else ()), *(answer["warnings"] if answer else ())]
    return {
        "breakdown": _breakdown(page["breakdown"]),
        "stations": _stations(ranked, page["bottleneck"]) if len(ranked) > 1 else None,
        "flows": [
            _flows(station, by, several)
            for station in explained
            for by in ("route", "backend")
            if len(tables.groups(station, by)) > 1
        ],
        "evidence": [_evidence(station, explained[:at], several) for at, station in enumerate(explained)],
        "assumptions": _few(analysis["input"]["assumptions"]) if analysis else [],
        "accounting": _accounting(analysis["input"]) if analysis else "",
        "warnings": _few(list(dict.fromkeys(warnings))),
    }


def _breakdown(rows: Sequence[Document]) -> list[Document]:
    longest = max((each["wait_seconds"] + each["rest_seconds"] for each in rows), default=0)
    return [
        {
            "load": f"{format_rate(each['rate'])}{' (peak)' if each['load'] == 1 else ''}",
            "rest": format_seconds(each["rest_seconds"]),
            "wait": format_seconds(each["wait_seconds"]) if each["wait_seconds"] >= 1e-6 else "0 ms",
            "rest_length": _length(each["rest_seconds"], longest),
            "wait_length": _length(each["wait_seconds"], longest),
        }
        for each in rows
    ]


def _stations(ranked: Sequence[Document], bottleneck: str | None) -> Document:
    rows = ranked[:_MOST_STATIONS]
    fitted = [each["model"]["utilization"] for each in rows]
    busy = fitted if any(fitted) else [each["measured"]["utilization"] for each in rows]
    columns = tables.stations(rows)
    columns["station"] = [_clipped(name, _LONGEST_NAME) for name in columns["station"]]
    del columns["busy"]
    columns["busy at peak*" if any(fitted) else "mean busy"] = [share(each) for each in busy]
    return {
        "columns": columns,
        "lengths": [_length(each, 1.0) for each in busy],
        "marked": [each["name"] == bottleneck for each in rows],
        "more": len(ranked) - len(rows),
        "fitted": any(fitted),
    }


def _flows(station: Document, by: str, several: bool) -> Document:
    every = tables.groups(station, by)
    rows = every[:_MOST_GROUPS]
    columns = tables.flows(rows, by)
    columns[by] = [_clipped(name, _LONGEST_NAME) for name in columns[by]]
    bases = sorted(set(columns.pop("basis")) - {"-"})
    return {
        "title": f"Demand by {by}{_place(station, several)}",
        "columns": columns,
        "lengths": [_length(each["demand_share"], rows[0]["demand_share"]) for each in rows],
        "basis": " or ".join(bases),
        "more": len(every) - len(rows),
    }


def _evidence(station: Document, earlier: Sequence[Document], several: bool) -> Document:
    # The tiers of one system share its backtest.
    test = None if station["backtest"] in (each["backtest"] for each in earlier) else station["backtest"]
    structure = verdict.structure(station)
    return {
        "place": _place(station, several),
        "reason": list(dict.fromkeys([structure, station["reason"], verdict.since(station)])),
        "has_servers": bool(station["model"]["servers"]),
        "backtest": test and _backtest(test, station["overloaded"]),
        "candidates": _candidates(
            station["candidates"][:_MOST_CANDIDATES] if station["model"]["servers"] else []
        ),
        "checks": sorted(station["checks"], key=lambda check: (False, None, True).index(check["holds"])),
        "laws": tables.laws(station),
    }


def _backtest(test: Document, overloaded: bool) -> Document:
    errors = tables.backtest_errors(test)
    sizes = [None if (error := test["errors"].get(key)) is None else abs(error) for key in tables.RIVALS]
    # One wild rival would flatten the other bars.
    longest = min(max(0.25, *(size or 0 for size in sizes)), 1.0)
    return {
        "setting": tables.backtest_setting(test),
        "columns": {"prediction by": list(errors), "error": list(errors.values())},
        "lengths": [100 if size is None and not overloaded else _length(size, longest) for size in sizes],
    }


def _candidates(rows: Sequence[Document]) -> tables.Columns | None:
    if len(rows) < 2:
        return None
    return {
        "explanation": [_explanation(each["servers"], each["discipline"]) for each in rows],
        "score": [f"{round(each['score']):,}" for each in rows],
    }


def _explanation(servers: int | None, discipline: str) -> str:
    return (
        f"{counted(servers, 'server')}, {_DISCIPLINES.get(discipline, discipline)}" if servers else "no queue"
    )


def _accounting(source: Document) -> str:
    parts = [f"{source['used_lines']:,} of {counted(source['lines'], 'line')} were used"] * bool(
        source["lines"]
    )
    parts.append(f"{source['skipped_lines']:,} skipped" if source["skipped_lines"] else "nothing was skipped")
    if source["filtered_requests"]:
        parts.append(f"your filters removed {counted(source['filtered_requests'], 'request')}")
    if source["invalid_intervals"]:
        parts.append(f"{counted(source['invalid_intervals'], 'invalid interval')} left out")
    said = "; ".join(parts)
    return f"{said[0].upper()}{said[1:]}."


def _few(notes: Sequence[str]) -> list[str]:
    more = [f"And {len(notes) - _MOST_NOTES:,} more, which --json lists."] if len(notes) > _MOST_NOTES else []
    return [*(_clipped(note, _LONGEST_NOTE) for note in notes[:_MOST_NOTES]), *more]


def _place(station: Document, several: bool) -> str:
    return f" at {_clipped(station['name'], _LONGEST_NAME)}" if several else ""


def _clipped(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[:most]}\N{HORIZONTAL ELLIPSIS}"


def _length(value: float | None, longest: float | None) -> float:
    """Of a bar, in percent."""
    return round(100 * min(value / longest, 1.0), 1) if value and longest else 0
