"""The model and the advice, on a simulated pool: 4 workers of 50 ms, so a capacity of 80 a second."""

import itertools

import numpy as np
import pytest

from benchmarks.sidecar.traffic import SimulatedPool
from opanalysis.exporter import refitter
from opanalysis.exporter.load_forecast import ScaleDownStabilizer
from tests.exporter.harness import append

SLO = ("p95<150ms",)


def learn(watch, **options):
    watch.start(**options)
    watch.run(30, 100)
    return watch.run(48, 200)


def true_p95(rate, servers):
    lines = SimulatedPool(0.0, servers, seed=1).run(rate, 20_000 / rate).splitlines()
    return np.percentile([float(line.split("rt=")[1].split()[0]) for line in lines], 95)


def test_the_model_and_its_predictions(watch):
    page = learn(watch)
    assert page("model_servers") == 4
    assert page("capacity_per_second") == pytest.approx(80, rel=0.05)
    assert page("base_load_per_second") == pytest.approx(48, rel=0.1)
    assert page("headroom_ratio") == pytest.approx(0.4, abs=0.07)
    assert page.mean_at("1", "_low") < page.mean_at("1") < page.mean_at("1", "_high") < page.mean_at("1.5")
    assert [page("predicted_stable", load_factor=factor) for factor in ("1", "2")] == [1, 0]
    assert page.mean_at("2") is page.mean_at("2", "_low") is page("required_servers") is None
    assert watch.run(55, 60, every=20)[-1]("model_error_ratio") < 0.15


def test_a_finished_recording_keeps_its_predictions_on_the_wall_clock(watch):
    append(watch.log, watch.pool.run(45, 300))
    watch.now += 86400 * 400
    watch.start(from_start=True, slos=SLO)
    page = watch.step(3600)
    assert (page("throughput_per_second"), page("response_seconds")) == (0, None)
    assert page("base_load_per_second") == pytest.approx(45, rel=0.1)
    assert page.mean_at("1.5") > page.mean_at("1") > 0.05
    assert 2 < page("required_servers") <= 4


def test_without_queueing_only_the_low_bound_is_exported(watch):
    watch.pool.servers = 500
    page = learn(watch, slos=SLO)
    assert page.mean_at("2", "_low") == pytest.approx(0.05, rel=0.1)
    assert (
        page.mean_at("2") is page.mean_at("2", "_high") is page("predicted_stable", load_factor="2") is None
    )
    assert page("capacity_per_second") is page("model_servers") is page("required_servers") is None


def test_a_hung_service_loses_its_gauges_but_is_not_scaled_down(watch):
    healthy = learn(watch, slos=SLO)
    page = watch.step(15)
    assert page("throughput_per_second") == 0
    assert page("response_seconds") is page("in_system") is page("utilization_ratio") is None
    assert watch.step(200)("required_servers") == pytest.approx(healthy("required_servers"), rel=0.1)
    page = watch.step(200)
    assert page.mean_at("1") is page("headroom_ratio") is None
    assert page("required_servers") == healthy("required_servers")
    assert page("notice", code="source_silent") == 1
    assert page("model_servers") == 4


def test_a_dead_source_is_not_zero_traffic(watch):
    learn(watch, slos=SLO)
    watch.log.unlink()
    page = watch.step(15)
    assert page("source_up") == 0
    assert page("throughput_per_second") is page("required_servers") is page.mean_at("1") is None


@pytest.mark.parametrize("restart", [False, True])
def test_a_quiet_night_does_not_erase_the_peak(watch, restart):
    learn(watch)
    if restart:
        watch.start()
    page = watch.run(0.3, 8 * 3600, every=2 * 3600)[-1]
    assert (page("model_servers"), page("model_changes_total")) == (4, 0)
    assert page("capacity_per_second") == pytest.approx(80, rel=0.07)


@pytest.mark.parametrize(
    ("service", "rate", "restart"), [(0.08, 30, False), (0.025, 5, False), (0.08, 30, True)]
)
def test_a_deploy_changes_the_service_time_and_keeps_the_servers(watch, service, rate, restart):
    learn(watch)
    if restart:
        watch.start()
    watch.pool.service = service
    page = watch.run(rate, 6000 / rate, every=1000 / rate)[-1]
    assert page("model_service_seconds") == pytest.approx(service, rel=0.07)
    assert (page("model_servers"), page("model_changes_total")) == (4, 1)


def test_a_resize_is_found_in_the_log(watch):
    learn(watch)
    watch.pool.servers = 8
    page = watch.run(115, 100, every=20)[-1]
    assert (page("model_servers"), page("model_changes_total")) == (8, 1)
    assert page("model_service_seconds") == pytest.approx(0.05, rel=0.05)


def test_a_resize_from_a_gauge_keeps_the_service_time(watch):
    (gauge := watch.log.with_name("workers")).write_text("4\n")
    before = learn(watch, servers_from={None: str(gauge)})
    gauge.write_text("12\n")
    page = watch.step()
    assert (page("model_servers"), page("model_changes_total")) == (12, 1)
    assert page("model_service_seconds") == before("model_service_seconds")
    assert page("capacity_per_second") == pytest.approx(3 * before("capacity_per_second"))
    assert page("predicted_stable", load_factor="2") == 1
    gauge.write_text("")
    page = watch.step()
    assert (page("model_servers"), page("source_up", source=str(gauge))) == (12, 0)


def test_a_steady_load_is_fitted_rarely_and_a_record_load_soon(watch):
    watch.start()
    fitted = watch.run(40, 400)("last_fit_timestamp_seconds")
    assert watch.run(40, 600, every=100)[-1]("last_fit_timestamp_seconds") == fitted
    assert watch.run(60, 200, every=100)[-1]("last_fit_timestamp_seconds") > fitted


def test_a_failed_fit_keeps_the_last_model_and_shows_its_age(watch, monkeypatch):
    before = learn(watch)
    monkeypatch.setattr(refitter, "assess", lambda *_, **__: 1 / 0)
    watch.fails = True
    page = watch.run(65, 300)
    assert (page("fit_failures_total"), page("model_servers")) == (1, 4)
    assert page("last_fit_timestamp_seconds") == before("last_fit_timestamp_seconds")


@pytest.mark.parametrize("rate", [25, 55])
def test_the_required_servers_meet_the_objective_with_little_to_spare(watch, rate):
    learn(watch, slos=SLO)
    watch.run(rate, 100)
    required = watch.run(rate, 100)("required_servers")
    assert true_p95(rate, int(np.ceil(required))) < 0.15 < true_p95(rate, int(np.ceil(required - 1.5)))


def test_the_required_servers_are_steady_and_follow_a_step_within_seconds(watch):
    learn(watch, slos=SLO)
    values = [page("required_servers") for page in watch.run(40, 240, every=6)][15:]
    assert sum(later < earlier for earlier, later in itertools.pairwise(values)) <= 2
    assert watch.run(70, 8)("required_servers") > 4 > max(values)


def test_in_overload_the_required_servers_follow_arrivals_and_not_completions(watch):
    learn(watch, slos=SLO)
    page = watch.run(160, 20, every=5)[-1]
    assert page("throughput_per_second") == pytest.approx(80, rel=0.1)
    assert 160 * 0.05 < page("required_servers") < 30
    assert page("predicted_stable", load_factor="1") == 0
    assert page("headroom_ratio") < -0.5


def test_an_objective_that_no_pool_meets_has_no_answer(watch, caplog):
    assert learn(watch, slos=("p95<20ms",))("required_servers") is None
    assert "p95<20ms" in caplog.text


def test_files_that_overlap_in_time_are_hosts_with_a_queue_each(watch):
    watch.start(watch.log.with_name("host-*.log"))
    for seed in (1, 2):
        append(watch.log.with_name(f"host-{seed}.log"), SimulatedPool(watch.now, 3, seed=seed).run(36, 200))
    page = watch.step(200)
    assert page("model_servers") == 6
    assert page("capacity_per_second") == pytest.approx(120, rel=0.05)


def test_steadying_rises_at_once_ignores_dips_and_falls_after_the_hold():
    steadied = ScaleDownStabilizer(window=60)
    needs = [(0, 4), (1, 8), (30, 2), (60, 7.9), (100, 2), (125, 2), (200, 1.95)]
    assert [steadied.update(need, now) for now, need in needs] == [4, 8, 8, 8, 8, 2, 2]
