"""Deciding which station each file or counter series belongs to."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import PurePath

from collectors.errors import InputError
from collectors.report import ReadReport
from collectors.tables import CounterSamples
from opanalysis.laws.measurements import Measurements
from opanalysis.pipeline.hosts import Hosts, mostly_overlap
from opanalysis.pipeline.parts import Part
from opanalysis.pipeline.sources import ENTRY, Source


@dataclass
class Reading:
    """Everything read. The first station is the entry point."""

    stations: list[Measurements] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)  # of each station
    report: ReadReport = field(default_factory=ReadReport)
    files: list[str] = field(default_factory=list)


@dataclass
class _Station:
    order: int
    name: str | None  # None for a log that the user did not name
    format: str
    source: Source
    data: Hosts | Measurements


class Stations:
    """Collects parts in any order, and lists the stations in the order of their sources."""

    def __init__(self, sources: list[Source]) -> None:
        self._sources = sources
        self._found: dict[tuple[str | None, ...], _Station] = {}
        self.report = ReadReport()
        self.files: list[str] = []

    def add_log(self, source: Source, path: str, part: Part) -> None:
        self.report.add(part.report)
        self.files.append(path)
        kind = part.report.format.split("+")[0]
        for service, measurements in part.stations.items():
            if not measurements.from_requests:
                continue  # all of it lay outside --since and --until
            key = ("log", source.name, None if source.name else kind, service)
            hosts = Hosts(source.settings.fit.shared_queue or len(part.stations) > 1)
            found = _Station(self._order(source), service or source.name, kind, source, hosts)
            data = self._found.setdefault(key, found).data
            assert isinstance(data, Hosts)
            data.add(path, measurements)

    def add_counters(
        self, source: Source, label: str, tables: Iterable[CounterSamples], report: ReadReport
    ) -> None:
        measured: dict[str, Measurements] = {}
        for samples in tables:
            if samples.station not in measured:
                measured[samples.station] = Measurements(samples.station, source.settings.measure)
            measured[samples.station].add_counters(samples)
        self.report.add(report)
        self.files.append(label)
        for name, measurements in measured.items():
            if source.name:
                name = source.name if len(measured) == 1 else f"{source.name}/{name}"
            if len(measurements.intervals):
                self._add_series(
                    _Station(self._order(source), name, report.format, source, measurements), label
                )

    def reading(self) -> Reading:
        result = Reading(report=self.report, files=self.files)
        taken: set[str] = set()
        for found in sorted(self._found.values(), key=lambda found: found.order):
            name = wanted = found.name or (found.format if result.stations else ENTRY)
            while name in taken:
                name = f"{wanted}-{len(taken) + 1}" if name == wanted else f"{name}+"
            taken.add(name)
            station = found.data.whole(name, self.report) if isinstance(found.data, Hosts) else found.data
            station.name = name
            if len(station.intervals):
                result.stations.append(station)
                result.sources.append(found.source)
            elif result.stations:
                self.report.warn(f"The filters leave no request of {name}, so it is left out.")
            else:
                break
        if not result.stations:
            raise InputError(self._why_empty())
        return result

    def _why_empty(self) -> str:
        selection = self._sources[0].settings.measure.selection
        rules = [f"--include {rule}" for rule in selection.include]
        rules += [f"--exclude {rule}" for rule in selection.exclude]
        if rules and self._found:
            return f"No request is left after {' '.join(rules)}. Run without filters to see the routes."
        if selection.since is not None or selection.until is not None:
            return "Nothing lies between --since and --until. Run without them to see the time covered."
        files = ", ".join(self.files)
        if reasons := ", ".join(self.report.invalid_intervals):
            return f"No valid interval is in {files}: {reasons}."
        return f"There are no requests or samples in {files}. Give a file that covers some traffic."

    def _add_series(self, new: _Station, label: str) -> None:
        earlier = self._found.setdefault(("counters", new.name), new)
        assert isinstance(earlier.data, Measurements) and isinstance(new.data, Measurements)
        if earlier is new:
            return
        if mostly_overlap(earlier.data, new.data):  # the same device on another host
            new.name = f"{PurePath(label).name}/{new.name}"
            self._found["counters", new.name, label] = new
        else:
            earlier.data.merge(new.data)

    def _order(self, source: Source) -> int:
        return next(at for at, other in enumerate(self._sources) if other is source)
