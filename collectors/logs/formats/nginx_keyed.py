"""nginx with a log_format of JSON or LTSV, whose keys are usually the variables' own names."""

import re
from collections.abc import Sequence

from collectors.logs.keyed import JsonLines, Ltsv, Schema, register_schema
from collectors.report import ReadReport

_ROLES = {
    "end": "msec time_iso8601 time_local time timestamp ts",
    "route": "uri request_uri path request req url",
    "backend": "upstream_addr upstream_address upstream.addr upstream",
    "status": "status",
}
_UPSTREAM = "upstream_response_time:s upstream_time:s upstream.response_time:s apptime:s"


def _unit(durations: Sequence[str], report: ReadReport) -> str | None:
    """Other programs use these names too, but nginx writes seconds with three decimals."""
    decimals = {len(found[1]) for text in durations if (found := re.fullmatch(r"\d+\.(\d+)", text))}
    short = 2 * sum(text.startswith("0") for text in durations) >= len(durations)
    if decimals == {3} or (decimals and max(decimals) <= 3 and short):
        report.assume(
            "The duration is in seconds, as nginx writes it; --column duration=NAME:UNIT changes that."
        )
        return "s"
    return None


register_schema(
    "nginx-json",
    "nginx, as JSON",
    'log_format timed escape=json \'{"msec":$msec,"request_time":$request_time,"uri":"$uri","status":$status,'
    '"upstream_response_time":"$upstream_response_time","upstream_addr":"$upstream_addr"}\';',
    Schema(
        signature="request_time|reqtime|upstream_response_time|body_bytes_sent|generation_time_milli",
        roles={
            **_ROLES,
            # Matomo's recipe puts $request_time, in seconds, under that last name.
            "duration": "request_time reqtime response_time generation_time_milli:s",
            "upstream": f"{_UPSTREAM} response_time:s",
        },
        duration_step=0.001,
        unit=_unit,
    ),
    JsonLines,
    rank=60,
)
register_schema(
    "nginx-ltsv",
    "nginx, as LTSV",
    r'log_format timed "msec:$msec\turi:$uri\tstatus:$status\treqtime:$request_time'
    r'\tapptime:$upstream_response_time";',
    Schema(
        signature="reqtime|request_time|apptime",
        roles={
            **_ROLES,
            "duration": "reqtime request_time response_time apptime",
            "upstream": _UPSTREAM,
        },
        duration_step=0.001,
        unit=_unit,
    ),
    Ltsv,
    rank=60,
)
