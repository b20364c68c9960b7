"""Lines of labelled values: logfmt's key=value, and LTSV's key:value between tabs."""

import re
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from collectors.logs.block import Block
from collectors.logs.keyed.schema import PREFIX_TIME
from collectors.logs.keyed.syntax import Columns, Syntax, Uses, by_field, line_series, stamp_in
from collectors.timestamps.spelling import STAMP


class Pairs(Syntax):
    # Patterns that both Python and Polars read.
    before: ClassVar[str]
    key: ClassVar[str]
    value: ClassVar[str]  # with its separator, and one group

    def __init__(self, lines: Sequence[str]) -> None:
        pair = re.compile(f"{self.before}({self.key}){self.value}")
        records = []
        for line in lines:
            pairs = list(pair.finditer(line[:10_000]))
            if len(pairs) > 1:
                record: dict[str, str | None] = {}
                for match in pairs:
                    record.setdefault(match[1], match[2].strip('",'))
                if stamp := stamp_in(line[: pairs[0].start()]):
                    record[PREFIX_TIME] = stamp
                records.append(record)
        self.values = by_field(records)
        self.share = len(records) / max(len(lines), 1)

    def extract(self, block: Block, names: Uses) -> Columns:
        import polars as pl

        lines = line_series(block)
        paired = lines.str.contains(f"{self.before}{self.key}{self.value}").to_numpy()
        block.reject(np.flatnonzero(~paired))
        line = pl.col(lines.name)
        columns = {
            name: line.str.extract(STAMP, 0)
            if name == PREFIX_TIME
            else line.str.extract(self.before + pl.escape_regex(name) + self.value).str.strip_chars('",')
            for name in names
        }
        return Columns(lines.filter(paired).to_frame().select(**columns), np.flatnonzero(paired))


class Logfmt(Pairs):
    before = r"(?:^|[ \t])"
    key = r"[A-Za-z_@][A-Za-z0-9_.#@-]*"
    value = r'=("(?:[^"\\]|\\.)*"|[^ \t]*)'


class Ltsv(Pairs):
    before = r"(?:^|\t)"
    key = r"[A-Za-z_][A-Za-z0-9_.-]*"
    value = r":([^\t]*)"
