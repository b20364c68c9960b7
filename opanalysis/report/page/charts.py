"""What the page's script draws: finished numbers, in the units of each chart's axes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from collectors.text import printable
from opanalysis.fitted.model import Estimate, statistic_name
from opanalysis.models.targets import Target
from opanalysis.pipeline.outlook import SizeOutlook
from opanalysis.pipeline.page import PageDocument, Series, TimeSeries
from opanalysis.units import format_rate, format_seconds
from opanalysis.whatif.whatif_schema import Outcome, ScalabilityDocument

_KNEE = 0.9  # the utilization whose times fill the main chart's height
_WIDEST_LINEAR = 40  # the greatest ratio of times that one linear axis shows
Pairs = list[tuple[float, float]]


class Unit(NamedTuple):
    name: str
    scale: float

    def of(self, value: float | None) -> float | None:
        return None if value is None else float(f"{value * self.scale:.5g}")

    def each(self, values: Iterable[float | None]) -> list[float | None]:
        return [self.of(value) for value in values]


_PERCENT, _COUNT = Unit("%", 100), Unit("requests", 1)


class Points(NamedTuple):
    x: Series
    y: Series


class Curve(NamedTuple):
    x: Series
    value: Series
    low: Series
    high: Series


class Mark(NamedTuple):
    """Where one place of the load control lies, with a height for each statistic."""

    x: float | None
    y: Series


class TargetLine(NamedTuple):
    y: float | None
    text: str


@dataclass(frozen=True)
class SystemCurves:
    curves: Mapping[str, Curve]
    today: bool
    capacity: float | None
    bounded: bool
    capacity_text: str
    marks: Sequence[Mark]


@dataclass(frozen=True)
class LoadChart:
    title: str
    x: str
    y: str
    range: Series
    logarithmic: bool
    statistics: Sequence[str]
    points: Mapping[str, Points]
    end: float | None  # of the data
    targets: Sequence[TargetLine]
    systems: Sequence[SystemCurves]


class Line(NamedTuple):
    station: int
    name: str
    y: Series


class Panel(NamedTuple):
    title: str
    unit: str
    series: Sequence[Line]


class Shading(NamedTuple):
    """An episode, in milliseconds since 1970. One that lasts has no end."""

    kind: str
    start: int
    end: int | None


@dataclass(frozen=True)
class TimeCharts:
    interval: str
    names: Sequence[str]
    hidden: int  # stations that are not drawn
    times: Sequence[Series]  # for each station, in milliseconds since 1970
    panels: Sequence[Panel]
    episodes: Sequence[Shading]


@dataclass(frozen=True)
class ScalingChart:
    x: str
    y: str
    points: Points
    curve: Curve


def _time_unit(seconds: float) -> Unit:
    return Unit("ms", 1e3) if seconds < 3 else Unit("s", 1) if seconds < 600 else Unit("min", 1 / 60)


def _rate_unit(rate: float) -> Unit:
    return Unit("requests a second", 1) if rate >= 0.5 else Unit("requests a minute", 60)


def load_chart(page: PageDocument) -> LoadChart | None:
    """Response time against load or, from a source without times, utilization."""
    if not page.outlook or not page.model:
        return None
    systems = page.outlook.systems
    today = next((each for each in systems if each.asked is None), systems[0])
    timed = any(each.response_seconds for system in systems for each in system.curve)
    if not timed and today.capacity is None:
        return None
    targets = [
        each for each in page.outlook.targets if each.measure == ("response" if timed else "utilization")
    ]
    names = _statistics(today.curve, targets) if timed else ["busy"]
    points = {name: _measured(page, name) for name in names}
    bottom, top, logarithmic = _height(today.curve, points, targets) if timed else (0, 1.05, False)
    end = max([*(rate for pairs in points.values() for rate, _ in pairs), page.model.peak_rate or 0.0])
    x = _rate_unit(end or today.curve[-1].rate or 1.0)
    y = _time_unit(top) if timed else _PERCENT
    overloaded = today.capacity is None and not any(each.stable for each in today.curve)
    return LoadChart(
        title="Response time" if timed else "Busy time",
        x=x.name,
        y=y.name,
        range=y.each([bottom, top]),
        logarithmic=logarithmic,
        statistics=names,
        points={
            name: Points(x.each(rate for rate, _ in pairs), y.each(value for _, value in pairs))
            for name, pairs in points.items()
        },
        end=x.of(end or None),
        targets=[TargetLine(y.of(each.limit), printable(each.text)) for each in targets],
        systems=[_curves(system, [] if overloaded else names, x, y) for system in systems],
    )


def _statistics(curve: Sequence[Outcome], targets: Sequence[Target]) -> list[str]:
    """The mean, p95, and the first other percentile that a target names."""
    named = [statistic_name(round(each.share * 100, 9)) for each in targets if each.share]
    known = [name for name in dict.fromkeys(["p95", *named]) if any(each.response(name) for each in curve)]
    return ["mean", *known][:3]


def _measured(page: PageDocument, name: str) -> Pairs:
    own = [each for each in page.timelines if page.only in (None, each.name)]
    pairs: Iterable[tuple[float | None, float | None]] = {
        "mean": [(each.throughput, each.mean_response_seconds) for each in page.points],
        "p95": [(each.throughput, each.p95_response_seconds) for each in page.points],
    }.get(name, [])
    if name == "busy" and len(own) == 1:
        pairs = zip(own[0].throughput, own[0].utilization, strict=True)
    return [(x, y) for x, y in pairs if x and y is not None]


def _estimate(scenario: Outcome, name: str) -> Estimate | None:
    if name != "busy":
        return scenario.response(name)
    busy = scenario.utilization
    return Estimate(busy, busy, busy) if busy else None


def _height(
    curve: Sequence[Outcome], points: Mapping[str, Pairs], targets: Sequence[Target]
) -> tuple[float, float, bool]:
    """The ends of the time axis, and whether it must be logarithmic to hold everything."""
    calm = [each for each in curve if (each.utilization or 0) <= _KNEE]
    times = [time.value for each in calm for name in points if (time := _estimate(each, name))]
    times += [value for pairs in points.values() for _, value in pairs]
    times = sorted(filter(None, [*times, *(each.limit for each in targets)])) or [1.0]
    if times[-1] > _WIDEST_LINEAR * times[len(times) // 10]:
        return times[0] / 2, times[-1] * 2, True
    return 0.0, times[-1] * 1.4, False


def _curves(system: SizeOutlook, names: Sequence[str], x: Unit, y: Unit) -> SystemCurves:
    def curve(name: str) -> Curve:
        known = [(each.rate, time) for each in system.curve if (time := _estimate(each, name))]
        return Curve(
            x.each(rate for rate, _ in known),
            y.each(time.value for _, time in known),
            y.each(time.low for _, time in known),
            y.each(time.high for _, time in known),
        )

    def mark(outcome: Outcome) -> Mark:
        times = (_estimate(outcome, name) for name in names)
        return Mark(x.of(outcome.rate), y.each(time.value if time else None for time in times))

    capacity = system.capacity
    bounded = bool(capacity and capacity.high)
    text = f"capacity{'' if bounded else ', perhaps'} {format_rate(capacity.value)}" if capacity else ""
    return SystemCurves(
        curves={name: curve(name) for name in names},
        today=system.asked is None,
        capacity=x.of(capacity.value) if capacity else None,
        bounded=bounded,
        capacity_text=text,
        marks=[mark(step.outcome) for step in system.steps],
    )


def time_charts(page: PageDocument) -> TimeCharts | None:
    timelines = [each for each in page.timelines if len(each.start) > 1]
    if not timelines:
        return None

    def lines(series: Iterable[Series]) -> list[Line]:
        return [Line(at, "", values) for at, values in enumerate(series)]

    panels = [
        _panel("Throughput", lines(each.throughput for each in timelines), _rate_unit),
        _response_panel(timelines),
        _panel("Requests in the system", lines(each.mean_in_system for each in timelines), lambda _: _COUNT),
        _panel("Measured busy time", lines(each.utilization for each in timelines), lambda _: _PERCENT),
        _panel("Replicas", lines(each.replicas for each in timelines), lambda _: Unit("replicas", 1)),
    ]
    return TimeCharts(
        interval=format_seconds(timelines[0].seconds),
        names=[printable(each.name)[:60] for each in timelines] if len(page.stations) > 1 else [],
        hidden=len(page.stations) - len(timelines),
        times=[[start and round(start * 1000) for start in each.start] for each in timelines],
        panels=list(filter(None, panels)),
        episodes=[
            Shading(each.kind, round(each.start * 1000), None if each.end is None else round(each.end * 1000))
            for each in page.episodes
        ],
    )


def _response_panel(timelines: Sequence[TimeSeries]) -> Panel | None:
    first = timelines[0]
    if len(timelines) == 1 and any(first.p95_response_seconds):
        both = [Line(0, "mean", first.mean_response_seconds), Line(0, "p95", first.p95_response_seconds)]
        return _panel("Response time", both, _time_unit)
    means = [Line(at, "", each.mean_response_seconds) for at, each in enumerate(timelines)]
    return _panel("Mean response time", means, _time_unit)


def _panel(title: str, lines: Sequence[Line], unit_for: Callable[[float], Unit]) -> Panel | None:
    known = [value for line in lines for value in line.y if value is not None]
    if not known:
        return None
    unit = unit_for(max(known))
    return Panel(title, unit.name, [line._replace(y=unit.each(line.y)) for line in lines])


def scaling_chart(law: ScalabilityDocument) -> ScalingChart:
    measured, fitted = law.measured[:: len(law.measured) // 1000 + 1], [each.throughput for each in law.curve]
    return ScalingChart(
        x={"users": "users", "servers": "servers"}.get(law.basis, "concurrency"),
        y="throughput, in the table's unit" if law.basis == "table" else "requests a second",
        points=Points([each.concurrency for each in measured], [each.throughput for each in measured]),
        curve=Curve(
            _COUNT.each(each.concurrency for each in law.curve),
            _COUNT.each(each.value for each in fitted),
            _COUNT.each(each.low for each in fitted),
            _COUNT.each(each.high for each in fitted),
        ),
    )
