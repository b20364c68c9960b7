import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from opanalysis.fitted.model import Scenario
from opanalysis.models.targets import parse_target
from opanalysis.units import YEAR
from opanalysis.whatif.saved import load_model
from opanalysis.whatif.slo import fewest_servers, highest_rate, least_whole
from tests.support import run, run_json


@pytest.mark.parametrize(
    ("name", "target", "load"),
    [
        ("pool", "p95<200ms", "3x"),
        ("pool", "mean<30ms", "2x"),
        ("pool", "p99.9<5s", "2x"),
        ("pool", "wait<5ms", "10x"),
        ("mm4", "wait_p99<100ms", "4x"),
        ("tiers", "p95<250ms", "1.8x"),
    ],
)
def test_the_answers_hold_when_fed_back(saved, name, target, load):
    asked = ["whatif", saved(name), "--slo", target]
    slo = run_json(*asked, "--load", load, exit_code=3)["slo"]
    assert slo["max_rate_cautious"] <= slo["max_rate"] and slo["min_servers_cautious"] >= slo["min_servers"]

    rates = ["--rate", slo["max_rate"], "--rate", slo["max_rate_cautious"], "--rate", 1.02 * slo["max_rate"]]
    best, cautious, over = (each["targets"][0] for each in run_json(*asked, *rates, exit_code=3)["scenarios"])
    assert best["predicted"]["value"] == approx(best["limit"], rel=0.03)
    assert cautious["met"] and cautious["certain"] and over["met"] is False

    counts = ["--to-servers", slo["min_servers"], "--to-servers", slo["min_servers"] - 1]
    found = run_json(*asked, "--load", load, *counts, exit_code=3)["scenarios"]
    assert [each["slo_met"] for each in found] == [True, False]


def test_one_server_meets_a_mean_where_the_formula_says(saved):
    model, target = load_model(saved("mm4")), parse_target("mean<100ms")
    assert highest_rate(model, target, Scenario(1, servers=1)) == approx(50 - 1 / 0.1, rel=1e-3)
    assert [fewest_servers(model, rate, target) for rate in (39.9, 40.1)] == [1, 2]


@given(st.integers(1, 300), st.integers(-5, 400))
def test_the_least_count_is_found_from_any_guess(least, guess):
    assert least_whole(lambda count: count >= least, guess, 200) == (least if least <= 200 else None)


def test_without_a_scenario_the_peak_is_judged(saved):
    document = run_json("whatif", saved("pool"), "--slo", "p95<200ms")
    assert [each["load"] for each in document["scenarios"]] == [1]
    assert document["slo"]["min_servers_rate"] == document["model"]["peak_rate"]


def test_the_fewest_servers_are_for_the_highest_rate_and_every_target(saved):
    flags = ["--rate", 10, "--rate", 1000, "--rate", 20, "--slo", "mean<1s", "--slo", "utilization<50%"]
    slo = run_json("whatif", saved("mm4"), *flags, exit_code=3)["slo"]
    assert (slo["min_servers"], slo["max_rate"]) == (40, approx(100, rel=2e-3))


def test_loss_and_the_share_that_queues_follow_erlang(saved):
    flags = ["--to-servers", 10, "--queue-limit", 0, "--slo", "loss<1%"]
    assert run_json("whatif", saved("mm4"), *flags)["slo"]["max_rate"] * 0.02 == approx(4.46, abs=0.01)
    queued = run_json("whatif", saved("mm4"), "--rate", 1, "--to-servers", 1, "--slo", "queued<20%")
    assert queued["slo"]["max_rate"] == approx(10, rel=3e-3)


def test_a_target_below_the_service_time_is_unreachable(saved):
    flags = ["whatif", saved("pool"), "--slo", "p95<10ms"]
    slo = run_json(*flags, exit_code=3)["slo"]
    assert slo["unreachable"] and slo["max_rate"] is None and slo["min_servers"] is None
    assert run(*flags).stdout.startswith("UNREACHABLE")


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        ("--slo p95<1s", 0),
        ("--slo p95<1s --load 2x", 4),
        ("--slo p95<1s --to-servers 2", 4),
        ("--slo wait<1s", 4),
        ("--slo p95<5ms --load 2x", 3),
        ("--slo p95<5ms --to-servers 50", 4),
    ],
)
def test_where_no_queue_was_seen_only_today_can_be_judged(saved, flags, code):
    slo = run_json("whatif", saved("noqueue"), *flags.split(), exit_code=code)["slo"]
    assert slo["max_rate"] is None and slo["min_servers"] is None and not slo["unreachable"]


def test_a_station_has_its_own_target_in_the_configuration(saved, tmp_path):
    config = tmp_path / "system.toml"
    config.write_text(
        '[stations.web]\nsource = "a.log"\nslo = "p95<2s"\n'
        '[stations.db]\nsource = "b.log"\nslo = "mean<20ms"\n'
    )
    flags = ["--config", config, "--load", "0.5x", "--load", "1.55x"]
    document = run_json("whatif", saved("tiers"), *flags, exit_code=3)
    verdicts = [[(one["station"], one["met"]) for one in each["targets"]] for each in document["scenarios"]]
    assert verdicts == [[(None, True), ("db", True)], [(None, True), ("db", False)]]
    assert document["scenarios"][0]["rate"] < document["slo"]["max_rate"] < document["scenarios"][1]["rate"]


def test_growth_counts_from_the_peak(saved):
    document = run_json("whatif", saved("mm4"), "--growth", "10%/year", "--slo", "mean<50ms")
    growth, peak = document["growth"], document["model"]["peak_rate"]
    years = math.log(200 / peak, 1.1)
    assert growth["saturates_after_seconds"] == approx(years * YEAR)
    assert peak * 1.1 ** (growth["slo_breaks_after_seconds"] / YEAR) == approx(document["slo"]["max_rate"])
    assert int(growth["saturates_on"][:4]) - int(growth["from"][:4]) in (math.floor(years), math.ceil(years))
    assert [each["stable"] for each in growth["periods"][-2:]] == [True, False]


def test_growth_that_takes_for_ever_has_no_date(saved):
    growth = run_json("whatif", saved("mm4"), "--growth", "0.0001%/year")["growth"]
    assert growth["saturates_on"] is None and growth["saturates_after_seconds"] > 1e5 * YEAR


def test_growth_cannot_be_dated_without_a_limit(saved):
    growth = run_json("whatif", saved("noqueue"), "--growth", "10%/year", "--slo", "p95<1s")["growth"]
    assert growth["saturates_after_seconds"] is None and growth["slo_breaks_after_seconds"] is None


@pytest.mark.parametrize("target", ["p95<150ms", "p95<140ms", "mean<40ms", "mean<45ms"])
def test_the_target_holds_at_the_highest_rate_as_printed(saved, target):
    asked = ["whatif", saved("pool"), "--slo", target]
    printed = " ".join(run(*asked).stdout.split()).partition("holds up to ")[2].partition("/s")[0]
    assert run_json(*asked, "--rate", printed)["slo"]["met"] is True
