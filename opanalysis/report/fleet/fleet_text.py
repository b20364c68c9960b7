"""A scan for the terminal."""

import shlex
import textwrap
from collections.abc import Iterator

from collectors.text import printable
from opanalysis.report.calc_format import WIDTH, wrapped
from opanalysis.report.fleet.fleet_cells import COLUMNS, headline, legend, remarks, why_unknown
from opanalysis.report.terminal import fitted, label
from opanalysis.services.scan_document import Scan, ServiceRow, instant

_NAME_WIDTH = 40
_MOST_NAMED = 12


def scan_text(scan: Scan) -> str:
    served = [row for row in scan.services if row.peak_rate]
    parts = [wrapped(headline(scan))]
    if served:
        parts += [_table(served), wrapped(" ".join([legend(scan), *_about_growth(served)]))]
    parts.append(
        "\n".join(_indented(f"{row.title}: {' '.join(said)}") for row in served if (said := remarks(row)))
    )
    parts.append("\n".join(map(_indented, _unknown(scan.services))))
    return "\n\n".join(filter(None, [*parts, _closer_look(scan, served[0]) if served else ""]))


def _closer_look(scan: Scan, row: ServiceRow) -> str:
    words = ["opanalysis", "analyze", scan.source, "--selector", row.selector or ""]
    words += ["--since", instant(scan.since) or "", "--until", instant(scan.until) or ""]
    lead = wrapped(f"To look closer at {row.title}, run this. --csv gives every service's selector.")
    return f"{lead}\n  {printable(shlex.join(words))}"


def _table(rows: list[ServiceRow]) -> str:
    columns = {
        column.heading: list(map(column.text, rows)) for column in COLUMNS if column.heading != "growth"
    }
    columns["service"] = [label(name, _NAME_WIDTH) for name in columns["service"]]
    return fitted(columns, left=["service"])


def _about_growth(rows: list[ServiceRow]) -> list[str]:
    if any(row.weekly_growth is not None for row in rows):
        return ['"full on" is when growth reaches the limit, where the daily peaks clearly grow.']
    return [each.text for each in rows[0].notices if each.code == "growth_too_short"]


def _unknown(rows: list[ServiceRow]) -> Iterator[str]:
    """Services with no capacity, in one line for each reason."""
    by_reason: dict[str, list[str]] = {}
    for row in rows:
        if reason := why_unknown(row):
            by_reason.setdefault(reason, []).append(row.title)
    for reason, names in by_reason.items():
        more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
        yield f"{', '.join(names[:_MOST_NAMED])}{more}: {reason}"


def _indented(text: str) -> str:
    return textwrap.fill(printable(text), WIDTH, subsequent_indent="  ", break_on_hyphens=False)
