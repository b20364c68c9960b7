"""Several small clusters in one Prometheus, each in a time of its own."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from benchmarks.scan.clusters import SHOP, Cluster
from benchmarks.scan.workloads import DAY, Workload

BLOCK_HOURS = 486  # one block holds a whole era


class Era(NamedTuple):
    cluster: Cluster
    relabel: Callable[[str], str | None] = str

    def series(self):
        relabelled = (each._replace(selector=self.relabel(each.selector)) for each in self.cluster.series())
        return [each for each in relabelled if each.selector]

    @property
    def window(self):
        """The default two weeks, of which the cluster has only the end."""
        return "--until", f"{self.cluster.end:.0f}"


def _era(number, workloads, relabel=str, days=1.0, scrape=300, whole=False):
    start = (990 + 2 * number) * BLOCK_HOURS * 3600
    return Era(Cluster(tuple(workloads), start + days * DAY, days, scrape, whole=whole), relabel)


def _by_recording_rule(selector):
    if selector.startswith("kube_pod_owner"):
        labels = 'workload="renamed",workload_type="deployment"'
        return f"namespace_workload_pod:kube_pod_owner:relabel{{{labels},{selector.partition('{')[2]}"
    return None if selector.startswith("kube_replicaset") else selector


def _scraped_twice(era):
    class Twice(Era):
        def series(self):
            own = era.series()
            again = (
                each._replace(selector=each.selector.replace('job="', 'job="monitoring/')) for each in own
            )
            return own + [each for each in again if not each.selector.startswith("kube_")]

    return Twice(*era)


def _old_labels(selector):
    """Scraped by annotations, with kube-state-metrics' own labels renamed."""
    if selector.startswith("kube_"):
        own = '{namespace="monitoring",pod="kube-state-metrics-0",'
        renamed = selector.replace("namespace=", "exported_namespace=").replace(",pod=", ",exported_pod=")
        return renamed.replace("{", own)
    if selector.startswith("http_"):
        return selector.replace("namespace=", "kubernetes_namespace=").replace(
            ",pod=", ",kubernetes_pod_name="
        )
    return selector


def _counted_only(selector):
    renamed = selector.replace("http_request_duration_seconds_count", "http_requests_total")
    return None if renamed.startswith("http_request_duration") else renamed


_NAMED = {each.name: each for each in reversed(SHOP)}
_API = Workload("prod", "api", peak=70)
ODD_NAME = '=<img src=x onerror="alert(1)">'

SHOP_DAY = _era(0, SHOP, whole=True)
NO_STATE_METRICS = _era(
    1,
    map(_NAMED.get, ("inventory", "cart-db", "pages")),
    lambda name: None if name.startswith("kube_") else name,
)
RECORDING_RULE = _era(2, [_API], _by_recording_rule)
OLD_LABELS = _era(3, [replace(_API, most_replicas=3)], _old_labels)
SCRAPED_TWICE = _scraped_twice(_era(4, [_API]))
NO_KUBERNETES = _era(
    5,
    [_NAMED["billing"], replace(_NAMED["billing"], name=ODD_NAME, metrics=())],
    days=0.5,
    scrape=60,
)
GROWING = _era(6, [replace(_API, weekly_growth=1.1, metrics=("spring",), replicas=1, peak=30)], days=14)
UNSEEN_POOL = _era(7, [Workload("prod", "api", 16, 0.1, cpu=0.002, limit=1.0, replicas=6, peak=300)])
COUNTED_ONLY = _era(8, [_API], _counted_only)
ERAS = (
    *(SHOP_DAY, NO_STATE_METRICS, RECORDING_RULE, OLD_LABELS, SCRAPED_TWICE, NO_KUBERNETES),
    *(GROWING, UNSEEN_POOL, COUNTED_ONLY),
)


def by_name(document):
    return {(row["namespace"], row["name"]): row for row in document["services"]}


def codes(row):
    return {notice["code"] for notice in row["notices"]}
