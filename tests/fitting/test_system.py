import json
import math
from functools import cache

import numpy as np
import pytest

from benchmarks.accuracy.sections import REFERENCE
from benchmarks.seeded import (
    LOADS,
    arrivals,
    by_the_millisecond,
    counted,
    first_come,
    logged,
    pool,
    reduced,
    services,
    summed,
    tiers,
)
from collectors.tables import Labels
from opanalysis.errors import ParameterError
from opanalysis.fitted.model import Scenario
from opanalysis.fitted.system_model import SystemModel
from opanalysis.fitting.result import FitOptions
from opanalysis.fitting.system import fit_system
from opanalysis.fitting.system.concurrency_limit import find_concurrency_limit
from opanalysis.models.erlang import MMm
from tests.support import run_json, shared

SHOP = {"connections": 3, "query": 0.01, "visits": (1, 3), "delay": 0.03}  # full at 150 a second


def fitted(*stations, backtest=False):
    return fit_system(stations, [FitOptions(backtest=backtest)] * len(stations))


def mean_at(system, rate, **changes):
    return system.model.predict(Scenario(rate, **changes)).response["mean"].value


def shop_mean(rate, **changes):
    return tiers(99, [rate], 15_000 / rate, **(SHOP | changes))[0][1].mean()


@cache
def shop_logs(peak=150, **changes):
    return tiers(0, np.array(LOADS) * peak, 35, **(SHOP | changes))


def shop(skew=0.0, **changes):
    front, (starts, durations, sessions) = shop_logs(**changes)
    backend = Labels.of(map(str, sessions))
    return by_the_millisecond(*front, "web"), by_the_millisecond(
        starts + skew, durations, "db", backend=backend
    )


@pytest.fixture(scope="module")
def system():
    return fitted(*shop(), backtest=True)


def test_a_pool_of_connections_is_the_bottleneck(system):
    database = system.stations[1]
    assert (system.bottleneck, database.fit.model.summary.servers) == ("db", 3)
    assert database.visits == pytest.approx(2, rel=0.02)
    assert database.demand_seconds == pytest.approx(0.02, rel=0.04)
    assert system.model.summary.capacity.value == database.capacity == pytest.approx(150, rel=0.04)
    assert system.stations[0].capacity is None


def test_predicts_from_end_to_end(system):
    truths = tiers(99, [120], 300, **SHOP)[0][1]
    response = system.model.predict(Scenario(120)).response
    assert response["mean"].value == pytest.approx(truths.mean(), rel=0.1)
    assert response["p95"].low <= np.percentile(truths, 95) <= response["p95"].high
    assert system.model.predict(Scenario(170)).stable is False


def test_the_backtest_is_of_the_whole_system(system):
    errors = system.stations[0].fit.backtest.errors
    assert abs(errors["model"]) < 0.05 < abs(errors["nothing_changes"])


def test_any_station_can_be_changed_by_name(system):
    more = mean_at(system, 170, station_servers={"db": 5})
    assert more == mean_at(system, 170, servers=5) == pytest.approx(shop_mean(170, connections=5), rel=0.08)
    assert mean_at(system, 200, station_speedups={"db": 2}) == pytest.approx(
        shop_mean(200, query=0.005), rel=0.08
    )
    assert mean_at(system, 100, station_speedups={"web": 2}) == pytest.approx(
        shop_mean(100, delay=0.015), rel=0.08
    )
    with pytest.raises(ParameterError, match="web, db"):
        mean_at(system, 100, station_servers={"cache": 2})


def test_far_past_the_peak_an_unseen_limit_leaves_no_upper_bound(system):
    prediction = system.model.predict(Scenario(400, station_servers={"db": 16}))
    assert prediction.response["mean"].high is None
    assert "web" in prediction.warnings[-2]


def test_a_saved_system_predicts_the_same(system):
    loaded = SystemModel.from_dict(json.loads(json.dumps(system.model.to_dict(), allow_nan=False)))
    assert loaded.predict(Scenario(120)) == system.model.predict(Scenario(120))
    assert loaded.summary == system.model.summary


@pytest.mark.parametrize("skew", [-20, 7200])
def test_a_wrong_clock_is_reported_and_set_right(skew):
    system = fitted(*shop(skew))
    assert ("db: The clock is 20 s behind" if skew < 0 else "--timezone") in system.warnings[0]
    assert system.stations[1].visits == pytest.approx(2, rel=0.02)
    assert mean_at(system, 110) == pytest.approx(shop_mean(110), rel=0.1)


def test_sources_of_different_spans():
    web, database = shop()
    partly = fitted(web, database.between(1.8e9 + 100))
    assert "overlap only in part" in partly.warnings[0]
    assert partly.stations[1].visits == pytest.approx(2, rel=0.02)
    starts, durations, _ = pool(1, 2, 0.01, requests=3000)
    apart = fitted(web, logged(starts + 9000, durations, "db"))
    assert "different times" in apart.warnings[0]
    assert apart.stations[1].visits is None


def test_workers_that_fill_first_are_the_bottleneck():
    system = fitted(*shop(peak=60, workers=3))
    assert (system.bottleneck, system.stations[1].capacity) == ("web", None)
    assert mean_at(system, 48) == pytest.approx(shop_mean(48, workers=3), rel=0.12)
    faster = mean_at(system, 60, station_speedups={"db": 2})
    assert faster == pytest.approx(shop_mean(60, workers=3, query=0.005), rel=0.12)


@pytest.mark.parametrize("connections", [1, 2, 7])
def test_a_ceiling_shows_without_session_ids(connections):
    shape = SHOP | {"connections": connections}
    starts, durations, _ = tiers(1, np.array(LOADS) * 50 * connections, 80 / connections, **shape)[1]
    assert find_concurrency_limit(by_the_millisecond(starts, durations)).servers == connections


def test_no_ceiling_where_nothing_holds_requests_back():
    for seed, batch in enumerate((1, 1, 4)):
        starts, queued, work = pool(seed, 4, 0.03, batch=batch, requests=10_000)
        assert find_concurrency_limit(by_the_millisecond(starts, work)) is None
        assert find_concurrency_limit(by_the_millisecond(starts, queued)) is None
    assert find_concurrency_limit(by_the_millisecond(np.arange(5000) / 100, np.full(5000, 0.025))) is None


@pytest.mark.parametrize("measure", [logged, reduced])
def test_stations_in_series_add_up(measure):
    starts, first, _ = pool(2, 2, 0.015, requests=20_000)
    handed = np.sort(starts + first)
    second = first_come(handed, services(np.random.default_rng(3), len(handed), 0.006), 1)
    system = fitted(measure(starts, first, name="parse"), measure(handed, second, name="store"))
    assert {system.bottleneck, system.next_bottleneck} == {"parse", "store"}
    truth = MMm(2, 90, 0.015).mean_response + MMm(1, 90, 0.006).mean_response
    mean = system.model.predict(Scenario(90)).response["mean"]
    if measure is logged:
        assert mean.value == pytest.approx(truth, rel=0.12)
    else:  # counts and means may not show which it is
        assert mean.low < truth < 1.05 * mean.high


def test_an_inner_queue_is_not_counted_twice():
    starts, inner, _ = pool(4, 2, 0.012, requests=20_000)
    before = services(np.random.default_rng(5), len(starts), 0.02, 0.3)
    middle, outer = inner + before / 2, inner + before
    system = fitted(
        logged(starts - before, outer, "edge"),
        logged(starts, inner, "db"),
        logged(starts - before / 2, middle, "app"),
    )
    assert system.bottleneck == "db"
    assert mean_at(system, 130) == pytest.approx(0.02 + MMm(2, 130, 0.012).mean_response, rel=0.12)


def test_calls_that_run_side_by_side_are_not_added_up():
    rng = np.random.default_rng(9)
    starts = arrivals(rng, np.array(LOADS) * 50, 60)
    calls = np.repeat(starts, 4)
    spans = first_come(calls, services(rng, len(calls), 0.03), 6)
    whole = spans.reshape(-1, 4).max(axis=1) + 0.002
    system = fitted(logged(starts, whole, "api"), logged(calls, spans, "shard"))
    assert (system.bottleneck, system.stations[1].visits) == ("shard", pytest.approx(4, rel=0.01))
    assert mean_at(system, 27.5) == pytest.approx(whole[(starts > 180) & (starts < 240)].mean(), rel=0.15)


def test_one_trace_gives_visits_though_its_spans_outlive_the_root():
    def spans(name, starts):
        return logged(
            np.array(starts), np.full(len(starts), 0.1), name, trace=np.ones(len(starts), np.uint64)
        )

    system = fitted(spans("api", [0.0]), spans("mailer", [30.0, 40.0, 50.0]))
    assert system.stations[1].visits == 3
    assert not any("times" in text or "overlap" in text for text in system.warnings)


def test_the_outer_station_given_second_is_pointed_out():
    starts, inner, _ = pool(4, 2, 0.012, requests=10_000)
    system = fitted(logged(starts, inner, "db"), logged(starts - 0.02, inner + 0.02, "web"))
    assert "outermost" in system.warnings[0]
    assert mean_at(system, 80) == pytest.approx(MMm(2, 80, 0.012).mean_response, rel=0.1)


def test_a_cpu_counter_gives_a_flat_log_its_capacity_and_each_route_its_demand():
    rng = np.random.default_rng(6)
    parts = [arrivals(rng, rng.uniform(5, 40, 30), 20) for _ in range(2)]
    starts, costs = np.r_[*parts], np.repeat([0.002, 0.01], [len(part) for part in parts])
    route = Labels.of(np.where(costs > 0.005, "/search", "/item").tolist())
    busy = summed(starts, 10, costs) + 0.5
    cpu = counted(name="cpu", busy=busy, servers=np.full(len(busy), 4.0))
    system = fitted(logged(starts, services(rng, len(starts), 0.05), route=route), cpu)
    found = system.stations[1]
    assert (system.bottleneck, found.visits) == ("cpu", None)
    assert found.capacity == pytest.approx(3.95 / costs.mean(), rel=0.03)
    assert found.fit.class_demands["/search"].value == pytest.approx(0.01, rel=0.03)
    searches = system.model.predict(Scenario(100, route_shares={"/search": 1.0}))
    assert searches.utilization == pytest.approx(1.05 / 4, rel=0.03)


def test_a_cpu_that_explains_the_logs_waiting_is_the_same_queue():
    starts, durations, work = pool(7, 2, 0.01, requests=20_000)
    busy = summed(starts + durations, 5, work)
    system = fitted(
        logged(starts, durations), counted(5.0, "cpu", busy=busy, servers=np.full(len(busy), 2.0))
    )
    assert system.bottleneck == "cpu"
    assert mean_at(system, 160) == pytest.approx(MMm(2, 160, 0.01).mean_response, rel=0.15)


def test_an_idle_cpu_is_the_next_bottleneck_after_the_pool():
    starts, durations, work = pool(7, 4, 0.02, requests=20_000)
    busy = summed(starts + durations, 5, work / 10)
    system = fitted(logged(starts, durations), counted(5.0, "cpu", busy=busy, servers=np.ones(len(busy))))
    assert (system.bottleneck, system.next_bottleneck) == ("all", "cpu")
    assert mean_at(system, 160) == pytest.approx(MMm(4, 160, 0.02).mean_response, rel=0.15)
    moved = system.model.predict(Scenario(160, servers=16))
    assert "moves to cpu" in moved.warnings[0]


def test_a_cpu_that_is_busy_with_other_work_is_no_bottleneck():
    starts, _, work = pool(7, 4, 0.02, requests=20_000)
    busy = np.random.default_rng(0).uniform(2.9, 3.1, 40)
    system = fitted(logged(starts, work), counted(5.0, "cpu", busy=busy, servers=np.ones(40)))
    assert (system.bottleneck, system.stations[1].demand_seconds) == (None, None)


def test_disks_without_queueing_name_no_bottleneck():
    rng = np.random.default_rng(8)
    disks = []
    for at, share in enumerate((0.3, 1.0, 0.0)):
        done = rng.poisson(3000 * share, 40).astype(float)
        busy = np.full(40, 10 * share)
        disks.append(
            counted(
                name=f"sd{at}",
                completions=done,
                response_sum=done / 100,
                busy=busy,
                busy_hides_parallelism=True,
            )
        )
    system = fitted(*disks)
    assert (system.bottleneck, system.model.summary.capacity) == (None, None)
    assert "busiest disk is sd1" in system.warnings[-1]


def test_three_classes_and_a_measured_cpu(tmp_path):
    folder = shared("outside/counters/librede")
    config = tmp_path / "system.toml"
    config.write_text(
        f"[stations.app]\nsource = '{folder}/*RESPONSE_TIME.csv'\ncolumn = ['end=1', 'duration=2:s']\n"
        f"[stations.cpu]\nsource = '{folder}/host1_CPU_UTILIZATION.csv'\n"
        "column = ['time=1', 'utilization=2']\n"
    )
    found = run_json("analyze", "--config", config)
    cpu = found["stations"][1]
    assert cpu["demand_seconds"] == pytest.approx(0.0749, rel=0.02)
    assert found["system"]["capacity"] == pytest.approx(1 / 0.0749, rel=0.02)
    for (_, demand), inferred in zip(
        sorted(cpu["class_demands"].items()), (0.025, 0.125, 0.075), strict=True
    ):
        assert demand["low"] < inferred < demand["high"]


def test_the_recorded_tiers():
    folder = REFERENCE / "tiers"
    sources = folder / "train.log.gz", folder / "postgres.log.gz"
    found = run_json("analyze", *sources)
    database = found["stations"][1]
    assert (found["system"]["bottleneck"], database["model"]["servers"]) == (database["name"], 4)
    assert database["visits"] == pytest.approx(2.5, rel=0.02)
    points = json.loads((folder / "truth.json").read_text())["measured"]
    scenarios = run_json("whatif", *sources, *(f"--rate={point['rate']}" for point in points))["scenarios"]
    for point, scenario in zip(points, scenarios, strict=True):
        assert math.isclose(scenario["response_seconds"]["mean"]["value"], point["mean"], rel_tol=0.2)
