"""Workloads from pod names, and the patterns that select their pods."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from collectors.cluster.ownership import owner_by_name, pod_matcher


@pytest.mark.parametrize(
    ("pod", "name", "kind"),
    [
        ("checkout-7d9f8b6c5d-x2x4z", "checkout", "Deployment"),
        ("api-v2-bcdfghjklm-24567", "api-v2", "Deployment"),
        ("web-5f3a9c1e-a1b2c", "web", "Deployment"),
        ("a" * 50 + "-7d9f8b6x2x4z", "a" * 50, "Deployment"),
        ("redis-cache-12", "redis-cache", "StatefulSet"),
        ("node-exporter-k7k2p", "node-exporter", "DaemonSet"),
        ("backup-29412345-k7k2p", "backup", "Job"),
        ("billing-proxy", "billing-proxy", "Pod"),
    ],
)
def test_a_pod_s_name_tells_its_workload(pod, name, kind):
    assert owner_by_name(pod) == (name, kind)


NAMES = st.lists(st.sampled_from(["api", "db", "0", "x2x4z", "a.b"]), min_size=1, max_size=4).map("-".join)


@given(st.sets(NAMES, min_size=1, max_size=5), st.sets(NAMES, max_size=5))
def test_a_pattern_selects_its_own_pods_and_no_other(own, others):
    matcher = pod_matcher("api", own, others - own)
    assert {pod for pod in own | others if matcher.accepts({"pod": pod})} == own


def test_a_pattern_does_not_grow_with_the_pods():
    own = {f"api-{release:010x}-{pod:05x}" for release in range(50) for pod in range(50)}
    assert pod_matcher("api", own, {"api-gateway-7d9f8b6c5d-x2x4z"}).value == "api-[^-]+-[^-]+"
