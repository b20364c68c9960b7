"""Applying the compiled scanners, which release the GIL.

Numbers and zoned times come ready wherever all of a block's are plain, and routes without their ids.
"""

import json

import numpy as np
import polars as pl

from collectors.delimited import Layout
from collectors.logs.block import Block
from collectors.logs.keyed import row_kernel as kernel
from collectors.logs.keyed.syntax import Columns, Uses
from collectors.logs.layouts.intrinsics import REACH
from collectors.logs.layouts.line_kernel import MIDNIGHT
from collectors.logs.layouts.line_scanning import line_bounds
from collectors.tables import Labels
from collectors.text import valid_text

MAX_DEPTH = 900  # about where Python's own reader stops
_MOST_STEPS = 500  # values in a line whose shape is remembered
_KINDS = {"number": kernel.NUMBER, "instant": kernel.INSTANT, "route": kernel.ROUTE}


def scan_json(block: Block, uses: Uses) -> Columns:
    return _scan(block, uses, {name: _hash(name) for name in uses}, kernel.JSON, 0)


def scan_table(block: Block, uses: Uses, layout: Layout) -> Columns:
    """For lines without quotes. Those with too many cells are rejected."""
    keys = {name: column for column, name in enumerate(layout.names) if name in uses}
    return _scan(block, uses, keys, ord(layout.separator), len(layout.names))


def _scan(block: Block, uses: Uses, keys: dict[str, int], separator: int, width: int) -> Columns:
    data = np.frombuffer(block.data, np.uint8)
    bounds = block.bounds = line_bounds(data)
    count = block.count = len(bounds) - 1
    fields = np.array(
        [(_KINDS.get(uses[name], kernel.TEXT), key, 0, 0) for name, key in keys.items()], np.int64
    )
    lines, numbers = np.empty(count, np.int64), np.empty((len(keys), count))
    codes = np.empty((len(keys), count), np.int32)
    # Room for the worst case, in which every text is new and every route doubles. Little of it is touched.
    arena = np.empty(3 * len(data) + 4 * codes.size + 2 * REACH, np.uint8)
    names = np.empty((codes.size, 4), np.int64)
    scratch = (
        np.empty(MAX_DEPTH, np.int64),
        np.empty((_MOST_STEPS, 4), np.int64),
        np.zeros((1, MIDNIGHT + 1), np.int64),
    )
    # The kernel reads a little past each line, so the last ones go in a copy with room after it.
    inner = int(np.searchsorted(bounds[1:], len(data) - 2 * REACH))
    tail = np.concatenate([data[bounds[inner] :], np.zeros(2 * REACH, np.uint8)])
    rows = -1
    while rows < 0:
        most_names = count * int((fields[:, kernel.KIND] >= kernel.TEXT).sum())
        table = np.zeros(2 << (most_names * 5 // 8).bit_length(), np.int32)
        state = np.array([arena.ctypes.data, 0, *[0] * len(keys)], np.int64)
        rest = (separator, width, fields, *scratch, lines, numbers, codes, table, names, state)
        rows = kernel.scan_rows(data.ctypes.data, bounds[: inner + 1], 0, 0, *rest)
        if rows >= 0:
            rows = kernel.scan_rows(tail.ctypes.data - int(bounds[inner]), bounds, inner, rows, *rest)
    if rows < count:
        block.reject(np.delete(np.arange(count), lines[:rows]))
    texts = _texts(arena[: state[0] - arena.ctypes.data].tobytes().decode(), separator == kernel.JSON)
    series, labels = [], {}
    for field, name in enumerate(keys):
        own = tuple(texts[row] for row in np.flatnonzero(names[: state[1], 2] == field).tolist())
        if uses[name] in ("label", "route"):
            labels[name] = Labels(np.maximum(codes[field, :rows], -1), own)
        elif fields[field, kernel.KIND] == kernel.TEXT:
            series.append(
                pl.Series(name, [None, "", *own], pl.String).gather(codes[field, :rows] - kernel.ABSENT)
            )
        else:
            column, absent = (
                pl.Series(name, numbers[field, :rows]),
                np.flatnonzero(codes[field, :rows] == kernel.ABSENT),
            )
            series.append(column.scatter(absent, None) if len(absent) else column)
    return Columns(pl.DataFrame(series), lines[:rows], labels)


def _hash(name: str) -> int:
    path = kernel.ROOT
    for byte in name.encode():
        path = (path ^ byte) * kernel.PRIME % 2**64
    return path - 2**64 * (path >= 2**63)


def _texts(written: str, escapes: bool) -> list[str]:
    texts = written.split("\n")
    return (
        [_unescaped(text) if "\\" in text else text for text in texts]
        if escapes and "\\" in written
        else texts
    )


def _unescaped(text: str) -> str:
    for attempt in (text, text.replace("\\x", "\\u00")):
        try:
            return valid_text(json.loads(f'"{attempt}"', strict=False))
        except ValueError:
            continue
    return text
