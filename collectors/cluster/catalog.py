"""Which metrics, labels and label values a server holds. It answers these from its index, without samples."""

from collections.abc import Iterable, Iterator
from functools import cached_property

from collectors.counters.prometheus_api import Api, Labels
from collectors.counters.request_labels import NAMESPACE_LABELS, SERVICE_LABELS
from collectors.counters.selectors import NAME, Matcher, Selector, underscored

CLUSTER_LABELS = SERVICE_LABELS[0]
# A pod's label, and its namespace's. Where a scrape adds its own, the exporter's are renamed exported_*.
POD_AND_NAMESPACE = {
    "k8s_pod_name": "k8s_namespace_name",
    "exported_pod": "exported_namespace",
    "pod": "namespace",
    "kubernetes_pod_name": "kubernetes_namespace",
    "pod_name": "namespace",
}


class Catalog:
    """Of the user's matchers, only those that choose a cluster apply to every metric."""

    def __init__(self, api: Api, since: float, until: float, matchers: Iterable[Matcher] = ()) -> None:
        self.api, self.since, self.until = api, since, until
        self.scope = tuple(each for each in matchers if underscored(each.label) in CLUSTER_LABELS)
        self._labels: dict[Selector, dict[str, str]] = {}
        self._values: dict[tuple[Selector, str], list[str]] = {}

    @cached_property
    def names(self) -> set[str]:
        return self.api.label_values(NAME, self.since, self.until)

    def metric(self, *names: str) -> Selector | None:
        """The first of these that exists."""
        return next((Selector(name, self.scope) for name in names if name in self.names), None)

    def labels(self, selector: Selector) -> dict[str, str]:
        """The series' label names as they are stored, by their classic spelling."""
        if selector not in self._labels:
            names = self.api.label_names(self.since, self.until, str(selector))
            self._labels[selector] = {underscored(name): name for name in sorted(names)}
        return self._labels[selector]

    def label(self, selector: Selector, *names: str) -> str | None:
        """The first of these labels that any of the series has."""
        present = self.labels(selector)
        return next((present[name] for name in names if name in present), None)

    def values(self, selector: Selector, label: str) -> list[str]:
        if label not in self.labels(Selector(selector.name, self.scope)).values():
            return []
        if (selector, label) not in self._values:
            if label.isidentifier():
                found = self.api.label_values(label, self.since, self.until, str(selector))
            else:  # servers differ in how a URL spells such a name
                found = {each.get(label, "") for each in self.series(selector)}
            self._values[selector, label] = sorted(found - {""})
        return self._values[selector, label]

    def series(self, selector: Selector) -> list[Labels]:
        return self.api.series(str(selector), self.since, self.until)

    def by_first_label(self, selector: Selector, names: Iterable[str]) -> Iterator[tuple[str, Selector]]:
        """Part the series by the first of these labels that each has. The last part, "", has none of them."""
        present = self.labels(Selector(selector.name, self.scope))
        for label in dict.fromkeys(present[name] for name in names if name in present):
            yield label, selector
            selector = selector.narrowed((Matcher(label, "=", ""),))
        yield "", selector

    def by_value(self, selector: Selector, names: Iterable[str]) -> Iterator[tuple[str, Selector]]:
        """Part the series by the value of the first of these labels that each has, or else ""."""
        for label, part in self.by_first_label(selector, names):
            if not label:
                yield "", part
            for value in self.values(part, label) if label else ():
                yield value, part.narrowed((Matcher(label, "=", value),))

    def namespace_label(self, metric: Selector) -> str:
        return self.label(metric, *NAMESPACE_LABELS) or "namespace"

    def pod_label(self, metric: Selector) -> str:
        return self.label(metric, *POD_AND_NAMESPACE) or "pod"

    def within(self, metric: Selector, namespace: str, pods: Matcher | None = None) -> Selector:
        """A metric of the kubelet's or of kube-state-metrics, for one namespace or some of its pods."""
        own = (pods._replace(label=self.pod_label(metric)),) if pods else ()
        return metric.narrowed((Matcher(self.namespace_label(metric), "=", namespace), *own))
