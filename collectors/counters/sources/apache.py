"""Apache's server-status?auto page."""

import re

from collectors.counters.snapshot import FETCH, Series, Snapshot
from collectors.counters.source_registry import Context, PageFormat, register

_FIELD = re.compile(r"^([A-Za-z ]+): (\d+)\s*$", re.MULTILINE)
# Every MPM but event finishes a request synchronously, and adds its duration to the total twice.
_COUNTS_TWICE = re.compile(r"^ServerMPM: (prefork|worker|winnt)", re.MULTILINE | re.IGNORECASE)
# Reading, writing and looking up a name. BusyWorkers also counts idle and closing connections.
_SERVING = "RWD"


def _recognises(text: str) -> bool:
    return bool(re.search(r"^(BusyWorkers|Total Accesses): \d", text[:2000], re.MULTILINE))


def _read(text: str, context: Context) -> Snapshot:
    # ReqPerSec and DurationPerReq are means over the whole uptime, and are not read.
    fields = {name: float(value) for name, value in _FIELD.findall(text)}
    if "Total Accesses" not in fields:
        raise context.error("Apache counts no requests. Add `ExtendedStatus On` to its configuration.")
    values = {Series("apache", "completions", own=FETCH): fields["Total Accesses"]}
    if "Total Duration" in fields:
        scale = 1e-3 / 2 if _COUNTS_TWICE.search(text) else 1e-3
        values[Series("apache", "response_sum", scale=scale)] = fields["Total Duration"]
        context.report.assume(
            "Apache times a request from when a worker takes it, so a wait for a free worker is not seen."
        )
    elif board := re.search(r"^Scoreboard: (\S+)", text, re.MULTILINE):
        values[Series("apache", "concurrency", own=FETCH)] = sum(map(board[1].count, _SERVING))
    elif "BusyWorkers" in fields:
        values[Series("apache", "concurrency", own=FETCH)] = fields["BusyWorkers"]
    return Snapshot(values, uptime=fields.get("ServerUptimeSeconds", fields.get("Uptime")))


register(PageFormat("apache-status", "Apache's server-status page", _recognises, _read))
