"""The tables under the verdict of `whatif`."""

from collections.abc import Callable, Sequence
from typing import Any

from collectors.text import printable
from opanalysis import units
from opanalysis.report.calc_format import percent
from opanalysis.report.terminal import fitted, label
from opanalysis.units import format_number, format_rate, format_seconds

Document = dict[str, Any]
Form = Callable[[float], str]
Columns = dict[str, list[str]]
_VERDICTS = {True: "met", False: "MISSED", None: "unknown"}
_LAYOUTS = {
    "shared_queue": "one shared queue",
    "separate_queues": "a queue each",
    "one_fast_server": "one fast server",
}
_SPARE = ("p50", "x peak", "p99", "90% interval", "mean wait", "busy")  # given up in this order, for width


def with_interval(estimate: Document, form: Form = format_seconds) -> str:
    value, ends = form(estimate["value"]), _interval(estimate, form)
    return value if ends in ("", value) else f"{value} ({ends})"


def changes(scenario: Document) -> str:
    """What differs from today's system, beside the load and the number of servers."""
    said = [f"{format_number(scenario['speedup'])}x speed"] if scenario["speedup"] != 1 else []
    said += [f"{name}={count}" for name, count in scenario["station_servers"].items()]
    for speeds in (scenario["station_speedups"], scenario["route_speedups"]):
        said += [f"{name} {format_number(speed)}x speed" for name, speed in speeds.items()]
    said += [f"{name} at {percent(share)}" for name, share in scenario["route_shares"].items()]
    said += [f"{scenario['queues']} queues"] if (scenario["queues"] or 0) > 1 else []
    said += [] if scenario["queue_limit"] is None else [f"{scenario['queue_limit']:,} places to wait"]
    return printable(", ".join(said))


def span(seconds: float) -> str:
    months = seconds / units.SECONDS_IN["month"]
    whole = {1.0: "1 month", 12.0: "1 year"}.get(round(months, 6))
    return whole or (
        f"{format_number(months)} months" if 1 <= round(months, 6) < 24 else format_seconds(seconds)
    )


def each_period(seconds: float) -> str:
    names = [
        name for name in ("day", "week", "month", "quarter", "year") if units.SECONDS_IN[name] == seconds
    ]
    return f"a {names[0]}" if names else f"every {format_seconds(seconds)}"


def all_columns(document: Document) -> list[Columns]:
    """Every table, as its headers and their cells, without the columns that hold nothing."""
    rows, slo, growth, law = (document[key] for key in ("scenarios", "slo", "growth", "scalability"))
    found = [_identity(rows) | _outcomes(rows)] if rows else []
    found += [_limits(slo["systems"])] if slo and len(slo["systems"]) > 1 else []
    found += [_growth(growth["periods"])] if growth else []
    found += [_spikes(rows)] if len(rows) > 1 and "spike" in rows[0] else []
    found += [_pooling(row) for row in rows if row.get("pooling")]
    found += [_scalability(law)] if law else []
    return [
        {name: cells for name, cells in columns.items() if set(cells) - {"-", ""}}
        for columns in found
        if columns
    ]


def all_text(document: Document) -> list[str]:
    return [
        fitted(columns, _SPARE, left=[name for name in columns if name.startswith(("From ", "At "))])
        for columns in all_columns(document)
    ]


def legend(rows: Sequence[Document]) -> str:
    marks = {
        "> marks a time with no upper bound.": any(
            each["response_seconds"] and each["response_seconds"]["mean"]["high"] is None for each in rows
        ),
        "In overload, +N/s is how fast the backlog grows.": any(each["backlog_growth"] for each in rows),
    }
    return " ".join(text for text, applies in marks.items() if applies)


def _growth(periods: Sequence[Document]) -> Columns:
    after = [span(each["after_seconds"]) if each["after_seconds"] else "peak" for each in periods]
    load = {"growth": after, "rate": _column(periods, "rate", format_rate)}
    return load | _outcomes(periods) | {"servers needed": _column(periods, "min_servers")}


def _pooling(row: Document) -> Columns:
    load = f"{row['users']:,} users" if row["users"] else format_rate(row["rate"])
    names = {f"At {load} on {row['servers']:,}": [_LAYOUTS[name] for name in row["pooling"]]}
    return names | _outcomes(list(row["pooling"].values()))


def _scalability(law: Document) -> Columns:
    names = {
        "contention": "contention (alpha)",
        "coherency": "coherency (beta)",
        "unit_throughput": "throughput of one (gamma)",
        "peak_concurrency": "best concurrency",
        "peak_throughput": "highest throughput",
    }
    rows = [(name, law[key]) for key, name in names.items()]
    rows += [(f"throughput at {each['concurrency']:,g}", each["throughput"]) for each in law["predictions"]]
    estimates = [estimate for _, estimate in rows]
    return {
        f"From {law['points']:,} points": [name for name, _ in rows],
        "fitted": _column(estimates, "value", _precise),
        "90% interval": [_interval(each, format_number) for each in estimates],
    }


def _identity(rows: Sequence[Document]) -> Columns:
    """The load, and whatever else tells the rows apart."""
    columns = {
        "users": _column(rows, "users"),
        "rate": _column(rows, "rate", format_rate),
        "x peak": _column(rows, "load", format_number),
    }
    return columns | _system(rows)


def _system(rows: Sequence[Document]) -> Columns:
    columns = {"servers": _column(rows, "servers")}
    varying = {"speed": _column(rows, "speedup", _times)}
    for name in rows[0]["station_servers"]:
        varying[label(name, 12)] = _column([each["station_servers"] for each in rows], name)
    for name in rows[0]["station_speedups"]:
        varying[f"{label(name, 12)} speed"] = _column(
            [each["station_speedups"] for each in rows], name, _times
        )
    return columns | {
        name: cells for name, cells in varying.items() if len(set(cells)) > 1 and cells != columns["servers"]
    }


def _outcomes(rows: Sequence[Document]) -> Columns:
    times = [each["response_seconds"] or {} for each in rows]
    statistics = list(next(filter(None, times), {"mean": None}))
    cells = {name: [_time(each.get(name)) for each in times] for name in statistics}
    doubts = [_interval(each["mean"], format_seconds) if each else "-" for each in times]
    for at, row in enumerate(rows):
        if row["stable"] is False:
            cells["mean"][at] = "overload"
            doubts[at] = f"+{format_rate(row['backlog_growth'])}" if row["backlog_growth"] else "-"
    columns = {"busy": _column(rows, "utilization", _busy), "mean": cells.pop("mean"), "90% interval": doubts}
    columns |= cells | {"lost": _column([each["loss"] or {} for each in rows], "value", _loss)}
    if any(verdict["measure"] == "wait" for verdict in rows[0]["targets"]):
        columns["mean wait"] = [_time((each["wait_seconds"] or {}).get("mean")) for each in rows]
    if rows[0]["targets"]:
        columns["SLO"] = [_VERDICTS[each["slo_met"]] for each in rows]
    return columns


def _limits(systems: Sequence[Document]) -> Columns:
    key, form = ("max_users", "{:,}".format) if "max_users" in systems[0] else ("max_rate", format_rate)
    limits = {
        "target holds up to": _column(systems, key, form),
        "to be safe": _column(systems, f"{key}_cautious", form),
    }
    return _system(systems) | limits if any(each[key] for each in systems) else {}


def _spikes(rows: Sequence[Document]) -> Columns:
    spikes = [each["spike"] for each in rows]
    columns = {
        "spike's delay": [_time(each["worst_delay_seconds"]) for each in spikes],
        "backlog": _column([each["backlog"] or {} for each in spikes], "value", format_number),
        "drains in": [_time(each["drain_seconds"]) for each in spikes],
        "lost": _column([each["lost"] or {} for each in spikes], "value", "{:,.0f}".format),
        "SLO": [_VERDICTS[each["slo_met"]] if each["targets"] else "-" for each in spikes],
    }
    return _identity(rows) | columns


def _column(rows: Sequence[Document], key: str, form: Form = "{:,}".format) -> list[str]:
    return ["-" if each.get(key) is None else form(each[key]) for each in rows]


def _time(estimate: Document | None) -> str:
    if estimate is None:
        return "-"
    return f"{'>' if estimate['high'] is None else ''}{format_seconds(estimate['value'])}"


def _interval(estimate: Document, form: Form) -> str:
    if estimate["low"] is None:
        return ""
    low = form(estimate["low"])
    if estimate["high"] is None:
        return f"{low} or more"
    high = form(estimate["high"])
    number, _, unit = low.partition(" ")
    return high if low == high else f"{number if high.endswith(f' {unit}') else low} to {high}"


def _precise(value: float) -> str:
    return f"{value:,.0f}" if value >= 1e4 else f"{value:,.5g}"


def _times(factor: float) -> str:
    return f"{format_number(factor)}x"


def _busy(share: float) -> str:
    return f"{share:,.0%}" if not 0.99 < share < 1 else percent(share)


def _loss(share: float) -> str:
    return percent(share) if share >= 1e-5 or not share else "<0.001%"
