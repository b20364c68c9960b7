"""The sheets of an xlsx workbook, as text."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from itertools import chain, islice
from typing import IO, Any

import polars as pl

from collectors.delimited import Layout, layout_of
from collectors.errors import InputError

MAX_UNPACKED_BYTES = 2 << 30
_MAX_STRINGS_BYTES = 256 << 20  # the shared strings are held in memory
_MAX_COLUMNS = 500
_MAX_ROWS = 1 << 20  # the format's own limit
_BATCH = 20_000
_HEAD_ROWS = 60


def sheets(file: IO[bytes], source: str) -> Iterator[tuple[str, Iterator[pl.DataFrame]]]:
    """Each sheet that holds a table, with its rows in batches."""
    import openpyxl

    with _readable(source):
        with zipfile.ZipFile(file) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
        if not any(name.startswith("xl/") for name in sizes):
            raise InputError(f"{source} is a zip archive, not an xlsx workbook. Unpack it first.")
        if (
            sum(sizes.values()) > MAX_UNPACKED_BYTES
            or sizes.get("xl/sharedStrings.xml", 0) > _MAX_STRINGS_BYTES
        ):
            raise InputError(f"{source} is too large a workbook. Save the sheet as CSV.")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state them wrongly
            rows = _filled_rows(sheet.iter_rows(values_only=True), source)
            head = list(islice(rows, _HEAD_ROWS))
            width = max(map(len, head), default=0)
            if found := layout_of([row + [""] * (width - len(row)) for row in head]):
                yield sheet.title, _frames(chain(head[found[1] :], rows), found[0], source)


def _filled_rows(rows: Iterator[tuple[Any, ...]], source: str) -> Iterator[list[str]]:
    """The library gives an empty row for each number that the sheet passes over, so those are bounded."""
    for row in filter(None, islice(rows, _MAX_ROWS)):
        if any(cells := [_text(cell) for cell in row[:_MAX_COLUMNS]]):
            yield cells
    if next(rows, None) is not None:
        raise InputError(
            f"{source} has a cell past row {_MAX_ROWS:,}, where a sheet ends. Save the table as CSV."
        )


def _frames(rows: Iterator[list[str]], layout: Layout, source: str) -> Iterator[pl.DataFrame]:
    while True:
        with _readable(source):
            batch = list(islice(rows, _BATCH))
        if not batch:
            return
        columns = {
            name: [row[at] or None if at < len(row) else None for row in batch]
            for at, name in enumerate(layout.names)
        }
        yield pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))


@contextmanager
def _readable(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in openpyxl in many ways
        raise InputError(f"{source} cannot be read as xlsx ({error}). Save it again, or as CSV.") from None


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        return f"{cell.total_seconds()}s"
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    return "" if cell is None else str(cell).strip()
