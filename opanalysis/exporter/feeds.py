"""Live sources, as batches for named stations."""

import logging
import os
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from collectors import counters
from collectors.errors import InputError
from collectors.follow import Lines, follow
from collectors.report import ReadReport
from collectors.tables import CounterSamples, Requests
from opanalysis.exporter.serve_options import DEFAULT_INTERVAL, ServeOptions
from opanalysis.exporter.state_document import FeedCheckpoint
from opanalysis.pipeline.sources import ENTRY, Source

if TYPE_CHECKING:
    from collectors.logs import LineParser

log = logging.getLogger(__name__)

Batch = tuple[str, str, Requests | CounterSamples]  # its station, its file or sender, its rows
_MOST_PARSERS = 256
_MOST_NOTICES = 100
_WORTH_PARSING = 1 << 20  # bytes; with much less, a batch costs more than its lines do
# Unreadable lines that make a source unusable. Once its format is known, a stack trace must not.
_BAD_AT_FIRST, _BAD_IN_A_ROW = 10, 100


class Feed(ABC):
    """The sources of one service."""

    def __init__(self, key: str, source: Source) -> None:
        self.key, self.source = key, source
        self.problems: dict[str, str | None] = {}  # by source; None is up
        self.skipped: Counter[str] = Counter()  # lines by reason, since the caller last cleared it
        self.behind = False
        self.rotated = False
        self._noticed: set[str] = set()

    @abstractmethod
    def gather(self, now: float) -> bool:
        """Take hold of what has come, which is cheap, and say whether it is time to `read` it."""

    @abstractmethod
    def read(self, now: float) -> Iterator[Batch]:
        """What has come since the last read, without waiting."""

    def position(self) -> FeedCheckpoint:
        return FeedCheckpoint()

    def close(self) -> None:  # noqa: B027  # only followers hold anything open
        pass

    def _pass_on(self, report: ReadReport) -> None:
        for level, texts in ((logging.INFO, report.assumptions), (logging.WARNING, report.warnings)):
            for text in texts:
                if text not in self._noticed and len(self._noticed) < _MOST_NOTICES:
                    self._noticed.add(text)
                    log.log(level, "%s", text)


class LogFeed(Feed):
    def __init__(self, sources: Sequence[Source], from_start: bool, saved: FeedCheckpoint) -> None:
        super().__init__(self.key_of(sources[0]), sources[0])
        locations = [source.location for source in sources]
        self._followers = follow(locations, from_start=from_start, saved=saved.files)
        self._parsers: dict[str, LineParser] = {}
        self._entry_format = saved.log_format
        self._bad_lines = 0
        self._unparsed: deque[Lines] = deque()
        self._is_due = False
        self.unusable: str | None = None  # why the latest lines are no requests

    @staticmethod
    def key_of(source: Source) -> str:
        return f"log:{source.name or ''}"

    def gather(self, now: float) -> bool:
        for follower in self._followers:
            for lines in follower.poll(now):
                last = self._unparsed[-1] if self._unparsed else None
                if last and last.origin == lines.origin and not lines.context:
                    self._unparsed[-1] = replace(last, data=last.data + lines.data)
                else:
                    self._unparsed.append(lines)
        self.behind = any(follower.behind for follower in self._followers)
        self.rotated = any(follower.rotated for follower in self._followers)
        self._is_due = self.behind or self.rotated
        self._is_due |= sum(len(lines.data) for lines in self._unparsed) >= _WORTH_PARSING
        return self._is_due

    def read(self, now: float) -> Iterator[Batch]:
        if not self._is_due:
            self.gather(now)
        self._is_due = False
        while self._unparsed:
            yield from self._parse(self._unparsed.popleft())
        self.problems = {
            source: problem or self.unusable
            for follower in self._followers
            for source, problem in follower.problems.items()
        }

    def position(self) -> FeedCheckpoint:
        return FeedCheckpoint(self._followers[0].position(), self._entry_format)

    def close(self) -> None:
        for follower in self._followers:
            follower.close()

    def _parse(self, lines: Lines) -> Iterator[Batch]:
        parser = self._parser(lines.origin)
        if lines.context:
            self._feed(parser, lines.context, lines.origin)
        requests, skipped = self._feed(parser, lines.data, lines.origin)
        self.skipped += skipped
        if not parser.report.format:
            return
        self._pass_on(parser.report)
        if requests.station is None:
            yield self._station(parser.report.format), lines.origin, requests
            return
        for code, service in enumerate(requests.station.names):
            yield service, "", requests[requests.station.codes == code]

    def _parser(self, origin: str) -> "LineParser":
        from collectors.logs import LineParser

        parser = self._parsers.pop(origin, None) or LineParser(_shown(origin), self.source.settings.read)
        self._parsers[origin] = parser  # the most recently used comes last
        if len(self._parsers) > _MOST_PARSERS:
            del self._parsers[next(iter(self._parsers))]
        return parser

    def _feed(self, parser: "LineParser", data: bytes, origin: str) -> tuple[Requests, Counter[str]]:
        """Also judges the source: one whose lines cannot be read is down, and not idle."""
        from collectors.logs.block import HARMLESS, NO_DURATION

        report = parser.report
        before = _skipped(report)
        requests = parser.feed(data)
        skipped = _skipped(report) - before
        self._bad_lines += sum(count for reason, count in skipped.items() if reason not in HARMLESS)
        if len(requests):
            self._bad_lines, self.unusable = 0, None
        elif not report.format and report.warnings:
            if self._bad_lines >= _BAD_AT_FIRST or NO_DURATION in skipped:
                self.unusable = report.warnings[0]
        elif self._bad_lines >= _BAD_IN_A_ROW:
            self.unusable = f"{_shown(origin)}: its lines are no longer requests with durations."
        return requests, skipped

    def _station(self, log_format: str) -> str:
        """Unnamed logs of different formats are different stations."""
        self._entry_format = self._entry_format or log_format
        alone = len(self._parsers) == 1 or log_format == self._entry_format
        return self.source.name or (ENTRY if alone else log_format)


class CounterFeed(Feed):
    """`fetch` may wait on the network, so it has a thread of its own and hands its samples to `read`."""

    def __init__(self, source: Source, options: ServeOptions) -> None:
        self._live = counters.open_live(source.location, source.settings.counters)
        super().__init__(f"counters:{source.name or ''}={self._live.name}", source)
        self.period = options.poll_every or min(
            source.settings.measure.interval or DEFAULT_INTERVAL / 2, 15.0
        )
        self._fetched: deque[CounterSamples] = deque()
        self._only_station: str | None = None

    def fetch(self, clock: Callable[[], float]) -> None:
        try:
            tables = self._live.poll(clock())
        except InputError as error:
            self.problems = {self._live.name: str(error)}
            return
        if self._only_station is None and tables:
            self._only_station = tables[0].station if len(tables) == 1 else ""
        self._fetched.extend(tables)
        self.problems = {self._live.name: None}
        self._pass_on(self._live.report)

    def gather(self, now: float) -> bool:
        return bool(self._fetched)

    def read(self, now: float) -> Iterator[Batch]:
        while self._fetched:
            samples, name = self._fetched.popleft(), self.source.name
            if name is None or samples.station != self._only_station:
                name = f"{name}/{samples.station}" if name else samples.station
            if len(samples):
                yield name, "", samples


def _skipped(report: ReadReport) -> Counter[str]:
    return Counter({reason: entry.count for reason, entry in report.skipped.items()})


def _shown(origin: str) -> str:
    return origin.removeprefix(os.getcwd() + os.sep)
