"""The common and combined formats with any extra fields: nginx, Apache, gunicorn and Tomcat."""

import re

from collectors.logs.access.inference import infer
from collectors.logs.access.servers import NGINX, SERVERS
from collectors.logs.format import Format, Sample, register
from collectors.logs.layouts.template import CLF

_ACCESS_LINE = re.compile(
    rf'(?:^|[ |\t])\[{CLF}\][ |\t](?:"|.{{0,300}}?\b[A-Z]{{3,7}}[ |\t"]+/)'
    r'|(?:^|[ |])"[A-Z]+ \S+ HTTP/[\d.]+"[ |]'
)


def _recognise(sample: Sample) -> float:
    return sample.share(lambda line: not line.startswith("{") and _ACCESS_LINE.search(line, 0, 10_000))


# One look at the lines serves for all of them, and tells which server it was.
for _server in SERVERS.values():
    _looks = _recognise if _server is NGINX else lambda sample: 0.0
    register(Format(_server.name, _server.title, _server.advice, _looks, infer))
