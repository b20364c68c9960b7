"""Which workload each pod belongs to, and a short pattern for the names of a workload's pods."""

import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from collectors.cluster.catalog import Catalog
from collectors.counters.selectors import Matcher

CPU_USAGE = "container_cpu_usage_seconds_total"
_RECORDING_RULES = ("namespace_workload_pod:kube_pod_owner:relabel", "mixin_pod_workload")
# Kubernetes draws hashes and suffixes without vowels, so a part of a name that reads as a word is neither.
_HASH = r"(?:(?=[a-z]*\d)[a-z\d]{6,10}|[b-df-hj-np-tv-z]{6,10})"
_NAMING = (
    ("Job", re.compile(r"(.+)-\d{8}-[a-z\d]{5}")),  # a CronJob's, named for the minute of its start
    ("Deployment", re.compile(rf"(.+)-{_HASH}-[a-z\d]{{5}}")),
    ("StatefulSet", re.compile(r"(.+)-\d{1,4}")),
    ("Deployment", re.compile(r"(?=.{63}$)(.+)-[a-z\d]{6,15}")),  # cut to 63 characters, with no last hyphen
    ("DaemonSet", re.compile(r"(.+)-(?:(?=[a-z]*\d)[a-z\d]{5}|[b-df-hj-np-tv-z]{5})")),
)
_KINDS = {kind.lower(): kind for kind in ("Deployment", "StatefulSet", "DaemonSet", "Job")}


class Owner(NamedTuple):
    name: str
    kind: str


class Namespace:
    """The pods of one namespace that ever ran in the time scanned, and their workloads."""

    def __init__(self, catalog: Catalog, name: str) -> None:
        self._catalog, self.name = catalog, name
        self.owners = dict(self._by_recording_rule()) | dict(self._by_owner_references())
        if usage := catalog.metric(CPU_USAGE):
            for pod in catalog.values(catalog.within(usage, name), catalog.pod_label(usage)):
                self.owner_of(pod)

    def owner_of(self, pod: str) -> Owner:
        if pod not in self.owners:
            self.owners[pod] = owner_by_name(pod)
        return self.owners[pod]

    def workloads(self) -> dict[str, str]:
        """The kind of each, by name."""
        return dict(self.owners.values())

    def pods(self, workload: str) -> Matcher | None:
        own = {pod for pod, owner in self.owners.items() if owner.name == workload}
        return pod_matcher(workload, own, self.owners.keys() - own) if own else None

    def _by_recording_rule(self) -> Iterator[tuple[str, Owner]]:
        for pod, labels in self._listed(*_RECORDING_RULES):
            kind = labels.get("workload_type", "")
            if name := labels.get("workload"):
                yield pod, Owner(name, _KINDS.get(kind, kind))

    def _by_owner_references(self) -> Iterator[tuple[str, Owner]]:
        replica_sets = {
            labels.get("replicaset"): owner
            for _, labels in self._listed("kube_replicaset_owner")
            if (owner := _reference(labels))
        }
        for pod, labels in self._listed("kube_pod_owner"):
            owner = _reference(labels)
            if owner and owner.kind == "ReplicaSet":
                unhashed = re.sub(rf"-({_HASH}|[a-z]*\d[a-z\d]*)$", "", owner.name)
                yield pod, replica_sets.get(owner.name, Owner(unhashed, "Deployment"))
            elif owner and owner.kind == "Node":  # a static pod, named for its node
                yield pod, Owner(pod.removesuffix(f"-{owner.name}"), "Pod")
            elif owner:
                yield pod, owner

    def _listed(self, *names: str) -> Iterator[tuple[str, dict[str, str]]]:
        if metric := self._catalog.metric(*names):
            label = self._catalog.pod_label(metric)
            for labels in self._catalog.series(self._catalog.within(metric, self.name)):
                yield labels.get(label, ""), labels


def _reference(labels: dict[str, str]) -> Owner | None:
    name = labels.get("owner_name", "")
    return None if name in ("", "<none>") else Owner(name, labels.get("owner_kind", ""))


def owner_by_name(pod: str) -> Owner:
    for kind, naming in _NAMING:
        if match := naming.fullmatch(pod):
            return Owner(match[1], kind)
    return Owner(pod, "Pod")


def pod_matcher(workload: str, own: Collection[str], others: Collection[str]) -> Matcher:
    """The shortest of three patterns that takes in no other pod: by workload, by ReplicaSet, or by name."""

    def wildcards(pod: str, stem: str) -> str:
        stem = stem if pod.startswith(f"{stem}-") else pod
        return Matcher.one_of("pod", [stem]).value + "-[^-]+" * pod[len(stem) :].count("-")

    for stems in (dict.fromkeys(own, workload), {pod: pod.rpartition("-")[0] for pod in own}):
        pattern = "|".join(sorted({wildcards(pod, stem) for pod, stem in stems.items()}))
        if not any(map(re.compile(pattern).fullmatch, others)):
            return Matcher("pod", "=~", pattern)
    return Matcher.one_of("pod", own)
