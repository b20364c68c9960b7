"""Faults in a simulated fleet: 3 replicas of 4 workers of 200 ms, so a capacity of 20 a second for each."""

import shutil

import pytest

from benchmarks.sidecar.traffic import SimulatedFleet
from tests.exporter.harness import START, Watch

SLO, RATE, LEARNED = ("p95<600ms",), 36, 400


@pytest.fixture(scope="module")
def learned_state(tmp_path_factory):
    watch = Watch(tmp_path_factory.mktemp("learned"))
    watch.pool = SimulatedFleet(START)
    watch.start(slos=SLO)
    watch.run(RATE, LEARNED)
    watch.stop()
    return watch.state


@pytest.fixture
def fleet(watch, learned_state):
    """A sidecar that knows its fleet, and has watched it for a minute since it started."""
    shutil.copy(learned_state, watch.state)
    watch.now += LEARNED
    watch.pool = SimulatedFleet(watch.now, seed=1)
    watch.start(slos=SLO)
    watch.before = watch.run(RATE, 80, every=20)[-1]
    return watch


def episodes(page):
    return [kind for kind in ("outage", "slowdown", "overload") if page("episode", kind=kind)]


def assert_held(pages, before):
    for page in pages:
        assert page("capacity_per_replica_per_second") == pytest.approx(20, rel=0.07)
        assert 1 <= page("required_servers") / before("required_servers") < 2


@pytest.mark.parametrize(
    ("fault", "kinds"),
    [
        ({"failing": 3}, ["outage"]),
        ({"failing": 1}, ["outage"]),
        ({"hung": 3}, ["outage"]),
        ({"hung": 1}, ["outage"]),
        ({"service": 0.45}, ["slowdown"]),
    ],
    ids=str,
)
def test_the_advice_holds_through_a_fault_and_a_restart_and_then_follows_the_load(fleet, fault, kinds):
    assert (episodes(fleet.before), fleet.before("failed_requests_total")) == ([], 0)
    vars(fleet.pool).update(fault)
    pages = fleet.run(RATE, 120, every=10)
    assert (episodes(pages[-1]), pages[-1]("notice", code="scale_down_held")) == (kinds, 1)
    failed = fleet.log.read_text().count('" 50')
    assert pages[-1]("failed_requests_total") == failed
    pages += [fleet.start(slos=SLO), *fleet.run(RATE, 120, every=20)]
    assert episodes(pages[-1]) == kinds
    assert_held(pages, fleet.before)

    fleet.pool.failing, fleet.pool.hung, fleet.pool.service = 0, 0, 0.2
    pages = fleet.run(RATE / 2, 600, every=30)
    assert all(page("capacity_per_replica_per_second") == pytest.approx(20, rel=0.1) for page in pages)
    assert (episodes(pages[-1]), pages[-1]("notice", code="scale_down_held")) == ([], None)
    assert pages[-1]("required_servers") < 0.65 * fleet.before("required_servers")
    assert pages[-1]("model_changes_total") == 0


def test_the_advice_holds_through_a_silence_and_a_restart(fleet):
    pages = [*fleet.run(0, 200, every=10), fleet.start(slos=SLO), *fleet.run(0, 7200, every=1800)]
    assert_held(pages, fleet.before)
    assert pages[-1]("notice", code="source_silent") == 1


def test_a_first_start_in_an_outage_learns_from_the_time_before_it(watch):
    watch.pool = SimulatedFleet(START)
    healthy = watch.pool.run(RATE, LEARNED)
    watch.pool.failing = 3
    watch.log.write_text(healthy + watch.pool.run(RATE, 200))
    watch.now = watch.pool.now
    watch.start(from_start=True, slos=SLO)
    page = watch.run(RATE, 100, every=20)[-1]
    assert (episodes(page), page("capacity_per_second")) == (["outage"], pytest.approx(60, rel=0.07))
    assert RATE * 0.2 < page("required_servers") < 12


def test_a_slowdown_that_lasts_becomes_the_new_normal(fleet):
    fleet.start(slos=SLO, new_normal_after=300.0)
    fleet.run(20, 200, every=20)
    fleet.pool.service = 0.4
    assert episodes(fleet.run(20, 200, every=20)[-1]) == ["slowdown"]
    page = fleet.run(20, 600, every=60)[-1]
    assert (episodes(page), page("capacity_per_replica_per_second")) == ([], pytest.approx(10, rel=0.1))


def test_replicas_that_come_and_go_change_the_capacity_and_not_the_need(fleet):
    for replicas in (5, 3):
        fleet.pool.replicas = replicas
        page = fleet.run(RATE, 40, every=10)[-1]
        assert (page("replicas"), episodes(page)) == (replicas, [])
        assert page("capacity_per_second") == pytest.approx(20 * replicas, rel=0.07)
        assert page("required_replicas") == pytest.approx(fleet.before("required_replicas"), rel=0.15)


@pytest.mark.parametrize(("log_step", "host_step"), [(-3600, 0), (3600, 0), (-3600, -3600), (-700, 0)])
def test_the_gauges_go_on_when_a_clock_is_set(fleet, log_step, host_step):
    fleet.run(RATE, 5)
    fleet.now += host_step
    stepped = SimulatedFleet(fleet.now + log_step - host_step)
    for _ in range(6):
        with fleet.log.open("a") as log:
            log.write(stepped.run(RATE, 5))
        page = fleet.step(5)
        assert page("throughput_per_second") == pytest.approx(RATE, rel=0.2)
    assert page("required_servers") == pytest.approx(fleet.before("required_servers"), rel=0.15)
    assert page("notice", code="log_clock_stepped") == (None if host_step else 1)
