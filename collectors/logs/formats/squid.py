"""Squid's native access log, which stamps the end."""

from collectors.logs.format import register
from collectors.logs.layouts import Fields, Layout, layout_format
from collectors.report import ReadReport
from collectors.tables import Outcome


def _apply_result(fields: Fields, report: ReadReport) -> None:
    ordinary = fields.outcome != Outcome.LONG_LIVED
    fields.outcome[ordinary & fields.where("result", lambda tag: "_ABORTED" in tag)] = Outcome.ABANDONED
    fields.outcome[ordinary & fields.where("result", lambda tag: "_TIMEDOUT" in tag)] = Outcome.TIMED_OUT


_LAYOUT = Layout(
    "{end:s} {:gap}{duration:ms} {} {result}/{status} {:number} {method} {route} {} {}/{backend} {}",
    refine=_apply_result,
)

register(
    layout_format(
        "squid",
        "Squid",
        "access_log daemon:/var/log/squid/access.log squid",
        [_LAYOUT],
        "`%tr`, milliseconds",
    )
)
