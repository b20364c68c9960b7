"""The metrics in a server that count or time requests, the most trusted first."""

from collections.abc import Collection
from dataclasses import dataclass

from collectors.counters.counter_settings import CounterOptions
from collectors.counters.presets import RULES, Rule
from collectors.counters.rule_choice import (
    INFRASTRUCTURE,
    STORE_CALLS,
    canonical,
    choose_rules,
    guessed_rule,
    timers,
)
from collectors.counters.selectors import underscored
from collectors.report import ReadReport

_NAMED = "named"
# Meshes, ingresses and tracers name the service that they measure in the first of these labels.
_DESTINATION_LABELS = {
    "istio": ("destination_workload",),
    "ingress-nginx": ("exported_service", "service"),
    "spanmetrics": ("service_name", "service"),
}


@dataclass(frozen=True)
class RequestMetric:
    """The names are as stored. A native histogram has all three in one."""

    count: str
    sum: str | None = None
    bucket: str | None = None
    scale: float = 1.0  # seconds in its unit
    outcomes: str | None = None  # counts the same requests by status
    preset: str = ""  # empty where the name alone suggests that it times requests
    proxy: bool = False  # whoever reports it is not a replica of the service

    @property
    def native(self) -> bool:
        return self.count == self.sum

    @property
    def name(self) -> str:
        return self.count.removesuffix("_count")

    @property
    def destination_labels(self) -> tuple[str, ...]:
        return _DESTINATION_LABELS.get(self.preset, ())

    @property
    def evidence(self) -> int:
        """Its rank: named by the user, well known, guessed, and last a count with no times."""
        return 3 if self.sum is None else {_NAMED: 0, "": 2}.get(self.preset, 1)


def request_metrics(
    names: Collection[str], options: CounterOptions, report: ReadReport
) -> list[RequestMetric]:
    """The histograms that the user names come before all others."""
    alone = (CounterOptions(series=(choice,)) for choice in options.series)
    named = [choose_rules("", names, True, each, report)[0] for each in alone]
    stored = {underscored(name): name for name in sorted(names)}
    known = [*named, *(rule for rule in RULES if rule.histogram)]
    taken, spelled = {underscored(rule.histogram) for rule in known}, set(map(canonical, names))
    guessed = [
        guessed_rule([name], spelled, ReadReport())
        for name in timers(names, True)
        if underscored(name) not in taken
        and not _is_plumbing(underscored(name))
        and not STORE_CALLS.search(underscored(name))
    ]
    found = [each for rule in known for each in _forms(rule, stored, rule.preset or _NAMED)]
    found += [each for rule in guessed for each in _forms(rule, stored, "")]
    counters = dict.fromkeys(_outcomes(rule, stored) for rule in known if not rule.proxy)
    return found + [RequestMetric(name, preset="counter") for name in counters if name]


def _is_plumbing(name: str) -> bool:
    """The cluster's own programs have hundreds of timers, and at most one for their requests."""
    return bool(INFRASTRUCTURE.match(name)) and not name.endswith("_request_duration_seconds")


def _forms(rule: Rule, stored: dict[str, str], preset: str) -> list[RequestMetric]:
    """Some services may export a histogram in the classic form while others export it natively."""
    base, scale = underscored(rule.histogram), rule.terms[1].scale
    count, total, bucket, native = (stored.get(base + part) for part in ("_count", "_sum", "_bucket", ""))
    forms = [(count, total, bucket), (native, native, native)]
    rest = (scale, _outcomes(rule, stored), preset, rule.proxy)
    return [RequestMetric(count, total, bucket, *rest) for count, total, bucket in forms if count and total]


def _outcomes(rule: Rule, stored: dict[str, str]) -> str | None:
    return next((stored.get(term.query) for term in rule.terms if term.role == "outcomes"), None)
