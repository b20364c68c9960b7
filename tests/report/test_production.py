"""What is said about a fleet, its episodes and its pools."""

import json
import re
import shlex
from datetime import datetime

import pytest

from tests.episodes import traffic
from tests.episodes.traffic import EACH, EPOCH
from tests.support import run, run_json


def flat(text):
    return " ".join(text.split())


def after_epoch(instant):
    return datetime.fromisoformat(instant).timestamp() - EPOCH


@pytest.fixture(scope="module")
def fleet(fleet_log):
    """Its JSON, its text and its saved model."""
    saved = fleet_log.with_name("fleet.json")
    return run_json("analyze", fleet_log), run("analyze", fleet_log, "--save", saved), saved


@pytest.fixture(scope="module")
def pools(tmp_path_factory):
    log = tmp_path_factory.mktemp("pools") / "access.log"
    log.write_text(traffic.log_text(traffic.two_pools()))
    return run("analyze", log, "--by", "host", "--save", log.with_name("m.json")), log.with_name("m.json")


def test_the_json_has_the_fleet_and_its_outage(fleet):
    document = fleet[0]
    (station,), (outage,) = document["stations"], [x for x in document["episodes"] if x["kind"] == "outage"]
    model = station["model"]
    assert (model["basis"], model["replicas"], model["replicas_now"]) == ("queue", 4, 2)
    assert model["capacity_per_replica"] == pytest.approx(EACH, rel=0.1) and model["first_full_pool"] is None
    assert [after_epoch(outage[edge]) for edge in ("start", "end")] == pytest.approx([1300, 1420], abs=15)
    assert outage["station"] == "all" and "outage" in [each["code"] for each in document["notices"]]


def test_each_interval_is_held_against_its_own_replicas_and_an_outage_against_none(fleet):
    intervals = {after_epoch(each["start"]): each for each in fleet[0]["stations"][0]["intervals"]}
    assert intervals[1350]["fitted_utilization"] is None
    for start, replicas in ((200, 2), (900, 4)):
        expected = intervals[start]["throughput"] / (replicas * EACH)
        assert intervals[start]["fitted_utilization"] == pytest.approx(expected, rel=0.1)


def test_the_first_screen_says_when_and_on_how_many_and_tells_the_outage_once(fleet):
    document, result, _ = fleet
    headline, rows, *_ = map(flat, result.stdout.split("\n\n"))
    peak = document["stations"][0]["measured"]["peak_start"]
    assert f"on 4 replicas, on {peak[:10]} at {peak[11:16]} UTC" in headline
    assert "Events There was an outage from 2027-01-15 08:21" in rows and "ends with 2" in rows
    assert flat(result.stdout + result.stderr).count("There was an outage") == 1


def test_the_next_command_runs_and_answers_in_replicas(fleet):
    _, *arguments = shlex.split(re.search("opanalysis whatif .*", fleet[1].stdout)[0])
    assert re.search(r"you need \d+ replicas", flat(run(*arguments).stdout))


def test_the_fewest_replicas_meet_the_target_and_one_fewer_does_not(fleet):
    question = ["whatif", fleet[2], "--load", "3x", "--slo", "p95<800ms"]
    fewest = run_json(*question, exit_code=3)["slo"]["min_replicas"]
    sizes = ["--to-replicas", fewest - 1, "--to-replicas", fewest]
    scenarios = run_json(*question, *sizes, exit_code=3)["scenarios"]
    assert [(x["replicas"], x["slo_met"]) for x in scenarios] == [(fewest - 1, False), (fewest, True)]
    assert scenarios[1]["utilization"] == pytest.approx(scenarios[1]["rate"] / fewest / EACH, rel=0.1)


def test_measured_points_are_those_that_the_model_answers_for(fleet):
    points = json.loads(fleet[2].read_text())["points"]
    kept = [(x * scale, time) for x, time, *_, scale in zip(*points.values(), strict=True) if scale]
    assert {1, 2} <= set(points["scale"]) and min(time for _, time in kept) > 0.1  # no instant failures


def test_each_pool_gets_its_own_advice(pools):
    result, saved = pools
    headline, rows, *rest = map(flat, result.stdout.split("\n\n"))
    assert "The pool that fills first, api.example," in headline
    assert re.search(r"needs \d+ servers at api.example .* and \d+ replicas at shop.example", rows)
    assert any(part.startswith("host visits") and "shop.example" in part for part in rest)
    slo = run_json("whatif", saved, "--load", "3x", "--slo", "utilization<80%", exit_code=3)["slo"]
    for pool in slo["pools"]:
        assert pool["rate"] * traffic.SERVICE / pool["min_servers"] == pytest.approx(0.72, abs=0.12)


def test_servers_for_one_pool_leave_the_other_overloaded(pools):
    question = ["whatif", pools[1], "--load", "2.5x", "--to-servers", "api.example=8"]
    assert "pool shop.example is overloaded" in flat(run(*question).stdout)
    (both,) = run_json(*question, "--to-servers", "shop.example=12")["scenarios"]
    assert both["stable"] and max(both["pools"].values()) == pytest.approx(both["utilization"])
    wrong = run("whatif", pools[1], "--to-servers", "apj=8")
    assert wrong.exit_code == 2 and "The pools are: api.example, shop.example" in flat(wrong.stderr)


def test_replicas_cannot_be_asked_of_a_log_that_names_none(log):
    result = run("whatif", log, "--to-replicas", "3")
    assert result.exit_code == 2 and "names no replicas" in result.stderr


def test_a_fleets_spike_is_sized_in_replicas(fleet):
    question = ["whatif", fleet[2], "--spike", "3x:60s", "--slo", "mean<1s"]
    fewest = re.search(r"The spike needs (\d+) replicas", flat(run(*question).stdout))[1]
    assert [run(*question, "--to-replicas", int(fewest) - less).exit_code for less in (0, 1)] == [0, 3]
