"""Splitting a table's lines into columns of text."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from collectors.delimited.sniffing import SPACES, Layout, sniff
from collectors.errors import InputError

MAX_RECORD_LINES = 5000  # that one quoted value may run over
_EXTRA = "\0extra"
_SNIFFED_BYTES = 1 << 18
csv.field_size_limit(max(csv.field_size_limit(), 1 << 24))


@dataclass(frozen=True)
class Cells:
    frame: pl.DataFrame  # text under the layout's names; an empty cell is null
    lines: NDArray[np.intp]  # the index of the line on which each row begins
    broken: NDArray[np.intp]  # lines with an unclosed quote or too many cells, which have no row


def split(data: bytes, layout: Layout, names: Sequence[str], count: int | None = None) -> Cells:
    """The named columns of `count` whole lines. Headers and empty lines give rows like any other."""
    count = data.count(b"\n") if count is None else count
    lines, broken = np.arange(count), np.empty(0, dtype=np.intp)
    frame = _in_bulk(data, layout, names, count)
    if frame is None:
        records, lines, broken = _records(data.split(b"\n")[:-1], layout)
        frame = _in_bulk(b"\n".join([*records, b""]), layout, names, len(records))
        if frame is None:
            frame = _one_by_one(records, layout, names)
    if layout.padded:
        frame = frame.with_columns(pl.all().str.strip_chars().replace("", None))
    too_wide = (frame[_EXTRA].str.strip_chars().str.len_bytes() > 0).fill_null(False).to_numpy()
    if too_wide.any():
        frame, lines, broken = frame.filter(~too_wide), lines[~too_wide], np.append(broken, lines[too_wide])
    return Cells(frame.drop(_EXTRA), lines, broken)


def unfinished(data: bytes, layout: Layout) -> int:
    """The offset of a last record whose quoted value has not ended yet, or else the length of the data."""
    if b'"' not in data:
        return len(data)
    lines = data.split(b"\n")[:-1]
    broken = _records(lines, layout)[2]
    odd = [index for index, line in enumerate(lines) if line.count(b'"') % 2]
    if len(broken) and broken[-1] == odd[-1] and len(lines) - odd[-1] < MAX_RECORD_LINES:
        return sum(len(line) + 1 for line in lines[: odd[-1]])
    return len(data)


def read_table(data: bytes, source: str) -> tuple[Layout, Cells]:
    """A whole small table of UTF-8, without its header and empty rows."""
    data = data.replace(b"\r\n", b"\n").removesuffix(b"\n") + b"\n"
    head = data[:_SNIFFED_BYTES].decode(errors="replace").split("\n")[:-1]
    layout = sniff(head)
    if layout is None:
        raise InputError(f"{source} is not a table: its lines have no columns.")
    filled = [index for index, line in enumerate(head) if line.strip()]
    first = filled[len(layout.preamble) - 1] + 1 if layout.preamble else 0
    cells = split(data.split(b"\n", first)[-1], layout, layout.names)
    kept = cells.frame.select(
        pl.any_horizontal(pl.all().str.strip_chars() != "").fill_null(False)
    ).to_series()
    return layout, Cells(cells.frame.filter(kept), cells.lines[kept.to_numpy()] + first, cells.broken + first)


def _in_bulk(data: bytes, layout: Layout, names: Sequence[str], count: int) -> pl.DataFrame | None:
    quoted = layout.quoted and b'"' in data
    if (quoted and (layout.padded or layout.separator == SPACES)) or not layout.separator.isascii():
        return None
    if layout.separator == SPACES:
        data = re.sub(rb"(?m)^ +|(?<= ) +", b"", data)
    columns = {str(layout.names.index(name)): name for name in names} | {str(len(layout.names)): _EXTRA}
    # A header of our own fixes the width, whatever the first line holds.
    header = layout.separator.join(map(str, range(len(layout.names) + 1)))
    try:
        frame = pl.read_csv(
            f"{header}\n".encode() + data,
            separator=layout.separator,
            quote_char='"' if quoted else None,
            columns=list(columns),
            infer_schema=False,
            truncate_ragged_lines=True,
        )
    except pl.exceptions.PolarsError:
        return None
    return frame.rename(columns) if frame.height == count else None


def _records(lines: list[bytes], layout: Layout) -> tuple[list[bytes], NDArray[np.intp], NDArray[np.intp]]:
    """Each record on one line, where each began, and the lines whose quote never closes."""
    odd = [index for index, line in enumerate(lines) if line.count(b'"') % 2] if layout.quoted else []
    kept, records, broken = np.ones(len(lines), dtype=bool), list(lines), []
    for first, last in zip(odd, [*odd[1:], None], strict=False):
        if not kept[first] or _row(lines[first], layout) is not None:
            continue
        if last is not None and last - first < MAX_RECORD_LINES:
            joined = b" ".join(lines[first : last + 1])
            if 1 < len(_row(joined, layout) or ()) <= len(layout.names):
                records[first], kept[first + 1 : last + 1] = joined, False
                continue
        kept[first] = False
        broken.append(first)
    starts = np.flatnonzero(kept)
    return [records[index] for index in starts.tolist()], starts, np.array(broken, dtype=np.intp)


def _row(record: bytes, layout: Layout) -> list[str] | None:
    text = record.decode(errors="replace").replace("\r", " ").strip(" ")
    if not layout.quoted:
        return text.split(layout.separator)
    try:
        return next(csv.reader([text], delimiter=layout.separator, skipinitialspace=True, strict=True), [])
    except csv.Error:
        return None


def _one_by_one(records: list[bytes], layout: Layout, names: Sequence[str]) -> pl.DataFrame:
    width = len(layout.names)
    malformed = [*[""] * width, "malformed"]
    rows = [malformed if (row := _row(record, layout)) is None else row for record in records]
    columns = {name: layout.names.index(name) for name in names} | {_EXTRA: width}
    return pl.DataFrame(
        {name: [row[at] or None if at < len(row) else None for row in rows] for name, at in columns.items()},
        schema=dict.fromkeys(columns, pl.String),
    )
