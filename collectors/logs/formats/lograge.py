"""Rails with lograge: one line for each request, which has a time only if the logger adds it."""

from collectors.logs.keyed import JsonLines, Logfmt, Schema, register_schema

register_schema(
    "lograge",
    "Rails with lograge",
    "config.lograge.custom_options = ->(event) { { time: Time.now.utc.iso8601(6) } }",
    Schema(
        signature="controller action duration",
        roles={"duration": "duration:ms", "route": "path controller", "status": "status"},
        note="lograge's duration is in milliseconds, and leaves out the wait for a Rails thread.",
    ),
    Logfmt,
    JsonLines,
)
