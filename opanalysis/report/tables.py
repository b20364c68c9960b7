"""The tables of `analyze` as columns of text, which the terminal and the page each lay out."""

from collections.abc import Callable, Sequence
from typing import Any

from opanalysis.pipeline.outlook import fullness
from opanalysis.report.verdict import share
from opanalysis.units import format_number, format_rate, format_seconds

Document = dict[str, Any]
Columns = dict[str, list[str]]
Form = Callable[[float], str]
_GROUPS = {"route": ("routes", "classes"), "backend": ("backends", "hosts"), "status": ("statuses",)}
RIVALS = {"model": "this model", "mm1": "M/M/1", "mmm": "M/M/m", "nothing_changes": "nothing changes"}
_whole: Form = "{:,.0f}".format


def laws(station: Document) -> Columns:
    """Each overall figure that is known, and whether it was measured or fitted."""
    measured, model = station["measured"], station["model"]
    rows: list[tuple[str, str, str]] = []

    def add(name: str, form: Form, *values: float | None, basis: str = "measured") -> None:
        if None not in values:
            rows.append((name, " / ".join(form(value or 0) for value in values), basis))

    def either(name: str, form: Form, seen: float | None, fitted: float | None) -> None:
        add(name, form, fitted, basis="fitted") if seen is None else add(name, form, seen)

    if measured["arrivals"] is None:
        add("completions", _whole, measured["completions"])
    add("arrivals / completions", _whole, measured["arrivals"], measured["completions"])
    add("failures", _whole, measured["failures"] or None)
    add("throughput", format_rate, measured["throughput"])
    tail = [measured[f"p{percent}_response_seconds"] for percent in (50, 95, 99)]
    add("mean response time", format_seconds, measured["mean_response_seconds"])
    add("p50 / p95 / p99", format_seconds, *tail)
    add("in the system (Little's law)", format_number, measured["mean_in_system"])
    add("wait for a server", format_seconds, measured["mean_wait_seconds"])
    either("service time", format_seconds, measured["mean_service_seconds"], model["service_seconds"])
    rate, capacity = measured["throughput"], model["capacity"]
    fitted = rate / capacity if rate and capacity else None
    either("busy (utilization law)", share, measured["utilization"], fitted)
    if measured["utilization"] is None:
        add("busy servers", format_number, measured["mean_busy_servers"])
    add("throttled", share, measured["throttled_ratio"] or None)
    return {name: [row[at] for row in rows] for at, name in enumerate(("overall", "value", "basis"))}


def intervals(station: Document, most: int) -> Columns:
    """All of them or, of many, a spread from the quietest to the busiest, in order of time."""
    every = rows = station["intervals"]
    if len(every) > most:
        longest = max(each["seconds"] for each in every)
        whole = [each for each in every if each["seconds"] > 0.8 * longest]
        ranked = sorted(
            whole if len(whole) >= most else every,
            key=lambda each: (each["throughput"] or 0, each["utilization"] or 0),
        )
        picked = [ranked[round(at * (len(ranked) - 1) / (most - 1))] for at in range(most)]
        rows = sorted(picked, key=lambda each: each["start"])
    one_day = len({each["start"][:10] for each in every}) == 1
    measured = any(each["utilization"] is not None for each in rows)
    return {
        "from (UTC)": [each["start"][11 if one_day else 0 : -1].replace("T", " ") for each in rows],
        "throughput": column(rows, "throughput", format_rate),
        "mean": column(rows, "mean_response_seconds", format_seconds),
        "p95": column(rows, "p95_response_seconds", format_seconds),
        "in system": column(rows, "mean_in_system", format_number),
        "busy" if measured else "busy (fitted)": column(
            rows, "utilization" if measured else "fitted_utilization", share
        ),
    }


def groups(station: Document, by: str) -> list[Document]:
    """Routes, backends or statuses, the largest demand first."""
    found: list[Document] = next((station[key] for key in _GROUPS[by] if station[key]), [])
    return sorted(found, key=lambda each: -(each["demand_share"] or 0))


def flows(rows: Sequence[Document], by: str) -> Columns:
    return {
        by: [each["name"] for each in rows],
        "visits": column(rows, "visits", format_number),
        "throughput": column(rows, "throughput", format_rate),
        "mean": column(rows, "mean_response_seconds", format_seconds),
        "p95": column(rows, "p95_response_seconds", format_seconds),
        "demand": column(rows, "demand_share", share),
        "basis": [each["demand_basis"] if each["demand_share"] is not None else "-" for each in rows],
    }


def tightest_first(stations: Sequence[Document]) -> list[Document]:
    return sorted(stations, key=lambda each: -fullness(each))


def stations(rows: Sequence[Document]) -> Columns:
    measured, models = [each["measured"] for each in rows], [each["model"] for each in rows]
    joined = sum(each["visits"] is not None for each in rows) > 1  # or else side by side, like disks
    return {
        "station": [each["name"] for each in rows],
        "visits": column(rows, "visits", format_number) if joined else [],
        "throughput": column(measured, "throughput", format_rate),
        "mean": column(measured, "mean_response_seconds", format_seconds),
        "busy": column(measured, "utilization", share),
        "servers*": column(models, "servers", _whole),
        "demand*": column(rows, "demand_seconds", format_seconds)
        if joined
        else column(models, "service_seconds", format_seconds),
        "system limit*": column(rows, "entry_capacity", format_rate) if joined else [],
        "fills at*": [] if joined else column(models, "capacity", format_rate),
    }


def backtest_setting(test: Document) -> str:
    return (
        f"fitted up to {format_rate(test['train_rate'])}, asked for {format_rate(test['test_rate'])}, "
        f"where the mean was {format_seconds(test['measured_seconds'])}"
    )


def backtest_errors(test: Document) -> dict[str, str]:
    errors = {name: test["errors"].get(key) for key, name in RIVALS.items()}
    return {name: "overload" if error is None else f"{error:+,.1%}" for name, error in errors.items()}


def column(rows: Sequence[Document], key: str, form: Form) -> list[str]:
    return ["-" if each.get(key) is None else form(each[key]) for each in rows]
