"""Applying the compiled scanners, which release the GIL.

Numbers and zoned times come ready wherever all of a block's are plain, and routes without their ids.
"""

import json

import numpy as np
import polars as pl
from numpy.typing import NDArray

from collectors.delimited import Layout
from collectors.logs.block import Block
from collectors.logs.keyed import kernel
from collectors.logs.keyed.json_lines import MAX_DEPTH, valid_text
from collectors.logs.keyed.syntax import Columns, Uses
from collectors.logs.layouts.kernel import MIDNIGHT, Ints, find_lines
from collectors.logs.layouts.machine import REACH
from collectors.tables import Labels

_SHORT_LINE = 32


def scan_json(block: Block, uses: Uses) -> Columns:
    data, spans, lines = _prepare(block, uses)
    wanted = np.array([_hash(name) for name in uses], np.uint64).view(np.int64)
    rows = kernel.scan_objects(
        data.ctypes.data, block.bounds, wanted, np.empty(MAX_DEPTH, np.int64), spans, lines
    )
    return _columns(block, uses, spans[:, :rows], lines[:rows], escapes=True)


def scan_table(block: Block, uses: Uses, layout: Layout) -> Columns:
    """For lines without quotes. Those with too many cells are rejected."""
    data, spans, lines = _prepare(block, uses)
    slots = np.array([list(uses).index(name) if name in uses else -1 for name in layout.names], np.int64)
    rows = kernel.scan_cells(data.ctypes.data, block.bounds, ord(layout.separator), slots, spans, lines)
    return _columns(block, uses, spans[:, :rows], lines[:rows], escapes=False)


def _prepare(block: Block, uses: Uses) -> tuple[NDArray[np.uint8], Ints, Ints]:
    """The spans will point into the data, so it must be kept until they have been read."""
    data = np.frombuffer(block.data + bytes(2 * REACH), np.uint8)
    address, size = data.ctypes.data, len(block.data)
    bounds = np.empty(size // _SHORT_LINE + 1, np.int64)
    count = block.count = find_lines(address, size, bounds)
    if count >= len(bounds):
        find_lines(address, size, bounds := np.empty(count + 1, np.int64))
    bounds[0] = 0
    block.bounds = bounds[: count + 1]
    return data, np.empty((len(uses), count, 2), np.int64), np.empty(count, np.int64)


def _hash(name: str) -> int:
    path = kernel.ROOT
    for byte in name.encode():
        path = (path ^ byte) * kernel.PRIME % 2**64
    return path


def _columns(block: Block, uses: Uses, spans: Ints, lines: Ints, escapes: bool) -> Columns:
    if len(lines) < block.count:
        block.reject(np.delete(np.arange(block.count), lines))
    series, labels = [], {}
    for (name, use), own in zip(uses.items(), spans, strict=True):
        values, notes = np.empty(len(own)), np.zeros((1, MIDNIGHT + 1), np.int64)
        plain = use in ("number", "instant") and kernel.read_values(own, False, notes, values)
        if plain or (use == "instant" and kernel.read_values(own, True, notes, values)):
            column, absent = pl.Series(name, values), np.flatnonzero(own[:, 0] == 0)
            series.append(column.scatter(absent, None) if len(absent) else column)
        elif use in ("label", "route"):
            labels[name] = _texts(own, use == "route", escapes)
        else:
            texts = _texts(own, False, escapes)
            known = pl.Series(name, [*texts.names, "", None], dtype=pl.String)
            series.append(
                known.gather(np.where(texts.codes < 0, len(texts.names) + (own[:, 0] == 0), texts.codes))
            )
    return Columns(pl.DataFrame(series), lines, labels)


def _texts(spans: Ints, routes: bool, escapes: bool) -> Labels:
    count = len(spans)
    # Room for the worst case, in which every text is new and every route doubles. Little of it is touched.
    arena = np.empty(3 * int(spans[:, 1].sum() - spans[:, 0].sum()) + 4 * count + 2 * REACH, np.uint8)
    table = np.zeros(1 << (count + count // 4).bit_length(), np.int32)
    codes, state = np.empty(count, np.int32), np.array([arena.ctypes.data, 0, 0], np.int64)
    kernel.read_texts(spans, routes, codes, table, np.empty((count, 4), np.int64), state)
    written = arena[: state[0] - arena.ctypes.data].tobytes().decode()
    texts = written.split("\n")[:-1]
    if escapes and "\\" in written:
        texts = [_unescaped(text) if "\\" in text else text for text in texts]
    return Labels(codes, tuple(texts))


def _unescaped(text: str) -> str:
    for attempt in (text, text.replace("\\x", "\\u00")):
        try:
            return valid_text(json.loads(f'"{attempt}"', strict=False))
        except ValueError:
            continue
    return text
