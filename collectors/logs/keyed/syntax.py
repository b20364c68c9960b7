"""What turns lines into named columns."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from collectors.logs.block import Block, Indexes
from collectors.logs.format import Sample
from collectors.logs.keyed.schema import Schema, Values
from collectors.tables import Labels
from collectors.timestamps.spelling import STAMP

if TYPE_CHECKING:
    import polars as pl

Uses = Mapping[str, str]  # each wanted field, and what it is for: number, instant, route, label or text

SAMPLE_LINES = 500
SCANNED_BLOCK_BYTES = 256 << 10
SCANNED_FILE_BYTES = 32 << 20
MAX_FIELDS = 2000  # different names in a sample
_STAMP = re.compile(STAMP)
_last: dict[type, tuple[list[str], Any]] = {}


@dataclass(frozen=True)
class Columns:
    frame: "pl.DataFrame"  # usually text
    lines: Indexes  # of each row
    labels: Mapping[str, Labels] = field(default_factory=dict)  # routes and labels that bypass the frame


class Syntax(ABC):
    """An instance is fitted to one source. Nothing heavy is imported until `extract`."""

    values: Values
    share: float
    decimal: str | None = "."
    size: int | None = None  # of the source
    independent = True
    sparse = True  # a row without the duration's key is some other message

    @abstractmethod
    def __init__(self, lines: Sequence[str]) -> None: ...

    @classmethod
    def fitted_to(cls, sample: Sample) -> Self:
        return cls(sample.lines[:SAMPLE_LINES])

    @classmethod
    def of(cls, sample: Sample) -> Self:
        """Many formats ask about the same lines, which are taken apart once."""
        lines, found = _last.get(cls, ([], None))
        if lines is not sample.lines:
            found = cls.fitted_to(sample)
            found.size = sample.size
            _last[cls] = sample.lines, found
        syntax: Self = found
        return syntax

    def worth_scanning(self, block: Block) -> bool:
        """For less, loading the compiled scanner takes longer than it saves."""
        return len(block.data) > SCANNED_BLOCK_BYTES and (self.size is None or self.size > SCANNED_FILE_BYTES)

    def seen_as(self, schema: Schema) -> Self | None:
        """This syntax, if it has the schema's fields."""
        return self if self.share and schema.fits(self.values) else None

    def confidence(self, sample: Sample) -> float:
        """The share to claim for a layout that no format knows."""
        return self.share

    @abstractmethod
    def extract(self, block: Block, names: Uses) -> Columns:
        """The named fields of each row. Lines of another syntax are rejected."""

    def flush(self, block: Block, names: Uses) -> Columns | None:
        """What was held back at the end."""
        return None


def by_field(records: Iterable[Mapping[str, str | None]]) -> dict[str, list[str | None]]:
    records = list(records)
    names = list(dict.fromkeys(name for record in records for name in record))[:MAX_FIELDS]
    return {name: [record.get(name) for record in records] for name in names}


def stamp_in(text: str) -> str | None:
    match = _STAMP.search(text[:300])
    return match[0] if match else None


def line_series(block: Block) -> "pl.Series":
    import polars as pl

    return pl.Series("line", [block.data.decode()]).str.split("\n").explode().head(block.count)
