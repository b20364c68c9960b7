"""Odoo's request lines, which end in the number of queries, their time, and the rest of the time."""

from collectors.logs.format import register
from collectors.logs.layouts import Fields, Layout, layout_format
from collectors.report import ReadReport


def _add_parts(fields: Fields, report: ReadReport) -> None:
    fields.numbers["duration"] += fields.numbers["queries"]


_LAYOUT = Layout(
    '{end:iso} {:number} {} {} werkzeug: {} "{request}" {status} {} {:number} {queries:s} {duration:s}',
    refine=_add_parts,
)

register(layout_format("odoo", "Odoo", "--log-level=info", [_LAYOUT], "the last two fields added, seconds"))
