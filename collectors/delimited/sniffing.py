"""Finding a table's separator, header and decimal mark from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from collectors.numbers import decimal_mark, parse_duration, parse_number, split_unit, time_unit, words
from collectors.timestamps import is_timestamp

SPACES = " "  # as a separator: any run of them
_SEPARATORS = ("\t", ";", "|", ",", SPACES)  # the earlier wins a tie, as it is less likely inside a value
_HINT = re.compile(r'"?sep=(.)"?[,;\t ]*', re.I)
_ROWS = 60  # looked at
_OTHER_UNITS = {"", "-", "%", "/s", "1/s", "req/s", "count", "utc"}


@dataclass(frozen=True)
class Layout:
    separator: str
    names: tuple[str, ...]  # "1", "2", ... where there is no header; a row of units is added as "name (ms)"
    has_header: bool
    rows: tuple[tuple[str, ...], ...] = ()  # the first data rows, trimmed, each as wide as `names`
    preamble: tuple[str, ...] = ()  # the lines above the data, header included
    decimal: str | None = "."  # None where each column must show its own
    padded: bool = False  # spaces surround the values
    quoted: bool = True  # false for formats in which a quote is an ordinary character
    multiline: bool = False  # a quoted value was seen to hold a line break
    typed: int = 0  # columns that hold numbers or times
    share: float = 1.0  # of the rows looked at, those that are as wide as the table

    def find(self, name: str) -> int | None:
        """A column by its name in any case or spacing, or by its position from 1."""
        if name in self.names:
            return self.names.index(name)
        plain = ["".join(words(known)) for known in self.names]
        if (wanted := "".join(words(name))) and wanted in plain:
            return plain.index(wanted)
        return int(name) - 1 if name.isdecimal() and 0 < int(name) <= len(self.names) else None


def sniff(lines: Sequence[str]) -> Layout | None:
    """The layout of a table that begins with these lines, or None if they have no columns."""
    lines = [line for line in lines[: 4 * _ROWS] if line.strip()]
    hint = _HINT.fullmatch(lines[0]) if lines else None
    body = lines[1:] if hint else lines
    readings = {sep: _rows(body, sep) for sep in ((hint[1],) if hint else _SEPARATORS)}
    separator = max(readings, key=lambda sep: _evidence([row for _, row in readings[sep]], sep))
    ends, rows = [end for end, _ in readings[separator]], [row for _, row in readings[separator]]
    found = layout_of(rows)
    if found is None:
        return None
    layout, first = found
    above = (ends[first - 1] if first else 0) + bool(hint)
    return replace(
        layout,
        separator=separator,
        preamble=tuple(lines[:above]),
        decimal=_decimal(layout, separator),
        padded=any(f"{separator} " in line or f" {separator}" in line for line in lines[above : above + 5]),
        multiline=ends[-1] > len(ends),
    )


def layout_of(rows: Sequence[Sequence[str]]) -> tuple[Layout, int] | None:
    """For rows that are already split, as a sheet's are: the layout, and the index of the first data row."""
    rows = [[cell.strip() for cell in row] for row in rows[:_ROWS]]
    width = _usual_width(rows)
    if width < 2:
        return None
    values = [{column for column, cell in enumerate(row) if _is_value(cell)} for row in rows]
    with_values = [columns for columns in values if columns]
    counts = Counter(column for columns in with_values for column in columns)
    typed = {column for column, count in counts.items() if 2 * count > len(with_values)}
    first = next((n for n, found in enumerate(values) if 2 * len(found & typed) > len(typed)), len(rows))
    # Percentiles, such as 50% and 99.9%, may be among a header's names.
    worded = [n for n in range(len(rows)) if all(rows[n][at].endswith("%") for at in values[n])]
    if (
        worded[:1] == [first]
        and sum(cell[:1].isalpha() for cell in rows[first]) >= 2
        and len(worded) < len(rows)
    ):
        first += first + 1 not in worded
    titles = [n for n in range(first) if n in worded and not _is_units(rows[n])]
    header = max(reversed(titles), key=lambda n: min(sum(map(bool, rows[n])), width), default=None)
    if header is not None and sum(map(bool, rows[header])) >= 2:
        names, first = _names(rows, header, width)
    else:
        header, names = None, [str(column + 1) for column in range(width)]
    data = [row for row in rows[first:] if any(row)]
    fitting = [row for row in data if len(row) in (width, len(names))]
    layout = Layout(
        separator=",",
        names=tuple(names),
        has_header=header is not None,
        rows=tuple((*row, *[""] * (len(names) - len(row))) for row in fitting),
        decimal=decimal_mark(cell for row in fitting for cell in row),
        typed=len(typed),
        share=len(fitting) / len(data) if data else 1.0,
    )
    return layout, first


def _decimal(layout: Layout, separator: str) -> str | None:
    """Semicolons and tabs are what spreadsheets write where 1.234 is over a thousand."""
    if layout.decimal == "," or separator not in ";\t":
        return layout.decimal or "."
    marked = any("." in cell and parse_number(cell) for row in layout.rows for cell in row)
    return None if separator == ";" or (marked and not layout.decimal) else "."


def _names(rows: Sequence[Sequence[str]], header: int, width: int) -> tuple[list[str], int]:
    names = [*rows[header], *[""] * (width - len(rows[header]))]
    names[0] = names[0].lstrip("# ")
    first = header + 1
    if first < len(rows) and _is_units(rows[first]):
        for column, unit in enumerate(rows[first][: len(names)]):
            unit = unit.strip("()[]-")
            if (
                unit
                and not split_unit(names[column])[1]
                and not names[column].rstrip(")]").endswith(f"({unit}")
            ):
                names[column] += f" ({unit})"
        first += 1
    for column, name in enumerate(names):
        if not name or name in names[:column]:
            names[column] = f"{name} {column + 1}".lstrip()
    return names, first


def _rows(lines: Sequence[str], separator: str) -> list[tuple[int, list[str]]]:
    """Each row with the number of lines read up to its end."""
    rows: list[tuple[int, list[str]]] = []
    start = 0
    while start < len(lines) and len(rows) < _ROWS:
        rest = (f"{line.strip() if separator == SPACES else line}\n" for line in lines[start:])
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            row, start = next(reader), start + reader.line_num
        except csv.Error:
            row, start = [cell.strip(' "') for cell in lines[start].split(separator)], start + 1
        rows.append((start, row))
    return rows


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    widths = Counter(len(row) for row in rows if len(row) > 1 and any(row))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _evidence(rows: Sequence[Sequence[str]], separator: str) -> float:
    """Rows of one width speak for a separator, and cells with a loose quote against it."""
    width = _usual_width(rows)
    even = sum(len(row) == width and not any(cell.count('"') % 2 for cell in row) for row in rows)
    return even / 3 if separator == SPACES else even


def _is_value(cell: str) -> bool:
    return any(char.isdigit() for char in cell[:40]) and (
        any(parse(cell, mark) is not None for parse in (parse_number, parse_duration) for mark in ".,")
        or is_timestamp(cell)
        or is_timestamp(f"{cell} 00:00")
    )


def _is_units(row: Sequence[str]) -> bool:
    return any(row) and all(time_unit(cell) or cell.lower().strip("()[]") in _OTHER_UNITS for cell in row)
