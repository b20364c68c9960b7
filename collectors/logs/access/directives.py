"""The format strings of nginx, Apache, Tomcat, gunicorn, HAProxy and Envoy, as layout fields.

A table gives a field for each directive that matters. Where several fill one role, the earliest row wins.
TIME stands for a written time, whose spelling is found from the lines.
"""

import re
from dataclasses import dataclass

from collectors.logs.access import servers
from collectors.numbers import SECONDS_IN

TIME = "time"
_UNITS = ("s", "ms", "us", "ns")


@dataclass(frozen=True)
class Dialect:
    name: str
    directive: re.Pattern[str]
    fields: dict[str, str]
    advice: str  # what to add to a string that lacks a duration or a time
    spelling: str = "%{}"  # of a directive, around its name


def _table(*rows: tuple[str, str]) -> dict[str, str]:
    return {directive: field for directives, field in rows for directive in directives.split()}


NGINX = Dialect(
    "nginx",
    re.compile(r"\$\{?((?<=\{)\w+\}|\w+)"),
    _table(
        ("msec", "end:s"),
        ("time_iso8601 time_local", f"end:{TIME}"),
        ("request_time", "duration:s"),
        ("session_time", "duration:s"),
        # Our own variables, which describe the log of any program.
        ("time_end", f"end:{TIME}"),
        ("time_start", f"start:{TIME}"),
        *((f"epoch_{marks}_{unit}", f"{marks}:{unit}") for marks in ("end", "start") for unit in _UNITS),
        *((f"duration_{unit}", f"duration:{unit}") for unit in SECONDS_IN),
        ("duration_clock", "clock"),
        ("duration_unit", "unit"),
        ("upstream_response_time", "upstream:s+"),
        ("upstream_queue_time", "wait:s+"),
        ("request", "request"),
        ("request_uri uri document_uri", "route"),
        ("request_method", "method"),
        ("status", "status"),
        ("upstream_addr", "backend:token"),
        ("host http_host server_name proxy_upstream_name", "host"),
        ("upstream_status upstream_connect_time upstream_header_time upstream_response_length", ":token"),
        (
            "upstream_bytes_received upstream_bytes_sent http_x_forwarded_for proxy_add_x_forwarded_for",
            ":token",
        ),
    ),
    servers.NGINX_TIMES,
    "${}",
)


def apache(server: servers.Server) -> Dialect:
    """Tomcat borrowed Apache's directives, but stamps the other end, and until version 10 had other units."""
    stamps = [
        (f"{{{prefix}{name}}}t", f"{marks}:{unit}")
        for name, unit in (("usec", "us"), ("msec", "ms"), ("sec", "s"))
        for prefix, marks in (("", server.marks), ("begin:", "start"), ("end:", "end"))
    ]
    fields = _table(
        *stamps,
        ("{begin:}t", f"start:{TIME}"),
        ("{end:}t", f"end:{TIME}"),
        ("{}t", f"{server.marks}:{TIME}"),
        ("{ns}T", "duration:ns"),
        ("{us}T", "duration:us"),
        ("D", f"duration:{server.whole_unit}"),
        ("{ms}T", "duration:ms"),
        ("{fracsec}T {s}T T", "duration:s"),
        ("r", "request"),
        ("U", "route"),
        ("m", "method"),
        ("s", "status"),
        ("{BALANCER_WORKER_NAME}e {BALANCER_WORKER_ROUTE}e", "backend"),
        ("{Host}i V v", "host"),
        ("{X-Forwarded-For}i", ":token"),
    )
    return Dialect(
        server.name, re.compile(r"%[<>!\d,]*((?:\{[^}]*\})?(?:\^t[io]|[A-Za-z]))"), fields, "%t and %D"
    )


GUNICORN = Dialect(
    "gunicorn",
    re.compile(r"%\(([^)]+)\)[sd]"),
    _table(
        ("t", f"end:{TIME}"),
        ("D", "duration:us"),
        ("L", "duration:s"),
        ("M", "duration:ms"),
        ("T", "duration:s"),
        ("r", "request"),
        ("U", "route"),
        ("m", "method"),
        ("s", "status"),
        ("{host}i", "host"),
        ("{x-forwarded-for}i", ":token"),
    ),
    "%(t)s and %(L)s",
    "%({})s",
)

HAPROXY = Dialect(
    "haproxy",
    re.compile(r"%(?:\{[-+\w,]*\})?(\[[^]]*\]|[A-Za-z]+)"),
    _table(
        ("tr t trg trl T Tl", f"start:{TIME}"),
        ("Ts", "start:s"),
        ("Ta Tt Tu", "duration:ms"),
        ("Tw", "wait:ms"),
        ("TR Tq", "receiving:ms"),
        ("Tc", "connecting:ms"),
        ("r", "request"),
        ("HP HPO HU", "route"),
        ("HM", "method"),
        ("ST", "status"),
        ("s", "backend"),
        ("b", "host"),
        ("tsc ts", "state"),
    ),
    "%tr, %Tw and %Ta",
)

ENVOY = Dialect(
    "envoy",
    re.compile(r"%([A-Z_]{3,}(?:\([^)]*\))?)(?::\d+)?%"),
    _table(
        ("START_TIME", f"start:{TIME}"),
        ("DURATION", "duration:ms"),
        ("RESP(X-ENVOY-UPSTREAM-SERVICE-TIME)", "upstream:ms"),
        ("REQ(X-ENVOY-ORIGINAL-PATH?:PATH) REQ(:PATH)", "route"),
        ("REQ(:METHOD)", "method"),
        ("RESPONSE_CODE", "status"),
        ("RESPONSE_FLAGS", "flags"),
        ("UPSTREAM_HOST", "backend"),
        ("REQ(:AUTHORITY) UPSTREAM_CLUSTER", "host"),
    ),
    "%START_TIME% and %DURATION%",
    "%{}%",
)
