"""What the page's script draws and shows: finished numbers and sentences, which it only looks up."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from collectors.text import printable
from opanalysis.fitted.model import statistic_name
from opanalysis.report import whatif
from opanalysis.report.verdict import counted, share
from opanalysis.report.whatif_tables import with_interval
from opanalysis.units import format_number, format_rate, format_seconds

Document = dict[str, Any]
_KNEE = 0.9  # the utilization whose times fill the main chart's height
_WIDEST_LINEAR = 40  # the greatest ratio of times that one linear axis shows
_LONGEST_NOTE = 600
_TARGET = {True: "met", False: "missed", None: "cannot tell"}
_PANELS = {
    "throughput": "Throughput",
    "mean_response_seconds": "Mean response time",
    "mean_in_system": "Requests in the system",
    "utilization": "Measured busy time",
}


class Unit(NamedTuple):
    name: str
    scale: float

    def of(self, value: float | None) -> float | None:
        return None if value is None else float(f"{value * self.scale:.5g}")

    def each(self, values: Iterable[float | None]) -> list[float | None]:
        return [self.of(value) for value in values]


_PERCENT, _COUNT = Unit("%", 100), Unit("requests", 1)


def chart_data(page: Document, answer: Document | None) -> Document:
    return {
        "load": _load_chart(page),
        "controls": page["outlook"] and _controls(page["outlook"], page["bottleneck"]),
        "time": _time_charts(page),
        "scaling": answer and answer["scalability"] and _scaling_chart(answer["scalability"]),
    }


def _time_unit(seconds: float) -> Unit:
    return Unit("ms", 1e3) if seconds < 3 else Unit("s", 1) if seconds < 600 else Unit("min", 1 / 60)


def _rate_unit(rate: float) -> Unit:
    return Unit("requests a second", 1) if rate >= 0.5 else Unit("requests a minute", 60)


def _load_chart(page: Document) -> Document | None:
    """Response time against load or, from a source without times, utilization."""
    outlook = page["outlook"]
    if not outlook:
        return None
    systems = outlook["systems"]
    today = next((each for each in systems if each["asked"] is None), systems[0])
    timed = any(each["response_seconds"] for system in systems for each in system["curve"])
    targets = [
        each for each in outlook["targets"] if each["measure"] == ("response" if timed else "utilization")
    ]
    names = _statistics(today["curve"], targets) if timed else ["busy"]
    points = _points(page, names)
    if not timed and today["capacity"] is None:
        return None
    bottom, top, logarithmic = _height(today["curve"], names, points, targets) if timed else (0, 1.05, False)
    rates = [rate for pairs in points.values() for rate, _ in pairs]
    end = max([*rates, page["model"]["peak_rate"] or 0.0])
    x = _rate_unit(end or today["curve"][-1]["rate"] or 1.0)
    y = _time_unit(top) if timed else _PERCENT
    overloaded = today["capacity"] is None and not any(each["stable"] for each in today["curve"])
    return {
        "title": "Response time" if timed else "Busy time",
        "x": x.name,
        "y": y.name,
        "range": y.each([bottom, top]),
        "logarithmic": logarithmic,
        "statistics": names,
        "points": {
            name: {"x": x.each(rate for rate, _ in pairs), "y": y.each(value for _, value in pairs)}
            for name, pairs in points.items()
        },
        "end": x.of(end or None),
        "targets": [{"y": y.of(each["limit"]), "text": printable(each["text"])} for each in targets],
        "systems": [_curves(system, [] if overloaded else names, x, y) for system in systems],
    }


def _statistics(curve: Sequence[Document], targets: Sequence[Document]) -> list[str]:
    """The mean, p95, and the first other percentile that a target names."""
    named = [statistic_name(round(each["share"] * 100, 9)) for each in targets if each["share"]]
    known = {name for each in curve for name, time in (each["response_seconds"] or {}).items() if time}
    return [name for name in dict.fromkeys(["mean", "p95", *named]) if name in known or name == "mean"][:3]


def _points(page: Document, names: Sequence[str]) -> dict[str, list[tuple[float, float]]]:
    pairs = {
        name: [(each["throughput"], each.get(f"{name}_response_seconds")) for each in page["points"]]
        for name in names
    }
    own = [each for each in page["timelines"] if page["only"] in (None, each["name"])]
    if "busy" in names and len(own) == 1:
        pairs["busy"] = list(zip(own[0]["throughput"], own[0]["utilization"], strict=True))
    return {name: [(x, y) for x, y in found if x and y is not None] for name, found in pairs.items()}


def _estimate(scenario: Document, name: str) -> Document | None:
    if name != "busy":
        found: Document | None = (scenario["response_seconds"] or {}).get(name)
        return found
    busy = scenario["utilization"]
    return busy and dict.fromkeys(("value", "low", "high"), busy)


def _height(
    curve: Sequence[Document], names: Sequence[str], points: Document, targets: Sequence[Document]
) -> tuple[float, float, bool]:
    """The ends of the time axis, and whether it must be logarithmic to hold everything."""
    calm = [each for each in curve if (each["utilization"] or 0) <= _KNEE]
    times = [time["value"] for each in calm for name in names if (time := _estimate(each, name))]
    times += [value for pairs in points.values() for _, value in pairs]
    times = sorted(filter(None, [*times, *(each["limit"] for each in targets)])) or [1.0]
    if times[-1] > _WIDEST_LINEAR * times[len(times) // 10]:
        return times[0] / 2, times[-1] * 2, True
    return 0.0, times[-1] * 1.4, False


def _curves(system: Document, names: Sequence[str], x: Unit, y: Unit) -> Document:
    curves, capacity = {}, system["capacity"]
    for name in names:
        known = [(each["rate"], time) for each in system["curve"] if (time := _estimate(each, name))]
        curves[name] = {"x": x.each(rate for rate, _ in known)} | {
            end: y.each(time[end] for _, time in known) for end in ("value", "low", "high")
        }
    return {
        "curves": curves,
        "today": system["asked"] is None,
        "capacity": capacity and x.of(capacity["value"]),
        "bounded": bool(capacity and capacity["high"]),
        "capacity_text": capacity
        and f"{'capacity' if capacity['high'] else 'capacity, perhaps'} {format_rate(capacity['value'])}",
        "marks": [
            {
                "x": x.of(each["rate"]),
                "y": [y.of((_estimate(each, name) or {}).get("value")) for name in names],
            }
            for each in system["scenarios"]
        ],
    }


def _controls(outlook: Document, bottleneck: str | None) -> Document:
    systems = outlook["systems"]
    timed = [each["response_seconds"] or {} for system in systems for each in system["curve"]]
    names = [name for name in ("mean", "p95", "p99") if any(each.get(name) for each in timed)]
    return {
        "load_name": "Users" if systems[0]["scenarios"][0]["users"] else "Load",
        "servers_name": printable(f"Servers at {bottleneck}") if bottleneck else "Servers",
        "loads": [_load_text(each) for each in systems[0]["scenarios"]],
        "servers": [
            f"{whatif.servers(each['servers'])}{'' if each['asked'] else ' (today)'}" for each in systems
        ],
        "first_load": outlook["first_load"],
        "first_system": outlook["first_system"],
        "answers": [[_answer(each, system, names) for each in system["scenarios"]] for system in systems],
    }


def _load_text(scenario: Document) -> str:
    if scenario["users"]:
        return counted(scenario["users"], "user")
    multiple = scenario["load"]
    times = "the peak" if multiple == 1 else multiple and f"{format_number(multiple)}x the peak"
    return f"{format_rate(scenario['rate'])}{f' ({times})' if times else ''}"


def _answer(scenario: Document, system: Document, names: Sequence[str]) -> Document:
    alone = dict.fromkeys(("slo", "growth", "scalability")) | {"scenarios": [scenario]}
    times, overloaded = scenario["response_seconds"] or {}, scenario["stable"] is False
    missing = "overload" if overloaded else "unknown"
    figures = {"busy": [share(scenario["utilization"]) if scenario["utilization"] else "unknown", ""]}
    figures |= {name: _figure(times.get(name), missing, scenario["stable"] is None) for name in names}
    if scenario["targets"]:
        holds = system["max_rate"] and f"holds up to {format_rate(system['max_rate'])}"
        close = scenario["slo_met"] is not None and not all(each["certain"] for each in scenario["targets"])
        figures["target"] = [_TARGET[scenario["slo_met"]], "could go either way" if close else holds or ""]
    unsure = scenario["stable"] is None or (scenario["targets"] and scenario["slo_met"] is None)
    return {
        "text": " ".join(map(printable, whatif.verdict(alone))),
        "note": printable(" ".join(scenario["warnings"]))[:_LONGEST_NOTE],
        "tone": "bad" if overloaded or scenario["slo_met"] is False else "unsure" if unsure else "good",
        "figures": figures,
    }


def _figure(time: Document | None, missing: str, only_a_bound: bool) -> list[str]:
    if time is None:
        return [missing, ""]
    if only_a_bound:
        return [f"\N{GREATER-THAN OR EQUAL TO} {format_seconds(time['low'])}", "no upper bound"]
    value, _, interval = with_interval(time).partition(" (")
    return [value, interval[:-1]]


def _time_charts(page: Document) -> Document | None:
    timelines = [each for each in page["timelines"] if len(each["start"]) > 1]
    if not timelines:
        return None
    stations = page["analysis"]["stations"]
    first = min(_epoch(each["measured"]["start"]) for each in stations)
    last = max(_epoch(each["measured"]["end"]) for each in stations)
    # A stray from another year would squeeze all the rest into a line.
    spans = [
        [at for at, start in enumerate(each["start"]) if first - each["seconds"] < start <= last]
        for each in timelines
    ]
    panels = [_panel(key, title, timelines, spans) for key, title in _PANELS.items()]
    return {
        "interval": format_seconds(timelines[0]["seconds"]),
        "names": [printable(each["name"])[:60] for each in timelines] if len(stations) > 1 else [],
        "hidden": len(stations) - len(timelines),
        "times": [
            [start and round(start * 1000) for start in _broken(each, "start", span)]
            for each, span in zip(timelines, spans, strict=True)
        ],
        "panels": list(filter(None, panels)),
    }


def _panel(
    key: str, title: str, timelines: Sequence[Document], spans: Sequence[list[int]]
) -> Document | None:
    series = [(at, _broken(each, key, spans[at]), "") for at, each in enumerate(timelines)]
    if key == "mean_response_seconds" and len(timelines) == 1:
        tail = _broken(timelines[0], "p95_response_seconds", spans[0])
        if any(tail):
            title, series = "Response time", [(0, series[0][1], "mean"), (0, tail, "p95")]
    known = [value for _, values, _ in series for value in values if value is not None]
    if not known:
        return None
    units = {"throughput": _rate_unit(max(known)), "mean_in_system": _COUNT, "utilization": _PERCENT}
    unit = units.get(key) or _time_unit(max(known))
    return {
        "title": title,
        "unit": unit.name,
        "series": [{"station": at, "name": name, "y": unit.each(values)} for at, values, name in series],
    }


def _broken(timeline: Document, key: str, span: Sequence[int]) -> list[float | None]:
    """With None across each gap in the data, so that no line is drawn over it."""
    values: list[float | None] = []
    starts = timeline["start"]
    for at in span:
        if values and starts[at] - starts[at - 1] > 2.5 * timeline["seconds"]:
            values.append(None)
        values.append(timeline[key][at])
    return values


def _epoch(instant: str) -> float:
    return datetime.fromisoformat(instant).timestamp()


def _scaling_chart(law: Document) -> Document:
    measured, curve = law["measured"][:: len(law["measured"]) // 1000 + 1], law["curve"]
    return {
        "x": {"users": "users", "servers": "servers"}.get(law["basis"], "concurrency"),
        "y": "throughput, in the table's unit" if law["basis"] == "table" else "requests a second",
        "points": {
            "x": [each["concurrency"] for each in measured],
            "y": [each["throughput"] for each in measured],
        },
        "curve": {"x": _COUNT.each(each["concurrency"] for each in curve)}
        | {end: _COUNT.each(each["throughput"][end] for each in curve) for end in ("value", "low", "high")},
    }
