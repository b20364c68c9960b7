"""The scoring, against stand-ins for the product whose errors are known."""

import csv
import json

import click
import pytest
from click.testing import CliRunner

from benchmarks.accuracy import __main__ as benchmark
from benchmarks.accuracy import cases, product, targets
from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.product import Answer
from benchmarks.accuracy.sections import RIG

POINT = {"servers": 4, "rate": 80, "mean": 1.0, "mean_standard_error": 0.02, "p95": 3.0}
TRUTH = {"servers": 4, "discipline": "fcfs", "service_seconds": 0.5, "delayed_share": 0.1}
MODEL = {"servers": 4, "discipline": "fcfs", "service_seconds": 0.5, "capacity": 8}


def answer(value=1.0, low=0.9, high=1.2, p95=3.0, truth=None, **model):
    response = {"mean": {"value": value, "low": low, "high": high}, "p95": {"value": p95}}
    return Answer(Case("case", (), TRUTH | (truth or {}), [POINT]), [{"model": MODEL | model}], {0: response})


def missed(section, answers):
    return [index for index, target in enumerate(section) if not target.score(answers).passed]


@pytest.mark.parametrize(
    ("given", "recorded", "simulated"),
    [
        (answer(), [], []),
        (answer(servers=5), [0], [0]),
        (answer(discipline="ps"), [0], []),
        (answer(service_seconds=0.48), [], [1]),
        (answer(value=1.18), [3], []),
        (answer(value=0.8), [1, 3], []),
        (answer(p95=3.6), [2, 4], []),
        (answer(low=1.03), [], [2]),
        (answer(high=0.95), [5], [2]),
        (answer(high=1.4), [], [3]),
        (answer(high=None), [6], [2, 3]),
        (Answer(answer().case, failure="crashed"), [0, 1, 2, 3, 4, 5, 6], [0, 1, 2, 3]),
    ],
)
def test_each_fault_misses_its_own_targets(given, recorded, simulated):
    assert missed(targets.RECORDED, [given]) == recorded
    assert missed(targets.SIMULATED, [given]) == simulated


def test_systems_that_hardly_queue_are_not_scored():
    assert missed(targets.SIMULATED, [answer(), answer(servers=9, truth={"delayed_share": 0.009})]) == []


@pytest.mark.parametrize(("claims", "expected"), [(2, []), (3, [0])])
def test_two_capacities_in_fifty_may_be_claimed(claims, expected):
    answers = [answer()] * claims + [answer(capacity=None)] * (50 - claims)
    assert missed(targets.WITHOUT_QUEUE, answers) == expected


@pytest.mark.parametrize("name", ["pair", "gated"])
def test_intervals_keep_the_rate_and_mean_of_the_log(name, tmp_path):
    case = Case.read(RIG / name)
    with cases.as_intervals(case, tmp_path).sources[0].open() as file:
        rows = list(csv.DictReader(file))
    assert 0.94 < sum(float(row["throughput"]) * 10 for row in rows) / case.log.count("\n") < 1
    assert 0.5 < max(float(row["response"]) for row in rows) / case.points[0]["mean"] < 2


def test_one_second_clock_keeps_everything_but_msec(tmp_path):
    case = Case.read(RIG / "quartet")
    text = cases.with_one_second_clock(case, tmp_path).sources[0].read_text()
    assert "msec" not in text
    assert text.count(" rt=") == text.count(" ua=") == case.log.count("\n")


def test_table_scores_the_product_beside_its_peers(monkeypatch):
    points = {str(point["rate"]): point for point in Case.read(RIG / "dozen").points}

    @click.command(context_settings={"ignore_unknown_options": True})
    @click.argument("rest", nargs=-1)
    @click.option("--rate")
    @click.option("--model")
    @click.option("--to-servers", default=12)
    def oracle(rest, rate, model, to_servers):
        if model == "mm1":
            raise click.ClickException("no such model")
        if rest[0] == "analyze":
            click.echo(json.dumps({"stations": [{"model": {"servers": 12, "discipline": "fcfs"}}]}))
            return
        assert points[rate]["servers"] == to_servers
        response = {k: dict.fromkeys(("value", "low", "high"), points[rate][k]) for k in ("mean", "p95")}
        click.echo(json.dumps({"scenarios": [{"response_seconds": response}]}))

    monkeypatch.setattr(product, "main", oracle)
    result = CliRunner().invoke(benchmark.main, ["rig", "--only", "dozen", "-v"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert "| all | 3 of 3 (100%) | pass | 0 of 3 (0%) | 3 of 3 (100%) |" in result.stdout
    assert "dozen, mm1: analyze exited with 1: Error: no such model" in result.stderr

    result = CliRunner().invoke(benchmark.main, ["rig", "--only", "pair", "--no-peers"])
    assert result.exit_code == 1
    assert "**FAIL**" in result.stdout
