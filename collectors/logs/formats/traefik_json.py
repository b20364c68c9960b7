"""Traefik's JSON access log. Its `time` is when the line was written, to the second."""

from collectors.logs.keyed import JsonLines, Schema, register_schema

register_schema(
    "traefik-json",
    "Traefik, as JSON",
    "--accesslog=true --accesslog.format=json, with no accesslog.filters",
    Schema(
        signature="Duration DownstreamStatus|OriginDuration|RouterName|StartUTC",
        roles={
            "start": "StartUTC StartLocal",
            "duration": "Duration:ns",
            "upstream": "OriginDuration:ns",
            "route": "RequestPath RouterName",
            "backend": "ServiceAddr BackendAddr ServiceURL.Host ServiceURL",
            "status": "DownstreamStatus OriginStatus",
            "method": "RequestMethod",
        },
    ),
    JsonLines,
)
