"""Replicas and pools, from what a user has to the fitted model."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pytest import approx

from collectors.tables import Labels
from opanalysis.episodes.peers import odd_replicas, warm_up
from opanalysis.episodes.pools import find_pools
from opanalysis.episodes.replicas import Replicas
from opanalysis.fitted.model import Scenario
from opanalysis.fitting.fleet.assessing import assess
from opanalysis.fitting.result import FitOptions
from tests.episodes.traffic import (
    EACH,
    EPOCH,
    counted,
    failing,
    fleet,
    log_text,
    measured,
    slower,
    together,
    two_pools,
    wave,
)
from tests.support import run_json

QUICK = FitOptions(backtest=False)
DAY = wave(0.65 * 4 * EACH, 1200)


def following_the_load(now):
    """From two replicas to four and back. The first to go is not the last that came."""
    return ["ab", "abc", "abcd", "abcd", "bcd", "cd"][int(now // 200)]


@cache
def autoscaled():
    return fleet(DAY, following_the_load, seconds=1200)


def steady(**how):
    return fleet(lambda now: 1.2 * EACH, seconds=600, **how)


def test_capacity_is_for_the_replicas_at_the_peak():
    found = assess(measured(failing(autoscaled(), 250, 350)), QUICK)
    model, summary = found.fit.model, found.fit.model.summary
    assert (summary.replicas, summary.replicas_now) == (4, 2)
    assert (summary.capacity.value, summary.utilization) == approx((4 * EACH, 0.65), rel=0.07)
    assert [each.kind for each in found.episodes if each.kind != "resize"] == ["outage"]
    eight = model.predict(Scenario(2 * summary.peak_rate, replicas=8))
    assert eight.response["mean"].value == approx(
        model.predict(Scenario(summary.peak_rate)).response["mean"].value, rel=0.1
    )


def test_counters_give_the_same_fleet():
    found = assess(counted(failing(autoscaled(), 250, 350), 5), QUICK)
    summary = found.fit.model.summary
    assert (summary.replicas, summary.replicas_now) == (4, 2)
    assert summary.peak_rate == approx(DAY(600), rel=0.07)
    assert summary.capacity.low <= 4 * EACH <= (summary.capacity.high or math.inf)


def test_one_file_for_each_pod(tmp_path):
    """The first pod and the last overlap for less than half of either's life."""
    rows = fleet(DAY, lambda now: ["ab", "abc", "abcd", "bcde", "cde", "de"][int(now // 200)], seconds=1200)
    for code, name in enumerate(rows.backend.names):
        (tmp_path / f"{name}.log").write_text(log_text(rows[rows.backend.codes == code], backends=False))
    model = run_json("analyze", *tmp_path.iterdir())["stations"][0]["model"]
    assert (model["replicas"], model["replicas_now"]) == (4, 2)
    assert model["capacity_per_replica"] == approx(EACH, rel=0.07)


def test_two_proxies_before_one_fleet_are_not_its_replicas(tmp_path):
    rows = steady()
    rows = replace(rows, backend=Labels(rows.backend.codes, ("10.0.0.1:80", "10.0.0.2:80", "10.0.0.3:80")))
    for proxy in (0, 1):
        (tmp_path / f"{proxy}.log").write_text(log_text(rows[proxy::2]))
    model = run_json("analyze", *tmp_path.iterdir())["stations"][0]["model"]
    assert (model["replicas"], model["capacity"]) == (3, approx(3 * EACH, rel=0.07))


def test_a_rollout_is_one_deploy_and_the_new_speed_counts():
    rows = fleet(
        lambda now: 1.3 * EACH,
        lambda now: "abcxyz"[min(max(int(now // 40) - 9, 0), 3) :][:3],
        lambda now, name: 1.3 if name in "xyz" else 1,
        seconds=1200,
    )
    found = assess(measured(rows), QUICK)
    assert [(each.kind, each.start - EPOCH) for each in found.episodes] == [("deploy", approx(400, abs=10))]
    assert found.fit.model.summary.capacity.value == approx(3 * EACH / 1.3, rel=0.07)


@pytest.mark.parametrize(
    ("steps", "rollouts"),
    [
        ("ab abx bx bxy xy xy", [(100, 400)]),
        ("ab ab abxy xy xy xy", [(200, 300)]),
        ("ab ab xy xy xy xy", [(200, 200)]),
        ("ab abx abx bx bx bx", []),
    ],
    ids=["one by one", "side by side", "at once", "one replaced"],
)
def test_rollouts(steps, rollouts):
    found = Replicas.of(measured(steady(replicas=lambda now: steps.split()[int(now // 100)]))).rollouts
    assert found - EPOCH == approx(np.reshape(rollouts, (-1, 2)), abs=5)


def test_scaling_up_and_down_is_no_rollout():
    assert not len(Replicas.of(measured(autoscaled())).rollouts)


def test_an_overload_is_named_and_shows_the_capacity():
    found = assess(measured(fleet(lambda now: EACH * (4 if 600 < now < 720 else 1.2), seconds=1200)), QUICK)
    assert [(each.kind, each.start - EPOCH) for each in found.episodes] == [("overload", approx(600, abs=15))]
    assert found.fit.model.summary.capacity.value == approx(3 * EACH, rel=0.05)


def test_a_resize_is_named():
    found = assess(measured(steady(replicas=lambda now: "ab" if now < 300 else "abcd")), QUICK)
    assert [(each.kind, each.start - EPOCH) for each in found.episodes] == [("resize", approx(300, abs=5))]


@pytest.mark.parametrize(
    ("how", "named"),
    [
        ({}, []),
        ({"slowness": slower(1.6, 0, 600, "b")}, [("slow_replica", "pod-b")]),
        ({"slowness": slower(4, 100, 130, "b")}, []),
        ({"replicas": lambda now: "aabc"}, [("loaded_replica", "pod-a")]),
    ],
)
def test_a_replica_unlike_its_peers_is_named(how, named):
    notices = odd_replicas(Replicas.of(measured(steady(**how))))
    assert [(each.code, each.values["replica"]) for each in notices] == named


def test_a_new_replica_warms_up():
    cold = steady(replicas=lambda now: "ab" if now < 200 else "abc", slowness=slower(2, 200, 255, "c"))
    assert warm_up(Replicas.of(measured(cold))) == (60, approx(2.3, rel=0.3))
    assert warm_up(Replicas.of(measured(autoscaled()))) == (0, 1)


def test_the_small_pool_fills_first():
    found = assess(measured(failing(two_pools(), 100, 200, only="pod-z")), QUICK)
    model, summary = found.fit.model, found.fit.model.summary
    assert (summary.first_full_pool, summary.capacity.value) == ("api.example", approx(3 * EACH, rel=0.08))
    assert [(each.kind, each.pool) for each in found.episodes] == [("outage", "api.example")]
    rate = 1.1 * summary.capacity.value
    assert model.predict(Scenario(rate, station_servers={"shop.example": 12})).stable is False
    assert model.predict(Scenario(rate, station_servers={"api.example": 4})).stable is True


def pool_names(rows):
    return [pool.name for pool in find_pools(measured(rows))]


def test_pools_are_told_apart_by_routes_or_by_waits():
    rows = two_pools()
    assert pool_names(replace(rows, backend=None)) == ["shop.example", "api.example"]
    assert pool_names(replace(rows, route=rows.virtual_host, virtual_host=None))[1:] == ["pod-z"]


@pytest.mark.parametrize("load", [0.1, 0.5, 0.85])
@pytest.mark.parametrize("replicas", ["a", "abc"])
def test_hosts_on_the_same_servers_are_one_pool(load, replicas):
    rows = fleet(wave(load * len(replicas) * EACH), lambda now: replicas, slower(2, 300, 600))
    hosts = np.random.default_rng(0).choice(["shop", "api", "www"], len(rows), p=[0.8, 0.15, 0.05])
    rows = replace(rows, virtual_host=Labels.of(hosts.tolist()))
    assert pool_names(rows) == pool_names(replace(rows, backend=None)) == []


def test_pools_in_turn_are_one_pool():
    blue = steady(host="blue")
    green = steady(replicas=lambda now: "xyz", host="green")
    assert pool_names(together(blue, replace(green, start=green.start + 600))) == []


def test_a_system_of_tiers_is_fitted_without_its_outage(tmp_path):
    rows = failing(fleet(wave(0.7 * EACH, 900), lambda now: "a", seconds=900), 100, 200, tries=12)
    served = np.bincount(((rows.end - EPOCH) // 10).astype(int), rows.outcome == 0)
    (tmp_path / "web.log").write_text(log_text(rows, backends=False))
    table = "".join(f"{EPOCH + 10 * at + 10:.0f},{count / 400:.4f}\n" for at, count in enumerate(served))
    (tmp_path / "cpu.csv").write_text("time,utilization\n" + table)
    found = run_json("analyze", tmp_path / "web.log", tmp_path / "cpu.csv")
    assert "outage" in [each["code"] for each in found["notices"]]
    assert found["stations"][0]["model"]["utilization"] == approx(0.7, rel=0.12)
