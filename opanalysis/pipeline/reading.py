"""Reading every source into stations."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Literal

from collectors import counters, logs
from collectors.errors import InputError
from collectors.report import ReadReport
from opanalysis.pipeline import live
from opanalysis.pipeline.parts import Part, measure_piece
from opanalysis.pipeline.settings import RunOptions
from opanalysis.pipeline.sources import Source
from opanalysis.pipeline.stations import Reading, Stations

# Called with a unit and the total, if known. What it yields is called with each further amount done.
Meter = Callable[[Literal["bytes", "seconds"], float | None], AbstractContextManager[Callable[[float], None]]]


@contextmanager
def no_meter(unit: str, total: float | None) -> Iterator[Callable[[float], None]]:
    yield lambda amount: None


@dataclass(frozen=True)
class _LogFile:
    source: Source
    path: str
    pieces: list[logs.Piece]
    optional: bool  # one of many that a folder or pattern turned up


def read_sources(sources: list[Source], run: RunOptions, meter: Meter = no_meter) -> Reading:
    stations = Stations(sources)
    watched, files, refusals = [], [], []
    seen: set[tuple[str | None, str]] = set()
    for source in sources:
        if counters.is_history(source.location):
            report = ReadReport()
            tables = counters.read_history(source.location, source.settings.counters, report)
            stations.add_counters(source, "Prometheus", tables, report)
        elif counters.is_live(source.location):
            watched.append(source)
        else:
            paths = logs.expand(source.location)
            for path in (path for path in paths if (source.name, path) not in seen):
                seen.add((source.name, path))
                optional = len(paths) > 1 or (len(sources) > 1 and _is_empty(path))
                with _refusal(optional, refusals):
                    files += _open(source, path, optional, run, stations)
    _read_logs(files, run, meter, stations, refusals)
    _watch(watched, run, meter, stations)
    return _finished(stations, refusals, sources)


def _open(source: Source, path: str, optional: bool, run: RunOptions, stations: Stations) -> list[_LogFile]:
    """Read a counter file now, or plan a log for later."""
    settings = source.settings
    if counters.detect_file(path, settings.read):
        report = ReadReport()
        stations.add_counters(
            source, path, counters.read_file(path, settings.read, settings.counters, report), report
        )
        return []
    piece_bytes = run.piece_bytes if run.scheduler else None
    return [_LogFile(source, path, logs.plan(path, settings.read, piece_bytes), optional)]


def _read_logs(
    files: list[_LogFile], run: RunOptions, meter: Meter, stations: Stations, refusals: list[InputError]
) -> None:
    if not files:
        return
    work = [(piece, file.source.settings.measure) for file in files for piece in file.pieces]
    sizes = [piece.size for piece, _ in work]
    with meter("bytes", None if None in sizes else sum(size or 0 for size in sizes)) as advance:
        if run.scheduler:
            from opanalysis.pipeline.cluster import measure_on_cluster

            parts = measure_on_cluster(run.scheduler, work, advance)
        else:
            parts = (measure_piece(piece, options, advance) for piece, options in work)
        for file in files:
            whole: Part = next(parts)
            for _ in file.pieces[1:]:
                whole.extend(next(parts))
            with _refusal(file.optional, refusals):
                logs.verify(whole.report, file.path)
                stations.add_log(file.source, file.path, whole)
        next(parts, None)  # lets a cluster's client close


def _watch(sources: list[Source], run: RunOptions, meter: Meter, stations: Stations) -> None:
    if not sources:
        return
    opened = [counters.open_live(source.location, source.settings.counters) for source in sources]
    with meter("seconds", run.duration) as advance:
        collected = live.watch(opened, run, advance)
    for source, polled, tables in zip(sources, opened, collected, strict=True):
        if not tables:
            reasons = " ".join(polled.report.warnings) or "Watch for longer with --duration."
            raise InputError(f"{polled.name} gave no interval to measure. {reasons}")
        stations.add_counters(source, polled.name, tables, polled.report)


def _finished(stations: Stations, refusals: list[InputError], sources: list[Source]) -> Reading:
    if refusals and not stations.files:
        raise refusals[0]
    for refusal in refusals:
        stations.report.warn(f"Left out a file. {refusal}")
    return checked(stations.reading(), sources[0])


def checked(reading: Reading, first: Source) -> Reading:
    """Refuse a reading that has nothing in it, naming what emptied it."""
    if reading.stations and len(reading.stations[0].intervals):
        return reading
    selection = first.settings.measure.selection
    if reading.stations:
        rules = [f"--include {rule}" for rule in selection.include] + [
            f"--exclude {r}" for r in selection.exclude
        ]
        raise InputError(
            f"No request is left after {' '.join(rules)}. Run without filters to see the routes."
        )
    if selection.since is not None or selection.until is not None:
        raise InputError(
            "Nothing lies between --since and --until. Run without them to see the time covered."
        )
    invalid = ", ".join(reading.report.invalid_intervals)
    raise InputError(
        f"No valid interval is in {', '.join(reading.files)}" + (f": {invalid}." if invalid else ".")
    )


@contextmanager
def _refusal(optional: bool, refusals: list[InputError]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not optional:
            raise
        refusals.append(error)


def _is_empty(path: str) -> bool:
    return os.path.isfile(path) and not os.path.getsize(path)
