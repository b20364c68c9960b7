"""Snapshots that people have at hand but that are not read, known so as to say what to use instead."""

import re
from functools import partial

from collectors.counters.snapshot import Snapshot
from collectors.counters.source_registry import Context, PageFormat, register

_KINDS = {
    "pressure": (
        r"\Asome avg10=",
        "Stall times count neither requests nor busy time, though: use linux:cpu or linux:disks.",
    ),
    "schedstat": (
        r"\Aversion \d+\ntimestamp \d+",
        "The scheduler counts time slices and not requests, though: use linux:cpu.",
    ),
    "pgbouncer": (
        r"\A\s*database\s*\|.*\b(total_xact_count|total_requests|cl_active)\b",
        "pgbouncer is read through pgbouncer_exporter: give that exporter's /metrics address.",
    ),
    "redis-info": (
        r"\A(\s*\$\d+\s+)?# (Server\s+redis_version|Commandstats\s+cmdstat_)",
        "Redis is read through redis_exporter: give that exporter's /metrics address.",
    ),
}


def _refuse(advice: str, text: str, context: Context) -> Snapshot:
    raise context.error(f"these snapshots cannot be used. {advice.replace(', though', '')}")


for _name, (_pattern, _advice) in _KINDS.items():
    register(PageFormat(_name, "", re.compile(_pattern).match, partial(_refuse, _advice), _advice))
