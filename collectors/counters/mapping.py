"""Giving each series of a Prometheus source its station and role."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from collectors.counters import request_labels
from collectors.counters.counter_settings import CounterOptions
from collectors.counters.presets import Rule, Term
from collectors.counters.request_labels import SERVICE_LABELS
from collectors.counters.rule_choice import canonical, choose_rules, scale_by_buckets
from collectors.counters.selectors import Selector, parse_matchers, underscored
from collectors.counters.snapshot import Series
from collectors.report import ReadReport
from collectors.tables import OTHER

MOST_CLASSES = 50
NATIVE = "native"  # the role of a series that holds a whole histogram
_REQUEST_ROLES = ("arrivals", "completions", "failures", "outcomes", "response_sum", "bucket", NATIVE)
_WITHIN_A_FAMILY = ("le", "__name__", "cpu", "mode")


@dataclass(frozen=True)
class Binding:
    """One term of a rule, as the source spells it and narrowed by the user's selector."""

    rule: Rule
    term: Term
    selector: Selector | None  # None for PromQL that only a server can evaluate

    @property
    def query(self) -> str:
        return str(self.selector or self.term.query)


class Mapper:
    """`names` are the metric names that the source has, or None where they cannot be listed."""

    def __init__(
        self,
        source: str,
        names: Collection[str] | None,
        options: CounterOptions,
        report: ReadReport,
        native: bool = False,
    ) -> None:
        self._options, self._report = options, report
        self._matchers = parse_matchers(options.selector or "")
        self._classes: dict[str, set[str]] = {}
        # For each station and service label, the value that needs no mention in the station's name.
        self._usual: dict[tuple[str, str], str] = {}
        self._reported_directly: set[str] = set()
        # For each kind of series that is no request, a label that showed it.
        self.left_out: dict[str, str] = {}
        self.class_labels: dict[str, str] = {}  # the label whose value each class is
        self._guessed_scale: float | None = None
        self.name_instances = False
        self.rules = choose_rules(source, names, native, options, report)
        self.stations: set[str] = set()
        self.bind(names, native)
        for rule in self.rules:
            if rule.assumption:
                report.assume(rule.assumption)

    def bind(self, names: Collection[str] | None, native: bool = False) -> None:
        self.bindings = [binding for rule in self.rules for binding in self._bindings(rule, names, native)]

    def _bindings(self, rule: Rule, names: Collection[str] | None, native: bool) -> Iterator[Binding]:
        for term in rule.terms:
            if (selector := Selector.parse(term.query)) is None:
                yield Binding(rule, term, None)
                continue
            selector = selector.narrowed(self._matchers)
            for name in _spellings(selector.name, names) or [selector.name]:
                yield Binding(rule, term, replace(selector, name=name))
            if native and rule.histogram and selector.name == f"{rule.histogram}_bucket":
                for name in [rule.histogram] if names is None else _spellings(rule.histogram, names):
                    yield Binding(rule, replace(term, role=NATIVE), replace(selector, name=name))

    def survey(self, found: Iterable[tuple[Binding, Mapping[str, str]]]) -> None:
        """See the series that exist together, to tell services apart and keep one reporter of each."""
        values: dict[tuple[str, str], set[str]] = defaultdict(set)
        self._reported_directly = set()
        found = list(found)
        is_timed = any(binding.term.role == "response_sum" for binding, _ in found)
        if is_timed and self.rules[0].unit_unknown and self._guessed_scale is None:
            bounds = {_bound(labels) for binding, labels in found if binding.term.role == "bucket"}
            self._guessed_scale = scale_by_buckets(self.rules[0].histogram, bounds, self._report)
        counted = [(binding, _classic(labels)) for binding, labels in found if _counts_requests(binding)]
        counted = [(binding, labels) for binding, labels in counted if self._is_request(binding, labels)]
        for binding, labels in counted:
            name = self._bare_name(binding, labels)
            for label in (label for group in SERVICE_LABELS for label in group if labels.get(label)):
                values[name, label].add(labels[label])
        for key, seen in values.items():
            self._usual.setdefault(key, seen.pop() if len(seen) == 1 else "")
        self._reported_directly = {
            self._station(binding, labels) for binding, labels in counted if not is_waypoint(labels)
        }

    def series(self, binding: Binding, labels: Mapping[str, str]) -> Series | None:
        """None for a series that is left out."""
        rule, term, labels = binding.rule, binding.term, _classic(labels)
        is_guessed = rule.unit_unknown and term.query.startswith(
            (f"{rule.histogram}_sum", f"{rule.histogram}_bucket")
        )
        scale = (self._guessed_scale or 1.0) if is_guessed else term.scale
        bound = _bound(labels) * scale if term.role == "bucket" else 0.0
        if math.isnan(bound) or not self._is_request(binding, labels):
            return None
        station = self._station(binding, labels)
        if is_waypoint(labels) and station in self._reported_directly:
            return None
        self.stations.add(station)
        tells_failures = _is_generic(rule) and all(other.role != "failures" for other in rule.terms)
        within = (*_WITHIN_A_FAMILY, *(("code",) if rule.preset == "haproxy" else ()))
        return Series(
            station,
            term.role,
            family=repr(sorted(item for item in labels.items() if item[0] not in within)),
            part=" ".join([term.query, *(labels.get(label, "") for label in within[2:])]),
            scale=1.0 if term.role == "bucket" else scale,
            bound=bound,
            group=self._class(station, rule, labels)
            if term.role in ("completions", "response_sum")
            else None,
            wraps_at=term.wraps_at,
            target=target_of(labels),
            disk=rule.disk,
            failed=request_labels.failed(labels) if tells_failures else None,
            top_only=rule.top_only,
        )

    def _is_request(self, binding: Binding, labels: Mapping[str, str]) -> bool:
        if not _is_generic(binding.rule) or binding.term.role not in _REQUEST_ROLES:
            return True
        matchers = binding.selector.matchers if binding.selector else ()
        wanted = [underscored(matcher.label) for matcher in matchers if matcher.operator == "="]
        if (found := request_labels.exclusion(labels, wanted)) is None:
            return True
        what, matcher = found
        if what not in self.left_out:
            self.left_out[what] = str(matcher)
            self._report.assume(f"Series of {what} are left out. --selector '{matcher}' reads such a series.")
        return False

    def _bare_name(self, binding: Binding, labels: Mapping[str, str]) -> str:
        chosen = self._options.station_label
        by = (underscored(chosen),) if chosen else binding.term.by or binding.rule.by
        # Prometheus keeps a series' own label under this prefix where the target has one of that name.
        parts = (
            labels.get(label) if chosen else labels.get(f"exported_{label}") or labels.get(label)
            for label in by
        )
        name = "/".join(filter(None, parts)) or binding.rule.station
        if binding.rule.per_instance and self.name_instances and "instance" not in by:
            return f"{labels.get('instance', '')}/{name}"
        return name

    def _station(self, binding: Binding, labels: Mapping[str, str]) -> str:
        """Its name, after whatever tells its service from another of that name."""
        name = self._bare_name(binding, labels)
        if self._options.station_label or binding.rule.per_instance:
            return name
        pools_jobs = any(matcher[:2] == ("job", "=~") for matcher in self._matchers)

        def differs(label: str) -> bool:
            usual = self._usual.get((name, label))
            if usual is None or not labels.get(label) or (label == "job" and pools_jobs):
                return False
            # A series that the user adds, such as CPU time, may well come from another job.
            return usual == "" or (usual != labels[label] and binding.term.role in _REQUEST_ROLES)

        scope = (request_labels.first_value(labels, filter(differs, group)) for group in SERVICE_LABELS)
        return "/".join([*filter(None, scope), name])

    def _class(self, station: str, rule: Rule, labels: Mapping[str, str]) -> str | None:
        chosen = self._options.class_label
        label = underscored(chosen) if chosen else request_labels.route_label(labels, rule.classes)
        if not (name := labels.get(label)):
            return None
        known = self._classes.setdefault(station, set())
        if len(known) < MOST_CLASSES:
            known.add(name)
            self.class_labels[name] = label
        return name if name in known else OTHER

    def left_out_hint(self) -> str:
        """A sentence for the error when nothing else was found."""
        if not self.left_out:
            return ""
        example = next(iter(self.left_out.values()))
        return f" It has only {' and '.join(self.left_out)}. To read those, give --selector '{example}'."


def target_of(labels: Mapping[str, str]) -> str:
    return f"{labels.get('job', '')}/{labels['instance']}" if "instance" in labels else ""


def is_waypoint(labels: Mapping[str, str]) -> bool:
    """Istio's ambient mode reports from a proxy in front of the workload."""
    return labels.get("reporter") == "waypoint"


def _bound(labels: Mapping[str, str]) -> float:
    try:
        return float(labels["le"])
    except (KeyError, ValueError):
        return math.nan


def _classic(labels: Mapping[str, str]) -> Mapping[str, str]:
    return {underscored(name): value for name, value in labels.items()}


def _spellings(name: str, names: Collection[str] | None) -> list[str]:
    wanted = canonical(name)
    return sorted(other for other in names or () if canonical(other) == wanted)


def _is_generic(rule: Rule) -> bool:
    """Whether it may come from any exporter, so that the usual meanings of labels apply."""
    return bool(rule.histogram) or not rule.preset


def _counts_requests(binding: Binding) -> bool:
    return binding.term.role in ("completions", "arrivals", NATIVE)
