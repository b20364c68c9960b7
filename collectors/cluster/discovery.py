"""Finding each service once, with every metric that measures its requests."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import NamedTuple

from collectors.cluster.catalog import POD_AND_NAMESPACE, Catalog
from collectors.cluster.ownership import CPU_USAGE, Namespace
from collectors.cluster.request_metrics import RequestMetric
from collectors.counters.prometheus_api import Rejected
from collectors.counters.request_labels import NAMESPACE_LABELS, requests_only
from collectors.counters.rule_choice import INFRASTRUCTURE
from collectors.counters.selectors import Matcher, Selector, underscored

# What names a series' service. A collector that relays series is a pod too, so its clients come first.
_SUBJECT_LABELS = (
    *("k8s_pod_name", "exported_pod", "exported_job", "pod", "kubernetes_pod_name", "pod_name"),
    *("service_name", "job"),
)
_SHORT_LIVED = ("Job", "CronJob", "Workflow")
_NOBODY = ("unknown", "upstream-default-backend", "PassthroughCluster")


class Measure(NamedTuple):
    """One metric's series for one service."""

    metric: RequestMetric
    matchers: tuple[Matcher, ...]
    pod_label: str | None = None  # where each series names the pod that served


@dataclass
class Service:
    namespace: str  # empty outside Kubernetes
    name: str
    kind: str | None = None  # such as "Deployment"; None where no pods are known
    pods: Matcher | None = None
    measures: list[Measure] = field(default_factory=list)  # the most trusted first

    @property
    def title(self) -> str:
        return f"{self.namespace}/{self.name}" if self.namespace else self.name


class _Sighting(NamedTuple):
    namespace: str
    name: str
    measure: Measure


def discover(
    catalog: Catalog,
    metrics: Sequence[RequestMetric],
    namespaces: Collection[str],
    matchers: Sequence[Matcher],
    warn: Callable[[str], None],
) -> list[Service]:
    """`namespaces` are shell patterns. `matchers` are of the pods' own labels, or else the series'."""
    return _Discovery(catalog, namespaces, matchers, warn).services(metrics)


class _Discovery:
    def __init__(
        self,
        catalog: Catalog,
        namespaces: Collection[str],
        matchers: Sequence[Matcher],
        warn: Callable[[str], None],
    ) -> None:
        self._catalog, self._patterns, self._warn = catalog, namespaces, warn
        self._namespaces: dict[str, Namespace] = {}
        self._pod_labels = catalog.metric("kube_pod_labels")
        exported = catalog.labels(self._pod_labels) if self._pod_labels else {}
        own = {each: _kubernetes_label(each) for each in matchers if each not in catalog.scope}
        self._of_pods = tuple(renamed for renamed in own.values() if renamed.label in exported)
        self._of_series = tuple(each for each, renamed in own.items() if renamed.label not in exported)

    def services(self, metrics: Sequence[RequestMetric]) -> list[Service]:
        catalog = self._catalog
        for source in filter(None, map(catalog.metric, ("kube_pod_owner", CPU_USAGE))):
            for name in filter(self._wanted, catalog.values(source, catalog.namespace_label(source))):
                self._namespace(name)
        sightings: list[_Sighting] = []
        for metric in metrics:
            try:
                sightings += self._sightings(metric)
            except Rejected as error:
                self._warn(f"{metric.name} was left out. {error}")
        services = {
            (namespace.name, name): Service(namespace.name, name, kind, namespace.pods(name))
            for namespace in self._namespaces.values()
            for name, kind in namespace.workloads().items()
        }
        workloads = dict(services)
        for namespace, name, measure in sightings:
            key = (namespace, name) if measure.pod_label else self._behind(namespace, name, workloads)
            service = services.setdefault(key, Service(*key))
            if measure.pod_label and service.pods:
                pods = service.pods._replace(label=measure.pod_label)
                measure = measure._replace(matchers=(*measure.matchers, pods))
            service.measures.append(measure)
        if not workloads and (up := catalog.metric("up")):
            for job in catalog.values(up, "job"):
                if not any(Matcher("job", "=", job) in each.measure.matchers for each in sightings):
                    services.setdefault(("", job), Service("", job))
        return [service for _, service in sorted(services.items()) if self._is_listed(service)]

    def _sightings(self, metric: RequestMetric) -> Iterator[_Sighting]:
        catalog = self._catalog
        whole = Selector(metric.count, catalog.scope)
        present = catalog.labels(whole)
        # The bare name of a summary holds its quantiles, and is no native histogram.
        quantiles = (Matcher("quantile", "=", ""),) if "quantile" in present else ()
        asked = whole.narrowed((*self._of_series, *quantiles))
        filters = requests_only(present.keys() - {underscored(each.label) for each in self._of_series})
        relayed = "exported_instance" in present
        subjects = [label for label in _SUBJECT_LABELS if relayed or label != "exported_job"]
        for label, part in catalog.by_first_label(asked, metric.destination_labels or subjects):
            partner = POD_AND_NAMESPACE.get(underscored(label))
            if not label or (INFRASTRUCTURE.match(metric.count) and not partner):
                continue
            for namespace, inside in catalog.by_value(part, (partner or "", *_namespace_labels(label))):
                if namespace and not self._wanted(namespace):
                    continue
                values = catalog.values(inside.narrowed(filters), label)
                if partner:
                    owners = {self._namespace(namespace).owner_of(pod).name for pod in values}
                    measure = Measure(metric, inside.matchers, label)
                    yield from (_Sighting(namespace, name, measure) for name in sorted(owners))
                    continue
                for value in (value for value in values if value not in _NOBODY):
                    # OpenTelemetry makes a job's name of the service's namespace and its own name.
                    stated, _, name = value.rpartition("/")
                    measure = Measure(metric, (*inside.matchers, Matcher(label, "=", value)))
                    yield _Sighting(namespace or stated, name or value, measure)

    def _behind(
        self, namespace: str, name: str, workloads: dict[tuple[str, str], Service]
    ) -> tuple[str, str]:
        """The workload that a job, a Kubernetes Service or a trace's service stands for, if there is one."""
        if not namespace:
            alike = [key for key in workloads if key[1] == name]
            return alike[0] if len(alike) == 1 else (namespace, name)
        if (namespace, name) in workloads or namespace not in self._namespaces:
            return namespace, name
        catalog = self._catalog
        scraped = (Matcher("namespace", "=", namespace), Matcher("service", "=", name), *catalog.scope)
        pods = catalog.api.label_values("pod", catalog.since, catalog.until, str(Selector("", scraped)))
        known = self._namespaces[namespace].owners
        owners = {known[pod].name for pod in pods if pod in known}
        if len(owners) != 1:
            names = [other for inside, other in workloads if inside == namespace]
            longest = max((other for other in names if name.startswith(f"{other}-")), key=len, default=None)
            owners = {longest} if longest else {other for other in names if other.startswith(f"{name}-")}
        return namespace, owners.pop() if len(owners) == 1 else name

    def _is_listed(self, service: Service) -> bool:
        if not service.measures and (self._of_series or service.kind in _SHORT_LIVED):
            return False
        if not self._wanted(service.namespace):
            return False
        if not (self._of_pods and self._pod_labels):
            return True
        labelled = self._catalog.within(self._pod_labels, service.namespace, service.pods)
        return bool(service.pods and self._catalog.labels(labelled.narrowed(self._of_pods)))

    def _wanted(self, namespace: str) -> bool:
        return not self._patterns or any(fnmatchcase(namespace, pattern) for pattern in self._patterns)

    def _namespace(self, name: str) -> Namespace:
        if name not in self._namespaces:
            self._namespaces[name] = Namespace(self._catalog, name)
        return self._namespaces[name]


def _namespace_labels(subject: str) -> tuple[str, ...]:
    """A relayed series' own `namespace` is the collector's."""
    return tuple(label for label in NAMESPACE_LABELS if subject != "exported_job" or label != "namespace")


def _kubernetes_label(matcher: Matcher) -> Matcher:
    """As kube-state-metrics spells it."""
    name = "".join(letter if letter.isalnum() else "_" for letter in matcher.label.removeprefix("label_"))
    return matcher._replace(label=f"label_{name}")
