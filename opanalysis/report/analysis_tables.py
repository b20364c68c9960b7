"""The tables of `analyze` as columns of text, which the terminal and the page each lay out."""

from collections.abc import Sequence

from opanalysis.pipeline.analysis_schema import BacktestDocument, FlowDocument, StationDocument, StationRow
from opanalysis.report.phrases import Columns, Form, cells, share
from opanalysis.units import format_number, format_rate, format_seconds

RIVALS = {"model": "this model", "mm1": "M/M/1", "mmm": "M/M/m", "nothing_changes": "nothing changes"}
LAWS = {
    "in the system (Little's law)": "Little's law: requests in the system = throughput x mean response time",
    "busy (utilization law)": "utilization law: busy = throughput x service time / servers",
}
_whole: Form = "{:,.0f}".format


def laws(station: StationDocument) -> Columns:
    """Each overall figure that is known, and whether it was measured or fitted."""
    measured = station.measured.figures
    rows: list[tuple[str, str, str]] = []

    def add(name: str, form: Form, *values: float | None, basis: str = "measured") -> None:
        if None not in values:
            rows.append((name, " / ".join(form(value or 0) for value in values), basis))

    def either(name: str, form: Form, seen: float | None, fitted: float | None) -> None:
        add(name, form, fitted, basis="fitted") if seen is None else add(name, form, seen)

    if measured.arrivals is None:
        add("completions", _whole, measured.completions)
    add("arrivals / completions", _whole, measured.arrivals, measured.completions)
    add("failures", _whole, measured.failures or None)
    add("given up by the client", _whole, station.measured.abandoned or None)
    add("throughput", format_rate, measured.throughput)
    tail = measured.p50_response_seconds, measured.p95_response_seconds, measured.p99_response_seconds
    add("mean response time", format_seconds, measured.mean_response_seconds)
    add("p50 / p95 / p99", format_seconds, *tail)
    add("in the system (Little's law)", format_number, measured.mean_in_system)
    add("wait for a server", format_seconds, measured.mean_wait_seconds)
    either("service time", format_seconds, measured.mean_service_seconds, station.model.service_seconds)
    either("busy (utilization law)", share, measured.utilization, station.measured.fitted_utilization)
    if measured.utilization is None:
        add("busy servers", format_number, measured.mean_busy_servers)
    add("throttled", share, measured.throttled_ratio or None)
    return {name: [row[at] for row in rows] for at, name in enumerate(("overall", "value", "basis"))}


def intervals(station: StationDocument, most: int) -> Columns:
    rows = station.typical_intervals(most)
    figures = [each.figures for each in rows]
    one_day = station.intervals[0].start[:10] == station.intervals[-1].start[:10]
    columns = {
        "from (UTC)": [each.start[11 if one_day else 0 : -1].replace("T", " ") for each in rows],
        "throughput": cells((each.throughput for each in figures), format_rate),
        "mean": cells((each.mean_response_seconds for each in figures), format_seconds),
        "p95": cells((each.p95_response_seconds for each in figures), format_seconds),
        "in system": cells((each.mean_in_system for each in figures), format_number),
    }
    if any(each.utilization is not None for each in figures):
        return columns | {"busy": cells((each.utilization for each in figures), share)}
    return columns | {"busy (fitted)": cells((each.fitted_utilization for each in rows), share)}


def flows(rows: Sequence[FlowDocument], by: str) -> Columns:
    return {
        by: [each.name for each in rows],
        "visits": cells((each.visits for each in rows), format_number),
        "throughput": cells((each.throughput for each in rows), format_rate),
        "mean": cells((each.mean_response_seconds for each in rows), format_seconds),
        "p95": cells((each.p95_response_seconds for each in rows), format_seconds),
        "demand": cells((each.demand_share for each in rows), share),
        "basis": [each.demand_basis if each.demand_share is not None else "-" for each in rows],
    }


def stations(rows: Sequence[StationRow]) -> Columns:
    joined = sum(each.visits is not None for each in rows) > 1  # or else side by side, like disks
    demands = (each.demand_seconds if joined else each.model.service_seconds for each in rows)
    limits = (each.entry_capacity if joined else each.model.capacity for each in rows)
    return {
        "station": [each.name for each in rows],
        "visits": cells((each.visits for each in rows), format_number) if joined else [],
        "throughput": cells((each.throughput for each in rows), format_rate),
        "mean": cells((each.mean_response_seconds for each in rows), format_seconds),
        "busy": cells((each.utilization for each in rows), share),
        "servers*": cells(each.model.servers for each in rows),
        "demand*": cells(demands, format_seconds),
        "system limit*" if joined else "fills at*": cells(limits, format_rate),
    }


def backtest_setting(test: BacktestDocument) -> str:
    return (
        f"fitted up to {format_rate(test.train_rate)}, asked for {format_rate(test.test_rate)}, "
        f"where the mean was {format_seconds(test.measured_seconds)}"
    )


def backtest_errors(test: BacktestDocument) -> dict[str, str]:
    errors = {name: test.errors[key] for key, name in RIVALS.items() if key in test.errors}
    return {name: "overload" if error is None else f"{error:+,.1%}" for name, error in errors.items()}
