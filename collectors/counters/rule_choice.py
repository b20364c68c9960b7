"""Choosing the rules by which to read a Prometheus source, from its metric names and the user's options."""

import math
import re
from collections.abc import Collection
from dataclasses import replace
from statistics import median

from collectors.counters.counter_settings import COUNTER_ROLES, SCALES, CounterOptions, SeriesChoice
from collectors.counters.presets import PRESETS, RULES, Rule, Term, histogram
from collectors.counters.request_labels import ROUTE_LABELS
from collectors.counters.selectors import Selector, underscored
from collectors.errors import InputError
from collectors.report import ReadReport

_TIMED_ROLES = ("duration", "busy", "response_sum", "wait_sum", "throttled", "response")
_UNIT_WORDS = {"seconds": 1.0, "milliseconds": 1e-3, "millis": 1e-3, "ms": 1e-3}
_UNIT_WORDS |= {"microseconds": 1e-6, "us": 1e-6, "usec": 1e-6, "nanoseconds": 1e-9, "ns": 1e-9}
_TIMING = re.compile(r"duration|latency|seconds|_time|_runtime$|_ms$")
_SERVING = re.compile(r"request|http|rpc|response|handl|query")
# A runtime's timers, calls to others, work still in progress, and the lives of connections.
_NOT_SERVING = re.compile(
    r"^(go|jvm|process|python|nodejs|dotnet|scrape|promhttp)_|client|_gc_|bytes|_size|outgoing|outbound|egress"
    r"|_active_|in_?(flight|progress)|connections?_|websocket|session|_stream|initiali[sz]|startup"
)
_PART_OF_THE_TIME = re.compile(
    r"upstream|backend|queue|wait|connect|header|first_|ttfb|view_runtime|job_latency"
)
# A service's calls to its stores. Only a store's own exporter would show nothing else.
STORE_CALLS = re.compile(r"(^|_)(db|database|\w*sql|redis|mongo\w*|cache|kafka|hikari\w*|jdbc|repository)_")
# What runs beside the services on nearly every cluster.
INFRASTRUCTURE = re.compile(
    r"(prometheus|alertmanager|grafana|thanos|cortex|loki|vm|otelcol|apiserver|kube\w*|etcd|coredns)_"
)
_NO_HISTOGRAM_ENDING = re.compile(
    r"_(count|sum|bucket|total|created|max|min|avg|info)$|timestamp|_time_seconds$"
)
_RATE_CALL = re.compile(r"\b(i?rate|increase|i?delta|deriv)\s*\(")
_FEWEST_BUCKETS, _LONGEST_USUAL_BUCKET = 3, 60.0
_MACHINE_PRESETS = ("node", "cadvisor")


class NoSeries(InputError):
    """The source lacks the series that we want, so far."""


def canonical(name: str) -> str:
    """A metric's name without what exporters and their versions spell differently."""
    return underscored(name).replace("_totals_", "_").removesuffix("_total")


def choose_rules(
    source: str, names: Collection[str] | None, native: bool, options: CounterOptions, report: ReadReport
) -> list[Rule]:
    """`names` is None where they cannot be listed. With `native`, a bare name may be a histogram."""
    if options.preset is not None and options.preset not in PRESETS:
        raise InputError(f"There is no preset {options.preset!r}. The presets are {', '.join(PRESETS)}.")
    own = _own_rule(options.series, report) if options.series else None
    counts = {"completions", "throughput", "arrivals"}
    if own and options.preset is None and any(term.role in counts for term in own.terms):
        return [own]
    found = _found_rules(names, native, options.preset, report)
    if own and found:  # the user's series join the first rule, in place of its own for those roles
        roles = {term.role for term in own.terms}
        kept = tuple(term for term in found[0].terms if term.role not in roles)
        return [replace(found[0], terms=kept + own.terms), *found[1:]]
    if own or found:
        return [own] if own else found
    wanted = f"series of the preset {options.preset}" if options.preset else "request-duration histogram"
    matching = f" that matches {options.selector}" if options.selector else ""
    raise NoSeries(
        f"{source} has no {wanted}{matching}, among {len(names or ())} metric names. "
        "Name the series with --series duration=HISTOGRAM, or with --series completions=COUNTER "
        "and --series response_sum=COUNTER."
    )


def _found_rules(
    names: Collection[str] | None, native: bool, preset: str | None, report: ReadReport
) -> list[Rule]:
    known = set(map(canonical, names or ()))

    def present(rule: Rule) -> bool:
        if names is None:
            return preset is not None
        lead = canonical(rule.terms[0].query.partition("{")[0])
        return lead in known or (native and rule.histogram in known)

    rules = [rule for rule in RULES if preset in (None, rule.preset) and present(rule)]
    if preset in (None, "http"):
        found = timers(names or (), native)
        serves = found and _SERVING.search(found[0]) and not INFRASTRUCTURE.match(underscored(found[0]))
        if found and (not rules or (serves and rules[0].preset in _MACHINE_PRESETS)):
            return [guessed_rule(found, known, report)]
    if not rules:
        return []
    first = rules[0].preset
    if others := sorted({rule.preset for rule in rules} - {first}):
        report.assume(f"The preset {first} was used. --preset can choose {' or '.join(others)} instead.")
    rules = [rule for rule in rules if rule.preset == first]
    # These presets' rules are different views of the same requests.
    alternatives = first == "redis" or (names is not None and (rules[0].histogram or first == "postgres"))
    return rules[:1] if alternatives else rules


def timers(names: Collection[str], native: bool) -> list[str]:
    """The histograms and summaries of times, the likeliest to time whole requests first."""
    bases = {name.removesuffix("_count") for name in names if name.endswith("_count")}
    bases = {base for base in bases if f"{base}_sum" in names}
    if native:
        bases |= {name for name in names if _SERVING.search(name) and not _NO_HISTOGRAM_ENDING.search(name)}

    def rank(base: str) -> tuple[bool, bool, bool, bool, int, int, str]:
        name = underscored(base)
        serving = len(_SERVING.findall(name))
        is_part, is_infrastructure = bool(_PART_OF_THE_TIME.search(name)), bool(INFRASTRUCTURE.match(name))
        return (
            is_infrastructure,
            bool(STORE_CALLS.search(name)),
            not serving,
            is_part,
            -serving,
            len(name),
            name,
        )

    timed = (base for base in bases if _TIMING.search(underscored(base)))
    return sorted((base for base in timed if not _NOT_SERVING.search(underscored(base))), key=rank)


def guessed_rule(ranked: list[str], known: Collection[str], report: ReadReport) -> Rule:
    best, *others = ranked
    if others or not _SERVING.search(best):
        instead = f", such as {', '.join(others[:3])}" if others else ""
        report.assume(f"{best} is taken as the response time. --series duration=NAME names another{instead}.")
    stem = re.sub(r"(_requests?|_responses?)?_(duration|latency|seconds|time).*", "", underscored(best))
    counters = (f"{stem}_{things}_total" for things in ("requests", "request", "responses"))
    outcomes = next((name for name in counters if canonical(name) in known), "")
    scale = _named_scale(best)
    return replace(histogram("http", best, scale or 1.0, outcomes=outcomes), unit_unknown=scale is None)


def _named_scale(query: str) -> float | None:
    spelled = re.split(r"[\W_]+", re.sub(r"\{.*?\}|\[.*?\]", "", query))
    return next((_UNIT_WORDS[word] for word in reversed(spelled) if word in _UNIT_WORDS), None)


def scale_by_buckets(name: str, bounds: Collection[float], report: ReadReport) -> float:
    """For a histogram whose name has no unit. Nobody puts most of the buckets for requests above a minute."""
    finite = [bound for bound in bounds if 0 < bound < math.inf]
    in_ms = len(finite) >= _FEWEST_BUCKETS and median(finite) >= _LONGEST_USUAL_BUCKET
    read_as, other = ("milliseconds, by its buckets", "s") if in_ms else ("seconds", "ms")
    (report.assume if finite else report.warn)(
        f"{name} names no unit and is read in {read_as}. If it is not, give --series duration={name}:{other}."
    )
    return 1e-3 if in_ms else 1.0


def _time_scale(query: str, report: ReadReport) -> float:
    if scale := _named_scale(query):
        return scale
    report.assume(f"{query} is taken to be in seconds. If it is not, give --series ROLE=NAME:ms.")
    return 1.0


def _own_rule(choices: tuple[SeriesChoice, ...], report: ReadReport) -> Rule:
    terms: list[Term] = []
    base = ""
    for choice in choices:
        if choice.unit:
            scale = SCALES[choice.unit]
        else:
            scale = _time_scale(choice.query, report) if choice.role in _TIMED_ROLES else 1.0
        selector = Selector.parse(choice.query)
        if choice.role == "duration":
            if selector is None:
                raise InputError(
                    f"--series duration takes a histogram's name and labels, not {choice.query}."
                )
            base = re.sub(r"_(count|sum|bucket)$", "", selector.name)
            terms += histogram("", base, scale, ",".join(map(str, selector.matchers))).terms
            continue
        if selector is None and choice.role in COUNTER_ROLES:
            _check_counter_expression(choice, report)
        terms.append(Term(choice.role, choice.query, scale))
    first = re.search(
        r"(?!__name__)\b[a-zA-Z_:][\w:.]*(?![\w:.]|\s*\(|\s+(by|without)\b)",
        re.sub(r"\b(by|without)\s*\(.*?\)", "", terms[0].query),
    )
    name = first[0].removesuffix("_count") if first else terms[0].role
    return Rule("", name, tuple(terms), classes=ROUTE_LABELS, histogram=base)


def _check_counter_expression(choice: SeriesChoice, report: ReadReport) -> None:
    if _RATE_CALL.search(choice.query):
        raise InputError(
            f"--series {choice.role} takes a raw counter, and {choice.query} is already a rate. Leave out "
            "rate(), or use the roles for rates and means: throughput, response, utilization, concurrency."
        )
    if re.search(r"\bsum\b", choice.query):
        report.warn(
            f"{choice.query} adds counters before their differences are taken, so one restart can look "
            "like a burst. Leave out sum(): the series are added afterwards."
        )
