"""What the headers of an interval table say. Light, since every file is shown to it."""

import re
from collections.abc import Sequence

from collectors.delimited import sniff
from collectors.numbers import words
from collectors.options import ReadOptions

_THINGS = r"(requests?|reqs?|txns?|transactions?|quer(y|ies)|ops|operations|jobs|hits|messages|completions)"
_PER_TIME = r"(per )?(s|secs?|second|mins?|minute|h|hour)"
# Tried in this order, on a header's words joined by spaces.
_ROLES = {
    "time": r"^((interval |period |window )?(start|end)( time)?"
    r"|time( ?stamp)?|ts|date( ?time)?|epoch)( utc| m?s)?$",
    "class": r"^((request |transaction |job )?class|route|endpoint|handler|operation)$",
    "station": r"^(station|device|host(name)?|instance|service|node|pod)$",
    "response": r"\b(latency|response( ?time)?|resp|duration|await|rt)\b",
    "utilization": r"\b(util|utili[sz]ation|busy (percent|pct|ratio))\b"
    r"|^(cpu|busy)( usage| busy)?( percent| pct)?$",
    "throughput": rf"\b(throughput|rps|qps|tps|iops|rpm"
    rf"|{_THINGS} (rate|{_PER_TIME})|i?rate .*{_THINGS})\b|^rate$",
    "count": rf"^((num|total|n) )?({_THINGS}|count|completed)( count)?$",
    "concurrency": r"\b(concurrency|in ?flight|in system|active (requests|sessions))\b",
    "users": r"^(load|users|clients|threads|vus)$",
    "servers": r"^(servers|workers|cores|cpus)$",
}
_NO_MEAN = re.compile(
    r"\b(p\d+|\d+th|percentile|quantile|median|max|maximum|peak|std|stddev|errors?|fail\w*|[45]xx|code|size"
    r"|[kmg]?(bytes|b|bps|bits?)|mem|memory|limit|target)\b|^min\b|^total (average|avg|mean)"
)
_OF_ONE_REQUEST = re.compile(
    r"\b(ur[il]|path|status|method|(request|trace|span) id|response code|success|ip)\b"
)
_HINT = re.compile(
    r"throughput|[rqt]ps|iops|rpm|rate|util|cpu|busy|req|txn|trans|quer|ops|count|job|compl|hits", re.I
)
_OWN_ROLES = {"throughput", "utilization", "concurrency", "response"}


def role_of(name: str) -> str | None:
    text = " ".join(words(name))
    if re.search(r"_count\b", name) and re.search(r"\bi?rate\(", name) and "_sum" not in name:
        return "throughput"  # the rate of a histogram's count, whatever that histogram times
    role = next((role for role, pattern in _ROLES.items() if re.search(pattern, text)), None)
    return None if _NO_MEAN.search(text) else role


def is_long_form(names: Sequence[str]) -> bool:
    """Whether the table has a row for each series and time, as old Grafana versions export it."""
    return {name.lower() for name in names} in ({"series", "time", "value"}, {"metric", "time", "value"})


def recognises(head: str, options: ReadOptions) -> bool:
    given = {column.role for column in options.columns}
    if given & {"duration", "start", "end"}:
        return False
    if given & _OWN_ROLES:
        return True
    lines = head.split("\n", 30)[:30]
    if head.lstrip().startswith(("{", "[")) or not any(map(_may_be_header, lines[:8])):
        return False
    layout = sniff(lines[:-1] or lines)
    if layout is None or not layout.has_header:
        return False
    if is_long_form(layout.names):
        return True
    roles = {name: role_of(name) for name in layout.names}
    if any(role is None and _OF_ONE_REQUEST.search(" ".join(words(name))) for name, role in roles.items()):
        return False
    found = set(roles.values())
    means = any(role == "response" and {"mean", "avg", "average"} & {*words(n)} for n, role in roles.items())
    if "throughput" in found:
        return True
    if "response" in found:  # a duration that is not called a mean may be one request's
        return means and {"time", "count"} <= found
    return {"time", "utilization"} <= found


def _may_be_header(line: str) -> bool:
    return bool(_HINT.search(line) or "alue" in line) and not re.search(r"\d\d:\d\d:\d\d", line)
