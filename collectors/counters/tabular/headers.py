"""What the headers of an interval table say. Light, since every file is shown to it."""

import re
from collections.abc import Mapping, Sequence

from collectors.delimited import sniff
from collectors.numbers import words
from collectors.options import ReadOptions

_THINGS = r"(requests?|reqs?|txns?|transactions?|quer(y|ies)|ops|operations|jobs|hits|messages|completions)"
_PER_TIME = r"(per )?(s|secs?|second|mins?|minute|h|hour)"
_MEAN, _UNIT = "(avg|average|mean)", "([mµμun]?s|m?secs?|(milli|micro)?seconds)"
# Tried in this order, on a header's words joined by spaces.
_ROLES = {
    "time": r"^((interval |period |window )?(start|end)( time)?"
    r"|time( ?stamp)?|ts|date( ?time)?|epoch)( utc| m?s)?$",
    "class": r"^((request |transaction |job )?class|route|endpoint|handler|operation)$",
    "station": r"^(station|device|host(name)?|instance|service|node|pod)$",
    "response": r"\b(latency|response( ?time)?|resp|duration|await|rt|lat|e2el?)\b"
    rf"|^{_MEAN}( time| elapsed)? (in )?{_UNIT}$|^{_MEAN} (time|elapsed)$",
    "utilization": r"\b(util|utili[sz]ation|busy (percent|pct|ratio))\b"
    r"|^(cpu|busy)( usage| busy)?( percent| pct)?$",
    "throughput": rf"\b(throughput|tput|rps|qps|tps|iops|rpm"
    rf"|{_THINGS} (rate|{_PER_TIME})|i?rate .*{_THINGS})\b|^rate$",
    "count": rf"^((num|total|n|cumulative) )?({_THINGS}|count|completed|samples)( count| total)?$",
    "concurrency": r"\b(concurrency|in ?flight|in system|active (requests|sessions))\b",
    "users": r"^(load|((virtual|concurrent|active|simulated|parallel|total|max|num|n|no|number)( of)? )*"
    r"(user|client|thread|vu|vuser|conn|connection)s?( count| max| (users|threads|vus?))?|max concurrency)$",
    "servers": r"^(servers|workers|cores|cpus)$",
    "replicas": r"^((num|n|ready|running|available|active|current) )*(pods?|instances?|replicas?) count$"
    r"|^((num|n|ready|running|available|active|current) )*(pods|instances|replicas)( ready| available)?$"
    r"|\bstatus (current )?replicas\b",
}
_FAILURES = re.compile(
    rf"((num|total|cumulative|http req|aggregate report|percent|pct) )?(errors?|failures?|fail(s|ed)?|5xx)"
    rf"( {_THINGS})?( count| total| {_PER_TIME}|( rate)?( ratio| percent(age)?| pct)?)"
)
_NO_MEAN = re.compile(
    r"\b(p\d+|\d+th|pct\d+|percentile|quantile|median|max|maximum|minimum|peak|std|stddev|fastest|slowest"
    r"|errors?|fail\w*|[45]xx|code|size|[kmg]?(bytes|b|bps|bits?)|mem|memory"
    r"|limit|target|timeout|threshold|slo|sla|budget|offered|expected|requested|tokens?|output"
    r"|connect|handshak\w+|dns|tls|ttf[bt]|first|queue|blocked|sending|receiving|iteration)\b|^min\b"
)
# Of a time, `min` means minutes only in brackets, and a number is a percentile.
_NO_MEAN_TIME = re.compile(
    r"(?<![(\[a-z])min(?![a-z])|\b(50|75|9\d(\.\d+)?) ?(%|pct|p\b)|_(50|75|9\d+)\b", re.I
)
# Load testers that write milliseconds without saying so, known by headers of their own.
_LOCUST_HISTORY, _LOCUST_SUMMARY = {"total average response time"}, {"average content size"}
_JMETER_SUMMARY, _JMETER_KEYS = {"label", "samples"}, {"sampler label", "aggregate report count"}
_JMETER_ROLES = {
    "average": "response",
    "aggregate report count": "count",
    "aggregate report rate": "throughput",
}
_RUN_LENGTH = re.compile(r"((test|run|total) )?(duration|elapsed)( (s|secs?|seconds|min|minutes))?")
_RULE = re.compile(r"[\s|+:=-]*[-=]{3}[\s|+:=-]*")
_OF_ONE_REQUEST = re.compile(
    r"\b(ur[il]|path|status|method|(request|trace|span) id|response code|success|ip)\b"
)
_HINT = re.compile(
    r"throughput|[rqt]ps|iops|rpm|rate|util|cpu|busy|req|txn|trans|quer|ops|count|job|compl|hits|tput|samples",
    re.I,
)
_OWN_ROLES = {"throughput", "utilization", "concurrency", "response"}


def role_of(name: str) -> str | None:
    text = plain(name)
    if re.search(r"_count\b", name) and re.search(r"\bi?rate\(", name) and "_sum" not in name:
        return "throughput"  # the rate of a histogram's count, whatever that histogram times
    if _FAILURES.fullmatch(text):
        return "failures"
    if re.fullmatch(_ROLES["users"], text):
        return "users"
    role = next((role for role, pattern in _ROLES.items() if re.search(pattern, text)), None)
    is_no_mean = _NO_MEAN.search(text) or (role == "response" and _NO_MEAN_TIME.search(_spaced(name)))
    return None if is_no_mean else role


def _spaced(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)


def roles_of(names: Sequence[str]) -> dict[str, str | None]:
    roles = {name: role_of(name) for name in names}
    if is_from_jmeter(names):
        roles |= {name: _JMETER_ROLES[plain(name)] for name in names if plain(name) in _JMETER_ROLES}
    elif "response" not in roles.values() and is_summary(roles):
        roles |= {name: "response" for name in names if re.fullmatch(_MEAN, plain(name))}
    return roles


def is_summary(roles: Mapping[str, str | None]) -> bool:
    """Whether the table has a row for each level of load, and none of the times of a series."""
    found = set(roles.values())
    return "time" not in found and bool(found & {"users", "concurrency"})


def run_length_column(names: Sequence[str]) -> str | None:
    return next((name for name in names if _RUN_LENGTH.fullmatch(plain(name))), None)


def unboxed(lines: Sequence[str]) -> Sequence[str]:
    """A table without the fences, rules and borders of Markdown and terminals. Lines keep their numbers."""
    lines = ["" if line.startswith("```") else line for line in lines]
    if not any("|" in line and _RULE.fullmatch(line) for line in lines[:10]):
        return lines
    return [
        "" if _RULE.fullmatch(line) else line.strip().removeprefix("|").removesuffix("|") for line in lines
    ]


def plain(name: str) -> str:
    return " ".join(words(name))


def is_from_jmeter(names: Sequence[str]) -> bool:
    return any(set(map(plain, names)) >= headers for headers in (_JMETER_SUMMARY, _JMETER_KEYS))


def is_from_a_tester(names: Sequence[str]) -> bool:
    """Whether the headers are Locust's or JMeter's. Their rows are classes, and their times milliseconds."""
    found = set(map(plain, names))
    return is_from_jmeter(names) or found >= _LOCUST_HISTORY or found >= _LOCUST_SUMMARY


def is_called_total(name: str) -> bool:
    return bool({"total", "cumulative"} & {*words(name)})


def is_long_form(names: Sequence[str]) -> bool:
    """Whether the table has a row for each series and time, as old Grafana versions export it."""
    return {name.lower() for name in names} in ({"series", "time", "value"}, {"metric", "time", "value"})


def recognises(head: str, options: ReadOptions) -> bool:
    given = {column.role for column in options.columns}
    if given & {"duration", "start", "end"}:
        return False
    if given & _OWN_ROLES:
        return True
    if head.lstrip().startswith(("{", "[")):
        return _is_json_summary(head)
    lines = unboxed(head.split("\n", 30)[:30])
    if not any(map(_may_be_header, lines[:8])):
        return False
    layout = sniff(lines[:-1] or lines)
    if layout is None or not layout.has_header:
        return False
    if is_long_form(layout.names):
        return True
    roles = roles_of(layout.names)
    if any(role is None and _OF_ONE_REQUEST.search(plain(name)) for name, role in roles.items()):
        return False
    found = set(roles.values())
    means = any(role == "response" and {"mean", "avg", "average"} & {*words(n)} for n, role in roles.items())
    if "throughput" in found:
        return True
    if "response" in found:  # a duration that is not called a mean may be one request's
        return means and "count" in found and ("time" in found or _has_runs(roles))
    return {"time", "utilization"} <= found


def _has_runs(roles: Mapping[str, str | None]) -> bool:
    return is_summary(roles) and run_length_column(list(roles)) is not None


def _is_json_summary(head: str) -> bool:
    """Flat objects of users and throughput. With any date they may be a log's."""
    first = re.match(r"\s*\[?\s*(\{[^{}]*\})", head)
    if not first or re.search(r"\d\d:\d\d|\b\d{10}", re.sub(r"\.\d+", "", first[1])):
        return False
    roles = roles_of(re.findall(r'"([^"]+)"\s*:', first[1]))
    return is_summary(roles) and "throughput" in roles.values()


def _may_be_header(line: str) -> bool:
    return bool(_HINT.search(line) or "alue" in line) and not re.search(r"\d\d:\d\d:\d\d", line)
