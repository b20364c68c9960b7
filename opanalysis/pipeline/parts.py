"""Measuring one log file, or one piece of it. This is all that runs on a cluster's workers."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from collectors import logs
from collectors.report import ReadReport
from collectors.tables import Requests
from opanalysis.laws.measurements import Measurements, MeasureOptions

MOST_SERVICES = 100
Progress = Callable[[int], None]


@dataclass
class Part:
    """`stations` has one key, None, for a plain log, and a key for each service in a trace file."""

    report: ReadReport = field(default_factory=ReadReport)
    stations: dict[str | None, Measurements] = field(default_factory=dict)

    def add_batches(self, batches: Iterable[Requests], options: MeasureOptions) -> None:
        for batch in batches:
            if batch.station is None:
                self._station(None, options).add_requests(batch)
                continue
            for code, name in enumerate(batch.station.names):
                rows = replace(batch[batch.station.codes == code], station=None)
                self._station(name if code else None, options).add_requests(rows)
        for station in self.stations.values():
            station.sampled |= self.report.sampled

    def extend(self, later: "Part") -> None:
        """Take in the next piece of the same file."""
        self.report.add(later.report, lines_before=self.report.lines_read)
        for name, station in later.stations.items():
            self._station(name, station.options).merge(station)

    def _station(self, name: str | None, options: MeasureOptions) -> Measurements:
        if name not in self.stations and len(self.stations) >= MOST_SERVICES:
            self.report.warn(f"Services past the first {MOST_SERVICES} are counted together as (other).")
            name = "(other)"
        if name not in self.stations:
            self.stations[name] = Measurements(name or "", options)
        return self.stations[name]


def measure_piece(piece: logs.Piece, options: MeasureOptions, progress: Progress | None = None) -> Part:
    part = Part()
    part.add_batches(logs.read(piece, part.report, progress), options)
    return part
