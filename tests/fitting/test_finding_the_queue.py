"""The hidden queue is found, and its predictions match the same system run at a higher load."""

import numpy as np
import pytest

from benchmarks.accuracy.queues import fast_ends
from opanalysis.fitted.model import Scenario
from opanalysis.laws.measurements import MeasureOptions
from opanalysis.laws.selection import Filter, Selection
from tests.fitting.made_up import (
    balanced,
    fitted,
    labels,
    logged,
    lognormal,
    mean_at,
    pool,
    stepped,
    structure,
    true_responses,
    warned,
)


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def assert_predicts(fit, rate, truth, within=0.12, **scenario):
    mean = mean_at(fit, rate, **scenario)
    assert mean.value == pytest.approx(truth, rel=within)
    assert 0.98 * mean.low <= truth <= 1.02 * mean.high


@pytest.mark.parametrize("batch", [1, 4])
@pytest.mark.parametrize(("servers", "discipline"), [(1, "fcfs"), (8, "fcfs"), (1, "ps"), (6, "ps")])
def test_a_clean_pool_is_found_without_warnings(rng, servers, discipline, batch):
    arrivals, _, ends = pool(rng, servers, discipline=discipline, batch=batch)
    fit = fitted(logged(arrivals, ends))
    assert (structure(fit), fit.warnings, fit.change) == ((servers, discipline), (), None)
    assert fit.model.summary.service_seconds == pytest.approx(0.04, rel=0.025)
    assert fit.model.summary.arrival_cv**2 == pytest.approx(2 * batch - 1, rel=0.15)
    assert_predicts(fit, 20 * servers, true_responses(servers, 0.04, 20 * servers, discipline, batch).mean())


@pytest.mark.parametrize("servers", [128, 512])
def test_a_large_pool(rng, servers):
    arrivals, _, ends = pool(rng, servers, 0.5, 40_000, loads=(0.6, 0.8, 0.9, 0.99, 0.7), batch=2)
    fit = fitted(logged(arrivals, ends))
    summary = fit.model.summary
    assert (summary.discipline, fit.warnings) == ("fcfs", ())
    assert 0.98 * servers <= summary.servers_range[0] <= servers <= summary.servers_range[1] <= 1.02 * servers


def test_a_hundred_arrivals_in_each_tick_do_not_look_like_a_queue(rng):
    arrivals = stepped(rng, 100_000, 60_000, loads=(0.5, 0.7, 0.9, 1, 0.8))
    fit = fitted(logged(arrivals, arrivals + lognormal(rng, 0.005, 60_000)))
    assert structure(fit) == (None, "none")


def test_a_large_pool_of_quick_requests(rng):
    arrivals, _, ends = pool(rng, 200, 0.01, 60_000, loads=(0.6, 0.8, 0.9, 0.95, 0.7))
    assert fitted(logged(arrivals, ends)).model.summary.capacity.value == pytest.approx(20_000, rel=0.03)


@pytest.mark.parametrize("delay", [0.01, 0.05, 0.25, -0.006])
@pytest.mark.parametrize("discipline", ["fcfs", "ps"])
def test_a_fixed_delay_outside_the_queue(rng, discipline, delay):
    arrivals, _, ends = pool(rng, discipline=discipline)
    fit = fitted(logged(arrivals, np.maximum(ends + delay, arrivals)))
    assert (structure(fit), fit.warnings) == ((4, discipline), ())
    assert fit.model.summary.service_seconds == pytest.approx(0.04, rel=0.04)
    assert_predicts(fit, 80, true_responses(4, 0.04, 80, discipline).mean() + delay)


def test_each_route_has_its_own_service_time(rng):
    arrivals, slow = stepped(rng, 100), rng.random(20_000) < 0.2
    work = lognormal(rng, 1) * np.where(slow, 0.12, 0.02)
    fit = fitted(logged(arrivals, fast_ends(arrivals, work, 4, "fcfs"), route=labels(slow, "/a", "/b")))
    routes = fit.model.summary.routes
    assert [routes[name].service_seconds for name in ("/a", "/b")] == pytest.approx([0.02, 0.12], rel=0.03)
    assert routes["/b"].share == pytest.approx(0.2, abs=0.01)


@pytest.mark.parametrize("told_by", ["upstream", "route", "nothing"])
def test_requests_that_bypass_the_pool(rng, told_by):
    arrivals, work, ends = pool(rng)
    static = rng.uniform(0, arrivals[-1], 10_000)
    bypass = np.arange(30_000) >= 20_000
    columns = {
        "upstream": {"upstream": np.r_[ends - arrivals, static * np.nan].round(3)},
        "route": {"route": labels(bypass, "/app", "/static")},
        "nothing": {},
    }[told_by]
    fit = fitted(logged(np.r_[arrivals, static], np.r_[ends, static + rng.random(10_000) / 1000], **columns))
    assert (structure(fit), fit.warnings) == ((4, "fcfs"), ())
    assert fit.model.summary.capacity.value == pytest.approx(6 / work.mean(), rel=0.02)
    assert_predicts(fit, 120, true_responses(4, 0.04, 80).mean() * 2 / 3)


@pytest.mark.parametrize("sending", [True, False])
def test_slow_clients(rng, sending):
    arrivals, _, ends = pool(rng)
    stall = rng.exponential(0.1, 20_000) * (rng.random(20_000) < 0.3)
    times = (arrivals - stall, ends) if sending else (arrivals, ends + stall)
    fit = fitted(logged(*times, upstream=(ends - arrivals).round(3)))
    assert (structure(fit), fit.warnings) == ((4, "fcfs"), ())
    assert_predicts(fit, 80, true_responses(4, 0.04, 80).mean() + 0.03)


def test_hidden_requests_hold_servers_but_are_not_counted(rng):
    arrivals, jobs = stepped(rng, 100), rng.random(20_000) < 0.2
    work = lognormal(rng, 1) * np.where(jobs, 0.12, 0.02)
    ends = fast_ends(arrivals, work, 4, "fcfs")
    options = MeasureOptions(selection=Selection(exclude=(Filter.parse("/jobs"),)))
    fit = fitted(logged(arrivals, ends, options=options, route=labels(jobs, "/page", "/jobs")))
    assert structure(fit) == (4, "fcfs")
    assert fit.model.summary.capacity.value == pytest.approx(80, rel=0.03)
    assert mean_at(fit, 1).value == pytest.approx(0.02, rel=0.03)
    assert list(fit.model.summary.routes) == ["/page"]


@pytest.mark.parametrize("manner", ["round robin", "random", "least connections"])
def test_a_queue_at_each_backend(rng, manner):
    arrivals = stepped(rng, 150)
    ends, backend = balanced(rng, arrivals, lognormal(rng, 0.04), [2, 2, 2], manner)
    fit = fitted(logged(arrivals, ends, backend=labels(backend, *"abc")))
    assert (structure(fit), fit.model.summary.queues, fit.warnings) == ((6, "fcfs"), 3, ())
    assert manner in fit.reason.text
    later = stepped(rng, 120, 150_000, [1])
    ends, _ = balanced(rng, later, lognormal(rng, 0.04, 150_000), [2, 2, 2], manner)
    assert_predicts(fit, 120, np.mean(ends - later))


def test_backends_of_different_sizes(rng):
    arrivals = stepped(rng, 200)
    ends, backend = balanced(rng, arrivals, lognormal(rng, 0.04), [2, 6], "random")
    fit = fitted(logged(arrivals, ends, backend=labels(backend, *"ab")))
    assert (structure(fit), fit.model.summary.queues, fit.warnings) == ((8, "fcfs"), 2, ())


def test_the_slowest_backend_sets_the_capacity(rng):
    arrivals = stepped(rng, 120)
    ends, backend = balanced(rng, arrivals, lognormal(rng, 0.04), [3, 3], "round robin", slowness=[1, 1.5])
    fit = fitted(logged(arrivals, ends, backend=labels(backend, *"ab")))
    assert fit.model.summary.capacity.value == pytest.approx(100, rel=0.03)


@pytest.mark.parametrize("batch", [1, 3])
def test_backends_that_share_one_queue(rng, batch):
    arrivals, work = stepped(rng, 150, batch=batch), lognormal(rng, 0.04)
    free, ends, server = np.zeros(6), np.empty(20_000), np.empty(20_000, int)
    for i in range(20_000):
        server[i] = free.argmin()
        ends[i] = free[server[i]] = max(arrivals[i], free[server[i]]) + work[i]
    fit = fitted(logged(arrivals, ends, backend=labels(server // 3, *"ab")))
    assert (structure(fit), fit.model.summary.queues) == ((6, "fcfs"), 1)


@pytest.mark.parametrize("columns", [("wait",), ("service",), ("wait", "service")])
def test_logged_waits_settle_it_with_few_requests(rng, columns):
    arrivals, work, ends = pool(rng, 12, count=1500, loads=(0.4, 0.7))
    known = {"wait": (ends - arrivals - work).round(3), "service": work.round(3)}
    fit = fitted(logged(arrivals, ends, **{name: known[name] for name in columns}))
    assert structure(fit) == (12, "fcfs")
    assert "whenever a request waited" in fit.reason.text


def test_a_pool_behind_a_proxy_that_logs_no_wait(rng):
    arrivals, _, ends = pool(rng)
    assert structure(fitted(logged(arrivals, ends, wait=np.zeros(20_000)))) == (4, "fcfs")


@pytest.mark.parametrize("with_waits", [False, True])
def test_a_call_centre_with_a_whole_second_clock(rng, with_waits):
    arrivals, work, ends = pool(rng, 9, 180.0, 6000, loads=(0.4, 0.6, 0.8, 0.5) * 3)
    columns = {"wait": (ends - arrivals - work).round()} if with_waits else {}
    fit = fitted(logged(arrivals, ends, tick=1.0, **columns))
    assert (structure(fit), fit.warnings) == ((9, "fcfs"), ())
    assert_predicts(fit, 0.04, true_responses(9, 180, 0.04).mean())


def test_a_long_log_is_fitted_from_its_kept_stretches(rng):
    arrivals, _, ends = pool(rng, 16, count=400_000)
    measurements = logged(arrivals, ends)
    fit = fitted(measurements, backtest=True)
    assert not measurements.stretches.whole
    assert (structure(fit), fit.warnings) == ((16, "fcfs"), ())
    assert abs(fit.backtest.errors["model"]) < 0.03


def test_bursts_that_outlast_a_batch_are_kept(rng):
    def waves(rate, count):
        lengths = rng.exponential(0.3, 40_000)
        work_done = np.cumsum(lengths * np.resize([0.4, 1.6], len(lengths)))
        return np.interp(stepped(rng, rate, count, [1]), work_done, np.cumsum(lengths))

    arrivals = waves(60, 30_000)
    ends = fast_ends(arrivals, lognormal(rng, 0.04, 30_000), 4, "fcfs")
    fit = fitted(logged(arrivals, ends))
    assert_predicts(fit, 60, np.mean(ends - arrivals), within=0.06)
    later = waves(75, 400_000)
    truth = np.mean(fast_ends(later, lognormal(rng, 0.04, 400_000), 4, "fcfs") - later)
    assert truth > 1.5 * true_responses(4, 0.04, 75).mean()
    assert_predicts(fit, 75, truth, within=0.2)


def test_todays_load_is_reproduced(rng):
    arrivals, _, ends = pool(rng, loads=[0.7], batch=2, count=40_000)
    response = fitted(logged(arrivals, ends)).model.predict(Scenario(40_000 / arrivals[-1])).response
    assert response["mean"].value == pytest.approx(np.mean(ends - arrivals), rel=0.06)
    assert response["p95"].value == pytest.approx(np.quantile(ends - arrivals, 0.95), rel=0.08)


@pytest.mark.parametrize("servers", [1, 4])
def test_auto_takes_the_textbook_model_when_it_holds(rng, servers):
    arrivals = stepped(rng, servers * 25)
    measurements = logged(arrivals, fast_ends(arrivals, rng.exponential(0.04, 20_000), servers, "fcfs"))
    fit = fitted(measurements)
    assert fit.model.summary.kind == f"M/M/{servers}"
    assert_predicts(fit, servers * 20, {1: 0.2, 4: 0.06982}[servers])
    assert fitted(measurements, family="replay").model.summary.kind == f"M/G/{servers}"


def test_given_servers_give_a_prediction_without_any_queueing(rng):
    arrivals, _, ends = pool(rng, 32, loads=(0.1, 0.25))
    fit = fitted(logged(arrivals, ends), servers=32)
    assert warned(fit, "rests on --servers alone")
    assert_predicts(fit, 680, true_responses(32, 0.04, 680).mean())
    capacity = fit.model.summary.capacity
    assert capacity.low < 750 < 850 < capacity.high


@pytest.mark.parametrize("servers", [2, 16])
def test_given_servers_that_the_log_contradicts(rng, servers):
    arrivals, _, ends = pool(rng)
    fit = fitted(logged(arrivals, ends), servers=servers)
    assert fit.model.summary.servers == servers
    assert warned(fit, "behaves as if there were 4")
    assert fit.model.summary.capacity.low < 100 < fit.model.summary.capacity.high


def test_a_given_service_time_is_used(rng):
    arrivals, _, ends = pool(rng)
    fit = fitted(logged(arrivals, ends), service=0.03)
    assert fit.model.summary.service_seconds == pytest.approx(0.03, rel=1e-4)
    assert warned(fit, "--service says 30 ms")


def test_the_backtest_beats_its_baselines_on_batches(rng):
    arrivals, _, ends = pool(rng, loads=(0.2, 0.3, 0.4, 0.5, 0.8, 0.3), batch=3, count=40_000)
    backtest = fitted(logged(arrivals, ends), backtest=True).backtest
    assert backtest.train_rate < 0.85 * backtest.test_rate
    assert abs(backtest.errors["model"]) < 0.25
    assert backtest.errors["nothing_changes"] < -0.4
    assert set(backtest.errors) == {"model", "mm1", "mmm", "nothing_changes"}


@pytest.mark.parametrize("servers", [1, 3, 8])
def test_batches_that_swap_places_on_their_way_in(rng, servers):
    logged_at = fast_ends(stepped(rng, servers * 10, batch=5), np.full(20_000, 0.00015), 1, "fcfs")
    reached = logged_at + rng.exponential(0.0002, 20_000)
    order = np.argsort(reached)
    ends = fast_ends(reached[order], lognormal(rng, 0.1, cv=0.8), servers, "fcfs")
    fit = fitted(logged(logged_at[order], ends))
    assert (structure(fit), fit.warnings) == ((servers, "fcfs"), ())


def test_sharing_with_two_sharp_modes_is_found_past_the_counts_that_fit_worse_than_none(rng):
    arrivals = stepped(rng, 22 / 0.34, 30_000, batch=3)
    work = lognormal(rng, 0.34, 30_000, cv=0.1) * np.where(rng.random(30_000) < 0.1, 2.65, 0.817)
    assert structure(fitted(logged(arrivals, fast_ends(arrivals, work, 22, "ps")))) == (22, "ps")


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "none"])
def test_many_requests_too_brief_for_the_clock(rng, discipline):
    arrivals = stepped(rng, 150, batch=2)
    fit = fitted(logged(arrivals, fast_ends(arrivals, rng.gamma(0.3, 0.02 / 0.3, 20_000), 3, discipline)))
    assert structure(fit) == (None if discipline == "none" else 3, discipline)
