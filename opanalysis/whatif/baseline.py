"""A model, with the little of its data that projections and their readers still need."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self

import numpy as np

from collectors.tables import Floats
from opanalysis.episodes.episode import Episode
from opanalysis.fitted.model import Model
from opanalysis.fitting.fleet.assessment import ReplicaCounts
from opanalysis.fitting.result import Fit
from opanalysis.laws.timeline import Peak
from opanalysis.notices import Notice
from opanalysis.whatif.trend import Trend, daily_trend

if TYPE_CHECKING:
    from opanalysis.laws.measurements import Measurements

_FEWEST_POINTS, _MOST_POINTS = 20, 400
_LEAST_REQUESTS = 30  # in a point, on average; with fewer it shows chance and not load


class Point(NamedTuple):
    """One measured interval."""

    throughput: float
    mean_response_seconds: float | None
    p95_response_seconds: float | None
    concurrency: float | None  # requests in the system
    users: float | None  # of a load test
    servers: float | None  # where the source counts them
    # The replicas at the peak over those of this interval. 0 where it is not of the system that was fitted.
    scale: float = 1.0


@dataclass(frozen=True)
class Tier:
    """One station of a system."""

    name: str
    model: Model
    visits: float | None = 1.0


class _Station(Protocol):
    @property
    def measurements(self) -> "Measurements": ...
    @property
    def fit(self) -> Fit: ...
    @property
    def peak(self) -> Peak | None: ...
    @property
    def episodes(self) -> Sequence[Episode]: ...
    @property
    def visits(self) -> float | None: ...
    @property
    def replicas(self) -> ReplicaCounts | None: ...


class _Findings(Protocol):
    @property
    def stations(self) -> Sequence[_Station]: ...
    @property
    def model(self) -> Model: ...
    @property
    def notices(self) -> Sequence[Notice]: ...
    @property
    def bottleneck(self) -> str | None: ...


@dataclass(frozen=True)
class Baseline:
    """`model` predicts end to end, from the entry point `name`. `tiers` is empty for a lone station."""

    model: Model
    name: str = "all"
    notices: tuple[Notice, ...] = ()
    peak_start: float | None = None  # seconds since 1970
    points: tuple[Point, ...] = ()
    tiers: tuple[Tier, ...] = ()
    bottleneck: str | None = None
    trend: Trend | None = None  # of the daily peaks, where the history was long enough

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(notice.text for notice in self.notices)

    @property
    def fitted_points(self) -> list[Point]:
        """Those that the model answers for, each at the same load per replica on the peak's replicas."""
        return [
            each._replace(
                throughput=each.throughput * each.scale,
                concurrency=each.concurrency and each.concurrency * each.scale,
            )
            for each in self.points
            if each.scale
        ]

    @property
    def is_system(self) -> bool:
        """False where the other tiers were measured but not joined, as a machine's other disks are."""
        return self.model.family == "system"

    @classmethod
    def of(cls, findings: _Findings) -> Self:
        """From what the pipeline found."""
        entry = findings.stations[0].measurements
        peak = findings.stations[0].peak
        tiers = tuple(Tier(each.measurements.name, each.fit.model, each.visits) for each in findings.stations)
        return cls(
            findings.model,
            entry.name,
            tuple(findings.notices),
            peak.start if peak else None,
            _points(findings.stations[0]),
            tiers if len(tiers) > 1 else (),
            findings.bottleneck if len(tiers) > 1 else None,
            daily_trend(entry, findings.stations[0].episodes),
        )


def _points(station: _Station) -> tuple[Point, ...]:
    """Whole intervals, thinned evenly over the range of load."""
    from opanalysis.laws.figures import by_interval

    intervals = station.measurements.reported()
    if station.measurements.from_requests and len(intervals):
        sparseness = _LEAST_REQUESTS * len(intervals) / max(station.measurements.completions, 1)
        merged = min(math.ceil(sparseness), len(intervals) // _FEWEST_POINTS)
        intervals = intervals.widened(intervals.width * merged) if merged > 1 else intervals
    figures = by_interval(station.measurements, intervals, None)
    names = ("throughput", "mean_response_seconds", "p95_response_seconds", "mean_in_system")
    counts = intervals.mean("population"), intervals.mean("servers")
    scales = interval_scales(station, intervals.start, intervals.width)
    rows = np.column_stack([*map(figures.__getitem__, names), *counts, scales])
    seconds = intervals.seconds
    rows = rows[(rows[:, 0] > 0) & (seconds >= 0.8 * np.median(seconds))]
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    if len(rows) > _MOST_POINTS:
        rows = rows[np.linspace(0, len(rows) - 1, _MOST_POINTS).round().astype(np.intp)]
    return tuple(Point._make(float(f"{x:.6g}") if np.isfinite(x) else None for x in row) for row in rows)


def interval_scales(station: _Station, start: Floats, width: float) -> Floats:
    """The `scale` of a Point, for the interval from each `start`."""
    scales, counts, at_peak = np.ones(len(start)), station.replicas, station.fit.model.summary.replicas
    if counts is not None and at_peak and len(counts.start):
        scales = at_peak / np.maximum(np.interp(start + width / 2, counts.start, counts.count), 1.0)
    for each in station.episodes:
        if each.kind in ("outage", "slowdown"):
            scales[(start + width > each.start) & (start < (each.end or np.inf))] = 0
    if change := station.fit.change:
        scales[start < change.time] = 0
    return scales
