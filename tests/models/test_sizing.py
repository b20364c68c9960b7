"""Solving backwards."""

import pytest
from pytest import approx

from opanalysis.models import solve
from opanalysis.models.targets import parse_target
from tests.support import run, run_json


@pytest.mark.parametrize(
    ("model", "options", "slo", "field", "worse"),
    [
        ("M/M/m", {"rate": 150, "service": 0.02}, "p95<63ms", "servers", -1),
        ("M/M/m", {"rate": 99_000, "service": 1}, "queued<1%", "servers", -1),
        ("M/M/m/m", {"rate": 12, "service": 1}, "loss<1%", "servers", -1),
        ("M/M/m", {"rate": 5, "service": 60, "patience": 120}, ["loss<2%", "wait_p90<5s"], "servers", -1),
        ("M/G/m", {"rate": 150, "service": 0.02, "service_cv": 2}, "wait<1ms", "servers", -1),
        ("M/M/m", {"users": 70, "think": 10, "service": 4}, "mean<5s", "servers", -1),
        ("M/M/m", {"rate": 0.5, "service": 8, "frame": 1}, "p99<50s", "servers", -1),
        ("M/M/4/K", {"rate": 150, "service": 0.02}, "loss<0.1%", "capacity", -1),
        ("M/M/4/K", {"rate": 250, "service": 0.02}, "p99<200ms", "capacity", 1),
        ("M/M/8", {"think": 10, "service": 4}, "mean<12s", "users", 1),
    ],
)
def test_the_count_found_is_the_last_that_meets_the_target(model, options, slo, field, worse):
    found = solve(model, slo=slo, **options).slo["value"]
    assert solve(model, slo=slo, **options, **{field: found}).slo["met"]
    assert not solve(model, slo=slo, **options, **{field: found + worse}).slo["met"]


@pytest.mark.parametrize("model", ["M/M/4", "M/D/1", "M/M/4/30", "M/M/4-PS"])
def test_the_rate_or_service_time_found_gives_the_target(model):
    rate = solve(model, service=0.02, slo="p95<100ms").slo["value"]
    assert solve(model, rate=rate, service=0.02).response.quantile(0.95) == approx(0.1, rel=1e-5)
    assert solve(model, rate=rate, slo="p95<100ms").slo["value"] == approx(0.02, rel=1e-5)


def test_a_target_that_the_service_time_breaks_is_unreachable():
    result = run_json("calc", "M/M/m", "--rate", 150, "--service", "20ms", "--slo", "p95<40ms", exit_code=3)
    assert (result["slo"]["reachable"], result["servers"], result["mean_response_seconds"]) == (
        False,
        None,
        None,
    )
    assert "service time alone gives 59.9 ms" in result["warnings"][0]


def test_no_buffer_keeps_an_overloaded_server_from_losing():
    assert solve("M/M/1/K", rate=2, service=1, slo="loss<10%").slo["reachable"] is False


def test_a_loss_system_meets_a_time_target_at_any_rate():
    slo = solve("M/M/4/4", service=1, slo="mean<2s").slo
    assert (slo["met"], slo["value"]) == (True, None)


@pytest.mark.parametrize(("rate", "exit_code"), [(100, 0), (190, 3), (250, 3)])
def test_a_missed_target_gates_a_pipeline(rate, exit_code):
    result = run("calc", "M/M/4", "--rate", rate, "--service", "20ms", "--slo", "p95<80ms")
    assert result.exit_code == exit_code
    assert ("MISSED" in result.stdout) == bool(exit_code)


@pytest.mark.parametrize(
    ("text", "measure", "limit", "share"),
    [
        ("P95 <= 200 ms", "response", 0.2, 0.95),
        ("p99.9<1s", "response", 1, 0.999),
        ("p999<1s", "response", 1, 0.999),
        ("median<1min", "response", 60, 0.5),
        ("mean<50ms", "response", 0.05, None),
        ("wait<5ms", "wait", 0.005, None),
        ("p90_wait<5ms", "wait", 0.005, 0.9),
        ("loss<0.1%", "loss", 0.001, None),
        ("p_wait<0.2", "queued", 0.2, None),
    ],
)
def test_targets_as_people_write_them(text, measure, limit, share):
    target = parse_target(text)
    assert (target.measure, target.limit, target.share) == (measure, approx(limit), share)
