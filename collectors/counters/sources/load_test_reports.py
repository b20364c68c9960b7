"""The reports that load testers print when a run ends. A file may hold several runs, one after another."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from collectors.counters.interval_rows import UNDATED_START, Row, totals_from_levels
from collectors.counters.load_levels import users_in_name
from collectors.counters.source_registry import Context, FileFormat, register
from collectors.numbers import parse_duration
from collectors.options import ReadOptions

_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_K6_JSON = re.compile(r'\A\s*\{\s*"(root_group|metrics|options|state|setup_data)"\s*:\s*\{')
_K6_METRIC = re.compile(r'"(http_req_duration|iteration_duration|vus_max)"\s*:\s*\{')


class _Tool(NamedTuple):
    """Patterns whose groups hold the figures. Several matches of a count add up."""

    name: str
    opening: str  # comes once in each run, before its figures
    users: str
    requests: str
    rate: str
    mean: str  # with its unit
    failures: str = ""
    unanswered: str = ""  # failures that the requests and their mean leave out


_NUMBER = r"(\d+(?:\.\d+)?)"
_TOOLS = (
    _Tool(
        "wrk",
        opening=r"^ *\d+ threads and \d+ connections",
        users=r"threads and (\d+) connections",
        requests=r"^ *(\d+) requests in ",
        rate=rf"^Requests/sec: +{_NUMBER}",
        mean=r"^ *Latency +(\d\S+)",
        failures=r"Non-2xx or 3xx responses: (\d+)",
        unanswered=r"Socket errors: connect (\d+), read (\d+), write (\d+), timeout (\d+)",
    ),
    _Tool(
        "ab",
        opening=r"^Concurrency Level: ",
        users=r"^Concurrency Level: +(\d+)",
        requests=r"^Complete requests: +(\d+)",
        rate=rf"^Requests per second: +{_NUMBER}",
        mean=rf"^Time per request: +{_NUMBER} \[(ms)\] \(mean\)",
        # Its own "failed requests" include every page whose length differs from the first's.
        failures=r"^Non-2xx responses: +(\d+)|\(Connect: (\d+), Receive: (\d+), .*Exceptions: (\d+)",
    ),
    _Tool(
        "k6",
        opening=r"^[ ✓✗]*http_req_duration\.+: ",
        users=r"^[ ✓✗]*vus\.+: .*max=(\d+)",
        requests=r"^[ ✓✗]*http_reqs\.+: +(\d+)",
        rate=rf"^[ ✓✗]*http_reqs\.+: +\d+ +{_NUMBER}/s",
        mean=r"http_req_duration\.+: .*?avg=(\S+)",
        failures=r"http_req_failed\.+: +\S+ +(?:✓ )?(\d+)",
    ),
    _Tool(
        "hey",
        opening=r"^Summary:\n\s+Total:\s",
        users="",
        requests=r"^\s+\[\d{3}\]\s+(\d+) responses",
        rate=rf"^\s+Requests/sec:\s+{_NUMBER}",
        mean=rf"^\s+Average:\s+{_NUMBER} (s)ecs",
        failures=r"^\s+\[5\d\d\]\s+(\d+) responses",
        unanswered=r"^\s+\[(\d+)\]\t\D",
    ),
    _Tool(
        "pgbench",
        opening=r"^number of clients: ",
        users=r"^number of clients: (\d+)",
        requests=r"^number of transactions actually processed: (\d+)",
        rate=rf"^tps = {_NUMBER}",
        mean=rf"^latency average[ =:]+{_NUMBER} (ms)",
    ),
)


class _Run(NamedTuple):
    users: float | None
    requests: float | None
    rate: float | None
    mean: float | None
    failures: float | None


def _tool(text: str) -> _Tool | None:
    return next((tool for tool in _TOOLS if re.search(tool.opening, text, re.MULTILINE)), None)


def _recognises(head: str, options: ReadOptions) -> bool:
    is_k6 = bool(_K6_JSON.match(head) and (_K6_METRIC.search(head) or '"root_group"' in head))
    return not options.columns and (is_k6 or _tool(_COLOUR.sub("", head)) is not None)


def _read(lines: Iterable[str], context: Context) -> Iterator[Row]:
    text = _COLOUR.sub("", "\n".join(line.rstrip() for line in lines))
    if text.lstrip().startswith("{"):
        runs = list(_k6_runs(text, context))
    elif tool := _tool(text):
        parts = re.split(f"(?={tool.opening})", text, flags=re.MULTILINE)[1:]
        runs = [_printed_run(tool, part, context) for part in parts]
    else:
        raise context.error(f"it holds no report of {', '.join(tool.name for tool in _TOOLS)}.")
    for run in runs:
        if not run.requests or not run.rate:
            context.report.invalid("run with no count of requests")
            continue
        seconds = run.requests / run.rate
        users = run.users or (users_in_name(context.source) if len(runs) == 1 else None)
        known = {"users": users, "failures": run.failures and min(run.failures, run.requests)}
        levels = {"throughput": run.rate} | ({} if run.mean is None else {"response": run.mean})
        values = totals_from_levels(levels, seconds, {k: v for k, v in known.items() if v is not None})
        yield Row("load test", UNDATED_START + seconds, seconds, values, is_run=True)


def _printed_run(tool: _Tool, text: str, context: Context) -> _Run:
    def matches(pattern: str) -> list[re.Match[str]]:
        return list(re.finditer(pattern, text, re.MULTILINE)) if pattern else []

    def first(pattern: str) -> float | None:
        return next((float(match[1]) for match in matches(pattern)), None)

    def total(pattern: str) -> float:
        return sum(float(count) for match in matches(pattern) for count in match.groups() if count)

    if unanswered := total(tool.unanswered):
        context.report.warn(
            f"{unanswered:,.0f} requests of a run of {tool.name} timed out or lost their connection. "
            "Its mean leaves them out, so the true response time was longer."
        )
    mean = next((parse_duration("".join(match.groups())) for match in matches(tool.mean)), None)
    failures = total(tool.failures) + unanswered if tool.failures else None
    requests = total(tool.requests) + (unanswered if tool.name == "hey" else 0.0)  # as its rate has them
    if tool.name == "k6":
        _note_ramp(first(r"^[ ✓✗]*vus\.+: .*min=(\d+)"), first(tool.users), context)
    return _Run(first(tool.users), requests, first(tool.rate), mean, failures)


def _k6_runs(text: str, context: Context) -> Iterator[_Run]:
    """From --summary-export, or from handleSummary(), which puts each metric's figures under "values"."""
    decoder = json.JSONDecoder()
    while text := text.lstrip():
        try:
            summary, end = decoder.raw_decode(text)
            metrics: dict[str, dict[str, Any]] = {
                name: metric.get("values", metric) for name, metric in summary["metrics"].items()
            }
            least, users, count, rate, mean, failures = (
                None if (value := metrics.get(name, {}).get(key)) is None else float(value)
                for name, key in (
                    *(("vus", "min"), ("vus", "max"), ("http_reqs", "count"), ("http_reqs", "rate")),
                    *(("http_req_duration", "avg"), ("http_req_failed", "passes")),  # a pass is a "true"
                )
            )
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise context.error("it is no whole summary of k6. Save one with --summary-export.") from None
        _note_ramp(least, users, context)
        yield _Run(users, count, rate, mean and mean / 1000, failures)
        text = text[end:]


def _note_ramp(least: float | None, most: float | None, context: Context) -> None:
    if least is not None and most is not None and least < most / 2:
        context.report.warn(
            f"The users of a run of k6 varied up to {most:,.0f}, and its summary is a mean over all of them. "
            "Its results from `k6 run --out csv=results.csv` show each level."
        )


register(
    FileFormat(
        "load-test",
        "The closing reports of k6, wrk, ab, hey or pgbench: one run for each level of load",
        _recognises,
        _read,
    )
)
