"""Traefik's common log format, which stamps the start."""

from collectors.logs.format import register
from collectors.logs.layouts import Layout, layout_format

_LAYOUT = Layout(
    '{} [{start:clf}] "{request}" {status} {} {:token} {:token} '
    "{:number} {host:token} {backend:token} {duration:ms}ms"
)

register(
    layout_format(
        "traefik",
        "Traefik, common format",
        "--accesslog.format=json has finer times",
        [_LAYOUT],
        "the last field, milliseconds",
    )
)
