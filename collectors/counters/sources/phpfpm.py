"""php-fpm's status page, as text or JSON."""

import re

from collectors.counters.snapshot import FETCH, Series, Snapshot
from collectors.counters.source_registry import Context, PageFormat, register

_OPENING = re.compile(r'\s*\{?\s*"?pool"?: *"?([^"\n]+)[",\s]+process manager"?:')


def _read(text: str, context: Context) -> Snapshot:
    opening = _OPENING.match(text)
    assert opening is not None
    # With ?full, each process repeats some of the names after the pool's own.
    pairs = re.findall(r'(?:^|")([a-z ]+)"?: *(\d+)\s*(?:[,}]|$)', text, re.MULTILINE)
    fields = {name: float(value) for name, value in reversed(pairs)}
    if missing := {"accepted conn", "active processes", "listen queue"} - fields.keys():
        raise context.error(f"php-fpm's page lacks {', '.join(sorted(missing))}.")
    context.report.assume(
        "php-fpm's status page has no times, only the requests in flight at each poll, so a response time "
        "from it is rough until there are many polls. On a Unix socket its queue reads 0."
    )
    # With pm.status_listen another pool serves the page, so that no process listed has asked for it.
    asked = re.findall(r'request uri"?: *(.*?)(?:",|$)', text, re.MULTILINE | re.IGNORECASE)
    pool, own = opening[1].strip(), FETCH if not asked or any("full" in uri for uri in asked) else 0.0
    values = {
        Series(pool, "arrivals", own=own): fields["accepted conn"],
        Series(pool, "concurrency", own=own): fields["active processes"] + fields["listen queue"],
    }
    if re.search(r'process manager"?: *"?static', text):  # other managers do not show pm.max_children
        values[Series(pool, "servers")] = fields.get("total processes", 0.0)
    return Snapshot(values, uptime=fields.get("start since"))


register(PageFormat("php-fpm-status", "php-fpm's status page", _OPENING.match, _read))
