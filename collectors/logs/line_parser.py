"""Parsing a log as it is written."""

import math

from collectors.errors import InputError
from collectors.logs.block import BLANK, NO_DURATION, UNRECOGNISED
from collectors.logs.detection import detect
from collectors.logs.format import MissingDurationError, Parser
from collectors.logs.layouts.layout_parser import SCAN_FROM_BYTES
from collectors.logs.parser_chain import ParserChain
from collectors.options import ReadOptions
from collectors.report import ReadReport
from collectors.streams import HEAD_BYTES, tidy
from collectors.tables import Requests

_SETTLED_LINES = 200  # until so many were seen, more lines may change what the fields are taken to be
_LINES_OF_A_CHANGE = 10  # so many in a row that cannot be read may be of a new format
# A live log has no end, so the compiled scanner pays after its first megabyte.
_HEAD_START = SCAN_FROM_BYTES - (1 << 20)


class LineParser:
    """Finds the format from the first lines that show it, and again when the lines stop fitting it."""

    def __init__(self, source: str, options: ReadOptions) -> None:
        self.report = ReadReport()
        self._source, self._options = source, options
        self._chain: ParserChain | None = None
        self._problem: str | None = None
        self._head = b""  # the lines from which the format is next detected
        self._detect_at: float = 1  # lines in the head
        self._unread = 0  # lines since the last that fitted
        self._patience = _LINES_OF_A_CHANGE

    def feed(self, whole_lines: bytes) -> Requests:
        """Never raises for what the lines hold. Until a format is found, the report's warning says why."""
        if not whole_lines:
            return Requests.empty()
        reason = self._detect(tidy(whole_lines)) if self._detect_at <= _SETTLED_LINES else UNRECOGNISED
        if self._chain:
            try:
                return self._parse(self._chain, whole_lines)
            except InputError as error:
                self._note(str(error))
                self.report.lines_read = self.report.lines_used + self.report.skipped_lines
        count = tidy(whole_lines).count(b"\n")
        self.report.skip(reason, self._source, self.report.lines_read + 1, count)
        self.report.lines_read += count
        return Requests.empty()

    def _parse(self, chain: ParserChain, data: bytes) -> Requests:
        read, used = self.report.lines_read, self.report.lines_used
        requests = chain.settle(chain.parse(data))
        if self.report.lines_used > used:
            self._unread, self._patience = 0, _LINES_OF_A_CHANGE
        else:
            self._unread += self.report.lines_read - read
        if self._unread >= self._patience:
            self._head, self._detect_at = b"", 1
            self._patience = min(4 * self._unread, self._unread + 1000)
        return requests

    def _detect(self, data: bytes) -> str:
        """Returns the reason for skipping these lines, should there still be no parser."""
        if not data.strip():
            return BLANK
        # Lines that nothing could read are forgotten, since the server's configuration may have changed.
        self._head = (self._head[-HEAD_BYTES:] if self._chain else b"") + data[:HEAD_BYTES]
        lines = self._head.count(b"\n")
        if lines < self._detect_at:
            return UNRECOGNISED
        advise = not self._chain and self.report.lines_read < _SETTLED_LINES  # it is slow to repeat for ever
        try:
            detected = detect(
                self._source, self._options, self._head, whole=False, size=_HEAD_START, advise=advise
            )
            if detected.in_document or not isinstance(detected.reader, Parser):
                raise InputError(f"{self._source}: {detected.format.title} cannot be followed. Use analyze.")
        except InputError as error:
            if self._chain:
                self._detect_at = 4 * lines
            else:
                self._note(str(error))
            return NO_DURATION if isinstance(error, MissingDurationError) else UNRECOGNISED
        self._note(None)
        self.report.format, self.report.assumptions, self.report.durations = "", [], []
        self._chain = ParserChain(detected, self.report)
        self._detect_at = 4 * lines if self._chain.independent else math.inf
        return UNRECOGNISED

    def _note(self, problem: str | None) -> None:
        """Only the latest is kept, since messages quote the lines."""
        self.report.warnings = [text for text in self.report.warnings if text != self._problem]
        self._problem = problem
        if problem:
            self.report.warn(problem)
