import json
import math

import numpy as np
import pytest

from benchmarks.seeded import bucketed, counted, first_come, pool, reduced, summed
from collectors.tables import CounterSamples
from opanalysis.fitted.ensemble.ensemble_model import EnsembleModel
from opanalysis.fitted.model import Scenario
from opanalysis.fitting.result import FitOptions
from opanalysis.models.erlang import MMm
from tests.fitting.made_up import fit_counters, fit_markov

AUTO = FitOptions()
BOUNDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, math.inf]
RATES = 60 + 40 * np.sin(np.arange(120) / 12)


def holds(estimate, truth):
    return estimate.low <= truth <= (estimate.high or math.inf)


def later(servers, service, load=0.75, **shape):
    return pool(99, servers, service, loads=(load,), requests=80_000, **shape)[1]


def busy_counters(busy, completions=RATES * 10, servers=2.0, **columns):
    gauge = None if servers is None else np.full(len(busy), servers)
    return counted(completions=completions, busy=busy, servers=gauge, **columns)


def noise(seed, rows=120, size=0.02):
    return 1 + size * np.random.default_rng(seed).standard_normal(rows)


def test_counts_and_means_hold_the_truth_on_varied_pools():
    held = close = 0
    shapes = [(1, 1.0, 1), (2, 0.3, 1), (4, 1.5, 1), (4, 0.0, 1), (6, 0.7, 1), (3, 1.0, 3), (8, 0.5, 4)]
    for seed, (servers, cv, batch) in enumerate(shapes):
        service = servers / 200
        measurements = reduced(*pool(seed, servers, service, cv=cv, batch=batch)[:2])
        truth = later(servers, service, cv=cv, batch=batch).mean()
        free, told = (
            fit_counters(measurements, FitOptions(servers=given))
            .model.predict(Scenario(150))
            .response["mean"]
            for given in (None, servers)
        )
        held += holds(free, truth)
        close += told.value == pytest.approx(truth, rel=0.3)
    assert held >= len(shapes) - 1
    assert close == len(shapes)


def test_a_noiseless_textbook_table_gives_its_own_queue():
    rates = np.linspace(40, 160, 30)
    means = np.array([MMm(4, rate, 0.02).mean_response for rate in rates])
    model = fit_counters(counted(completions=rates * 10, response_sum=rates * 10 * means), AUTO).model
    assert model.summary.servers == 4
    assert model.summary.capacity.value == pytest.approx(200, rel=0.04)


@pytest.mark.parametrize("seed", range(4))
def test_a_flat_curve_claims_no_capacity(seed):
    starts, _, work = pool(seed, 4, 0.02, batch=1 + seed)
    fit = fit_counters(reduced(starts, work), AUTO)
    assert (fit.model.summary.discipline, fit.model.summary.capacity) == ("none", None)
    assert fit.model.predict(Scenario(300)).response["mean"].high is None


def test_response_time_that_drifts_by_itself_is_no_queue():
    claimed = 0
    for seed in range(10):
        drift = np.exp(np.cumsum(np.random.default_rng(seed).normal(0, 0.02, len(RATES))))
        measurements = counted(completions=RATES * 10, response_sum=RATES * 10 * 0.02 * drift)
        claimed += fit_counters(measurements, AUTO).model.summary.capacity is not None
    assert claimed <= 1


def test_one_stalled_interval_changes_little():
    starts, durations, _ = pool(1, 4, 0.02)
    stalled = np.where((starts > 100) & (starts < 101), durations + 1, durations)
    capacity = fit_counters(reduced(starts, stalled), FitOptions(servers=4)).model.summary.capacity
    assert capacity.value == pytest.approx(200, rel=0.1)


@pytest.mark.parametrize("loads", [(0.3, 0.5, 0.7, 0.9, 1.1, 0.6), (0.3, 0.4, 1.3, 0.3, 0.3, 0.3)])
def test_a_backlog_shows_the_capacity_and_is_left_out_of_the_curve(loads):
    fit = fit_counters(reduced(*pool(1, 4, 0.02, loads=loads, requests=40_000)[:2]), AUTO)
    assert fit.overloaded
    assert fit.model.summary.capacity.value == pytest.approx(200, rel=0.04)
    assert fit.model.predict(Scenario(100)).response["mean"].value == pytest.approx(0.0217, rel=0.15)


@pytest.mark.parametrize("fit_with", [fit_counters, fit_markov])
def test_nothing_but_overload_gives_no_steady_answer(fit_with):
    fit = fit_with(reduced(*pool(1, 4, 0.02, loads=(1.2,))[:2]), FitOptions(servers=4))
    assert fit.overloaded
    response = fit.model.predict(Scenario(150)).response
    assert response is None or response["mean"].high is None
    if fit_with is fit_counters:
        assert fit.model.summary.capacity.value == pytest.approx(200, rel=0.03)


def test_percentiles_come_from_buckets():
    starts, durations, _ = pool(2, 4, 0.02, cv=0.7)
    measurements = reduced(starts, durations, buckets=bucketed(starts + durations, durations, 10, BOUNDS))
    response = fit_counters(measurements, FitOptions(servers=4)).model.predict(Scenario(150)).response
    truths = later(4, 0.02, cv=0.7)
    for percent in (50, 95, 99):
        assert holds(response[f"p{percent}"], np.percentile(truths, percent))
        assert response[f"p{percent}"].value == pytest.approx(np.percentile(truths, percent), rel=0.2)


def test_a_percentile_past_the_last_bucket_has_no_upper_end():
    starts, durations, _ = pool(2, 4, 0.02)
    buckets = bucketed(starts + durations, durations, 10, [0.01, 0.04, math.inf])
    model = fit_counters(reduced(starts, durations, buckets=buckets), FitOptions(servers=4)).model
    response = model.predict(Scenario(100)).response
    assert response["p50"].high is not None
    assert response["p99"].high is None


def test_without_buckets_percentiles_are_left_out():
    prediction = fit_counters(reduced(*pool(2, 4, 0.02)[:2]), AUTO).model.predict(Scenario(130))
    assert list(prediction.response) == ["mean"]
    assert "histogram" in prediction.warnings[-1]


def test_number_in_flight_gives_response_time_by_littles_law():
    starts, durations, _ = pool(3, 2, 0.01)
    ends = starts + durations
    measurements = counted(arrivals=summed(ends, 10), in_flight=summed(ends, 10, durations) / 10)
    model = fit_counters(measurements, FitOptions(servers=2)).model
    assert model.summary.capacity.value == pytest.approx(200, rel=0.1)


def test_background_load_is_the_intercept():
    fit = fit_counters(busy_counters((0.4 + 0.01 * RATES) * 10 * noise(0)), AUTO)
    summary = fit.model.summary
    assert summary.service_seconds == pytest.approx(0.01, rel=0.02)
    assert holds(summary.capacity, 160)
    assert "20%" in fit.reason.text
    prediction = fit.model.predict(Scenario(120))
    assert (prediction.stable, prediction.response) == (True, None)
    assert prediction.utilization == pytest.approx(0.8, rel=0.02)
    assert fit.model.predict(Scenario(200)).stable is False


def test_short_intervals_are_merged_until_the_slope_settles():
    rng = np.random.default_rng(0)
    worked = rng.poisson(10 + 3 * np.sin(np.arange(3000) / 100))
    late = rng.binomial(worked, 0.9)  # counted in the interval after their work
    completions = (worked - late + np.roll(late, 1)).astype(float)
    busy = 0.2 + 0.03 * worked
    assert np.polyfit(completions, busy, 1)[0] < 0.02
    measurements = counted(1.0, completions=completions, busy=busy, servers=np.ones(3000))
    assert fit_counters(measurements, AUTO).model.summary.service_seconds == pytest.approx(0.03, rel=0.05)


def test_under_a_steady_load_all_busy_time_is_charged_to_requests():
    fit = fit_counters(busy_counters(np.full(30, 5.0), np.full(30, 250.0), servers=1.0), AUTO)
    capacity = fit.model.summary.capacity
    assert (capacity.value, capacity.high) == (pytest.approx(50), None)
    assert "changes too little" in fit.warnings[0]


def test_a_fractional_quota_sets_the_capacity():
    summary = fit_counters(busy_counters(0.004 * RATES * 10, servers=0.5), AUTO).model.summary
    assert summary.capacity.value == pytest.approx(125)


def test_a_share_of_an_unknown_number_of_servers_still_gives_the_capacity():
    measurements = busy_counters(0.005 * RATES * 10, servers=None, busy_is_share=True)
    assert fit_counters(measurements, AUTO).model.summary.capacity.value == pytest.approx(200)
    told = fit_counters(measurements, FitOptions(servers=4)).model.summary
    assert (told.capacity.value, told.service_seconds) == pytest.approx((200, 0.02))


def test_busy_seconds_without_a_limit_give_no_capacity():
    fit = fit_counters(busy_counters(0.005 * RATES * 10, servers=None), AUTO)
    assert fit.model.summary.capacity is None
    assert "5 ms" in fit.reason.text


@pytest.mark.parametrize(
    "columns", [{"completions": RATES}, {"busy": RATES / 100}, {"completions": 0 * RATES}]
)
def test_one_column_alone_gives_no_model(columns):
    fit = fit_counters(counted(**columns), AUTO)
    assert fit.model.summary.capacity is None
    assert fit.model.predict(Scenario(10)).response is None


def test_the_model_has_the_latest_server_count():
    parts = [pool(seed, servers, 0.02, requests=8000 * servers)[:2] for seed, servers in enumerate((2, 4))]
    counts, sums = ([summed(s + d, 10, d if timed else None) for s, d in parts] for timed in (False, True))
    gauge = np.repeat([2.0, 4.0], [len(each) for each in counts])
    fit = fit_counters(counted(completions=np.r_[*counts], response_sum=np.r_[*sums], servers=gauge), AUTO)
    assert (fit.model.summary.servers, fit.change) == (4, None)
    assert fit.model.summary.capacity.value == pytest.approx(200, rel=0.1)


def test_after_a_deploy_only_the_new_regime_is_fitted():
    starts, _, work = pool(4, 4, 0.02, loads=(0.2, 0.35, 0.45) * 4, requests=60_000)
    deployed = starts[-1] / 2
    durations = first_come(starts, np.where(starts > deployed, 1.5 * work, work), 4)
    fit = fit_counters(reduced(starts, durations), FitOptions(servers=4))
    assert fit.change.time - 1.8e9 == pytest.approx(deployed, abs=25)
    assert fit.model.summary.capacity.value == pytest.approx(4 / 0.03, rel=0.1)


def test_a_pool_that_fills_before_the_counted_cpu_is_the_limit():
    starts, durations, work = pool(5, 2, 0.01)
    busy = summed(starts + durations, 10, 0.2 * work)
    fit = fit_counters(reduced(starts, durations, busy=busy, servers=np.full(len(busy), 8.0)), AUTO)
    assert fit.model.summary.capacity.value == pytest.approx(200, rel=0.3)
    assert "something else fills first" in fit.warnings[0]


def test_given_servers_that_cannot_explain_the_curve_do_not_set_the_capacity():
    fit = fit_counters(reduced(*pool(5, 2, 0.01)[:2]), FitOptions(servers=97))
    summary = fit.model.summary
    assert summary.servers == 97 and "something_else_fills" in [notice.code for notice in fit.notices]
    assert summary.capacity.low < 200 < summary.capacity.high < 400


def as_disk(starts, durations):
    ends = starts + durations
    before = np.r_[0, np.maximum.accumulate(ends)[:-1]]
    any_in_flight = np.maximum(ends - np.maximum(starts, before), 0)
    return reduced(starts, durations, busy=summed(ends, 10, any_in_flight), busy_hides_parallelism=True)


def test_a_fully_busy_ssd_is_not_saturated():
    starts, _, work = pool(6, 16, 0.08)
    disk = as_disk(starts, work)
    assert disk.intervals.overall("busy") > 0.98
    fit = fit_counters(disk, AUTO)
    assert fit.model.summary.capacity is None
    assert any("100% busy" in text for text in fit.warnings)


def test_a_disk_that_serves_one_at_a_time_has_a_capacity():
    summary = fit_counters(as_disk(*pool(6, 1, 0.005, cv=0.5)[:2]), AUTO).model.summary
    assert (summary.servers, summary.capacity.value) == (1, pytest.approx(200, rel=0.03))


def with_classes(counts, demands, background=0.0):
    busy = (background * 10 + sum(counts[name] * demands[name] for name in counts)) * noise(1)
    time = 1.8e9 + 10.0 * np.arange(1, 121)
    classes = {
        name: CounterSamples(name, time, np.full(120, 10.0), completions=done)
        for name, done in counts.items()
    }
    return fit_counters(busy_counters(busy, sum(counts.values()), classes=classes), AUTO)


def test_each_class_gets_its_demand_and_none_is_negative():
    rng = np.random.default_rng(0)
    demands = {"cart": 0.02, "search": 0.005, "ping": 0.0}
    fit = with_classes({name: rng.uniform(50, 500, 120).round() for name in demands}, demands, background=0.2)
    for name, demand in demands.items():
        assert fit.class_demands[name].value == pytest.approx(demand, abs=0.0004)
        assert 0 <= fit.class_demands[name].low <= fit.class_demands[name].high < demand + 0.001
    all_carts = fit.model.predict(Scenario(50, route_shares={"cart": 1.0}))
    assert all_carts.utilization == pytest.approx((0.2 + 50 * 0.02) / 2, rel=0.03)


def test_classes_whose_mix_never_changes_are_refused():
    fit = with_classes({"a": (RATES * 7).round(), "b": (RATES * 3).round()}, {"a": 0.02, "b": 0.005})
    assert not fit.class_demands
    assert "not identifiable" in fit.warnings[0]
    assert fit.model.summary.service_seconds == pytest.approx(0.0155, rel=0.02)


def test_throttling_is_reported():
    fit = fit_counters(busy_counters(0.004 * RATES * 10, throttled=np.full(120, 2.0)), AUTO)
    assert "quota" in fit.warnings[-1]


def test_a_saved_model_predicts_the_same():
    starts, durations, _ = pool(2, 4, 0.02)
    measurements = reduced(starts, durations, buckets=bucketed(starts + durations, durations, 10, BOUNDS))
    model = fit_counters(measurements, AUTO).model
    loaded = EnsembleModel.from_dict(json.loads(json.dumps(model.to_dict(), allow_nan=False)))
    assert loaded.predict(Scenario(150)) == model.predict(Scenario(150))
    assert fit_counters(measurements, AUTO).model.to_dict() == model.to_dict()
