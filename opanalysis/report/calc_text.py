"""The results of `calc` and `simulate` as text, from the same dictionaries that --json prints."""

import math
from collections.abc import Iterator
from typing import Any

from collectors.text import printable
from opanalysis.report.calc_format import WIDTH, figure, percent, records, table, wrapped
from opanalysis.units import YEAR, format_number, format_seconds

Result = dict[str, Any]

_SHARES = {
    "utilization": "Utilization",
    "throughput": "Throughput",
    "p_wait": "Have to wait",
    "p_block": "Turned away",
    "p_abandon": "Give up waiting",
    "p_empty": "Time empty",
    "p_full": "Time full",
}
_ONLY_IF_ANY = ("p_block", "p_abandon", "p_full")
_SPREADS = {
    "response_seconds": "Response",
    "wait_seconds": "Wait",
    "in_system": "In system",
    "in_queue": "In queue",
}
_STATISTICS = {"mean": "mean", "std": "std dev", "p50": "p50", "p90": "p90", "p95": "p95", "p99": "p99"}
_WITH_INTERVALS = {
    "mean_in_system": "Mean in system",
    "mean_response_seconds": "Mean response",
    "p95_response_seconds": "p95 response",
    "p99_response_seconds": "p99 response",
}
_SUMMARY = {
    "rate": "rate",
    "utilization": "busy",
    "p_block": "lost",
    "mean_wait_seconds": "mean wait",
    "mean_response_seconds": "mean response",
    "p95_response_seconds": "p95",
}
_SOLVED = {
    "servers": "Fewest servers",
    "max_in_system": "Capacity (served and waiting)",
    "rate": "Highest rate",
    "users": "Most users",
    "service_seconds": "Longest service time",
}
_LAWS = _SHARES | {
    "mean_response_seconds": "Mean response",
    "mean_in_system": "Mean in system",
    "mean_wait_seconds": "Mean wait",
    "mean_in_queue": "Mean in queue",
    "service_seconds": "Service time",
    "demand_seconds": "Service demand",
    "think_seconds": "Think time",
    "period_seconds": "Period",
    "busy_seconds": "Busy time",
    "capacity": "Highest throughput",
}
_STATIONS = {
    "servers": "servers",
    "visits": "visits",
    "demand_seconds": "demand",
    "utilization": "busy",
    "mean_in_system": "inside",
    "residence_seconds": "time spent",
}
_MOST_STATES = 12


def render(result: Result) -> str:
    sections = {"laws": _laws, "network": _network}.get(result["model"], _queue)(result)
    return "\n\n".join(section for section in sections if section)


def _queue(result: Result) -> Iterator[str]:
    yield _heading(result)
    if "slo" in result:
        yield _slo(result["slo"])
    shown = {key: label for key, label in _SHARES.items() if key not in _ONLY_IF_ANY or result.get(key)}
    yield _headline(result, shown | (_WITH_INTERVALS if result.get("confidence_intervals") else {}))
    spreads = [
        [label, *(figure(name, result.get(f"{statistic}_{name}")) for statistic in _STATISTICS)]
        for name, label in _SPREADS.items()
        if result.get(f"mean_{name}") is not None
    ]
    yield table([["", *_STATISTICS.values()], *spreads]) if spreads else ""
    yield _tails(result)
    yield _states(result)
    yield _matrix(result.get("transition_matrix", []))
    if "growth" in result:
        yield from _growth(result["growth"])
    if "pooling" in result:
        yield _summaries(
            "", [(name.replace("_", " ").capitalize(), row) for name, row in result["pooling"].items()]
        )
    if "steps" in result:
        yield _summaries("Step", [(format_seconds(step["seconds"]), step) for step in result["steps"]])
    if "log" in result:
        yield printable(f"Wrote {result['log']['requests']:,} answered requests to {result['log']['path']}")


def _heading(result: Result) -> str:
    phrases = {
        "rate": "{} arriving",
        "users": "{} users",
        "think_seconds": "{} think time",
        "service_seconds": "{} service",
        "patience_seconds": "{} patience",
        "frame_seconds": "{} frames",
    }
    given = [
        text.format(figure(key, result[key])) for key, text in phrases.items() if result.get(key) is not None
    ]
    if "confidence" in result:
        method = f"{result['requests']:,} simulated requests, seed {result['seed']}"
    elif not result["stable"]:
        method = "no solution" if result["stable"] is None else "overloaded"
    elif not result["exact"]:
        method = "approximate" if result["model"] != "network" else "simulated"
    else:
        method = "exact" if result.get("exact_spread", True) else "exact means"
    name = result["model"][0].upper() + result["model"][1:]
    return wrapped(f"{name}{': ' * bool(given)}{', '.join(given)} ({method})")


def _headline(result: Result, labels: dict[str, str]) -> str:
    intervals = result.get("confidence_intervals") or {}
    rows = [["", "", "95% interval"]] if intervals else []
    for key, label in labels.items():
        if result.get(key) is not None:
            span = " to ".join(figure(key, end) for end in intervals.get(key, {}).values())
            rows.append([label, figure(key, result[key]), span])
    return table(rows) if rows else ""


def _slo(slo: Result) -> str:
    lines = []
    if slo["value"] is not None:
        lines.append(f"{_SOLVED[slo['solved_for']]}: {figure(slo['solved_for'], slo['value'])}")
    for target in slo["targets"]:
        verdict = (
            "met" if target["met"] or slo["met"] else "unreachable" if slo["reachable"] is False else "MISSED"
        )
        unit = "seconds" if target["measure"] in ("response", "wait") else "probability"
        reached = "" if target["value"] is None else f", at {figure(unit, target['value'])}"
        lines.append(wrapped(f"Target {target['target']}: {verdict}{reached}"))
    return "\n".join(lines)


def _tails(result: Result) -> str:
    rows = [
        [f"P(fewer than {tail['count']:,} inside)", figure("probability", tail["probability"])]
        for tail in result.get("below", ())
    ]
    rows += [
        [f"P({time} > {format_seconds(tail['seconds'])})", figure("probability", tail[f"p_{time}"])]
        for tail in result.get("over", ())
        for time in ("response", "wait")
    ]
    return table(rows) if rows else ""


def _states(result: Result) -> str:
    """The share of time with each number inside, grouped into ranges when there are many."""
    shares = result["state_probabilities"] or []
    if sum(shares) < 0.99:
        return ""
    likely = [n for n, share in enumerate(shares) if len(shares) <= _MOST_STATES or share > max(shares) / 200]
    size = math.ceil((likely[-1] + 1 - likely[0]) / _MOST_STATES)
    groups = {n: sum(shares[n : n + size]) for n in range(likely[0], likely[-1] + 1, size)}
    rows = [["Inside", "of the time"]]
    for n, share in groups.items():
        low, high = result["first_state"] + n, result["first_state"] + min(n + size, len(shares)) - 1
        rows.append([f"{low:,}" if low == high else f"{low:,}-{high:,}", percent(share)])
    bars = ["", *("#" * round(40 * share / max(groups.values())) for share in groups.values())]
    return "\n".join(
        f"{line}  {bar}".rstrip() for line, bar in zip(table(rows).splitlines(), bars, strict=True)
    )


def _matrix(matrix: list[list[float]]) -> str:
    if not matrix:
        return ""
    if 8 + 7 * len(matrix[0]) > WIDTH:
        return "The transition matrix is too wide to print. --json has it."
    rows = [[f"from {n}", *(f"{chance:.4f}" for chance in row)] for n, row in enumerate(matrix)]
    return table([["", *(f"to {n}" for n in range(len(matrix[0])))], *rows])


def _summaries(corner: str, named: list[tuple[str, Result]]) -> str:
    losing = any(row["p_block"] for _, row in named)
    return records(
        corner, {key: label for key, label in _SUMMARY.items() if key != "p_block" or losing}, named
    )


def _growth(growth: Result) -> Iterator[str]:
    events = {
        "slo_breaks_after_seconds": "The target is missed",
        "saturates_after_seconds": "The servers saturate",
    }
    yield "\n".join(
        f"{event} {f'in {_later(growth[key])}' if growth[key] else 'already'}."
        for key, event in events.items()
        if growth[key] is not None
    )
    yield _summaries("After", [(_later(row["after_seconds"]), row) for row in growth["periods"]])


def _later(seconds: float) -> str:
    years = seconds / YEAR
    if years >= 1:
        return f"{format_number(years)} year{'s' * (format_number(years) != '1')}"
    return format_seconds(seconds) if seconds else "now"


def _laws(result: Result) -> Iterator[str]:
    quantities = [key for key, value in result.items() if isinstance(value, int | float) and key != "schema"]
    rows = [
        [_LAWS.get(key, key.replace("_", " ").capitalize()), figure(key, result[key])] for key in quantities
    ]
    sources = [result["derived"].get(key, "") for key in quantities]
    yield "\n".join(
        f"{line}   {law}".rstrip() for line, law in zip(table(rows).splitlines(), sources, strict=True)
    )


def _network(result: Result) -> Iterator[str]:
    yield _heading(result)
    yield _headline(result, {"throughput": "Throughput"} | _WITH_INTERVALS)
    named = [(printable(station["name"])[:24], station) for station in result["stations"]]
    yield records("Station", _STATIONS, named)
    bounds = {key: figure(key, value) for key, value in result["bounds"].items()}
    sentences = [f"A response takes at least {bounds['min_response_seconds']}."]
    if result["users"]:
        sentences.append(f"Throughput is at most {bounds['max_throughput']}.")
    if result["bottleneck"] is not None:
        knee = f", from about {bounds['saturation_users']} users" if result["users"] else ""
        limit = figure("capacity", result["capacity"])
        sentences.insert(0, f"The bottleneck is {result['bottleneck']}: it saturates at {limit}{knee}.")
    yield "\n".join(map(wrapped, sentences))
