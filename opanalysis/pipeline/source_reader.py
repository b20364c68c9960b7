"""Reading every source into stations."""

import os
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Literal

from collectors import counters, logs
from collectors.errors import InputError
from collectors.report import ReadReport
from opanalysis.pipeline import watching
from opanalysis.pipeline.parts import Part, measure_piece
from opanalysis.pipeline.settings import RunOptions
from opanalysis.pipeline.sources import Source
from opanalysis.pipeline.stations import Reading, Stations
from opanalysis.whatif.saved import is_saved_model

# Called with a unit and the total, if known. What it yields is called with each further amount done.
Meter = Callable[[Literal["bytes", "seconds"], float | None], AbstractContextManager[Callable[[float], None]]]


@contextmanager
def no_meter(unit: str, total: float | None) -> Iterator[Callable[[float], None]]:
    yield lambda amount: None


@dataclass(frozen=True)
class _File:
    source: Source
    path: str
    optional: bool  # one of many that a folder or pattern turned up, or an empty one beside others


def read_sources(sources: list[Source], run: RunOptions, meter: Meter = no_meter) -> Reading:
    return _Reader(sources, run, meter).read()


class _Reader:
    def __init__(self, sources: list[Source], run: RunOptions, meter: Meter) -> None:
        self._sources, self._run, self._meter = sources, run, meter
        self._stations = Stations(sources)
        self._left_out: list[InputError] = []

    def read(self) -> Reading:
        watched: list[Source] = []
        files: dict[tuple[str | None, str], _File] = {}  # a file named twice counts once
        for source in self._sources:
            if source.frame is not None:
                part = Part()
                requests = logs.read_frame(source.frame, source.settings.read, part.report)
                part.add_batches([requests], source.settings.measure)
                logs.verify(part.report, source.location)
                self._stations.add_log(source, source.location, part)
            elif counters.is_history(source.location, source.settings.counters):
                self._read_history(source)
            elif counters.is_live(source.location):
                watched.append(source)
            else:
                paths = logs.expand(source.location)
                for path in paths:
                    optional = len(paths) > 1 or (len(self._sources) > 1 and _is_empty(path))
                    files.setdefault((source.name, os.path.realpath(path)), _File(source, path, optional))
        self._read_files(list(files.values()))
        self._watch(watched)
        if self._left_out and not self._stations.files:
            raise self._left_out[0]
        for error in self._left_out:
            self._stations.report.warn(f"Left out a file. {error}")
        return self._stations.reading()

    def _read_history(self, source: Source) -> None:
        report = ReadReport()
        tables = counters.read_history(source.location, source.settings.counters, report)
        self._stations.add_counters(source, counters.public_name(source.location), tables, report)

    def _read_files(self, files: list[_File]) -> None:
        planned: list[tuple[_File, list[logs.Piece]]] = []
        counter_files: dict[tuple[str | None, str], list[_File]] = {}
        piece_bytes = self._run.piece_bytes if self._run.scheduler else None
        for file in files:
            with self._leaving_out(file):
                _refuse_our_own(file.path)
                if kind := counters.detect_file(file.path, file.source.settings.read):
                    counter_files.setdefault((file.source.name, kind), []).append(file)
                else:
                    planned.append((file, logs.plan(file.path, file.source.settings.read, piece_bytes)))
        for (_, kind), alike in counter_files.items():
            if counters.are_runs([file.path for file in alike], kind):
                with self._leaving_out(alike[0]):
                    self._read_counters(alike)
            else:
                self._read_counter_files(alike)
        if planned:
            self._read_logs(planned)

    def _read_counter_files(self, files: list[_File]) -> None:
        """Each alone, since they may be different hosts; then together those that say nothing alone."""
        snapshots = []
        for file in files:
            try:
                self._read_counters([file])
            except InputError:
                snapshots.append(file)
        if snapshots:
            with self._leaving_out(snapshots[0]):
                self._read_counters(snapshots)

    def _read_counters(self, files: Sequence[_File]) -> None:
        source, report = files[0].source, ReadReport()
        paths = [file.path for file in files]
        tables = counters.read_file(paths, source.settings.read, source.settings.counters, report)
        self._stations.add_counters(source, counters.public_name(paths[0]), tables, report)

    def _read_logs(self, planned: list[tuple[_File, list[logs.Piece]]]) -> None:
        work = [(piece, file.source.settings.measure) for file, pieces in planned for piece in pieces]
        sizes = [piece.size for piece, _ in work]
        with self._meter("bytes", None if None in sizes else sum(size or 0 for size in sizes)) as advance:
            if self._run.scheduler:
                from opanalysis.pipeline.cluster import measure_on_cluster

                parts = measure_on_cluster(self._run.scheduler, work, advance)
            else:
                parts = (measure_piece(piece, options, advance) for piece, options in work)
            for file, pieces in planned:
                whole: Part = next(parts)
                for _ in pieces[1:]:
                    whole.extend(next(parts))
                with self._leaving_out(file):
                    logs.verify(whole.report, file.path)
                    self._stations.add_log(file.source, counters.public_name(file.path), whole)
            next(parts, None)  # lets a cluster's client close

    def _watch(self, sources: list[Source]) -> None:
        if not sources:
            return
        opened = [counters.open_live(source.location, source.settings.counters) for source in sources]
        with self._meter("seconds", self._run.duration) as advance:
            collected = watching.watch(opened, self._run, advance)
        for source, polled, tables in zip(sources, opened, collected, strict=True):
            if not tables:
                reasons = " ".join(polled.report.warnings) or "Watch for longer with --duration."
                raise InputError(f"{polled.name} gave no interval to measure. {reasons}")
            self._stations.add_counters(source, polled.name, tables, polled.report)

    @contextmanager
    def _leaving_out(self, file: _File) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if not file.optional:
                raise
            self._left_out.append(error)


def _refuse_our_own(path: str) -> None:
    """A saved model or a printed document is JSON with times in it, and could pass for a log."""
    if is_saved_model(path):
        raise InputError(
            f"{path} is a result that opanalysis wrote, not a log. Analyze the data that it came from, or "
            f"ask a saved model with: opanalysis whatif {shlex.quote(path)} --load 2x"
        )


def _is_empty(path: str) -> bool:
    return os.path.isfile(path) and not os.path.getsize(path)
