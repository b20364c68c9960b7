"""The default log of Kubernetes' ingress-nginx, which stamps the end."""

from collectors.logs.format import register
from collectors.logs.layouts import Layout, layout_format

_REQUEST = ' "{request}" {status} {} "{}" "{}" {:number} {duration:s} '
_UPSTREAM = " {backend:token} {:token} {upstream:s+} {:token}"
_LAYOUTS = (
    Layout("{} [{:clf}]" + _REQUEST + "[{host}] [{}]" + _UPSTREAM + "{} msec={end:s}"),
    Layout("{} [{end:clf}]" + _REQUEST + "[{host}] [{}]" + _UPSTREAM),
    Layout("{} [{}] {} [{end:clf}]" + _REQUEST + "[{host}] [{}]" + _UPSTREAM),
    Layout("{} [{}] {} [{end:clf}]" + _REQUEST + "[{host}]" + _UPSTREAM),
)

register(
    layout_format(
        "ingress-nginx",
        "ingress-nginx",
        "Append msec=$msec to log-format-upstream",
        _LAYOUTS,
        "`$request_time`, seconds",
    )
)
