"""Caddy's access log, from its json or console encoder."""

from collections.abc import Sequence
from statistics import median

from collectors.logs.keyed import JsonLines, Schema, register_schema
from collectors.report import ReadReport


def _unit(durations: Sequence[str], report: ReadReport) -> str:
    """Seconds have decimals. The encoder's other choices are whole milliseconds and nanoseconds."""
    if not all(text.isdecimal() for text in durations):
        return "s"
    unit, word = ("ns", "nanoseconds") if median(map(float, durations)) > 20_000 else ("ms", "milliseconds")
    report.warn(
        f"Caddy's durations are whole numbers, so they are read as {word}. "
        "If duration_format says otherwise, add --column duration=duration:UNIT."
    )
    return unit


register_schema(
    "caddy",
    "Caddy",
    "log { output file /var/log/caddy/access.log }",
    Schema(
        signature="request.uri request.proto request.host duration|latency status",
        roles={
            "end": "ts",
            "duration": "duration latency",
            "upstream": "upstream_duration_ms:ms upstream_latency_ms:ms",
            "route": "request.uri",
            "backend": "upstream_host upstream_addr",
            "status": "status",
            "method": "request.method",
        },
        # A failed request is also written to the error log, with a duration.
        only=r"logger=^(http\.log\.access|$)",
        utc=True,
        unit=_unit,
    ),
    JsonLines,
)
