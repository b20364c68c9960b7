"""`calc` and `simulate` as people use them: text, files, and mistakes."""

import gzip
import shlex
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from opanalysis import models
from tests.support import ROOT, run, run_json

NETWORK = ROOT / "docs" / "network.toml"
QUEUE = "M/M/4 --rate 150 --service 20ms"


def examples(command):
    text = run(command, "--help").stdout.split("Examples:")[1].split("\n\n")[0].replace("\\\n", "")
    return [shlex.split(line)[1:] for line in text.strip().splitlines()]


@pytest.mark.parametrize("command", ["calc", "simulate"])
def test_every_example_in_the_help_runs_and_fits_80_columns(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "network.toml").write_bytes(NETWORK.read_bytes())
    assert len(examples(command)) >= 5
    for arguments in examples(command):
        result = run(*arguments)
        assert result.exit_code == 0, result.output
        assert max(map(len, result.output.splitlines())) <= 80
        assert run_json(*arguments)["schema"] == 1


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        (f"{QUEUE} --pooling", ["(exact)", "30.2 ms", "Separate queues 37.5/s 75% 60 ms 80 ms"]),
        ("M/G/4 --rate 150 --service 20ms --service-cv 2", ["(approximate)"]),
        ("M/G/1 --rate 40 --service 20ms --service-cv 2", ["(exact means)", "gamma"]),
        ("M/M/1 --rate 0.9999 --service 1s", ["Utilization 99.99%"]),
        ("M/M/2/4 --rate 0.2/min --service 8min --frame 1min", ["from 1 0.1000 0.7250 0.1750"]),
        ("M/M/1 --rate 5/min --service 10s --growth 10%/year", ["saturate in 1.91 years"]),
        ("M/M/1 --rate 5/min --service 12s", ["(overloaded)", "at least 2 servers"]),
        (str(NETWORK), ["The bottleneck is db"]),
    ],
)
def test_what_the_text_says(line, shown):
    words = " ".join(run("calc", *shlex.split(line)).output.split())
    assert [text for text in shown if text not in words] == []


def test_overload_has_no_times():
    result = run_json("calc", "M/M/2", "--rate", 150, "--service", "20ms")
    assert (result["stable"], result["mean_response_seconds"], result["p95_wait_seconds"]) == (
        False,
        None,
        None,
    )


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("calc M/M/1 --rate -5 --service 1s", "'-5'"),
        ("calc M/M/1 --rate 5 --service 20", "needs a unit"),
        ("calc M/M/1 --rate 1e300 --service 1s", "1e+300"),
        ("calc M/M/4/2 --rate 1 --service 1s", "capacity, 2, is below the 4 servers"),
        ("calc M/M/0 --rate 1 --service 1s", "0 is not"),
        ("calc M/M/9999999999 --rate 1 --service 1s", "1,000,000"),
        ("calc M/M/inf --rate 1e9 --service 1s", "limit is 3,000,000"),
        ("calc M/M/2 --users 2000000 --think 1s --service 1s", "2000000"),
        ("calc M/X/1 --rate 1 --service 1s", "'M/X/1' is not a model"),
        ("calc M/M/4 --servers 5 --rate 1 --service 1s", "says 4 and --servers says 5"),
        ("calc M/M/m --rate 1 --service 1s", "needs --servers"),
        ("calc M/M/m --service 1s --slo mean<2s", "only one"),
        ("calc M/G/1 --rate 1 --service 1ms", "--service-cv"),
        ("calc M/M/1 --rate 1 --service 1ms --service-cv 2", "Write G"),
        ("calc M/G/1 --rate 1 --service 1ms --service-cv nan", "nan"),
        ("calc M/D/2/5 --rate 1 --service 1s", "opanalysis simulate"),
        ("calc M/M/1 --rate 3 --service 2s --frame 1s", "would get 3"),
        ("calc M/M/1 --users 3 --service 2s", "--think"),
        (f"calc {QUEUE} --slo p95", "'p95' is not a target"),
        (f"calc {QUEUE} --slo loss<5", "between 0 and 1"),
        (f"calc {QUEUE} --growth 10%", "'10%' is not a growth rate"),
        (f"calc {QUEUE} --response 1s", "--response does not apply"),
        ("calc laws --throughput 5", "need more"),
        ("calc laws --throughput 5 --response 1s --in-system 9", "cannot all be true"),
        ("calc laws --response 1s --service 2s", "cannot all be true"),
        ("calc birth-death --births 1,2 --deaths 1", "2 birth rates and 1 death"),
        (f"simulate {QUEUE} --requests 100000000", "10,000,000"),
        (f"simulate {QUEUE} --duration 1year", "10,000,000"),
        (f"simulate {QUEUE} --speeds 1,2", "one speed for each server"),
        (f"simulate {QUEUE} --step 5:1min", "drop --rate"),
        (f"simulate {QUEUE} --seed -1", "-1"),
        (f"simulate {QUEUE} --service-distribution pareto", "need G"),
        ("simulate M/G/1 --rate 1 --service 1ms --service-cv 2 --service-distribution uniform", "not 2"),
    ],
)
def test_nonsense_is_named(line, named):
    result = run(*shlex.split(line))
    assert result.exit_code == 2
    assert named in result.stderr


def calc_network(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "network.toml").write_text(text, encoding, newline="")
    return path


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_an_open_network_with_feedback(tmp_path, encoding, newline):
    text = 'rate = "60/min"\n[stations.cpu]\nservice = "100ms"\nrouting = {disk = 0.75}\n'
    text += '[stations.disk]\nservice = "200ms"\nrouting = {cpu = 1}\n'
    path = calc_network(tmp_path, text.replace("\n", newline), encoding)
    result = run_json("calc", path)
    assert [station["visits"] for station in result["stations"]] == approx([4, 3])
    assert result["mean_response_seconds"] == approx(0.4 / 0.6 + 0.6 / 0.4)
    assert (result["bottleneck"], result["capacity"]) == ("disk", approx(1 / 0.6))
    assert run_json("calc", path, "--rate", 2)["mean_response_seconds"] is None
    assert run_json("calc", path, "--users", 1, "--think", "1s")["throughput"] == approx(0.5)


def test_a_closed_cycle_counts_returns_to_the_first_station(tmp_path):
    text = 'users = 3\n[stations.a]\nservice = "1s"\nrouting = {b = 1}\n'
    text += '[stations.b]\nservice = "1s"\nrouting = {a = 1}'
    assert run_json("calc", calc_network(tmp_path, text))["throughput"] == approx(3 / 4)


@pytest.mark.parametrize(
    ("station", "named"),
    [
        ('service = "1s"\nrouting = {a = 0.6, b = 0.6}', "sums to 1.2"),
        ('service = "1s"\nrouting = {c = 0.6}', "'c'"),
        ('service = "1s"\nrouting = {b = -0.5}', "-0.5"),
        ('service = "1s"\nrouting = {a = 0.5}', "No request reaches station 'b'"),
        ('service = "1s"\nrouting = "b"', "a share for each station"),
        ('service = "1s"\nvisits = 2\nrouting = {b = 1}', "one or the other"),
        ('service = "1s"\nserver = 2', "'server' means nothing"),
        ('service = "1s"\nservers = 1.5', "1.5"),
        ("service = 20", "needs a unit"),
        ("service = 20ms", "need quotes"),
        ("servers = 2", "needs a service time"),
    ],
)
def test_nonsense_in_a_network_is_named(tmp_path, station, named):
    text = f'rate = 0.1\n[stations.a]\n{station}\n[stations.b]\nservice = "1s"\n'
    result = run("calc", calc_network(tmp_path, text))
    assert result.exit_code == 2
    assert named in result.stderr


def test_counts_may_be_quoted(tmp_path):
    text = NETWORK.read_text().replace("= 200", '= "200"').replace("= 4", '= "4"').replace('"inf"', '"INF"')
    assert run_json("calc", calc_network(tmp_path, text)) == run_json("calc", NETWORK)


def test_requests_that_never_finish_are_refused(tmp_path):
    text = 'rate = 1\n[stations.a]\nservice = "1ms"\nrouting = {a = 1}'
    assert "never finish" in run("calc", calc_network(tmp_path, text)).stderr


def test_a_missing_network_file(tmp_path):
    result = run("calc", tmp_path / "absent.toml")
    assert (result.exit_code, "absent.toml" in result.stderr) == (1, True)


def test_a_station_name_stays_text(tmp_path):
    text = 'rate = 1\n[stations."<b>\\u001b[2J"]\nservice = "1ms"'
    assert "<b>\\x1b[2J" in run("calc", calc_network(tmp_path, text)).stdout
    assert "&lt;b&gt;" in models.solve_network(models.Network.from_toml(text))._repr_html_()


def test_a_result_reads_well_at_a_prompt():
    assert "mean_response_seconds 0.1 " in " ".join(
        repr(models.solve("M/M/1", rate=40, service="20ms")).split()
    )


@pytest.mark.parametrize("name", ["run.log", "run.csv", "run.log.gz"])
def test_the_log_holds_every_answered_request_in_end_order(tmp_path, name):
    path = tmp_path / name
    result = run_json(
        "simulate", "M/M/2/4", "--rate", 90, "--service", "20ms", "--requests", 2000, "--log", path
    )
    trace = models.simulate("M/M/2/4", rate=90, service=0.02, requests=2000).trace
    order = np.argsort(trace.ends)[: result["log"]["requests"]]
    assert len(order) == np.isfinite(trace.ends).sum() < 2000
    lines = (gzip.open if name.endswith(".gz") else open)(path, "rt")
    with lines:
        if name == "run.csv":
            assert next(lines) == "start,end,duration_seconds\n"
            logged = [float(line.split(",")[2]) for line in lines]
        else:
            logged = [float(line.split("rt=")[1].split()[0]) for line in lines]
    assert logged == approx((trace.ends - trace.arrivals)[order], abs=1e-6 if name == "run.csv" else 1e-3)


def test_a_simulated_log_is_replaced_and_a_real_one_is_not(tmp_path):
    path = tmp_path / "access.log"
    arguments = ["simulate", *QUEUE.split(), "--requests", 300, "--log", path]
    assert [run(*arguments).exit_code for _ in range(2)] == [0, 0]
    path.write_text("a day of traffic\n")
    assert run(*arguments).exit_code == 2
    assert path.read_text() == "a day of traffic\n"


def python(code):
    return subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True
    ).stdout


def test_calc_imports_nothing_heavy():
    code = f"""
import sys
from opanalysis.cli.main import main
main(["calc", *{QUEUE.split()}], standalone_mode=False)
print({{"numba", "scipy", "rich", "pandas", "polars", "numpy.random"}} & sys.modules.keys())"""
    assert python(code).endswith("set()\n")


def test_every_public_name_loads():
    assert [getattr(models, name).__name__ for name in dir(models)] == models.__all__
