"""What a log format provides. Each module of `formats` registers one or more."""

import importlib
import pkgutil
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING

from collectors.logs.advice import UndecidedError
from collectors.options import ReadOptions
from collectors.report import ReadReport

if TYPE_CHECKING:
    from collectors.logs.block import Block
    from collectors.streams import Stream
    from collectors.tables import Requests


@dataclass(frozen=True)
class Sample:
    """The start of a source, from which its format is chosen."""

    source: str  # its name, for messages
    options: ReadOptions
    lines: list[str]  # whole lines, without envelopes or line ends; none is blank. Empty for one huge line
    head: bytes = b""  # the first 256 kB as they are; may stop in the middle of a line
    container: str | None = None  # "parquet" or "zip": then only documents are asked, and there are no lines
    stamped: bool = False  # an envelope gives each line the time it was written: see Block.written
    size: int | None = None  # of the whole source, unpacked, where it can be estimated
    # Assumptions and warnings made while choosing fields and units. Kept only if the format is chosen.
    report: ReadReport = field(default_factory=ReadReport)

    def share(self, matches: Callable[[str], object]) -> float:
        """The fraction of the lines that match."""
        lines = self.lines[:: len(self.lines) // 250 * 2 + 1]  # an odd step sees both of two formats by turns
        return sum(bool(matches(line)) for line in lines) / max(len(lines), 1)


class Parser(ABC):
    """Reads blocks of lines. Lines that it neither skips nor rejects count as used."""

    # True if blocks may be parsed at once on several threads, and in any order or process.
    # Otherwise they come in order, one at a time, and the parser may keep state between them.
    independent = True
    name: str | None = (
        None  # for the report, where it knows better than its format which product wrote the log
    )

    @abstractmethod
    def parse(self, block: "Block") -> "Requests":
        """Never raises for a bad line. It may raise InputError for a fault of the whole source."""

    def reads_past(self, prefixed: list[str], bare: list[str]) -> bool:
        """Whether lines read the same with an envelope's prefix as without, which saves taking it off."""
        return False

    def finish(self, block: "Block") -> "Requests | None":
        """Whatever was held back for lines that never came. The block is empty."""
        return None


class MissingDurationError(UndecidedError):
    """The lines are of a known format, but show no duration."""

    patterns: Sequence[re.Pattern[str]] = ()  # tell such lines from others in the same file

    def matches(self, line: str) -> bool:
        return any(pattern.match(line) for pattern in self.patterns)


class Document(ABC):
    """Reads a whole file that is not made of lines, and counts its own lines (or rows) in the report."""

    @abstractmethod
    def read(self, stream: "Stream", report: ReadReport) -> Iterator["Requests"]: ...


@dataclass(frozen=True)
class Format:
    """Of the formats that recognise at least half as much of a sample as the best, the highest rank wins."""

    name: str  # for --format, and the report
    title: str
    advice: str  # the configuration that gives the best predictions
    # From 0 to 1: the share of the sample that belongs to it. Cheap, with no heavy import; never raises.
    recognise: Callable[[Sample], float]
    # Raises InputError, with the fix, if the sample is of this format but lacks a duration, a time or a unit.
    open: Callable[[Sample], Parser | Document]
    rank: int = 50  # 90 for an unmistakable product, 50 for a family, 10 for a guess at an unknown layout


_REGISTERED: dict[str, Format] = {}


def register(format: Format) -> None:
    _REGISTERED[format.name] = format


@cache
def all_formats() -> dict[str, Format]:
    from collectors.logs import formats

    for module in pkgutil.iter_modules(formats.__path__):
        importlib.import_module(f"{formats.__name__}.{module.name}")
    return dict(sorted(_REGISTERED.items()))
