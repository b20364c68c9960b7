"""Choosing among a Prometheus source's series, and giving each its station and role."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from collectors.counters.counter_settings import COUNTER_ROLES, SCALES, CounterOptions, SeriesChoice
from collectors.counters.presets import PRESETS, ROUTE_LABELS, RULES, Rule, Term, histogram
from collectors.counters.selectors import Selector, parse_matchers
from collectors.counters.snapshot import Series
from collectors.errors import InputError
from collectors.report import ReadReport
from collectors.tables import OTHER

MOST_CLASSES = 50
_TIMED_ROLES = ("duration", "busy", "response_sum", "wait_sum", "throttled", "response")
_UNIT_WORDS = {"seconds": 1.0, "milliseconds": 1e-3, "millis": 1e-3, "ms": 1e-3}
_UNIT_WORDS |= {"microseconds": 1e-6, "us": 1e-6, "usec": 1e-6, "nanoseconds": 1e-9, "ns": 1e-9}
_TIMING = re.compile(r"duration|latency|seconds|_time|_ms$")
_SERVING = re.compile(r"request|http|rpc|response|handl|query")
_NOT_SERVING = re.compile(r"^(go|jvm|process|python|nodejs|dotnet|scrape)_|client|_gc_|bytes|_size")
_RATE_CALL = re.compile(r"\b(i?rate|increase|i?delta|deriv)\s*\(")


@dataclass(frozen=True)
class Binding:
    """One term of a rule, narrowed by the user's selector."""

    rule: Rule
    term: Term
    selector: Selector | None  # None for PromQL that only a server can evaluate

    @property
    def query(self) -> str:
        return str(self.selector or self.term.query)


class Mapper:
    """`names` are the metric names that the source has, or None where they cannot be listed."""

    def __init__(
        self, source: str, names: Collection[str] | None, options: CounterOptions, report: ReadReport
    ) -> None:
        self._options = options
        self._classes: dict[str, set[str]] = {}
        self.name_instances = False
        matchers = parse_matchers(options.selector or "")
        self.bindings: list[Binding] = []
        for rule in _rules(source, names, options, report):
            if rule.assumption:
                report.assume(rule.assumption)
            for term in rule.terms:
                selector = Selector.parse(term.query)
                self.bindings.append(Binding(rule, term, selector and selector.narrowed(matchers)))

    def series(self, binding: Binding, labels: Mapping[str, str]) -> Series | None:
        rule, term = binding.rule, binding.term
        try:
            bound = float(labels["le"]) * term.scale if term.role == "bucket" else 0.0
        except (KeyError, ValueError):
            return None
        if math.isnan(bound):
            return None
        station = self._station(rule, term, labels)
        within = ("le", "__name__", "cpu", "mode", *(("code",) if rule.preset == "haproxy" else ()))
        return Series(
            station,
            term.role,
            family=repr(sorted(item for item in labels.items() if item[0] not in within)),
            part=" ".join([term.query, *(labels.get(label, "") for label in within[2:])]),
            scale=1.0 if term.role == "bucket" else term.scale,
            bound=bound,
            group=self._class(station, rule, labels),
            wraps_at=term.wraps_at,
            target=target_of(labels),
            disk=rule.disk,
        )

    def _station(self, rule: Rule, term: Term, labels: Mapping[str, str]) -> str:
        by = (self._options.station_label,) if self._options.station_label else term.by or rule.by
        name = "/".join(labels[label] for label in by if labels.get(label)) or rule.station
        if rule.per_instance and self.name_instances and "instance" not in by:
            return f"{labels.get('instance', '')}/{name}"
        return name

    def _class(self, station: str, rule: Rule, labels: Mapping[str, str]) -> str | None:
        candidates = (self._options.class_label,) if self._options.class_label else rule.classes
        name = next((labels[label] for label in candidates if labels.get(label)), None)
        if name is None:
            return None
        known = self._classes.setdefault(station, set())
        if len(known) < MOST_CLASSES:
            known.add(name)
        return name if name in known else OTHER


def target_of(labels: Mapping[str, str]) -> str:
    return f"{labels.get('job', '')}/{labels['instance']}" if "instance" in labels else ""


def _rules(
    source: str, names: Collection[str] | None, options: CounterOptions, report: ReadReport
) -> list[Rule]:
    if options.preset is not None and options.preset not in PRESETS:
        raise InputError(f"There is no preset {options.preset!r}. The presets are {', '.join(PRESETS)}.")
    own = _own_rule(options.series, report) if options.series else None
    counts = {"completions", "throughput", "arrivals"}
    if own and options.preset is None and any(term.role in counts for term in own.terms):
        return [own]
    found = _found_rules(names, options.preset, report)
    if own and found:  # the user's series join the first rule, in place of its own for those roles
        roles = {term.role for term in own.terms}
        kept = tuple(term for term in found[0].terms if term.role not in roles)
        return [replace(found[0], terms=kept + own.terms), *found[1:]]
    if own or found:
        return [own] if own else found
    wanted = f"series of the preset {options.preset}" if options.preset else "request-duration histogram"
    matching = f" that matches {options.selector}" if options.selector else ""
    raise InputError(
        f"{source} has no {wanted}{matching}, among {len(names or ())} metric names. "
        "Name the series with --series duration=HISTOGRAM, or with --series completions=COUNTER "
        "and --series response_sum=COUNTER."
    )


def _found_rules(names: Collection[str] | None, preset: str | None, report: ReadReport) -> list[Rule]:
    def present(rule: Rule) -> bool:
        return preset is not None if names is None else rule.terms[0].query.partition("{")[0] in names

    rules = [rule for rule in RULES if preset in (None, rule.preset) and present(rule)]
    if not rules:
        return _any_histogram(names or (), report) if preset in (None, "http") else []
    first = rules[0].preset
    if others := sorted({rule.preset for rule in rules} - {first}):
        report.assume(f"The preset {first} was used. --preset can choose {' or '.join(others)} instead.")
    rules = [rule for rule in rules if rule.preset == first]
    # These presets' rules are different views of the same requests.
    alternatives = first == "redis" or (names is not None and first in ("http", "postgres"))
    return rules[:1] if alternatives else rules


def _any_histogram(names: Collection[str], report: ReadReport) -> list[Rule]:
    bases = [name.removesuffix("_count") for name in names if name.endswith("_count")]
    timed = [b for b in bases if f"{b}_sum" in names and _TIMING.search(b) and not _NOT_SERVING.search(b)]
    if not timed:
        return []
    best, *others = sorted(timed, key=lambda base: (-len(_SERVING.findall(base)), len(base), base))
    if others or not _SERVING.search(best):
        instead = f", such as {', '.join(others[:3])}" if others else ""
        report.assume(f"{best} is taken as the response time. --series duration=NAME names another{instead}.")
    return [histogram("http", best, _time_scale(best, report))]


def _time_scale(query: str, report: ReadReport) -> float:
    for word in reversed(re.split(r"[\W_]+", re.sub(r"\{.*?\}|\[.*?\]", "", query))):
        if word in _UNIT_WORDS:
            return _UNIT_WORDS[word]
    report.assume(f"{query} is taken to be in seconds. If it is not, give --series ROLE=NAME:ms.")
    return 1.0


def _own_rule(choices: tuple[SeriesChoice, ...], report: ReadReport) -> Rule:
    terms: list[Term] = []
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
        r"[a-zA-Z_:][\w:]*(?![\w:]|\s*\(|\s+(by|without)\b)",
        re.sub(r"\b(by|without)\s*\(.*?\)", "", terms[0].query),
    )
    name = first[0].removesuffix("_count") if first else terms[0].role
    return Rule("", name, tuple(terms), classes=ROUTE_LABELS)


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
