"""`opanalysis record`: save live counters for later analysis."""

import math
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import click

from collectors.counters import CounterOptions, LiveSource, open_live
from collectors.counters.interval_rows import Row
from collectors.counters.sources.recording import Recorder
from collectors.errors import InputError
from collectors.report import ReadReport
from collectors.text import printable
from opanalysis import files
from opanalysis.cli.counter_options import counter_options
from opanalysis.cli.destinations import Destinations, force_option
from opanalysis.cli.types import TIME
from opanalysis.units import format_seconds

_NAMED = re.compile(r"([\w.-]+)=(.+)")
_USUAL_POLL = 10.0


class Recording:
    """Polls sources into one file. A source that fails is tried again at the next poll."""

    def __init__(self, sources: Sequence[tuple[str | None, LiveSource]], recorder: Recorder) -> None:
        self._sources, self._recorder = sources, recorder
        self._owners: dict[str, LiveSource] = {}
        self._failing: set[LiveSource] = set()
        self._failures = ReadReport()
        self.intervals = 0

    def run(
        self,
        duration: float | None,
        every: float,
        wait: Callable[[float], bool],
        clock: Callable[[], float] = time.time,
    ) -> None:
        """`wait` pauses, and says whether to stop. A source that fails at the start is an error."""
        began = clock()
        for _, source in self._sources:
            source.poll_rows(clock())
        self._recorder.write([], self._report())
        end = math.inf if duration is None else began + duration
        due, stopping = began, False
        while not stopping and due < end - every / 100:
            last = clock()
            due = min(began + (math.floor((max(last, due) - began) / every + 1e-6) + 1) * every, end)
            stopping = wait(min(max(due - last, 0.0), every))
            if not stopping or clock() - last > every / 10:  # a sliver of an interval is mostly noise
                rows = [row for name, source in self._sources for row in self._poll(name, source, clock())]
                self._recorder.write(rows, self._report())
                self.intervals += bool(rows)

    def _poll(self, name: str | None, source: LiveSource, now: float) -> list[Row]:
        try:
            rows = source.poll_rows(now)
        except InputError as error:
            self._failures.warn(f"A poll failed: {error}")
            if source not in self._failing:
                _say(f"{error} Trying again at each poll.")
            self._failing.add(source)
            return []
        if source in self._failing:
            self._failing.remove(source)
            _say(f"{source.name} answers again.")
        return [replace(row, station=self._station(name, source, row.station)) for row in rows]

    def _station(self, name: str | None, source: LiveSource, station: str) -> str:
        if name:
            return f"{name}/{station}"
        return station if self._owners.setdefault(station, source) is source else f"{source.name} {station}"

    def _report(self) -> ReadReport:
        whole = ReadReport()
        for report in (self._failures, *(source.report for _, source in self._sources)):
            whole.add(report)
        return whole


def _say(text: str) -> None:
    click.echo(printable(text), err=True)


@contextmanager
def _until_signalled() -> Iterator[threading.Event]:
    stop = threading.Event()
    before = {
        number: signal.signal(number, lambda *_: stop.set()) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@click.command(
    epilog="""\b
Examples:
  opanalysis record http://localhost:8000/metrics -o shop.jsonl --duration 1h
  opanalysis record web=http://localhost/server-status linux:all -o host.jsonl"""
)
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@click.option("-o", "--output", required=True, metavar="FILE", help="The recording to create or append to.")
@click.option("--duration", type=TIME, help="Stop after this long.  [default: at Ctrl-C]")
@click.option("--poll-every", type=TIME, help="Time between polls.  [default: 10s, or less in a short run]")
@force_option
@counter_options
def command(
    sources: tuple[str, ...],
    output: str,
    duration: float | None,
    poll_every: float | None,
    force: bool,
    counter_options: CounterOptions,
) -> None:
    """Save live counters for later analysis.

    A SOURCE is the URL of a metrics or status page, linux:disks, linux:cpu, linux:all or cgroup:PATH.
    """
    Destinations({files.RECORDING: output}, force=force).check(sources)
    opened = []
    for source in dict.fromkeys(sources):
        named = _NAMED.fullmatch(source)
        opened.append(
            (named[1] if named else None, open_live(named[2] if named else source, counter_options))
        )
    every = poll_every or min(_USUAL_POLL, max((duration or math.inf) / 30, 0.2))
    with Recorder(output, replace=force) as recorder, _until_signalled() as stop:
        recording = Recording(opened, recorder)
        _say(f"Recording to {output} every {format_seconds(every)}. Ctrl-C stops.")
        recording.run(duration, every, stop.wait)
    if not recording.intervals and not stop.is_set():
        raise InputError(f"{', '.join(source.name for _, source in opened)} gave no interval to record.")
    _say(f"Recorded {recording.intervals:,} intervals. Read them with: opanalysis analyze {output}")
