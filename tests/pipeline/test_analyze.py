import csv
import gzip
import io
import json
import re
import tracemalloc

import pytest

from benchmarks.accuracy.sections import REFERENCE
from tests.pipeline.logs import T0, line, pool, steady
from tests.support import ROOT, run, run_json


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
        return name

    return write


def independent_reading(path):
    """Start and end of each request, with none of the product's code."""
    for text in gzip.open(path, "rt"):  # noqa: SIM115
        if text.startswith("{"):
            record = json.loads(text)
            yield record["ts"] - record["duration"], record["ts"]
        elif found := re.search(r":(\d\d):(\d\d):([\d.]+)\] \S+ \S+ (?:-?\d+/){4}(\d+)", text):
            start = int(found[1]) * 3600 + int(found[2]) * 60 + float(found[3])
            yield start, start + int(found[4]) / 1000
        elif found := re.search(r" rt=(\S+) .*msec=(\S+)", text):
            yield float(found[2]) - float(found[1]), float(found[2])


@pytest.mark.parametrize("name", ["pool", "steady", "bursty", "mixed", "fleet", "cpu", "noqueue", "tiers"])
def test_the_laws_agree_with_an_independent_reading_of_each_recording(name):
    path = REFERENCE / name / "train.log.gz"
    starts, ends = zip(*independent_reading(path), strict=True)
    span, area = max(ends) - min(starts), sum(ends) - sum(starts)
    measured = run_json("analyze", path, "--model", "mm1")["stations"][0]["measured"]
    assert measured["completions"] == len(ends)
    assert measured["throughput"] == pytest.approx(len(ends) / span, rel=1e-3)
    assert measured["mean_response_seconds"] == pytest.approx(area / len(ends), rel=1e-3)
    assert measured["mean_in_system"] == pytest.approx(area / span, rel=1e-3)


def test_every_sample_is_small_described_and_readable():
    described = (ROOT / "sample_logs/README.md").read_text()
    samples = [path for path in (ROOT / "sample_logs").iterdir() if path.name != "README.md"]
    assert len(samples) >= 4
    for path in samples:
        assert path.stat().st_size < 1_000_000 and f"`{path.name}`" in described
        assert run_json("analyze", path)["input"]["skipped_lines"] == 0


def test_one_request_is_measured_and_nothing_is_claimed(write):
    (station,) = run_json("analyze", write("one.log", line(T0, 0.25)))["stations"]
    assert (station["measured"]["completions"], station["measured"]["mean_response_seconds"]) == (1, 0.25)
    assert (station["model"]["capacity"], station["model"]["servers"]) == (None, None)


def test_rotated_files_in_any_order_are_one_log(write):
    old, new = write("a.log.1", steady(500)), write("a.log", steady(500, begin=T0 + 50))
    (station,) = run_json("analyze", new, old, new)["stations"]
    assert station["measured"]["completions"] == 1000
    assert station["measured"]["throughput"] == pytest.approx(10, rel=0.01)
    assert station["hosts"] == []


def test_files_that_overlap_are_hosts_unless_they_share_a_queue(write):
    files = write("web1.log", steady(500)), write("web2.log", steady(250, gap=0.2))
    (station,) = run_json("analyze", *files)["stations"]
    assert station["measured"]["throughput"] == pytest.approx(15, rel=0.01)
    assert {host["name"]: host["completions"] for host in station["hosts"]} == {
        "web1.log": 500,
        "web2.log": 250,
    }
    assert run_json("analyze", *files, "--shared-queue")["stations"][0]["hosts"] == []


def test_named_sources_are_stations_with_visits(write):
    front, back = write("f.log", steady(500)), write("b.log", steady(1500, gap=0.1 / 3, seconds=0.003))
    stations = run_json("analyze", f"web={front}", f"db={back}")["stations"]
    assert [(s["name"], s["visits"]) for s in stations] == [("web", 1), ("db", pytest.approx(3, rel=0.02))]


def test_a_path_with_an_equals_sign_is_a_path(write):
    assert run_json("analyze", write("date=2026/a.log", steady(5)))["stations"][0]["name"] == "all"


def test_a_folder_reports_the_files_that_it_cannot_use(write):
    write("logs/access.log", steady(50)), write("logs/error.log", "it broke\n" * 5), write("logs/new.log", "")
    document = run_json("analyze", "logs")
    assert document["input"]["requests"] == 50
    assert any("error.log" in warning for warning in document["warnings"])
    assert run("analyze", "logs/access.log", "logs/error.log").exit_code == 1


def test_standard_input_and_skipped_lines():
    document = run_json("analyze", "-", stdin=steady(40) + "garbage\n" + steady(9, begin=T0 + 4))
    assert (document["input"]["requests"], document["input"]["skipped_lines"]) == (49, 1)
    assert document["input"]["skipped"][0]["first_line"] == 41


def test_forced_flow_gives_each_route_its_visits_and_demand(write):
    log = write("a.log", steady(30, seconds=0.01) + steady(10, seconds=0.09, path="/slow"))
    routes = run_json("analyze", log)["stations"][0]["routes"]
    assert [route["visits"] for route in routes] == [0.75, 0.25]
    assert [route["demand_share"] for route in routes] == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize(
    ("flags", "count"),
    [
        (["--exclude", "/health"], 110),
        (["--exclude", "5xx"], 120),
        (["--include", "route=/a", "--include", "status=200"], 100),
        (["--since", str(T0 + 5)], 50),
        (["--until", "2026-05-28T22:26:45", "--timezone", "Europe/Berlin"], 80),
    ],
)
def test_filters(write, flags, count):
    log = write("a.log", steady(100) + steady(20, path="/health") + line(T0, 1, status=503) * 10)
    assert run_json("analyze", log, *flags)["input"]["requests"] == count


@pytest.mark.parametrize(
    ("flags", "exit_code", "words"),
    [
        (["--include", "/nothing"], 1, "No request is left"),
        (["--since", "2030-01-01"], 1, "--since"),
        (["--since", "soon"], 2, "'soon'"),
        (["--service", "20"], 2, "needs a unit"),
        (["--servers", "0"], 2, "not 0"),
        (["--timezone", "Mars/Base"], 2, "Mars/Base"),
        (["--column", "speed=x"], 2, "ROLE=NAME"),
        (["--column", "duration=2:s", "--column", "utilization=2"], 2, "--config"),
        (["--sample-rate", "10"], 2, "above 1"),
        (["--sample-rate", "1e-300"], 2, "one request in a billion"),
        (["--interval", "1e300s"], 2, "200 years"),
        (["--until", "1780000000000"], 2, "seconds since 1970"),
        (["--piece-size", "nan"], 2, "megabytes"),
        (["--by", "backend"], 2, "no backend"),
        (["--csv", "a.log"], 2, "overwrite"),
        (["--csv", "nowhere/out.csv"], 2, "folder"),
    ],
)
def test_a_bad_request_names_the_cause_and_loses_nothing(write, tmp_path, flags, exit_code, words):
    result = run("analyze", write("a.log", steady(5)), *flags)
    assert (result.exit_code, result.stdout) == (exit_code, "")
    assert words in result.stderr
    assert (tmp_path / "a.log").read_text() == steady(5)


def test_a_warning_names_its_code_and_a_refused_model_is_exit_4(write):
    for command in ("analyze", "whatif"):
        result = run(command, write("a.log", steady(500)), "--model", "replay")
        assert result.exit_code == 4 and result.stdout
        assert "[model_refused]" in result.stderr and "opanalysis explain" in result.stderr


def test_our_own_results_are_not_taken_for_logs(write):
    write("printed.json", run("analyze", write("a.log", steady(50)), "--save", "m.json", "--json").stdout)
    for name in ("m.json", "printed.json"):
        result = run("analyze", name)
        assert result.exit_code == 1 and "not a log" in result.stderr and "whatif" in result.stderr


def test_a_sample_rate_scales_rates_and_claims_no_servers(write):
    (station,) = run_json("analyze", write("a.log", steady(1000)), "--sample-rate", "1/10")["stations"]
    assert station["measured"]["throughput"] == pytest.approx(100, rel=0.01)
    assert (station["measured"]["completions"], station["model"]["servers"]) == (1000, None)


def test_the_csv_holds_the_intervals_of_the_json(write):
    log = write("a.log", pool(2000))
    rows = list(csv.DictReader(io.StringIO(run("analyze", log, "--interval", "5s", "--csv", "-").stdout)))
    intervals = run_json("analyze", log, "--interval", "5s")["stations"][0]["intervals"]
    assert [(row["start"], float(row["throughput"])) for row in rows] == [
        (interval["start"], interval["throughput"]) for interval in intervals
    ]
    assert sum(int(row["completions"]) for row in rows) == 2000


def test_log_text_is_no_formula_in_the_csv(write):
    table = write("a.csv", f"end,duration_ms,route\n{T0},5,=cmd()\n{T0 + 1},5,=cmd()\n")
    rows = csv.DictReader(io.StringIO(run("analyze", table, "--by", "route", "--csv", "-").stdout))
    assert {row["route"] for row in rows} == {"'=cmd()"}


def test_a_filter_that_matches_in_no_source_is_named(write):
    logs = [f"web={write('a.log', steady(50) + steady(5, path='/ping'))}", f"db={write('b.log', steady(50))}"]
    notices = run_json("analyze", *logs, "--exclude", "/ping", "--exclude", "/pong")["notices"]
    (idle,) = (each["text"] for each in notices if each["code"] == "filter_matches_nothing")
    assert "route=/pong" in idle and "/a" in idle


def test_too_many_intervals_are_refused_before_they_are_made(write):
    log = write("week.log", steady(6000, gap=100, seconds=60))
    tracemalloc.start()
    result = run("analyze", log, "--interval", "1ms")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.exit_code == 1 and "longer --interval" in result.stderr and peak < 100e6


def test_a_file_names_stations_and_a_flag_beats_the_environment_beats_the_file(write, monkeypatch):
    write("etc/f.log", steady(500)), write("etc/b.log", steady(400) + steady(7, path="/ping"))
    config = write(
        "etc/system.toml",
        'interval = "5s"\nslo = "p95<1s"\n[stations.web]\nsource = "f.log"\n'
        '[stations.db]\nsource = ["b.log"]\nexclude = "/ping"\n[serve]\nlisten = "127.0.0.1:1"\n',
    )
    web, db = run_json("analyze", "--config", config)["stations"]
    assert (web["name"], web["interval_seconds"], db["name"], db["measured"]["completions"]) == (
        "web",
        5,
        "db",
        400,
    )
    monkeypatch.setenv("OPANALYSIS_INTERVAL", "10 s")
    assert run_json("analyze", "--config", config)["stations"][1]["interval_seconds"] == 10
    assert run_json("analyze", "--config", config, "--interval", "2s")["stations"][1]["interval_seconds"] == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("intreval = 5", "intreval"),
        ("interval = 5", "needs a unit"),
        ("[stations.web]\nservers = 2", "needs a source"),
        ("stations = 3", "[stations.web]"),
        ("= broken", "not TOML"),
    ],
)
def test_a_bad_configuration_file_is_explained(write, text, words):
    result = run("analyze", write("a.log", steady(5)), "--config", write("c.toml", text))
    assert result.exit_code in (1, 2) and words in result.stderr


def test_the_disks_of_one_machine_are_no_tiers(write):
    report = "Device r/s w/s r_await w_await %util\nsda 100 0 4 0 40\nsdb 50 0 4 0 20\n\n"
    document = run_json("analyze", write("iostat.txt", report * 12))
    assert [(s["name"], s["visits"]) for s in document["stations"]] == [("sda", 1), ("sdb", None)]
    assert document["system"]["bottleneck"] is None


def test_long_host_names_keep_what_tells_them_apart(write):
    files = [write(f"production-frontend-{host}-access-2026.log", steady(50)) for host in ("eu1", "us2")]
    assert [host["name"] for host in run_json("analyze", *files)["stations"][0]["hosts"]] == ["eu1", "us2"]


def test_a_backtest_begun_beside_the_fit_gives_the_same_answer(write, monkeypatch):
    log = write("pool.log", pool(8000))
    (after,) = run_json("analyze", log)["stations"]
    monkeypatch.setattr("opanalysis.fitting.backtest._LARGE_LOG", 0)
    (beside,) = run_json("analyze", log)["stations"]
    assert after["backtest"] and beside == after


def test_a_window_takes_times_as_they_are_printed(write):
    log = write("access.log", steady(50))
    start = run_json("analyze", log)["stations"][0]["measured"]["start"]
    printed = f"{start[:10]} {start[11:16]} UTC"
    assert run_json("analyze", log, "--since", printed)["stations"][0]["measured"]["completions"] == 50
