"""Logs with whole-second timestamps."""

import gzip
import json
import re

import numpy as np
import pytest

from benchmarks.accuracy.queues import fast_ends
from benchmarks.accuracy.sections import REFERENCE
from collectors.tables import Clock, Requests
from opanalysis.fitted.model import Scenario
from opanalysis.fitting.driver import fit_station
from opanalysis.fitting.result import FitOptions
from opanalysis.laws.measurements import Measurements
from tests.fitting.made_up import balanced, closed, lognormal, stepped, warned
from tests.support import run_json

T0 = 1_780_000_000
SERVICE = 0.03


def system(loads, servers, size, count, discipline="fcfs", seed=0, slowdown=1.0):
    """`size` sets the rate, `servers` the limit, and `slowdown` the second half's service times."""
    rng = np.random.default_rng(seed)
    rates = np.repeat(loads, count // len(loads)) * size / SERVICE
    arrivals = np.cumsum(rng.exponential(1 / rates))
    work = rng.gamma(2, SERVICE / 2, len(rates)) * np.repeat([1, slowdown], len(rates) // 2)
    return arrivals, fast_ends(arrivals, work, servers, discipline)


def fit(arrivals, ends, marks="end", shuffled=False, users=None, **options):
    order = np.random.default_rng(0).permutation(len(ends)) if shuffled else np.argsort(ends)
    duration = np.round(ends - arrivals, 3)[order]
    start = np.floor(ends[order]) - duration if marks == "end" else np.floor(arrivals[order])
    station = Measurements()
    population = users and np.full(len(start), float(users))
    station.add_requests(Requests(T0 + start, duration, Clock(1.0, 0.001, marks), population=population))
    return fit_station(station, FitOptions(backtest=False, **options))


@pytest.mark.parametrize(
    ("servers", "discipline", "marks", "shuffled"),
    [
        (3, "fcfs", "end", False),
        (4, "fcfs", "start", False),
        (1, "ps", "end", False),
        (2, "fcfs", "end", True),
    ],
)
def test_the_queue_is_found_and_predicts_a_higher_load(servers, discipline, marks, shuffled):
    found = fit(*system([0.25, 0.4, 0.5, 0.6], servers, servers, 24_000, discipline), marks, shuffled)
    arrivals, ends = system([0.8], servers, servers, 600_000, discipline, seed=1)
    mean = found.model.predict(Scenario(0.8 * servers / SERVICE)).response["mean"]
    assert found.model.summary.servers == servers
    assert mean.low < np.mean(ends - arrivals) < mean.high
    assert any("$msec" in warning for warning in found.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_no_capacity_is_claimed_without_a_queue(seed):
    assert fit(*system([0.25, 0.4, 0.5, 0.6], 500, 4, 20_000, seed=seed)).model.summary.capacity is None


@pytest.mark.parametrize("servers", [2, 8])
def test_unnamed_queues_are_inside_the_interval(servers):
    rng, true_capacity = np.random.default_rng(5), servers / SERVICE
    arrivals = stepped(rng, true_capacity)
    found = fit(arrivals, balanced(rng, arrivals, lognormal(rng, SERVICE), [1] * servers, "random")[0])
    capacity = found.model.summary.capacity
    assert capacity.value < true_capacity < capacity.high
    assert warned(found, "a queue each")


def test_given_servers_give_a_prediction_without_a_queue():
    summary = fit(*system([0.25, 0.6], 40, 4, 8000), servers=40).model.summary
    assert summary.capacity.value == pytest.approx(40 / SERVICE, rel=0.03)


def load_test(users, thinking, count=8000):
    """Three servers of 40 ms, under each number of users in turn."""
    rng, stages, now = np.random.default_rng(0), [], 0.0
    for each in users:
        stages.append(now + closed(rng, each, lambda n: rng.exponential(thinking, n), 3, count=count))
        now = stages[-1].max()
    return np.hstack(stages)


@pytest.mark.parametrize(("users", "thinking"), [((1, 2, 4, 6), 1e-4), ((4, 7, 11), 0.12)])
def test_a_closed_loop_does_not_pass_for_more_servers(users, thinking):
    found = fit(*load_test(users, thinking))
    assert found.model.summary.capacity.low < 3 / 0.04 < found.model.summary.capacity.high
    assert found.model.summary.servers is None and found.fails("open_arrivals")
    assert found.change is None


def test_a_short_load_test_is_known_by_its_logged_users():
    assert fit(*load_test((10, 25, 40), 0.6, count=1000), users=40).fails("open_arrivals")


def test_given_servers_and_a_saturating_loop_give_the_capacity():
    found = fit(*load_test((1, 2, 4, 6), 1e-4), servers=3)
    capacity = found.model.summary.capacity
    assert capacity.value == pytest.approx(3 / 0.04, rel=0.05) and capacity.low < 3 / 0.04 < capacity.high
    assert any("closed loop" in warning for warning in found.warnings)


def test_too_few_given_servers_are_not_blamed_on_a_closed_loop():
    found = fit(*system([0.25, 0.4, 0.5, 0.6], 6, 6, 24_000), servers=3)
    assert not any("closed loop" in warning for warning in found.warnings)


def test_after_a_deploy_only_the_new_service_time_counts():
    found = fit(*system([0.2, 0.35, 0.2, 0.35], 3, 3, 30_000, slowdown=1.7))
    assert found.change.kind == "deploy"
    assert found.model.summary.service_seconds == pytest.approx(1.7 * SERVICE, rel=0.06)


@pytest.mark.parametrize("name", ["pool", "bursty", "mixed", "fleet", "cpu"])
def test_a_recording_without_msec_predicts_its_next_load(name, tmp_path):
    folder, log = REFERENCE / name, tmp_path / "access.log"
    log.write_bytes(re.sub(rb" msec=\S+", b"", gzip.decompress((folder / "train.log.gz").read_bytes())))
    point = json.loads((folder / "truth.json").read_text())["measured"][0]
    mean = run_json("whatif", log, "--rate", point["rate"])["scenarios"][0]["response_seconds"]["mean"]
    assert abs(mean["value"] - point["mean"]) < 0.3 * point["mean"] + 2 * point["mean_standard_error"]
    assert mean["high"] is not None
