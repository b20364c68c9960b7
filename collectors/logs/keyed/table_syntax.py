"""Delimited lines under a header, or in columns known by their position."""

import copy
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from collectors.delimited import Layout, sniff
from collectors.delimited.sniffing import SPACES
from collectors.logs.block import BLANK, NOT_A_REQUEST, Block
from collectors.logs.format import Sample
from collectors.logs.keyed.names import candidates
from collectors.logs.keyed.schema import Schema
from collectors.logs.keyed.syntax import Columns, Syntax, Uses
from collectors.logs.message_words import SUMMARY
from collectors.timestamps import is_timestamp

_UNSURE = 0.4  # of a table with no header, so that any format that fits is preferred


class Table(Syntax):
    sparse = False

    def __init__(self, lines: Sequence[str]) -> None:
        is_json = bool(lines) and lines[len(lines) // 2].lstrip().startswith(('{"', '"{'))
        self.use((None if is_json else sniff(lines)) or Layout(",", (), has_header=False, share=0))

    def use(self, layout: Layout) -> Self:
        self.layout, self.share, self.decimal = layout, layout.share, layout.decimal
        self.values = {name: [row[at] or None for row in layout.rows] for at, name in enumerate(layout.names)}
        self.independent = not layout.multiline
        self._held = b""
        return self

    def seen_as(self, schema: Schema) -> Self | None:
        layout = self.layout
        if layout.has_header or not schema.headerless or not layout.rows:
            return copy.copy(self) if super().seen_as(schema) else None
        names = next(filter(None, map(schema.headerless, layout.rows[:3])), "").split()
        named = (*names, *layout.names[len(names) :])[: len(layout.names)]
        return copy.copy(self).use(replace(layout, names=named)) if names else None

    def confidence(self, sample: Sample) -> float:
        layout = self.layout
        if layout.has_header:
            plain = sum(len(name) < 60 and '":' not in name for name in layout.names) == len(layout.names)
            if (
                not layout.rows and len(sample.lines) == 1 and layout.separator != SPACES
            ):  # a file that is just being begun
                return _UNSURE * any(candidates(role, layout.names) for role in ("duration", "end"))
            return self.share * (
                0 if not plain or not layout.typed else _UNSURE if layout.separator == SPACES else 1
            )
        if sample.options.columns and all(column.name[0].isdecimal() for column in sample.options.columns):
            return self.share
        narrow = layout.separator != SPACES or len(layout.names) <= 4
        dated = any(is_timestamp(cell) for row in layout.rows[:3] for cell in row)
        return self.share * _UNSURE * (narrow and (dated or layout.typed == len(layout.names)))

    def extract(self, block: Block, names: Uses) -> Columns:
        from collectors.delimited.cells import unfinished

        if self.independent and self.worth_scanning(block) and self._is_plain(block.data):
            from collectors.logs.keyed.row_scanning import scan_table

            return scan_table(block, names, self.layout)
        if self.independent:
            return self._rows(block, block.data, names, 0)
        held, data = self._held.count(b"\n"), self._held + block.data
        end = unfinished(data, self.layout)
        self._held = data[end:]
        return self._rows(block, data[:end], names, held)

    def _is_plain(self, data: bytes) -> bool:
        layout = self.layout
        simple = layout.separator in ",;|\t" and layout.decimal == "." and not layout.padded
        simple = simple and b'"' not in data and not self._ends_in_totals(data)
        return simple and not any(line.encode() in data for line in layout.preamble)

    def _ends_in_totals(self, data: bytes) -> bool:
        """A spreadsheet's last row may sum every column, the timestamps too."""
        last = data[data.rfind(b"\n", 0, -1) + 1 :][:40].decode(errors="replace")
        return bool(re.match(SUMMARY, last.partition(self.layout.separator)[0].strip('"')))

    def flush(self, block: Block, names: Uses) -> Columns | None:
        held, self._held = self._held, b""
        return self._rows(Block(held, block.report), held, names, 0) if held else None

    def _rows(self, block: Block, data: bytes, names: Uses, held: int) -> Columns:
        """`held` lines of the data came in earlier blocks, where they were counted as used."""
        import polars as pl

        from collectors.delimited.cells import split

        cells = split(data, self.layout, list(names), block.count if data is block.data else None)
        frame, lines = cells.frame, cells.lines
        # Titles and the header come again wherever files were joined.
        above = _lines_equal_to(data, self.layout.preamble)
        block.reject(np.maximum(np.setdiff1d(cells.broken, above) - held, 0))
        dropped = np.isin(lines, above)
        if self._ends_in_totals(data) and len(lines) and lines[-1] == data.count(b"\n") - 1:
            block.skip(NOT_A_REQUEST, [max(lines[-1] - held, 0)])
            dropped[-1] = True
        if all(column.has_nulls() for column in frame):
            empty = frame.select(pl.all_horizontal(pl.all().is_null())).to_series().to_numpy() & ~dropped
            block.skip(BLANK, np.maximum(lines[empty] - held, 0))
            dropped |= empty
        if dropped.any():
            frame, lines = frame.filter(~dropped), lines[~dropped]
        return Columns(frame, np.maximum(lines - held, 0))


def _lines_equal_to(data: bytes, texts: Sequence[str]) -> list[int]:
    found = []
    for text in set(texts):
        line = f"{text}\n".encode()
        at = data.find(line)
        counted = number = 0
        while at >= 0:
            if at == 0 or data[at - 1] == ord("\n"):
                counted, number = at, number + data.count(b"\n", counted, at)
                found.append(number)
            at = data.find(line, at + 1)
    return found
