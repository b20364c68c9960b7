"""A load test's knee and highest passing rate, against a closed loop whose bounds are known."""

from types import SimpleNamespace

import pytest

from opanalysis.fitted.model import Estimate
from opanalysis.models.targets import parse_target
from opanalysis.whatif.baseline import Baseline, Point
from opanalysis.whatif.load_test import load_test_of
from tests.support import ROOT, run, run_json

USERS = (1, 2, 4, 8, 16, 32)


def level(users, rate=None):
    """Eight servers of 10 ms and no think time fill at 8 users and 800 a second."""
    rate = rate or min(users, 8) * 100.0
    return Point(rate, users / rate, 2 * users / rate, users, users, None)


def answer(points, *targets, capacity=800.0):
    summary = SimpleNamespace(
        capacity=capacity and Estimate(capacity, capacity, capacity), basis="saturation"
    )
    baseline = Baseline(SimpleNamespace(summary=summary), points=tuple(points))
    return load_test_of(baseline, [parse_target(each) for each in targets])


def test_the_knee_is_where_the_servers_fill():
    test = answer(map(level, USERS))
    assert (test.knee.users, test.knee.rate, test.collapsed) == (8, 800, False)


@pytest.mark.parametrize("capacity", [None, 800.0])
def test_a_test_that_stops_short_has_no_knee(capacity):
    assert answer(map(level, USERS[:4]), capacity=capacity).knee is None


def test_a_fall_past_the_knee_is_a_collapse():
    assert answer([*map(level, USERS), level(64, 100.0)]).collapsed


def test_many_idle_users_are_no_collapse():
    paced = Point(300.0, 0.01, 0.02, 3, 500, None)
    test = answer([*map(level, USERS), paced])
    assert test.knee.rate == 800 and not test.collapsed


def test_one_lucky_interval_is_not_the_highest_rate():
    lucky = Point(1500.0, 0.008, 0.016, 12, 12, None)
    test = answer([*(level(users) for users in USERS for _ in range(20)), lucky], "p95<25ms")
    assert test.highest_meeting_targets.rate == 800


@pytest.mark.parametrize(("target", "judged"), [("mean<5ms", True), ("p99<1s", False)])
def test_a_target_that_is_never_met_or_was_not_measured_has_no_rate(target, judged):
    test = answer(map(level, USERS), target)
    assert (test.targets_judged, test.highest_meeting_targets) == (judged, None)


def test_a_real_test_opens_with_its_knee_and_its_highest_passing_rate():
    """Its steps of 2, 4, 8 and 16 users gave 90, 179, 186 and 184 a second, in 22, 22, 43 and 85 ms."""
    report = ROOT / "tests/counters/fixtures/wrk.txt"
    headline, judged, *_ = run("analyze", report, "--slo", "mean<30ms").stdout.split("\n\n")
    assert "The knee is at 179/s (4 users" in " ".join(headline.split())
    assert " ".join(judged.split()).startswith("As measured, the highest rate that met mean<30ms was 179/s")
    assert run_json("whatif", report)["load_test"]["knee"]["users"] == 4
