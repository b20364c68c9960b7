"""Published figures, through the command line."""

import json
import shlex

import pytest
from pytest import approx

from tests.support import run_json, shared

YEAR = 365.25 * 86400


def calc(line, exit_code=0):
    return run_json("calc", *shlex.split(line), exit_code=exit_code)


def test_every_worked_case():
    for case in json.loads(shared("textbook-cases.json").read_text()):
        result = calc(case["calc"])
        assert {key: result[key] for key in case["expect"]} == approx(case["expect"], rel=case["tolerance"])


@pytest.mark.parametrize(
    ("trunks", "erlangs"),
    {
        5: ("1.66", "1.36", "1.13", "0.76"),
        10: ("5.08", "4.46", "3.96", "3.09"),
        20: ("13.2", "12.0", "11.1", "9.41"),
        40: ("31.0", "29.0", "27.4", "24.4"),
        100: ("88.0", "84.1", "80.9", "75.2"),
    }.items(),
)
def test_the_erlang_b_table(trunks, erlangs):
    for loss, printed in zip(("2%", "1%", "0.5%", "0.1%"), erlangs, strict=True):
        rate = calc(f"M/M/{trunks}/{trunks} --service 1s --slo loss<{loss}")["slo"]["value"]
        assert f"{rate:.{len(printed.split('.')[1])}f}" == printed


def test_the_bernoulli_queue_and_its_matrix():
    result = calc("M/M/2/4 --rate 0.2/min --service 8min --frame 1min")
    rows = [
        (0.8, 0.2, 0, 0, 0),
        (0.1, 0.725, 0.175, 0, 0),
        (0.0125, 0.1781, 0.6562, 0.1531, 0),
        (0, 0.0125, 0.1781, 0.6562, 0.1531),
        (0, 0, 0.0125, 0.1781, 0.8094),
    ]
    assert result["transition_matrix"] == [approx(row, abs=6e-5) for row in rows]
    assert result["state_probabilities"] == approx([0.1527, 0.2753, 0.2407, 0.1837, 0.1476], abs=6e-5)
    assert (result["p_full"], result["p_block"]) == approx((0.1476, 0.1130), abs=6e-5)


def test_one_server_in_full():
    result = calc("M/M/1 --rate 40 --service 20ms --below 10 --over 300ms")
    assert result["state_probabilities"][:3] == approx([0.2, 0.16, 0.128])
    assert result["std_in_system"] == approx(0.8**0.5 / 0.2)
    assert result["std_response_seconds"] == approx(0.1)
    assert result["p95_response_seconds"] == approx(0.29957323)
    assert result["p90_wait_seconds"] == approx(0.20794415)
    assert result["p99_in_system"] == 20
    assert result["below"][0]["probability"] == approx(1 - 0.8**10)
    assert result["over"][0] == approx({"seconds": 0.3, "p_response": 0.04978707, "p_wait": 0.03982965})


def test_growth_doubles_the_response_time_and_then_overloads():
    growth = calc("M/M/1 --rate 5/min --service 10s --growth 10%/year --slo mean<120s")["growth"]
    assert [year["mean_response_seconds"] for year in growth["periods"]] == [approx(60), approx(120), None]
    assert growth["saturates_after_seconds"] / YEAR == approx(1.91, abs=0.005)
    assert growth["slo_breaks_after_seconds"] / YEAR == approx(1)


def test_pooling():
    pooling = calc("M/M/5 --rate 3 --service 1s --pooling")["pooling"]
    means = {name: way["mean_response_seconds"] for name, way in pooling.items()}
    assert means == approx({"shared_queue": 1.1180758, "separate_queues": 2.5, "one_fast_server": 0.5})


@pytest.mark.parametrize(
    ("given", "key", "value"),
    [
        ("--rate 0.5/min --service 1.5min", "utilization", 0.75),
        ("--completions 3000000 --period 30min --in-system 3", "mean_response_seconds", 0.0018),
        ("--throughput 1 --response 2s --service 0.5s", "mean_in_queue", 1.5),
        ("--throughput 100 --response 20ms", "mean_in_system", 2),
        ("--in-system 2 --response 20ms", "throughput", 100),
        ("--users 70 --think 10s --throughput 2", "mean_response_seconds", 25),
        ("--users 70 --think 10s --in-system 50", "throughput", 2),
        ("--think 10s --response 25s --throughput 2", "users", 70),
        ("--throughput 10 --visits 3", "station_throughput", 30),
        ("--throughput 10 --utilization 60% --servers 4", "service_seconds", 0.24),
        ("--throughput 100 --service 30ms --utilization 0.75", "servers", 4),
        ("--visits 3 --service 10ms --servers 2", "capacity", 2 / 0.03),
        ("--completions 600 --busy 45s --period 1min", "service_seconds", 0.075),
    ],
)
def test_the_laws_give_the_missing_quantity(given, key, value):
    result = calc(f"laws {given}")
    assert result[key] == approx(value)
    assert key in result["derived"]


def test_the_laws_do_not_assume_one_server_for_a_load_that_needs_more():
    result = calc("laws --throughput 100 --service 30ms")
    assert result["busy_servers"] == approx(3)
    assert "utilization" not in result


def test_any_birth_death_chain():
    result = calc("birth-death --births 3,2,1 --deaths 2,2,2")
    assert result["state_probabilities"] == approx([4 / 19, 6 / 19, 6 / 19, 3 / 19])
    assert result["mean_response_seconds"] == approx(27 / 30)
