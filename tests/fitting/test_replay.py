"""The replay model against formulas, and the properties that searches and saved models rely on."""

import json
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np
import pytest

from opanalysis.errors import ParameterError
from opanalysis.fitted.model import Scenario
from opanalysis.fitted.replay.arrivals import Arrivals
from opanalysis.fitted.replay.distribution import Distribution
from opanalysis.fitted.replay.hypothesis import Hypothesis, Mix, Queue, RequestClass
from opanalysis.fitted.replay.replay_model import ReplayModel, Uncertainty
from opanalysis.fitting.estimators.likelihood.service_times import InOrder
from opanalysis.fitting.samples.arrival_pattern import load_steps, observed_arrivals
from opanalysis.fitting.samples.measured_times import unknown_model
from opanalysis.fitting.samples.trace import Trace
from opanalysis.models.disciplines import FCFS, PS
from opanalysis.models.erlang import MMm, erlang_b
from tests.fitting.made_up import fitted, labels, logged, pool, stepped

EXPONENTIAL = -0.02 * np.log((np.arange(100_000) + 0.5) / 100_000)


def model(servers, discipline=FCFS, service=EXPONENTIAL, arrivals=None, **others):
    return ReplayModel((Hypothesis.plain(servers, discipline, service, arrivals),), 25.0 * servers, **others)


def value(subject, statistic="mean", **scenario):
    return subject.predict(Scenario(**scenario), bounds=False).response[statistic].value


@pytest.mark.parametrize("utilization", [0.3, 0.8, 0.95, 0.9999])
@pytest.mark.parametrize("servers", [1, 4, 64, 512, 10_000])
def test_it_agrees_with_erlang_at_any_size_and_up_to_capacity(servers, utilization):
    exact = MMm(servers, 50 * servers * utilization, 0.02)
    found = model(servers).predict(Scenario(exact.rate), (50, 95), bounds=False)
    assert found.response["mean"].value == pytest.approx(exact.mean_response, rel=0.06)
    assert found.response["p95"].value == pytest.approx(exact.response_quantile(0.95), rel=0.08)
    assert found.wait["mean"].value == pytest.approx(exact.mean_wait, rel=0.1, abs=1e-4)


@pytest.mark.parametrize("utilization", [0.6, 0.99])
def test_constant_service_sharing_and_batches_agree_with_their_formulas(utilization):
    rate, constant, idle = 50 * utilization, np.array([0.02]), 1 - utilization
    assert value(model(1, service=constant), rate=rate) == pytest.approx(
        0.02 + 0.01 * utilization / idle, 0.04
    )
    assert value(model(1, PS, constant), rate=rate) == pytest.approx(0.02 / idle, 0.04)
    assert value(model(1, arrivals=Arrivals.batches(3)), rate=rate) == pytest.approx(0.06 / idle, 0.06)


@pytest.mark.parametrize("discipline", [FCFS, PS])
def test_answers_rise_with_load_and_fall_with_servers(discipline):
    subject = model(4, discipline, uncertainty=Uncertainty(0.01, 0.05))
    rising = [subject.predict(Scenario(rate)).response for rate in np.linspace(100, 199.9, 14)]
    falling = [subject.predict(Scenario(700, servers=count)).response for count in (15, 16, 17, 20, 200)]
    for before, after in (*pairwise(rising), *pairwise(falling[::-1])):
        for name in before:
            assert before[name].value <= after[name].value * (1 + 1e-9)
            assert before[name].low <= before[name].value <= (before[name].high or np.inf)
    widths = [each["mean"].high / each["mean"].low for each in rising if each["mean"].high]
    assert widths == sorted(widths) and rising[-1]["mean"].high is None
    assert value(subject, rate=100) == rising[0]["mean"].value


def test_overload_says_how_fast_the_backlog_grows():
    found = model(4).predict(Scenario(260))
    assert (found.stable, found.response) == (False, None)
    assert found.backlog_growth == pytest.approx(60, rel=1e-3)


def test_faster_servers_and_separate_queues():
    assert value(model(4), rate=300, speedup=2) == pytest.approx(value(model(4), rate=150) / 2)
    assert value(model(4), rate=150, queues=4) == pytest.approx(MMm(1, 37.5, 0.02).mean_response, rel=0.04)
    apart = replace(model(4).hypotheses[0], queues=(Queue(2, 0.5),) * 2)
    assert value(ReplayModel((apart,), 100), rate=150, queues=1) == value(model(4), rate=150)


@pytest.mark.parametrize(("servers", "offered"), [(4, 3), (4, 12), (1000, 1000), (1000, 2000)])
def test_a_queue_without_room_loses_what_erlang_says(servers, offered):
    found = model(servers).predict(Scenario(50 * offered, queue_limit=0))
    assert found.stable and found.wait["mean"].value == 0
    assert found.loss.value == pytest.approx(erlang_b(servers, offered), rel=0.08)


@pytest.mark.parametrize(
    ("busy", "places"), [(1.25, 100_000), (1.01, 2000), (1.0, 2000), (0.99, 300), (3, 500)]
)
def test_a_long_bounded_queue_fills_as_the_exact_chain_does(busy, places):
    inside = np.arange(4 + places + 1)
    logs = np.r_[0, np.cumsum(np.log(4 * busy / np.minimum(inside[1:], 4)))]
    shares = np.exp(logs - logs.max())
    shares /= shares.sum()
    waits = np.maximum(inside[:-1] - 3, 0) / 200
    found = model(4).predict(Scenario(200 * busy, queue_limit=places), bounds=False)
    assert found.loss.value == pytest.approx(shares[-1], rel=0.15)
    assert found.wait["mean"].value == pytest.approx(np.average(waits, weights=shares[:-1]), rel=0.08)
    p95 = waits[np.searchsorted(np.cumsum(shares[:-1]), 0.95 * (1 - shares[-1]))]
    assert found.wait["p95"].value == pytest.approx(p95, rel=0.08)


def test_a_change_to_one_route():
    none = Distribution.of(0.0)
    classes = (
        RequestClass("/a", 0.6, Distribution.of(0.01), none),
        RequestClass("/b", 0.2, Distribution.of(0.1), none),
        RequestClass("/static", 0.2, None, Distribution.of(0.001)),
    )
    subject = ReplayModel((Hypothesis(FCFS, (Queue(4),), Mix(classes), Arrivals()),), 50)
    assert value(subject, rate=1) == pytest.approx(0.0262, rel=1e-3)
    assert value(subject, "p50", rate=1) == pytest.approx(0.01, rel=0.01)
    assert value(subject, rate=1, route_shares={"/b": 0.6}) == pytest.approx(0.0631, rel=1e-3)
    assert value(subject, rate=1, route_speedups={"/b": 2}) == pytest.approx(0.0162, rel=1e-3)
    assert value(subject, rate=1, route_shares={"/static": 1}) == pytest.approx(0.001, rel=1e-3)
    with pytest.raises(ParameterError, match="/a, /b, /static"):
        value(subject, rate=1, route_shares={"/c": 0.1})


def test_doubt_about_the_structure_widens_the_interval():
    rivals = tuple(Hypothesis.plain(servers, FCFS, EXPONENTIAL) for servers in (10, 9, 11))
    mean = ReplayModel(rivals, 250).predict(Scenario(400)).response["mean"]
    assert mean.value == value(model(10), rate=400)
    assert mean.low < value(model(11), rate=400) and mean.high > value(model(9), rate=400)


def test_a_saved_model_is_small_and_predicts_the_same():
    rng = np.random.default_rng(3)
    arrivals, _, ends = pool(rng, count=40_000, batch=3)
    measurements = logged(arrivals, ends, route=labels(rng.integers(60, size=40_000), *map(str, range(60))))
    for subject in (fitted(measurements).model, unknown_model(measurements)):
        text = json.dumps(subject.to_dict(), allow_nan=False)
        loaded = type(subject).from_dict(json.loads(text))
        assert len(text) < 500_000
        assert (loaded.summary, loaded.predict(Scenario(80))) == (
            subject.summary,
            subject.predict(Scenario(80)),
        )


def test_a_distribution_keeps_the_mean_and_the_tail():
    sample = np.random.default_rng(1).lognormal(0, 1.3, 30_000)
    spread = Distribution.of(sample).spread(100_000)
    assert spread.mean() == pytest.approx(sample.mean(), rel=1e-6)
    assert spread.std() == pytest.approx(sample.std(), rel=0.01)
    assert np.quantile(spread, [0.5, 0.99]) == pytest.approx(np.quantile(sample, [0.5, 0.99]), rel=0.01)


def test_steps_of_load_are_removed_and_chance_is_not():
    rng = np.random.default_rng(2)
    assert load_steps(stepped(rng, 100, loads=[1]), 1) == [0, 19_999]
    assert observed_arrivals([stepped(rng, 100).round(3)], 0.001, 5).poisson
    batched = observed_arrivals([stepped(rng, 100, batch=3).round(3)], 0.001, 5)
    assert not batched.lingers and batched.dispersion == pytest.approx(5, rel=0.1)


def test_tied_arrivals_are_scored_over_all_their_orders():
    """Against the sum over every permutation, for exponential service, where the draw's odds are exact."""
    ends, count = np.array([1.0, 1.7, 2.2, 4.0, 4.5]), 5

    def likelihood(order):
        free, total = [0.0, 0.0], 0.0
        for end in order:
            if end <= min(free):
                return 0.0
            total += end - min(free)
            free[free.index(min(free))] = end
        return np.exp(-total)

    zeros = np.zeros(count, np.int64)
    trace = Trace(np.zeros(count), ends, np.arange(count), np.ones(count, bool), zeros, zeros, 0.001)
    times, credit = InOrder.of(trace, 0).times(2, 0.0, np.array([-9.0, 0.0, 9.0]), np.array([[1e-9, 1.0]]))
    exact = np.mean([likelihood(order) for order in permutations(ends)])
    assert credit.sum() - times.sum() == pytest.approx(np.log(exact))
