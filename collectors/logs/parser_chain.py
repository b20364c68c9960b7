"""Passing blocks through the parsers of one source, and accounting for every line."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from collectors.errors import InputError
from collectors.logs import detection
from collectors.logs.block import (
    BLANK,
    DUPLICATE,
    NO_DURATION,
    OVERLONG_LINE,
    TOO_LONG,
    UNRECOGNISED,
    Block,
    Indexes,
)
from collectors.logs.envelopes import Unenvelope, Unwrapped
from collectors.logs.format import MissingDurationError, Parser, Sample
from collectors.report import ReadReport
from collectors.streams import tidy
from collectors.tables import Requests

_MOST_PARSERS = 6
_TRIAL_LINES = 2000
_LONG_GAP = 200  # lines; a stack trace or a banner is shorter
_UNFINISHED = "unfinished line"


@dataclass
class Parsed:
    """A block that the main parser has been through."""

    block: Block
    parser: Parser
    requests: Requests
    absorbed: list[int]


class _Skipper(Parser):
    """Takes the lines of another parser's format, or those that match, only to skip them."""

    def __init__(self, reason: str, lines: Parser | Callable[[str], object]) -> None:
        self._reason, self._lines = reason, lines

    def parse(self, block: Block) -> Requests:
        if isinstance(self._lines, Parser):
            self._lines.parse(block)
        else:
            block.reject([at for at, line in enumerate(block.lines) if not self._lines(line)])
        block.skip(self._reason, np.arange(block.count))
        return Requests.empty()


class ParserChain:
    """`parse` may run on several threads if `independent`. `settle` then takes the blocks in order.

    Lines that the main parser rejects go to further parsers, which are found as such lines turn up.
    """

    def __init__(self, detected: detection.Detected, report: ReadReport) -> None:
        assert isinstance(detected.reader, Parser)
        self._sample, self._report = detected.sample, report
        self._source = detected.sample.source
        self._parsers = [detected.reader]
        self._names = {detected.format.name}
        envelopes = detected.envelopes
        self._unwrapper = Unenvelope(envelopes, self._source, self._sample.options) if envelopes else None
        self._lines = report.lines_read
        self._unrecognised = 0  # lines that no parser took
        self._next_search = 1
        self._searches = 0
        self._has_upstream: set[bool] = set()
        self._reads_past = detected.reads_past_envelope
        self.independent = detected.reader.independent and (not envelopes or self._reads_past)
        report.add(detected.report)

    def parse(self, data: bytes) -> Parsed:
        parser, unwrapper = self._parsers[0], self._unwrapper
        lines = unwrapper.unwrap(tidy(data)) if unwrapper and not self._reads_past else Unwrapped(tidy(data))
        block = Block(lines.data, ReadReport(), lines.written)
        return Parsed(block, parser, parser.parse(block), lines.absorbed)

    def settle(self, parsed: Parsed) -> Requests:
        block, batches = parsed.block, [parsed.requests]
        undecided = np.ones(block.count, np.bool_)
        undecided[parsed.absorbed] = False
        skipped = self._report.skipped_lines
        left = self._record(block, None, undecided)
        if len(left):
            batches += self._settle_rest(parsed, left)
        self._report.add(block.report)
        if self._unwrapper:
            self._report.add(self._unwrapper.notes)
        self._report.lines_read += block.count
        self._report.lines_used += block.count - (self._report.skipped_lines - skipped)
        self._lines += block.count
        self._has_upstream |= {batch.upstream is not None for batch in batches if len(batch)}
        if len(self._has_upstream) > 1:
            self._report.warn(
                f"{self._source} changes format, and only some of its lines have an upstream time. "
                "For the others the whole duration stands in for it."
            )
        return Requests.concat(batches)

    def finish(self) -> Requests:
        block = Block(b"", self._report)
        held = [batch for parser in self._parsers if (batch := parser.finish(block)) is not None]
        if self._unwrapper and (waiting := self._unwrapper.waiting):
            self._report.lines_used -= waiting
            self._report.skip(_UNFINISHED, self._source, self._lines - waiting + 1, waiting)
        return Requests.concat(held)

    def _record(self, block: Block, places: Indexes | None, undecided: np.ndarray) -> Indexes:
        """Report a block's skipped lines, and return the indexes of those that were rejected."""
        rejected = []
        for reason, named in block.skips:
            lines = np.unique(named[undecided[named]])
            undecided[lines] = False
            if reason == UNRECOGNISED:
                rejected.append(lines)
            else:
                self._skip(reason, lines if places is None else places[lines])
        return np.sort(np.concatenate(rejected)) if rejected else np.empty(0, np.intp)

    def _skip(self, reason: str, lines: Indexes) -> None:
        if len(lines):
            self._report.skip(reason, self._source, self._lines + int(lines[0]) + 1, len(lines))
        gaps = np.flatnonzero(lines[_LONG_GAP:] - lines[:-_LONG_GAP] == _LONG_GAP)
        after_requests = len(gaps) and (self._report.lines_used or lines[gaps[-1]] > gaps[-1])
        if after_requests and reason in (NO_DURATION, UNRECOGNISED):
            self._report.warn(
                f"{self._source}: over {_LONG_GAP} lines in a row give no request ({reason}). If they are "
                "requests, that time looks idle: leave it out with --since or --until."
            )

    def _settle_rest(self, parsed: Parsed, places: Indexes) -> list[Requests]:
        rest = parsed.block.pick(places)
        waiting = [parser for parser in self._parsers if parser is not parsed.parser]
        if self._reads_past and self._unwrapper:
            lines = self._unwrapper.unwrap(rest.data)
            rest = Block(lines.data, rest.report, lines.written)
        rest.skip(BLANK, [at for at, line in enumerate(rest.lines) if not line.strip()])
        rest.skip(TOO_LONG, [at for at, line in enumerate(rest.lines) if line == OVERLONG_LINE])
        rest.reject(np.arange(rest.count))
        batches = []
        while len(left := self._record(rest, places, np.ones(rest.count, np.bool_))):
            rest, places = rest.pick(left), places[left]
            parser = waiting.pop(0) if waiting else self._search(rest, places, parsed)
            if parser is None:
                self._skip(UNRECOGNISED, places)
                break
            batches.append(parser.parse(rest))
            self._promote(parser, len(batches[-1]), parsed)
        return batches

    def _promote(self, parser: Parser, requests: int, parsed: Parsed) -> None:
        """After a change of format, the new one should be tried first."""
        took_over = requests > 100 and not len(parsed.requests)
        if took_over and parser.independent and not self._unwrapper:
            self._parsers = [parser, *(other for other in self._parsers if other is not parser)]

    def _search(self, rest: Block, places: Indexes, parsed: Parsed) -> Parser | None:
        """Look for a further format, ever more rarely unless whole blocks are failing."""
        self._unrecognised += rest.count
        failing = 2 * rest.count > parsed.block.count and self._searches < 50
        options = self._sample.options
        if options.format or options.log_format or len(self._parsers) >= _MOST_PARSERS:
            return None
        if self._unrecognised < self._next_search and not failing:
            return None
        self._searches += 1
        self._next_search = 4 * self._unrecognised
        sample = replace(self._sample, lines=detection.sample_lines(rest.data), head=rest.data[: 256 << 10])
        parser = self._further_parser(sample, rest, places, parsed)
        if parser:
            self._parsers = [*self._parsers, parser]
            self._next_search = 0
        return parser

    def _further_parser(self, sample: Sample, rest: Block, places: Indexes, parsed: Parsed) -> Parser | None:
        for format in detection.candidates(sample, detection.GUESS_RANK + 1, least_share=0.3)[:1]:
            try:
                found = detection.open_as(format, sample)
                trial = detection.open_as(format, sample).reader
                if not isinstance(trial, Parser) or not isinstance(found.reader, Parser):
                    return None
                tried = places[:_TRIAL_LINES]
                requests = trial.parse(rest.pick(np.arange(len(tried))))
            except MissingDurationError as error:
                return _Skipper(NO_DURATION, error.matches) if sample.share(error.matches) >= 0.3 else None
            except InputError:
                return None
            # A few scattered lines of a format already in use are damaged ones, not a new layout.
            least = max(10, (tried[-1] - tried[0]) // 10) if format.name in self._names else 1
            if len(requests) < least:
                return None
            if _repeats(requests, parsed.requests):
                self._report.assume(f"The {found.name} lines repeat the others' requests, and are left out.")
                return _Skipper(DUPLICATE, found.reader)
            self._names.add(format.name)
            self._report.add(found.report)
            return found.reader
        return None


def _repeats(these: Requests, those: Requests) -> bool:
    """Whether two formats log the same calls: nearly all have a twin with that second and duration."""

    def keys(requests: Requests) -> Counter[tuple[float, float]]:
        seconds, millis = np.floor(requests.end + 1e-4), np.round(requests.duration * 1000)
        return Counter(zip(seconds.tolist(), millis.tolist(), strict=True))

    mine = keys(these)
    return (mine & keys(those[: 2 * len(these) + 100])).total() >= 0.9 * mine.total()
