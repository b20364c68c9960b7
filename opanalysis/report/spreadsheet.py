"""Rows as CSV in which text stays text."""

import csv
import io
from collections.abc import Iterable, Mapping
from typing import Any

from collectors.text import printable


def csv_text(rows: Iterable[Mapping[str, Any]]) -> str:
    """The first row names the columns. An unknown value is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for number, row in enumerate(rows):
        if number == 0:
            writer.writerow(row)
        writer.writerow(map(_cell, row.values()))
    return text.getvalue()


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    # A spreadsheet runs a cell that starts with one of these as a formula.
    return f"'{printable(value)}" if value.lstrip().startswith(("=", "+", "-", "@")) else printable(value)
