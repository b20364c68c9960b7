"""Text for a terminal: 80 columns, in whatever characters it has, and plain when piped."""

import os
import sys
import unicodedata
from collections.abc import Mapping, Sequence

import click

from collectors.text import printable
from opanalysis.report.calc_format import WIDTH

Columns = Mapping[str, Sequence[str]]
_GAP = "  "


def show(text: str) -> None:
    """The first paragraph is the answer, and is bold where that can be shown."""
    answer, gap, rest = _encodable(text).partition("\n\n")
    styled = sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    click.echo(f"{click.style(answer, bold=True) if styled else answer}{gap}{rest}")


def label(text: str, width: int) -> str:
    """A name from a source. A long one loses its middle, since paths often differ only at the end."""
    text = _encodable(printable(text))
    shown, keep = text, min(len(text), width)
    while _width(shown) > width:
        keep -= 1
        shown = f"{text[: keep // 2]}..{text[len(text) - (keep + 1) // 2 :]}"
    return shown


def filled(columns: Columns) -> dict[str, list[str]]:
    """Without the columns that hold nothing."""
    return {name: list(cells) for name, cells in columns.items() if set(cells) - {"-", ""}}


def fitted(columns: Columns, spare: Sequence[str] = (), left: Sequence[str] = ()) -> str:
    """A table without the columns that hold nothing, and then without the `spare` ones until it fits."""
    kept = {name: [name, *cells] for name, cells in filled(columns).items()}
    widths = {name: max(map(_width, cells)) for name, cells in kept.items()}
    for name in spare:
        if sum(widths[each] + len(_GAP) for each in kept) > WIDTH + len(_GAP):
            kept.pop(name, None)
    padded = [[_padded(cell, widths[name], name in left) for cell in cells] for name, cells in kept.items()]
    return "\n".join(_GAP.join(row).rstrip() for row in zip(*padded, strict=True))


def _padded(cell: str, width: int, left: bool) -> str:
    space = " " * (width - _width(cell))
    return cell + space if left else space + cell


def _width(text: str) -> int:
    return sum(
        0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF")
        for char in text
    )


def _encodable(text: str) -> str:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
