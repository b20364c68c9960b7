"""uWSGI's default request log, which stamps the start on a local clock."""

from collectors.logs.format import register
from collectors.logs.layouts import Layout, layout_format

_LAYOUTS = [
    Layout(
        memory
        + "[pid: {}}} [{start:when}] {method} {route} => generated {} in "
        + duration
        + "{} ({} {status})"
    )
    for memory in ("", "{{address space usage: {}}} {{rss usage: {}}} ")
    for duration in ("{duration:ms} msecs", "{duration:us} micros")
]

register(layout_format("uwsgi", "uWSGI", "log-micros = true", _LAYOUTS, "`in N msecs` or `in N micros`"))
