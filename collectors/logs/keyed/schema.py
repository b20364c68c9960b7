"""A keyed format, described as data."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import NDArray

from collectors.numbers import words
from collectors.report import ReadReport
from collectors.tables import Floats, Outcome, Requests

if TYPE_CHECKING:
    import polars as pl

Mask = NDArray[np.bool_]
Values = Mapping[str, Sequence[str | None]]  # a sample of each field, row by row

INSTANTS = ("start", "end", "time", "served")  # "time" does not say which end; "served" ends the wait
SPANS = ("duration", "wait", "service", "upstream")
PREFIX_TIME = "the time before the fields"
WRITTEN_TIME = "the time that the line was written"
UNSET = frozenset({None, "", "-", "null"})


@lru_cache(maxsize=4096)
def key_of(name: str) -> str:
    """What is left of a name without its case and punctuation."""
    return "".join(words(name))


@dataclass
class Rows:
    """Requests before they are checked, with the text that they came from."""

    requests: Requests
    frame: "pl.DataFrame"  # has a column for each of the refiner's `fields`, null where the log lacks it
    report: ReadReport
    skipped: list[tuple[str, Mask]] = field(default_factory=list)
    stamps: Floats = field(default_factory=lambda: np.empty(0))  # as logged, even where a row has no duration

    def skip(self, reason: str, rows: Mask) -> None:
        self.skipped.append((reason, rows))

    def where(self, name: str, pattern: str) -> Mask:
        return self.frame[name].str.contains(pattern).fill_null(False).to_numpy()


class Refiner:
    """The part of a format that data cannot describe."""

    fields: ClassVar[tuple[str, ...]] = ()
    stateful: ClassVar[bool] = False

    def refine(self, rows: Rows) -> None:
        """Skip rows, or replace `rows.requests` by as many others."""


@dataclass(frozen=True)
class Schema:
    """Names match in any case and punctuation, and `a|b` is either name.

    `roles` gives each role its fields, best first, as `NAME[:UNIT]`. `a+b` joins a date to a time, or adds
    two durations. A row that lacks one duration takes the next. Missing roles are guessed, unless
    they are given as "".
    """

    signature: str = ""  # names that must all be there
    roles: Mapping[str, str] = field(default_factory=dict)
    only: str = ""  # NAME=PATTERN: other rows are not requests
    outcomes: Mapping[str, Outcome] = field(default_factory=dict)  # by NAME=PATTERN; the last that fits wins
    utc: bool = False  # zoneless stamps are UTC by definition
    duration_step: float = 1.0  # the coarsest that the format writes
    unit: Callable[[Sequence[str], ReadReport], str | None] | None = None  # where the values must tell
    headerless: Callable[[Sequence[str]], str | None] | None = None  # a row's column names, if it fits
    refiner: type[Refiner] = Refiner
    note: str = ""  # an assumption that always holds

    def fits(self, names: Iterable[str]) -> bool:
        keys = {key_of(name) for name in names}
        return all(keys & set(map(key_of, either.split("|"))) for either in self.signature.split())
