"""Other people's captures, through the command line, against published or separately computed figures."""

import numpy as np
import pytest
from pytest import approx

from tests.counters.support import read
from tests.support import run, run_json, shared


def capture(name):
    return shared(f"outside/counters/{name}")


def measured(name, *flags):
    return {
        station["name"]: station["measured"]
        for station in run_json("analyze", capture(name), *flags)["stations"]
    }


def test_diskstats_series():
    assert measured("diskstats_series/diskstats-005.txt")["sda3"]["utilization"] == approx(0.41, rel=0.02)


def test_oracle():
    columns = ("throughput=txn_rate", "concurrency=db_time", "utilization=cpu_time:ratio")
    (found,) = measured("usl/oracledb.csv", *(f"--column={column}" for column in columns)).values()
    assert found["mean_response_seconds"] == approx(0.4406, rel=0.02)
    assert found["mean_service_seconds"] == approx(0.2936, rel=0.02)


@pytest.mark.parametrize("name", ["specsdm91", "cisco_schwartz"])
def test_load_test_summaries(name):
    users, throughput = np.loadtxt(capture(f"usl/{name}.csv"), delimiter=",", skiprows=1).mean(axis=0)
    (found,) = measured(f"usl/{name}.csv").values()
    assert (found["mean_in_system"], found["throughput"]) == approx((users, throughput))


def test_librede():
    (found,) = measured(
        "librede/host1_CPU_UTILIZATION.csv", "--column=time=1", "--column=utilization=2"
    ).values()
    assert found["utilization"] == approx(0.494, rel=0.02)
    total = 0
    for at, expected in enumerate([(2.22, 0.0427), (2.15, 0.2288), (2.23, 0.1369)]):
        name = f"librede/experiment1_WC{at}_RESPONSE_TIME.csv"
        (part,) = measured(name, "--column=end=1", "--column=duration=2:s").values()
        assert (part["throughput"], part["mean_response_seconds"]) == approx(expected, rel=0.02)
        total += part["throughput"]
    assert found["utilization"] / total == approx(0.0749, rel=0.02)


@pytest.mark.parametrize(
    ("name", "device", "rates", "skipped"),
    [
        ("iostat/sample_iostat.output", "sdb", (3, 4), 1),
        ("iostat/sample_iostat_11.7.3.output", "sda", (1, 2), 1),
        ("iostat/centos-7.7-x.out", "sda", (3, 4), 0),
        ("iostat/ubuntu-20.10-x.out", "sda", (1, 7, 13), 0),
        ("sysstat/expected.iostat-x", "sdq", (1, 7, 13), 1),
        ("sar/el7_sar09.txt", "dev8-0", (3,), 0),
        ("sar/f39_sar02.txt", "nvme0n1", (2,), 0),
    ],
)
def test_sysstat_text(name, device, rates, skipped):
    lines = map(str.split, capture(name).read_text().splitlines())
    rows = [cells for cells in lines if device in cells and cells[0] != "Average:"][skipped:]
    found = measured(name, "--device", device)[device]
    assert found["throughput"] == approx(np.mean([sum(float(r[at]) for at in rates) for r in rows]), rel=0.02)
    assert found["utilization"] == approx(np.mean([float(row[-1]) for row in rows]) / 100, rel=0.02)


@pytest.mark.parametrize("pair", [("sadf-d", "sadf-j"), ("iostat-x", "iostat-x-p-ALL-JSON")])
def test_text_and_json_agree(pair):
    text, from_json = (read(capture(f"sysstat/expected.{name}"))[0] for name in pair)
    assert list(text) == list(from_json)
    for column in ("completions", "response_sum", "busy"):
        assert getattr(text["sdr"], column) == approx(getattr(from_json["sdr"], column), nan_ok=True)
    assert measured(f"sysstat/expected.{pair[1]}")["sdr"]["throughput"] > 0


@pytest.mark.parametrize("folder", ["proc", "metrics", "status"])
def test_lone_snapshots(folder):
    results = [run("analyze", path) for path in capture(folder).iterdir()]
    assert {(result.exit_code, "Two snapshots are needed" in result.stderr) for result in results} == {
        (1, True)
    }
