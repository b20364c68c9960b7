"""Apache's server-status?auto page."""

import re

from collectors.counters.snapshot import Series, Snapshot
from collectors.counters.source_registry import Context, PageFormat, register

_FIELD = re.compile(r"^([A-Za-z ]+): (\d+)\s*$", re.MULTILINE)


def _recognises(text: str) -> bool:
    return bool(re.search(r"^(BusyWorkers|Total Accesses): \d", text[:2000], re.MULTILINE))


def _read(text: str, context: Context) -> Snapshot:
    # ReqPerSec and DurationPerReq are means over the whole uptime, and are not read.
    fields = {name: float(value) for name, value in _FIELD.findall(text)}
    if "Total Accesses" not in fields:
        raise context.error("Apache counts no requests. Add `ExtendedStatus On` to its configuration.")
    own = float(context.polled)
    values = {Series("apache", "completions", own=own): fields["Total Accesses"]}
    if "Total Duration" in fields:
        values[Series("apache", "response_sum", scale=1e-3)] = fields["Total Duration"]
        context.report.assume(
            "Apache times a request from when a worker takes it, so a wait for a free worker is not seen."
        )
    elif "BusyWorkers" in fields:
        values[Series("apache", "concurrency", own=own)] = fields["BusyWorkers"]
    return Snapshot(values, uptime=fields.get("ServerUptimeSeconds", fields.get("Uptime")))


register(PageFormat("apache-status", "Apache's server-status page", _recognises, _read))
