"""Servers that no exact queue describes get a curve, and load tests get their plateau."""

import numpy as np
import pytest

from benchmarks.real_systems.__main__ import APPLICATIONS
from benchmarks.real_systems.grading import FORESEEN, answers
from benchmarks.real_systems.irregular import Server
from opanalysis.fitted.model import Scenario
from opanalysis.fitting.samples.tail_smoothing import with_smooth_tail
from tests.fitting.made_up import fitted, logged, mean_at
from tests.support import run_json

QUIET = [50, 70, 90, 110, 120]  # up to 60% of the capacity


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


@pytest.mark.parametrize("trouble", [{}, {"drift": 0.08}, {"stall_seconds": 0.3}])
def test_a_server_that_batches_gets_a_bounded_capacity(trouble):
    starts, ends = Server(**trouble).run(1, 30, QUIET)
    fit = fitted(logged(starts, ends))
    capacity = fit.model.summary.capacity
    assert holds(capacity, 200) and capacity.high < 2 * capacity.low
    assert (fit.change, fit.overloaded, fit.fails("open_arrivals")) == (None, False, False)
    assert mean_at(fit, 120).value == pytest.approx(np.mean((ends - starts)[starts > 120]), rel=0.3)


def test_a_loop_past_its_knee_is_no_overload():
    fit = fitted(logged(*Server(sharpness=2.5).run(2, 15, users=[1, 2, 4, 8, 16, 32])))
    assert fit.model.summary.capacity.value == pytest.approx(200, rel=0.07)
    assert (fit.change, fit.overloaded) == (None, False)


def table(folder, rates, crowds):
    path = folder / "steps.csv"
    rows = (f"{rate},{crowd / rate}\n" for rate, crowd in zip(rates, crowds, strict=True))
    path.write_text("rps,latency_s\n" + "".join(rows))
    return [path, "--step", "60s"]


@pytest.mark.parametrize(
    ("rates", "users", "collapses"),
    [
        ([90, 179, 197, 200], [2, 4, 8, 16], False),
        ([196, 201, 199, 200, 198, 200], [1, 2, 4, 8, 16, 32], False),
        ([50, 100, 180, 200, 170, 110], [1, 2, 4, 8, 16, 32], True),
    ],
)
def test_a_table_of_steps_gives_its_plateau(tmp_path, rates, users, collapses):
    found = run_json("whatif", *table(tmp_path, rates, users), "--users", 8, "--think", "0s")
    assert found["model"]["basis"] == "saturation"
    assert found["model"]["capacity"] == pytest.approx(200, rel=0.04)
    assert found["scenarios"][0]["response_seconds"]["mean"]["value"] == pytest.approx(8 / 200, rel=0.15)
    assert ("collapsed" in [each["code"] for each in found["notices"]]) == collapses


def test_a_table_that_bends_is_extrapolated(tmp_path):
    rates = np.array([30, 60, 90, 120])
    found = run_json("whatif", *table(tmp_path, rates, rates * 0.02 / (1 - rates / 200)), "--rate", 150)
    assert found["model"]["capacity_low"] < 200 < found["model"]["capacity_high"]
    assert found["scenarios"][0]["response_seconds"]["mean"]["value"] == pytest.approx(0.08, rel=0.2)


@pytest.mark.parametrize(
    ("rates", "crowds"),
    [([50, 100, 200, 400, 800], [1, 2, 4, 8, 16]), ([50, 100, 150, 151, 150, 149], [1, 2, 3, 3.02, 3, 2.98])],
    ids=["an elastic service", "a generator at its own limit"],
)
def test_no_limit_is_claimed_where_nothing_waits(tmp_path, rates, crowds):
    assert run_json("whatif", *table(tmp_path, rates, crowds), "--load", "1x")["model"]["capacity"] is None


def test_a_rise_too_weak_for_a_limit_still_moves_the_value():
    rng = np.random.default_rng(0)
    starts = np.sort(np.sqrt(rng.random(20_000)) * 400)
    fit = fitted(logged(starts, starts + 0.04 * (1 + starts / 8000) * rng.lognormal(0, 0.2, len(starts))))
    today, double = (fit.model.predict(Scenario(rate)).response["mean"] for rate in (50, 200))
    assert fit.model.summary.capacity is None and double.high is None
    assert double.value > 1.05 * today.value and double.low == today.low


def test_real_applications_get_a_useful_capacity():
    names = ["batcher", "node", "pgbench", "wiki"]
    found = [each for name in names for each in answers(APPLICATIONS / "development" / name)]
    assert [each.grade for each in found if each.question == FORESEEN] == ["useful"] * len(names)
    assert [each.grade for each in found].count("wrong") <= 1


def test_a_speed_that_wanders_widens_the_interval():
    widths = []
    for drift in (0.0, 0.08):
        fit = fitted(logged(*Server(knee=1, sharpness=50, drift=drift).run(5, 30, QUIET)))
        assert holds(fit.model.summary.capacity, 200)
        widths.append(fit.model.summary.capacity.high / fit.model.summary.capacity.low)
    assert widths[0] < 1.1 < widths[1]


def test_a_brief_overload_and_its_draining_give_the_capacity():
    starts, ends = Server(knee=1, sharpness=50).run(6, 6, [*QUIET, 130, 120, 290, 0.01])
    fit = fitted(logged(starts, ends))
    assert fit.overloaded and fit.model.summary.capacity.value == pytest.approx(200, rel=0.08)


def test_a_short_open_log_is_no_closed_loop():
    found = run_json("analyze", next((APPLICATIONS / "development" / "trac").glob("quiet.*")))
    assert "closed_loop" not in [each["code"] for each in found["notices"]]


def test_a_soft_knee_does_not_pass_for_shared_servers():
    fit = fitted(logged(*Server(knee=6.8, sharpness=2.5, cv=1.4).run(3, 60, QUIET)))
    assert holds(fit.model.summary.capacity, 200)
    assert fit.fails("one_queue")


def test_counters_of_a_gentle_rise_do_not_pass_for_one_queue(tmp_path):
    starts, ends = Server(knee=13.5).run(4, 100, QUIET)
    rates, crowds = (np.bincount((ends // 10).astype(int), each)[:50] / 10 for each in (None, ends - starts))
    model = run_json("whatif", table(tmp_path, rates, crowds)[0], "--step", "10s", "--load", "1x")["model"]
    assert model["capacity_low"] < 200 < model["capacity_high"]
    assert model["capacity"] == pytest.approx(200, rel=0.12)


@pytest.mark.parametrize("top", [0.85, 0.95])
def test_steps_that_gain_ever_less_give_an_interval_from_the_top_rate_to_the_limit(tmp_path, top):
    rates = 200 * np.linspace(0.25, top, 8)
    model = run_json("whatif", *table(tmp_path, rates, rates / (200 - rates)), "--load", "1x")["model"]
    assert model["capacity_low"] <= rates[-1] < model["capacity"] < 200 < model["capacity_high"]


def test_a_smoothed_tail_varies_less_and_keeps_real_stalls():
    samples = np.random.default_rng(0).lognormal(0, 0.7, (100, 2000))
    smoothed = np.array([with_smooth_tail(each) for each in samples])
    assert smoothed.mean(axis=1) == pytest.approx(samples.mean(axis=1))
    assert smoothed.max(axis=1).std() < 0.7 * samples.max(axis=1).std()
    assert with_smooth_tail(np.r_[samples[0], 100, 100]).max() == pytest.approx(100)
