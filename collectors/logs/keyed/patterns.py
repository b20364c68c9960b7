"""Lines whose fields are found by a regular expression each."""

import re
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from collectors.logs.block import Block
from collectors.logs.keyed.syntax import Columns, Syntax, Uses, by_field, line_series


class Patterns(Syntax):
    # Both Python and Polars read these. A field's pattern has one group.
    line: ClassVar[str]
    fields: ClassVar[Mapping[str, str]]

    def __init__(self, lines: Sequence[str]) -> None:
        own = [line[:2000] for line in lines if re.search(self.line, line[:2000])]
        self.values = by_field(
            {name: match[1] for name, pattern in self.fields.items() if (match := re.search(pattern, line))}
            for line in own
        )
        self.share = len(own) / max(len(lines), 1)

    def extract(self, block: Block, names: Uses) -> Columns:
        import polars as pl

        lines = line_series(block)
        own = lines.str.contains(self.line).to_numpy()
        block.reject(np.flatnonzero(~own))
        columns = {name: pl.col(lines.name).str.extract(self.fields[name]) for name in names}
        return Columns(lines.filter(own).to_frame().select(**columns), np.flatnonzero(own))
