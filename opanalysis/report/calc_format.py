"""Plain-text tables and figures for `calc` and `simulate`, which start too often to wait for Rich."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from collectors.text import printable
from opanalysis.units import format_number, format_rate, format_seconds

WIDTH = 80
_RATES = ("rate", "throughput", "capacity")


def wrapped(text: str) -> str:
    return textwrap.fill(printable(text), WIDTH, break_on_hyphens=False)


def percent(share: float) -> str:
    """Enough digits to tell 99.99% from 100%."""
    if 0.999 < share < 1 - 1e-9:
        return f"{share * 100:.{math.ceil(-math.log10(1 - share)) - 1}f}".rstrip("0") + "%"
    return f"{format_number(share * 100)}%"


def figure(key: str, value: Any) -> str:
    """A value in the unit that its JSON key implies."""
    if value is None:
        return "-"
    if key.endswith("seconds"):
        return format_seconds(value)
    if key.endswith(_RATES):
        return format_rate(value)
    if key.startswith("p_") or key in ("utilization", "probability"):
        return percent(value)
    return f"{value:,}" if isinstance(value, int) else format_number(value)


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first column is aligned left, and the others right."""
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    gap = " " * (3 if sum(widths) + 3 * len(widths) <= WIDTH else 1)
    return "\n".join(
        gap.join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )


def records(corner: str, columns: dict[str, str], named: Sequence[tuple[str, dict[str, Any]]]) -> str:
    """A row for each named record, and a column for each key that any of them has a value for."""
    keys = [key for key in columns if any(record.get(key) is not None for _, record in named)]
    rows = [[name, *(figure(key, record.get(key)) for key in keys)] for name, record in named]
    return table([[corner, *(columns[key] for key in keys)], *rows])
