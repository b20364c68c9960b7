"""A reading, with the laws applied and a model fitted."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from collectors.report import ReadReport
from opanalysis.episodes.episode import Episode
from opanalysis.fitted.model import Model
from opanalysis.fitting.fleet.assessing import assess, healthy_tiers
from opanalysis.fitting.fleet.assessment import Assessment, PoolFit, ReplicaCounts
from opanalysis.fitting.fleet.episode_notices import about_incidents
from opanalysis.fitting.result import Fit, FitOptions
from opanalysis.laws import consistency
from opanalysis.laws.measurements import Measurements
from opanalysis.laws.timeline import Peak
from opanalysis.notices import Notice
from opanalysis.pipeline.stations import Reading


@dataclass(frozen=True)
class Station:
    measurements: Measurements
    assessment: Assessment
    visits: float | None = 1.0  # for each request to the entry point; None if it is not behind that
    demand_seconds: float | None = None  # server time for each request to the entry point
    entry_capacity: float | None = None  # the entry point's rate at which this station saturates

    @property
    def name(self) -> str:
        return self.measurements.name

    @property
    def fit(self) -> Fit:
        return self.assessment.fit

    @property
    def peak(self) -> Peak | None:
        """Of real demand, which the measurements' own peak is not where there was an outage."""
        return self.assessment.peak

    @property
    def episodes(self) -> tuple[Episode, ...]:
        return self.assessment.episodes

    @property
    def replicas(self) -> ReplicaCounts | None:
        return self.assessment.replicas

    @property
    def pools(self) -> tuple[PoolFit, ...]:
        return self.assessment.pools


@dataclass(frozen=True)
class Findings:
    """`model` predicts end to end. With one station it is that station's own."""

    stations: list[Station]
    model: Model
    report: ReadReport
    files: list[str]
    notices: list[Notice]
    bottleneck: str | None = None
    next_bottleneck: str | None = None

    @property
    def warnings(self) -> list[str]:
        """The notices' texts. Twenty disks with one complaint get one line."""
        alone = self.stations[0].name if len(self.stations) == 1 else None
        about: dict[str, list[str]] = {}
        for notice in self.notices:
            names = about.setdefault(notice.text, [])
            if notice.station and notice.station not in (alone, *names):
                names.append(notice.station)
        return [f"{', '.join(names)}: {text}" if names else text for text, names in about.items()]


def examine(reading: Reading, *, backtest: bool = True) -> Findings:
    options = [replace(source.settings.fit, backtest=backtest) for source in reading.sources]
    for at, source in enumerate(reading.sources):
        # A pin on the command line reaches every source, but describes the entry point.
        if at and source.settings is reading.sources[0].settings:
            options[at] = replace(options[at], servers=None, service=None)
    joined = [at for at in range(len(options)) if not _is_beside_entry(reading, at)]
    stations = {
        at: _alone(measurements, options[at], visits=None if at else 1.0)
        for at, measurements in enumerate(reading.stations)
        if at not in joined or len(joined) == 1
    }
    bottlenecks: tuple[str | None, str | None]
    if len(joined) == 1:
        model, notices = stations[0].fit.model, []
        bottlenecks = (stations[0].name if model.summary.capacity and len(stations) == 1 else None, None)
    else:
        from opanalysis.fitting.system import fit_system

        tiers, incidents = healthy_tiers([reading.stations[at] for at in joined])
        system = fit_system(tiers, [options[at] for at in joined])
        for at, tier, found in zip(joined, tiers, system.stations, strict=True):
            own = () if at else tuple(incidents)
            fit = replace(found.fit, notices=(*about_incidents(own), *found.fit.notices))
            assessment = Assessment(fit, tier.peak(), own)
            stations[at] = Station(
                reading.stations[at], assessment, found.visits, found.demand_seconds, found.capacity
            )
        model, bottlenecks = system.model, (system.bottleneck, system.next_bottleneck)
        notices = list(system.notices)
    notices += consistency.idle_filters(reading.stations)
    ordered = [stations[at] for at in sorted(stations)]
    notices = [*_about_reading(reading.report), *_about_stations(ordered), *notices]
    return Findings(ordered, model, reading.report, reading.files, notices, *bottlenecks)


def _is_beside_entry(reading: Reading, at: int) -> bool:
    """A machine's other disks, or a proxy's other backends, are no tiers behind the first one."""
    entry, station = reading.stations[0], reading.stations[at]
    if at == 0 or entry.from_requests or station.from_requests:
        return False
    if entry.busy_hides_parallelism or not entry.completions:
        return True
    return reading.sources[at] is reading.sources[0] and bool(station.completions)


def _alone(measurements: Measurements, options: FitOptions, visits: float | None) -> Station:
    found = assess(measurements, options)
    summary = found.fit.model.summary
    if visits is None or summary.capacity is None:
        return Station(measurements, found, visits)
    demand = summary.servers / summary.capacity.value if summary.servers else None
    return Station(measurements, found, visits, demand, summary.capacity.value)


def _about_reading(report: ReadReport) -> Iterator[Notice]:
    for text in dict.fromkeys(report.warnings):
        yield Notice.of("source_warning", text=text)
    for reason, lines in report.skipped.items():
        yield Notice.of(
            "skipped_lines", count=lines.count, reason=reason, line=lines.first_line, source=lines.source
        )
    for reason, count in report.invalid_intervals.items():
        yield Notice.of("invalid_intervals", count=count, reason=reason)


def _about_stations(stations: list[Station]) -> Iterator[Notice]:
    for station in stations:
        notes = station.fit.notices
        if station is not stations[0] and station.fit.reason in notes:
            # Each station's own figures are in its `reason`; here they would bury the other warnings.
            others = (
                each for each in notes if each != station.fit.reason and each.code != "capacity_unknown"
            )
            notes = (Notice.of("limit_not_shown"), *others)
        for notice in (*consistency.notices(station.measurements), *notes):
            yield notice.about(notice.station or station.name)
