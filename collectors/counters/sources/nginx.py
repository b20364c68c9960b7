"""nginx's stub_status page."""

import re

from collectors.counters.snapshot import FETCH, Series, Snapshot
from collectors.counters.source_registry import Context, PageFormat, register

_PAGE = re.compile(
    r"\s*Active\sconnections:\s*\d+\s+server\saccepts\shandled\srequests\s+\d+\s+\d+\s+(?P<requests>\d+)\s+"
    r"Reading:\s*(?P<reading>\d+)\s+Writing:\s*(?P<writing>\d+)"
)


def _read(text: str, context: Context) -> Snapshot:
    page = _PAGE.match(text)
    assert page is not None
    context.report.assume(
        "nginx's status page has no times, only the requests in flight at each poll, so a response time "
        "from it is rough until there are many polls. Its access log gives exact times."
    )
    # "Active" would also count idle keep-alive connections.
    in_flight = float(page["reading"]) + float(page["writing"])
    return Snapshot(
        {
            Series("nginx", "arrivals", own=FETCH): float(page["requests"]),
            Series("nginx", "concurrency", own=FETCH): in_flight,
        }
    )


register(PageFormat("nginx-status", "nginx's stub_status page", _PAGE.match, _read))
