"""The tables under the verdict of `whatif`."""

from collections.abc import Iterable, Mapping, Sequence

from collectors.text import printable
from opanalysis import units
from opanalysis.fitted.model import Estimate
from opanalysis.report.calc_format import percent
from opanalysis.report.phrases import Columns, Form, cells, counted, interval
from opanalysis.report.terminal import filled, fitted, label
from opanalysis.units import format_number, format_rate, format_seconds
from opanalysis.whatif.whatif_schema import (
    GrowthPeriod,
    Outcome,
    ScalabilityDocument,
    System,
    SystemLimits,
    WhatifDocument,
)

_VERDICTS = {True: "met", False: "MISSED", None: "unknown"}
_LAYOUTS = {
    "shared_queue": "one shared queue",
    "separate_queues": "a queue each",
    "one_fast_server": "one fast server",
}
_SPARE = (
    "p50",
    "x peak",
    "p99",
    "90% interval",
    "mean wait",
    "fullest pool",
    "busy",
)  # given up in this order, for width


def size_of(system: System) -> str:
    """Such as "7 replicas" or "4 servers at api". Empty where neither was counted."""
    count, noun = (system.replicas, "replica") if system.in_replicas else (system.servers, "server")
    return f"{counted(count, noun)}{f' at {system.pool}' if system.pool else ''}" if count else ""


def changes(system: System) -> str:
    """What differs from today's system, beside the load and the number of servers."""
    said = [f"{format_number(system.speedup)}x speed"] if system.speedup != 1 else []
    said += [f"{name}={count}" for name, count in system.station_servers.items() if name != system.pool]
    for speeds in (system.station_speedups, system.route_speedups):
        said += [f"{name} {format_number(speed)}x speed" for name, speed in speeds.items()]
    said += [f"{name} at {percent(share)}" for name, share in system.route_shares.items()]
    said += [f"{system.queues} queues"] if (system.queues or 0) > 1 else []
    said += [] if system.queue_limit is None else [f"{system.queue_limit:,} places to wait"]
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


def all_columns(document: WhatifDocument) -> list[Columns]:
    """Every table, as its headers and their cells, without the columns that hold nothing."""
    rows, slo, growth, law = document.scenarios, document.slo, document.growth, document.scalability
    found = [_identity(rows) | _outcomes(rows)] if rows else []
    found += [_limits(slo.systems)] if slo and len(slo.systems) > 1 else []
    found += [_growth(growth.periods)] if growth else []
    found += [_spikes(rows)] if len(rows) > 1 and rows[0].spike else []
    found += [_pooling(row, row.pooling) for row in rows if row.pooling]
    found += [_scalability(law)] if law else []
    return [filled(columns) for columns in found if columns]


def all_text(document: WhatifDocument) -> list[str]:
    return [
        fitted(columns, _SPARE, left=[name for name in columns if name.startswith(("From ", "At "))])
        for columns in all_columns(document)
    ]


def legend(rows: Sequence[Outcome]) -> str:
    marks = {
        "? marks a best estimate with no upper bound.": any(
            each.response_seconds and each.response_seconds.mean.high is None for each in rows
        ),
        "In overload, +N/s is how fast the backlog grows.": any(each.backlog_growth for each in rows),
    }
    return " ".join(text for text, applies in marks.items() if applies)


def _growth(periods: Sequence[GrowthPeriod]) -> Columns:
    after = [span(each.after_seconds) if each.after_seconds else "peak" for each in periods]
    rows = [each.outcome for each in periods]
    load = {"growth": after, "rate": cells((each.rate for each in rows), format_rate)}
    if rows[0].system.in_replicas:
        return load | _outcomes(rows) | {"replicas needed": cells(each.min_replicas for each in periods)}
    return load | _outcomes(rows) | {"servers needed": cells(each.min_servers for each in periods)}


def _pooling(row: Outcome, layouts: Mapping[str, Outcome]) -> Columns:
    load = f"{row.users:,} users" if row.users else format_rate(row.rate or 0.0)
    names = {f"At {load} on {row.system.servers:,}": [_LAYOUTS[name] for name in layouts]}
    return names | _outcomes(list(layouts.values()))


def _scalability(law: ScalabilityDocument) -> Columns:
    rows = [
        ("contention (alpha)", law.contention),
        ("coherency (beta)", law.coherency),
        ("throughput of one (gamma)", law.unit_throughput),
        ("best concurrency", law.peak_concurrency),
        ("highest throughput", law.peak_throughput),
        *((f"throughput at {each.concurrency:,g}", each.throughput) for each in law.predictions),
    ]
    return {
        f"From {law.points:,} points": [name for name, _ in rows],
        "fitted": cells((each.value for _, each in rows), _precise),
        "90% interval": [interval(each, format_number) for _, each in rows],
    }


def _identity(rows: Sequence[Outcome]) -> Columns:
    """The load, and whatever else tells the rows apart."""
    columns = {
        "users": cells(each.users for each in rows),
        "rate": cells((each.rate for each in rows), format_rate),
        "x peak": cells((each.load for each in rows), format_number),
    }
    return columns | _system([each.system for each in rows])


def _system(rows: Sequence[System]) -> Columns:
    sizes = cells(each.replicas if rows[0].in_replicas else each.servers for each in rows)
    columns = {"replicas" if rows[0].in_replicas else "servers": sizes}
    varying = {"speed": cells((each.speedup for each in rows), _times)}
    for name in rows[0].station_servers:
        varying[label(name, 12)] = cells(each.station_servers[name] for each in rows)
    for name in rows[0].station_speedups:
        varying[f"{label(name, 12)} speed"] = cells((each.station_speedups[name] for each in rows), _times)
    return columns | {
        name: texts for name, texts in varying.items() if len(set(texts)) > 1 and texts != sizes
    }


def _outcomes(rows: Sequence[Outcome]) -> Columns:
    statistics = next((list(each.response_seconds) for each in rows if each.response_seconds), ["mean"])
    times = {name: [_time(each.response(name)) for each in rows] for name in statistics}
    intervals = [interval(mean) if (mean := each.response("mean")) else "-" for each in rows]
    for at, row in enumerate(rows):
        if row.stable is False:
            times["mean"][at] = "overload"
            intervals[at] = f"+{format_rate(row.backlog_growth)}" if row.backlog_growth else "-"
    busy = cells((each.utilization for each in rows), _busy)
    fullest = [label(each.fullest_pool or "-", 16) for each in rows]
    columns = {"fullest pool": fullest, "busy": busy, "mean": times.pop("mean"), "90% interval": intervals}
    columns |= times | {"lost": _values((each.loss for each in rows), _loss)}
    if any(verdict.measure == "wait" for verdict in rows[0].targets):
        columns["mean wait"] = [_time(each.wait_seconds.mean if each.wait_seconds else None) for each in rows]
    if rows[0].targets:
        columns["SLO"] = [_VERDICTS[each.slo_met] for each in rows]
    return columns


def _limits(systems: Sequence[SystemLimits]) -> Columns:
    limits = [each.limits for each in systems]
    if limits[0].in_users:
        best, safe = cells(x.max_users for x in limits), cells(x.max_users_cautious for x in limits)
    else:
        best = cells((each.max_rate for each in limits), format_rate)
        safe = cells((each.max_rate_cautious for each in limits), format_rate)
    if not any(each.max_rate for each in limits):
        return {}
    return _system([each.system for each in systems]) | {"target holds up to": best, "to be safe": safe}


def _spikes(rows: Sequence[Outcome]) -> Columns:
    spikes = [each.spike for each in rows if each.spike]
    columns = {
        "spike's delay": [_time(each.worst_delay_seconds) for each in spikes],
        "backlog": _values((each.backlog for each in spikes), format_number),
        "drains in": [_time(each.drain_seconds) for each in spikes],
        "lost": _values((each.lost for each in spikes), "{:,.0f}".format),
        "SLO": [_VERDICTS[each.slo_met] if each.targets else "-" for each in spikes],
    }
    return _identity(rows) | columns


def _values(estimates: Iterable[Estimate | None], form: Form) -> list[str]:
    return cells((each.value if each else None for each in estimates), form)


def _time(estimate: Estimate | None) -> str:
    if estimate is None:
        return "-"
    return f"{format_seconds(estimate.value)}{'?' if estimate.high is None else ''}"


def _precise(value: float) -> str:
    return f"{value:,.0f}" if value >= 1e4 else f"{value:,.5g}"


def _times(factor: float) -> str:
    return f"{format_number(factor)}x"


def _busy(share: float) -> str:
    return f"{share:,.0%}" if not 0.99 < share < 1 else percent(share)


def _loss(share: float) -> str:
    return percent(share) if share >= 1e-5 or not share else "<0.001%"
