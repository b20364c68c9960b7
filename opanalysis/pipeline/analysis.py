"""A reading, with the laws applied and a model fitted."""

from dataclasses import dataclass, replace

from collectors.report import ReadReport
from opanalysis.fitted.model import Model
from opanalysis.fitting.driver import fit_station
from opanalysis.fitting.result import Fit, FitOptions
from opanalysis.laws import consistency
from opanalysis.laws.measurements import Measurements
from opanalysis.pipeline.stations import Reading


@dataclass(frozen=True)
class Station:
    measurements: Measurements
    fit: Fit
    visits: float | None = 1.0  # for each request to the entry point; None if it is not behind that
    demand_seconds: float | None = None  # server time for each request to the entry point
    entry_capacity: float | None = None  # the entry point's rate at which this station saturates

    @property
    def name(self) -> str:
        return self.measurements.name


@dataclass(frozen=True)
class Findings:
    """`model` predicts end to end. With one station it is that station's own."""

    stations: list[Station]
    model: Model
    report: ReadReport
    files: list[str]
    warnings: list[str]
    bottleneck: str | None = None
    next_bottleneck: str | None = None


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
        model, warnings = stations[0].fit.model, []
        bottlenecks = (stations[0].name if model.summary.capacity and len(stations) == 1 else None, None)
    else:
        from opanalysis.fitting.system import fit_system

        system = fit_system([reading.stations[at] for at in joined], [options[at] for at in joined])
        for at, found in zip(joined, system.stations, strict=True):
            stations[at] = Station(
                reading.stations[at], found.fit, found.visits, found.demand_seconds, found.capacity
            )
        model, warnings, bottlenecks = (
            system.model,
            list(system.warnings),
            (system.bottleneck, system.next_bottleneck),
        )
    ordered = [stations[at] for at in sorted(stations)]
    warnings = [*_warnings(reading, ordered), *warnings]
    return Findings(ordered, model, reading.report, reading.files, warnings, *bottlenecks)


def _is_beside_entry(reading: Reading, at: int) -> bool:
    """A machine's other disks, or a proxy's other backends, are no tiers behind the first one."""
    entry, station = reading.stations[0], reading.stations[at]
    if at == 0 or entry.from_requests or station.from_requests:
        return False
    if entry.busy_hides_parallelism or not entry.completions:
        return True
    return reading.sources[at] is reading.sources[0] and bool(station.completions)


def _alone(measurements: Measurements, options: FitOptions, visits: float | None) -> Station:
    fit = fit_station(measurements, options)
    summary = fit.model.summary
    if visits is None or summary.capacity is None:
        return Station(measurements, fit, visits)
    demand = summary.servers / summary.capacity.value if summary.servers else None
    return Station(measurements, fit, visits, demand, summary.capacity.value)


def _warnings(reading: Reading, stations: list[Station]) -> list[str]:
    report = reading.report
    found = list(report.warnings)
    for reason, skipped in report.skipped.items():
        lines = "line" if skipped.count == 1 else "lines"
        place = f"line {skipped.first_line:,} of {skipped.source}"
        found.append(f"Skipped {skipped.count:,} {lines}: {reason} (first at {place}).")
    for reason, count in report.invalid_intervals.items():
        found.append(f"Left out {count:,} invalid {'interval' if count == 1 else 'intervals'}: {reason}.")
    # Twenty disks with one complaint get one line.
    complaints: dict[str, list[str]] = {}
    for station in stations:
        notes = station.fit.warnings
        if station is not stations[0] and notes and notes[0].startswith(station.fit.reason):
            # Each station's own figures are in its `reason`; here they would bury the other warnings.
            notes = ("The data does not show where it fills.", *notes[1:])
        for text in (*consistency.warnings(station.measurements), *notes):
            complaints.setdefault(text, []).append(station.name)
    for text, names in complaints.items():
        found.append(text if len(stations) == 1 else f"{', '.join(names)}: {text}")
    return list(dict.fromkeys(found))
