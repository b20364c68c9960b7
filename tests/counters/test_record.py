"""Recording live counters, and reading the recording back."""

import itertools
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

from collectors import counters
from collectors.counters import CounterOptions
from collectors.counters.sources.recording import Recorder
from opanalysis.cli.record import Recording
from tests.counters.support import T0, rate, read, requests, response, running, server
from tests.support import ROOT, free_port, run, run_json, wait_until

FROZEN = Path(__file__).with_name("recording-v1.jsonl")


def record(path, page, duration, names=(None,)):
    """Record on a clock of our own. `page` gets the seconds gone by."""
    now = [0.0]

    def wait(seconds):
        now[0] += seconds
        return False

    with server(lambda request: page(now[0])) as url, Recorder(str(path)) as recorder:
        sources = [
            (name, counters.open_live(f"{url}/{at}", CounterOptions())) for at, name in enumerate(names)
        ]
        Recording(sources, recorder).run(duration, 10, wait, lambda: T0 + now[0])
    return read(path)


def test_version_1_stays_readable():
    stations, report = read(FROZEN)
    shop = stations["shop"]
    assert (rate(shop), response(shop)) == approx((20, 0.03))
    assert shop.buckets.counts.tolist() == [[90, 10], [200, 100]]
    assert shop.classes["/a"].completions.tolist() == [100, 0]
    assert stations["sda"].busy_hides_parallelism
    assert (report.invalid_intervals, report.warnings) == ({"counter reset": 2}, ["Something went wrong."])


def test_a_newer_version_is_neither_read_nor_appended_to(tmp_path):
    (path := tmp_path / "new.jsonl").write_text(FROZEN.read_text().replace(":1}", ":2}", 1))
    for result in (run("analyze", path), run("record", "linux:cpu", "-o", path)):
        assert result.exit_code == 1 and "version 2" in result.stderr


def test_another_file_is_left_alone(tmp_path):
    (path := tmp_path / "notes").write_text("precious")
    assert "not a recording" in run("record", "linux:cpu", "-o", path).stderr
    assert path.read_text() == "precious"


def test_a_source_that_fails_at_the_start_leaves_no_file(tmp_path):
    result = run("record", f"http://127.0.0.1:{free_port()}/metrics", "-o", tmp_path / "out")
    assert result.exit_code == 1 and "unreachable" in result.stderr
    assert not any(tmp_path.iterdir())


def test_recording_goes_on_through_a_failure(tmp_path):
    stations, report = record(tmp_path / "out", lambda t: (500, "", {}) if t == 20 else requests(7 * t), 45)
    (samples,) = stations.values()
    assert (samples.seconds.tolist(), rate(samples)) == ([10, 20, 10, 5], approx(7))
    assert "HTTP 500" in report.warnings[0]


def test_sources_with_the_same_series_stay_apart(tmp_path):
    stations, _ = record(tmp_path / "out", requests, 20, names=(None, None, "db"))
    assert [len(samples) for samples in stations.values()] == [2, 2, 2]
    assert "db/http_request_duration_seconds" in stations


def test_a_crash_costs_one_line_and_the_next_run_appends(tmp_path):
    (path := tmp_path / "out").write_bytes(FROZEN.read_bytes()[:-20])
    stations, report = record(path, requests, 20)
    assert [len(samples) for samples in stations.values()] == [1, 1, 2]
    assert report.skipped["damaged line"].count == 1


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_a_readable_file(tmp_path, ending):
    counts, path = itertools.count(), tmp_path / "out"
    with server(lambda request: requests(next(counts))) as url:
        command = ("-m", "opanalysis", "record", f"{url}/metrics", "-o", path, "--poll-every", "50ms")
        with running(sys.executable, *command, cwd=ROOT, stderr=subprocess.DEVNULL) as process:
            wait_until(lambda: path.read_text().count("station") > 2, "three intervals")
            process.send_signal(ending)
            assert process.wait(60) == (-ending if ending == signal.SIGKILL else 0)
    assert run_json("analyze", path)["stations"][0]["measured"]["mean_response_seconds"] == approx(0.1)
