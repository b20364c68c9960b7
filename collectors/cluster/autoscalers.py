"""A workload's HorizontalPodAutoscaler, from kube-state-metrics."""

from dataclasses import dataclass

from collectors.cluster.containers import Pods
from collectors.cluster.sampling import listed
from collectors.counters.prometheus_api import RawSeries
from collectors.counters.selectors import Matcher

_RECENT = "3600s"


@dataclass(frozen=True)
class Autoscaler:
    """As it was last seen."""

    name: str
    min_replicas: int | None
    max_replicas: int
    target_cores: float | None = None  # the CPU use of one pod at which it adds another
    other_targets: bool = False  # it also follows something that is not CPU


def autoscaler_of(pods: Pods, at: float) -> Autoscaler | None:
    catalog, service = pods
    prefix, label = "kube_horizontalpodautoscaler", "horizontalpodautoscaler"
    if f"{prefix}_spec_max_replicas" not in catalog.names:
        prefix, label = "kube_hpa", "hpa"

    def latest(part: str, *matchers: Matcher) -> list[RawSeries]:
        if not (metric := catalog.metric(f"{prefix}_{part}")):
            return []
        selector = catalog.within(metric, service.namespace).narrowed(matchers)
        return catalog.api.instant(f"last_over_time({selector}[{_RECENT}])", at)

    targets = {each.labels.get(label, ""): each.labels.get("scaletargetref_name") for each in latest("info")}
    # Without that series, an autoscaler is known by the usual ways to name one.
    usual = (service.name, f"{service.name}-hpa", f"hpa-{service.name}", f"keda-hpa-{service.name}")
    names = [name for name, target in targets.items() if target == service.name]
    names = names or [name for name in usual if not targets.get(name)]
    if not names or not (most := latest("spec_max_replicas", Matcher.one_of(label, names))):
        return None
    own = Matcher(label, "=", most[0].labels.get(label, ""))
    least, goals = latest("spec_min_replicas", own), latest("spec_target_metric", own)
    of_cpu = [goal for goal in goals if goal.labels.get("metric_name") == "cpu"]
    return Autoscaler(
        own.value,
        round(least[0].values[-1]) if least else None,
        round(most[0].values[-1]),
        _target_cores(pods, of_cpu[0], at) if of_cpu else None,
        any(goal.labels.get("metric_name") not in ("cpu", "memory") for goal in goals),
    )


def _target_cores(pods: Pods, goal: RawSeries, at: float) -> float | None:
    """A target of the type "utilization" is a percentage of what the pod's containers request."""
    value = float(goal.values[-1])
    if goal.labels.get("metric_target_type", "utilization") != "utilization":
        return value
    if not (requests := pods.resource("requests")):
        return None
    each = f"max by ({listed([requests[2]])}) (last_over_time({requests[0]}[{_RECENT}]))"
    found = pods.catalog.api.instant(f"sum({each})", at)
    return value / 100 * float(found[0].values[-1]) if found else None
