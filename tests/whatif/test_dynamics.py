"""Closed loops and spikes, against the birth-death chain and against plain simulation."""

import heapq
import math

import numpy as np
import pytest
from pytest import approx

from opanalysis.fitted.replay.hypothesis import Hypothesis
from opanalysis.fitted.replay.replay_model import ReplayModel
from opanalysis.models.disciplines import FCFS, PS
from opanalysis.whatif.projection import project
from opanalysis.whatif.question import Question
from tests.support import run_json


def repair_shop(users, think, servers, service):
    """The mean response time of M/M/m with a finite population."""
    logs = np.cumsum(
        [0, *(math.log((users - n) / think * service / min(n + 1, servers)) for n in range(users))]
    )
    chances = np.exp(logs - logs.max())
    inside = chances @ np.arange(users + 1) / chances.sum()
    return inside / ((users - inside) / think)


@pytest.mark.parametrize("users", [1, 4, 150, 204, 1000])
def test_users_of_a_textbook_queue_get_the_exact_answer(saved, users):
    found = run_json("whatif", saved("mm4"), "--users", users, "--think", "1s")["scenarios"][0]
    response = found["response_seconds"]["mean"]["value"]
    assert response == approx(repair_shop(users, 1, 4, 0.02), rel=1e-6)
    assert found["rate"] == approx(users / (1 + response)) and found["stable"]


@pytest.mark.parametrize("discipline", [FCFS, PS])
@pytest.mark.parametrize("users", [2, 150, 300])
def test_users_of_a_replayed_queue_agree_with_the_chain(discipline, users):
    service = np.random.default_rng(0).exponential(1, 50_000)
    model = ReplayModel((Hypothesis.plain(4, discipline, service * 0.02 / service.mean()),), 100.0)
    mean = project(model, Question(users=[users], think=1.0)).scenarios[0].response_seconds.mean
    exact = repair_shop(users, 1, 4, 0.02)
    assert mean.value == approx(exact, rel=0.04) and mean.low <= exact <= mean.high


@pytest.mark.parametrize("users", [20, 200, 600])
def test_users_of_separate_queues_are_bracketed(saved, users):
    queue = 0.0
    for present in range(1, users + 1):  # mean value analysis of four equal queues
        exact = 0.02 * (1 + queue)
        queue = present / (1 + exact) * exact / 4
    found = run_json("whatif", saved("mm4"), "--users", users, "--think", "1s", "--queues", 4)["scenarios"][0]
    mean = found["response_seconds"]["mean"]
    assert mean["low"] <= exact <= mean["high"] * 1.002 and mean["value"] < 1.25 * exact
    assert found["response_seconds"]["p95"] is None


def test_a_target_gives_the_most_users(saved):
    slo = run_json(
        "whatif", saved("mm4"), "--users", 500, "--think", "1s", "--slo", "mean<50ms", exit_code=3
    )["slo"]
    assert repair_shop(slo["max_users"], 1, 4, 0.02) <= 0.05 < repair_shop(slo["max_users"] + 1, 1, 4, 0.02)
    assert (
        repair_shop(500, 1, slo["min_servers"], 0.02)
        <= 0.05
        < repair_shop(500, 1, slo["min_servers"] - 1, 0.02)
    )


def wait_after_spike(rate, seconds, random):
    free = [0.0] * 4
    steady, spike = (
        random.uniform(0, 1, random.poisson(100)),
        random.uniform(1, 1 + seconds, random.poisson(rate * seconds)),
    )
    arrivals = np.sort(np.r_[steady, spike])
    for arrival, work in zip(
        arrivals.tolist(), random.exponential(0.02, len(arrivals)).tolist(), strict=True
    ):
        heapq.heapreplace(free, max(free[0], arrival) + work)
    return max(free[0] - 1 - seconds, 0)


@pytest.mark.parametrize(("rate", "seconds"), [(400, 2), (220, 5), (200, 5), (170, 5)])
def test_the_delay_of_a_spike_agrees_with_simulation(saved, rate, seconds):
    random = np.random.default_rng(0)
    simulated = np.mean([wait_after_spike(rate, seconds, random) for _ in range(600)])
    found = run_json("whatif", saved("mm4"), "--rate", 100, "--spike", f"{rate}:{seconds}s")["scenarios"][0]
    assert found["spike"]["worst_delay_seconds"]["value"] == approx(simulated, rel=0.15)


def test_a_long_spike_drains_as_a_fluid_does(saved):
    flags = ["whatif", saved("mm4"), "--rate", 150, "--spike", "300:1min"]
    spike = run_json(*flags)["scenarios"][0]["spike"]
    found = [spike[name]["value"] for name in ("backlog", "worst_delay_seconds", "drain_seconds")]
    assert found == approx([6000, 30, 120], rel=0.005)
    judged = run_json(*flags, "--slo", "p95<5s", exit_code=3)
    assert judged["scenarios"][0]["slo_met"] is True and judged["slo"]["min_servers_spike"] == 6
    bounded = run_json(*flags, "--queue-limit", 200)["scenarios"][0]["spike"]
    assert (bounded["lost"]["value"], bounded["worst_delay_seconds"]["value"]) == approx((5800, 1), rel=0.02)


def test_a_spike_on_an_overloaded_system_is_not_followed(saved):
    spike = run_json("whatif", saved("mm4"), "--rate", 250, "--spike", "300:1min")["scenarios"][0]["spike"]
    assert spike["drain_seconds"] is None and spike["worst_delay_seconds"] is None
