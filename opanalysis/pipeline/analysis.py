"""A reading, with the laws applied and a model fitted."""

from dataclasses import dataclass, replace

from collectors.report import ReadReport
from opanalysis.fitting.model import Model
from opanalysis.fitting.result import Fit
from opanalysis.fitting.station import fit_station
from opanalysis.laws import consistency
from opanalysis.laws.measurements import Measurements
from opanalysis.pipeline.stations import Reading


@dataclass(frozen=True)
class Station:
    measurements: Measurements
    fit: Fit
    visits: float | None = 1.0  # for each request to the entry point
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
    options = [replace(each, backtest=backtest) for each in reading.fit_options]
    if len(reading.stations) == 1:
        fit = fit_station(reading.stations[0], options[0])
        summary = fit.model.summary
        capacity = summary.capacity.value if summary.capacity else None
        demand = summary.servers / capacity if summary.servers and capacity else None
        only = Station(reading.stations[0], fit, 1.0, demand, capacity)
        warnings = _warnings(reading, [only])
        return Findings(
            [only], fit.model, reading.report, reading.files, warnings, only.name if capacity else None
        )

    from opanalysis.fitting.system import fit_system

    # A pin on the command line reaches every source, but describes the entry point.
    options[1:] = [
        replace(each, servers=None, service=None) if given is reading.fit_options[0] else each
        for each, given in zip(options[1:], reading.fit_options[1:], strict=True)
    ]
    system = fit_system(reading.stations, options)
    stations = [
        Station(measurements, found.fit, found.visits, found.demand_seconds, found.capacity)
        for measurements, found in zip(reading.stations, system.stations, strict=True)
    ]
    warnings = [*_warnings(reading, stations), *system.warnings]
    return Findings(
        stations,
        system.model,
        reading.report,
        reading.files,
        warnings,
        system.bottleneck,
        system.next_bottleneck,
    )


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
        for text in (*consistency.warnings(station.measurements), *station.fit.warnings):
            complaints.setdefault(text, []).append(station.name)
    for text, names in complaints.items():
        found.append(text if len(stations) == 1 else f"{', '.join(names)}: {text}")
    return list(dict.fromkeys(found))
