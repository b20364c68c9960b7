"""What breaks the model is detected and said, and what the data cannot show stays unknown."""

import heapq

import numpy as np
import pytest

from benchmarks.accuracy.queues import fast_ends
from collectors.tables import Outcome
from opanalysis.fitted.model import Scenario
from opanalysis.laws.measurements import Measurements, MeasureOptions
from tests.fitting.made_up import (
    EPOCH,
    balanced,
    closed,
    fitted,
    labels,
    logged,
    lognormal,
    mean_at,
    pool,
    stepped,
    structure,
    warned,
)


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def assert_no_upper_end(fit):
    summary = fit.model.summary
    assert summary.capacity is None or summary.capacity.high is None
    assert mean_at(fit, 1.1 * summary.peak_rate).high is None


def assert_allows(fit, capacity):
    found = fit.model.summary.capacity
    assert found.low <= capacity <= (found.high or np.inf)


def test_without_queueing_nothing_is_claimed(rng):
    arrivals = stepped(rng, 100)
    fit = fitted(logged(arrivals, arrivals + lognormal(rng, 0.04)))
    summary = fit.model.summary
    assert (summary.discipline, summary.servers, summary.capacity) == ("none", None, None)
    assert warned(fit, "at least") and warned(fit, "--servers")
    below, above = (fit.model.predict(Scenario(share * summary.peak_rate)) for share in (0.9, 1.5))
    assert below.stable and below.response["mean"].high < 0.042
    assert above.stable is None and above.response["p95"].high is None
    assert above.response["mean"].value == pytest.approx(0.04, rel=0.02)


@pytest.mark.parametrize("count", [0, 1, 2, 60, 150])
def test_too_few_requests(rng, count):
    arrivals, _, ends = pool(rng, 1, count=200)
    fit = fitted(logged(arrivals[:count], ends[:count]) if count else Measurements(), backtest=True)
    assert fit.model.summary.capacity is None
    assert warned(fit, "Too few requests") or not count
    assert warned(fit, "takes at least") == (count > 30)
    assert fit.model.predict(Scenario(0.01)).stable is (True if count > 30 else None)


@pytest.mark.parametrize("servers", [None, 3])
@pytest.mark.parametrize("shape", ["one instant", "no durations", "clockwork", "a stray", "one huge"])
def test_odd_logs_do_not_raise(rng, shape, servers):
    steady = np.arange(2000) / 10
    arrivals, durations = {
        "one instant": (np.zeros(2000), np.full(2000, 0.05)),
        "no durations": (steady, np.zeros(2000)),
        "clockwork": (steady, np.full(2000, 0.05)),
        "a stray": (np.r_[-EPOCH, steady[1:]], lognormal(rng, 0.05, 2000)),
        "one huge": (steady, np.r_[3000, lognormal(rng, 0.05, 1999)]),
    }[shape]
    fit = fitted(logged(arrivals, arrivals + durations), servers=servers, backtest=True)
    assert fit.model.summary.servers in (None, servers)
    response = fit.model.predict(Scenario(5)).response
    assert response is None or np.isfinite(response["mean"].value)


def test_a_log_known_to_be_sampled(rng):
    arrivals, _, ends = pool(rng)
    fit = fitted(logged(arrivals[::4], ends[::4], options=MeasureOptions(sample_rate=0.25)))
    assert fit.model.summary.capacity is None
    assert warned(fit, "only some of the requests")


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_a_log_that_is_sampled_without_saying_so(rng, share):
    arrivals, _, ends = pool(rng, count=int(20_000 / share), loads=(0.3, 0.5, 0.7, 0.8, 0.4))
    kept = rng.random(len(ends)) < share
    fit = fitted(logged(arrivals[kept], ends[kept]))
    assert_allows(fit, 100 * share)
    assert warned(fit, "only a sample")


@pytest.mark.parametrize("loads", [(0.5, 0.8, 1.15), (0.5, 1.2, 0.5, 0.5), (1.1,)])
def test_overload(rng, loads):
    arrivals, _, ends = pool(rng, loads=loads)
    finished = ends < arrivals[-1]
    fit = fitted(logged(arrivals[finished], ends[finished]))
    assert fit.overloaded and warned(fit, "overloaded")
    assert (structure(fit), fit.change) == ((4, "fcfs"), None)
    assert fit.model.summary.capacity.value == pytest.approx(100, rel=0.02)


def test_a_busy_system_is_not_overloaded(rng):
    arrivals, _, ends = pool(rng, loads=(0.7, 0.92, 0.8), batch=2)
    assert fitted(logged(arrivals, ends)).warnings == ()


@pytest.mark.parametrize("status", [Outcome.TIMED_OUT, Outcome.FAILED, None])
def test_time_outs(rng, status):
    arrivals, _, ends = pool(rng, loads=(0.4, 0.6, 0.85, 0.5))
    cut = ends - arrivals > 0.2
    columns = {} if status is None else {"outcome": (cut * status).astype(np.uint8)}
    fit = fitted(logged(arrivals, np.minimum(ends, arrivals + 0.2), **columns))
    assert warned(fit, "timed out")
    assert_no_upper_end(fit)


def test_rejections_by_a_full_queue_count_as_demand(rng):
    arrivals, work = stepped(rng, 100, loads=(0.4, 0.7, 0.95, 0.5)), lognormal(rng, 0.04)
    free, starts, ends = [0.0] * 4, [0.0] * 3, arrivals.copy()
    for i, now in enumerate(arrivals):
        if starts[-3] <= now:
            starts.append(max(now, free[0]))
            ends[i] = starts[-1] + work[i]
            heapq.heapreplace(free, ends[i])
    fit = fitted(logged(arrivals, ends, outcome=((ends == arrivals) * Outcome.REJECTED).astype(np.uint8)))
    assert structure(fit) == (4, "fcfs") and warned(fit, "rejected")
    assert fit.model.summary.capacity.value == pytest.approx(100, rel=0.02)


def test_rejections_by_a_rule_are_no_demand(rng):
    arrivals, _, ends = pool(rng)
    refused = rng.uniform(0, arrivals[-1], 5000)
    outcome = np.repeat([Outcome.SERVED, Outcome.REJECTED], [20_000, 5000]).astype(np.uint8)
    fit = fitted(logged(np.r_[arrivals, refused], np.r_[ends, refused], outcome=outcome))
    assert fit.model.summary.capacity.value == pytest.approx(125, rel=0.02)


def test_long_lived_connections_are_left_out(rng):
    arrivals, _, ends = pool(rng)
    opened = rng.uniform(0, arrivals[-1] - 60, 200)
    outcome = np.repeat([Outcome.SERVED, Outcome.LONG_LIVED], [20_000, 200]).astype(np.uint8)
    fit = fitted(logged(np.r_[arrivals, opened], np.r_[ends, opened + 60], outcome=outcome))
    assert (structure(fit), fit.warnings) == ((4, "fcfs"), ())


@pytest.mark.parametrize(
    ("users", "think", "fixed"),
    [(10, 0, True), (3, 0, True), (12, 0.1, False), (12, 0.1, True), (40, 0.4, False)],
)
def test_a_closed_loop(rng, users, think, fixed):
    times = closed(
        rng, users, lambda count: np.full(count, think) if fixed else rng.exponential(think, count)
    )
    fit = fitted(logged(*times))
    assert warned(fit, "closed loop") and not fit.overloaded
    assert structure(fit) == ((4, "fcfs") if users > 4 else (None, "none"))
    if users > 4:
        assert fit.model.summary.capacity.value == pytest.approx(100, rel=0.02)


def test_paced_arrivals_are_no_closed_loop(rng):
    arrivals = np.arange(20_000) / 75
    ends = fast_ends(arrivals, lognormal(rng, 0.04), 4, "fcfs")
    fit = fitted(logged(arrivals, ends))
    assert (structure(fit), fit.warnings) == ((4, "fcfs"), ())
    assert mean_at(fit, 75).value == pytest.approx(np.mean(ends - arrivals), rel=0.03)
    assert mean_at(fit, 88).high > 1.5 * mean_at(fit, 88).value


@pytest.mark.parametrize("discipline", ["fcfs", "none"])
def test_service_time_that_grows_with_load(rng, discipline):
    arrivals = stepped(rng, 100)
    load = np.array([0.25, 0.35, 0.45, 0.55, 0.6, 0.4])[(arrivals / arrivals[-1] * 5.9999).astype(int)]
    work = lognormal(rng, 0.025) * (1 + load)
    fit = fitted(logged(arrivals, fast_ends(arrivals, work, 4, discipline)))
    assert (fit.change, fit.model.summary.basis) == (None, "curve")
    if discipline == "fcfs":  # rate * 0.025 * (1 + rate / 100) = 4
        assert warned(fit, "grows with load")
        assert_allows(fit, 86)
    else:
        assert mean_at(fit, 80).value == pytest.approx(0.025 * 1.8, rel=0.1)


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "none"])
@pytest.mark.parametrize(("factor", "share"), [(1.3, 0.5), (0.7, 0.6), (1.5, 0.85)])
def test_a_deploy(rng, discipline, factor, share):
    arrivals = stepped(rng, 100, loads=(0.3, 0.55, 0.4) * 3)
    instant = arrivals[int(share * 20_000)]
    work = lognormal(rng, 0.04) * np.where(arrivals < instant, 1, factor)
    fit = fitted(logged(arrivals, fast_ends(arrivals, work, 4, discipline)))
    assert fit.change.kind == "deploy" and warned(fit, "deploy")
    assert fit.change.time - EPOCH == pytest.approx(instant, abs=8)
    assert fit.model.summary.discipline == discipline
    assert mean_at(fit, 1).value == pytest.approx(0.04 * factor, rel=0.04)


@pytest.mark.parametrize("discipline", ["fcfs", "ps"])
@pytest.mark.parametrize(("before", "after"), [(4, 6), (6, 4), (4, 5), (8, 4), (4, 40), (40, 4)])
def test_a_resize(rng, discipline, before, after):
    arrivals, work = stepped(rng, 100, loads=(0.5, 0.8, 0.6) * 3), lognormal(rng, 0.04)
    parts = ((slice(12_000), before), (slice(12_000, None), after))
    ends = np.concatenate([fast_ends(arrivals[rows], work[rows], size, discipline) for rows, size in parts])
    fit = fitted(logged(arrivals, ends))
    assert fit.change.kind == "resize" and warned(fit, "resized")
    assert fit.change.time - EPOCH == pytest.approx(arrivals[12_000], abs=20)
    assert structure(fit) == ((after, discipline) if after < 40 else (None, "none"))


def test_a_backend_that_joins(rng):
    arrivals, work = stepped(rng, 100, loads=(0.6, 0.8)), lognormal(rng, 0.04)
    parts = ((slice(10_000), [2, 2]), (slice(10_000, None), [2, 2, 2]))
    ends, backend = np.hstack(
        [balanced(rng, arrivals[at], work[at], sizes, "round robin") for at, sizes in parts]
    )
    fit = fitted(logged(arrivals, ends, backend=labels(backend, *"abc")))
    assert (fit.change.kind, fit.model.summary.servers, fit.model.summary.queues) == ("resize", 6, 3)


def test_a_new_mix_of_routes_is_no_deploy(rng):
    arrivals = stepped(rng, 100)
    slow = rng.random(20_000) < np.where(arrivals < arrivals[10_000], 0.1, 0.25)
    work = lognormal(rng, 1) * np.where(slow, 0.12, 0.02)
    fit = fitted(logged(arrivals, fast_ends(arrivals, work, 4, "fcfs"), route=labels(slow, "/a", "/b")))
    assert (structure(fit), fit.change) == ((4, "fcfs"), None)


def test_separate_queues_that_the_log_does_not_name(rng):
    arrivals = stepped(rng, 150)
    ends, _ = balanced(rng, arrivals, lognormal(rng, 0.04), [2, 2, 2], "random")
    assert_allows(fitted(logged(arrivals, ends)), 150)


@pytest.mark.parametrize("period", [8, 32])
def test_slow_spells_are_no_queue(rng, period):
    arrivals = stepped(rng, 100)
    work = lognormal(rng, 0.04) * np.exp(0.4 * np.sin(2 * np.pi * arrivals / period))
    assert fitted(logged(arrivals, arrivals + work)).model.summary.capacity is None


def test_pauses_set_no_limit(rng):
    arrivals, running, pause = stepped(rng, 100), 4.8, 0.2
    cycles, into = np.divmod(arrivals, running + pause)
    done = cycles * running + np.minimum(into, running) + lognormal(rng, 0.04)
    assert_no_upper_end(fitted(logged(arrivals, done + done // running * pause)))


def test_a_chain_of_tiers_does_not_pass_for_shared_servers(rng):
    arrivals = stepped(rng, 100)
    passed_on = fast_ends(arrivals, lognormal(rng, 0.04), 16, "fcfs")
    order = np.argsort(passed_on)
    fit = fitted(logged(arrivals[order], fast_ends(passed_on[order], lognormal(rng, 0.01), 1, "fcfs")))
    assert_allows(fit, 100)
    assert warned(fit, "a replay of those differs")


def test_slow_requests_that_come_in_runs(rng):
    arrivals = stepped(rng, 100, 40_000, loads=[0.55])
    work = lognormal(rng, 1, 40_000, cv=0.2) * np.repeat(rng.choice([0.015, 0.065], 2000), 20)
    ends = fast_ends(arrivals, work, 4, "fcfs")
    fit = fitted(logged(arrivals, ends))
    assert fit.warnings
    assert mean_at(fit, 55).value == pytest.approx(np.mean(ends - arrivals), rel=0.06)
