"""Some lines on their way through a parser, and the account of what became of each."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from collectors.report import ReadReport
from collectors.streams import OVERLONG
from collectors.tables import Floats, Requests

Indexes = NDArray[np.intp]

# Reasons for skipping a line. They become metric labels, so a format adds only fixed words of its own.
UNRECOGNISED = "not in the log's format"
BLANK = "blank"
TOO_LONG = "line too long"
NO_DURATION = "no duration"
BAD_DURATION = "impossible duration"
BAD_TIME = "unreadable time"
NOT_A_REQUEST = "not a request"  # a line that the format expects: a notice, another metric
DUPLICATE = "logged twice"
HARMLESS = frozenset({BLANK, NOT_A_REQUEST, DUPLICATE})  # however many there are, the source is sound

OVERLONG_LINE = OVERLONG.decode().rstrip("\n")
MAX_DURATION = 30 * 86400.0
_LAST_INSTANT = 253402300799.0 - 2 * MAX_DURATION  # dates end with the year 9999


class Block:
    """Whole lines of valid UTF-8, each ending in a bare newline. Some may be blank: reject those.

    Lines are known by their index in the block. The first reason given for a line stands.
    """

    def __init__(self, data: bytes, report: ReadReport, written: Callable[[], Floats] | None = None) -> None:
        self.data = data
        self.report = report  # for assumptions, warnings and `sampled`; the counts are kept here
        self.skips: list[tuple[str, Indexes]] = []
        self._written = written

    @cached_property
    def count(self) -> int:
        """The number of lines. A parser that knows it may set it, which saves a pass over the data."""
        return self.data.count(b"\n")

    @cached_property
    def lines(self) -> list[str]:
        return self.data.decode().split("\n")[:-1]

    @cached_property
    def written(self) -> Floats | None:
        """When an envelope (Docker, CRI, syslog) says that each line was written; NaN where it does not."""
        return self._written() if self._written else None

    @cached_property
    def bounds(self) -> Indexes:
        """Where each line begins, and where the last one ends. A parser that knows may set it."""
        return np.append(0, np.flatnonzero(np.frombuffer(self.data, np.uint8) == ord("\n")) + 1)

    def pick(self, lines: Indexes) -> "Block":
        """A block of just these lines, with no skips yet."""
        spans = zip(self.bounds[lines].tolist(), self.bounds[lines + 1].tolist(), strict=True)
        data = self.data
        written = (lambda: self.written[lines]) if self._written else None  # type: ignore[index]
        return Block(b"".join([data[start:stop] for start, stop in spans]), self.report, written)

    def skip(self, reason: str, lines: Sequence[int] | Indexes) -> None:
        """These lines are of this format, but give no request."""
        if len(lines):
            self.skips.append((reason, np.asarray(lines, dtype=np.intp)))

    def reject(self, lines: Sequence[int] | Indexes) -> None:
        """These lines are not of this format. A second format in the same file may take them."""
        self.skip(UNRECOGNISED, lines)

    def keep_valid(self, requests: Requests, lines: Sequence[int] | Indexes | None = None) -> Requests:
        """Skip the rows whose start or duration is NaN or impossible. Every parser ends with this.

        `lines` holds the line of each row, unless row i is line i.
        """
        faults = faults_of(requests)
        if not faults:
            return requests
        where = np.arange(len(requests)) if lines is None else np.asarray(lines, dtype=np.intp)
        for reason, rows in faults.items():
            self.skip(reason, where[rows])
        return without(requests, faults)


def faults_of(requests: Requests) -> dict[str, NDArray[np.bool_]]:
    """The rows that cannot be used, by reason. No row has two."""
    start, duration = requests.start, requests.duration
    possible = (duration >= 0) & (duration <= MAX_DURATION)
    dated = (start >= -MAX_DURATION) & (start <= _LAST_INSTANT)
    if possible.all() and dated.all():
        return {}
    absent = np.isnan(duration)
    faults = {NO_DURATION: absent, BAD_DURATION: ~possible & ~absent, BAD_TIME: possible & ~dated}
    return {reason: rows for reason, rows in faults.items() if rows.any()}


def without(requests: Requests, faults: dict[str, NDArray[np.bool_]]) -> Requests:
    return requests[~np.logical_or.reduce(list(faults.values()))] if faults else requests
