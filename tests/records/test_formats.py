"""Each keyed format, on its fixture and on public files.

The nginx, caddy, postgres and mariadb fixtures were written by those servers. The others are made up after
each format's documentation, and most hold the same three requests.
"""

import csv
import re
import struct

import numpy as np
import pytest

from collectors.errors import InputError
from collectors.logs import LineParser
from collectors.options import ReadOptions
from collectors.tables import Outcome, Requests
from tests.records.reading import FIXTURES, NOON, read, said, skipped
from tests.support import shared

STARTS, DURATIONS = np.array([0.25, 1.5, 2.25]), np.array([0.12, 0.04, 0.8])
SAME_THREE = {
    "start-end.csv": ("csv", "both", 0.001),
    "duration.csv": ("csv", "end", 0.001),
    "app.jsonl": ("json", "end", 0.001),
    "app.logfmt": ("logfmt", "end", 0.001),
    "gin.log": ("text", "end", 1),
    "traefik.jsonl": ("traefik-json", "start", 0.001),
    "istio.jsonl": ("envoy-json", "start", 0.001),
    "gcp.json": ("gcp", "start", 0.001),
    "heroku.log": ("heroku", "end", 0.001),
    "lograge.log": ("lograge", "end", 0.001),
    "rails.log": ("rails", "start", 0.001),
    "iis.log": ("iis", "end", 1),
    "cloudfront.log": ("cloudfront", "end", 1),
    "cloudfront.jsonl": ("cloudfront-json", "end", 0.001),
    "jmeter.csv": ("jmeter", "start", 0.001),
    "jmeter-headerless.csv": ("jmeter", "start", 0.001),
    "jmeter.xml": ("jmeter-xml", "start", 0.001),
    "k6.csv": ("k6-csv", "end", 1),
    "k6.jsonl": ("k6-json", "end", 0.001),
    "gatling-3.10.log": ("gatling", "both", 0.001),
    "gatling-2.3.log": ("gatling", "both", 0.001),
    "gatling-2.1.log": ("gatling", "both", 0.001),
    "vegeta.jsonl": ("vegeta", "start", 0.001),
    "vegeta.csv": ("vegeta", "start", 0.001),
}


@pytest.mark.parametrize("name", SAME_THREE)
def test_the_same_three_requests(name):
    format, marks, step = SAME_THREE[name]
    requests, report = read(FIXTURES / name)
    requests = requests[np.argsort(requests.start)]
    assert (report.format, requests.clock.marks, requests.clock.stamp_resolution) == (format, marks, step)
    ends = np.floor(STARTS + DURATIONS) if step == 1 else STARTS + DURATIONS
    np.testing.assert_allclose(requests.end - NOON, ends, atol=1e-6)
    np.testing.assert_allclose(requests.duration, DURATIONS)
    assert requests.outcome.tolist() == [Outcome.SERVED, Outcome.SERVED, Outcome.FAILED]
    assert requests.route.to_list() in (["/users/:id", "/users/:id", "/search"], ["Page"] * 3)
    if format.startswith(("jmeter", "k6", "gatling")):
        assert requests.population.tolist() == [2, 2, 2]
    assert read(FIXTURES / name, format=format)[0].duration.sum() == pytest.approx(0.96)


# Left out: documents, and the fixtures whose repeated calls are found only within one batch.
@pytest.mark.parametrize(
    "name", sorted(SAME_THREE.keys() - {"gcp.json", "jmeter.xml", "jmeter.csv", "istio.jsonl"})
)
def test_fed_in_two_parts_as_when_read_whole(name):
    path = FIXTURES / name
    whole, _ = read(path)
    lines = path.read_bytes().splitlines(keepends=True)
    cut = len(lines) * 2 // 3
    parser = LineParser("live", ReadOptions())
    live = Requests.concat([parser.feed(b"".join(part)) for part in (lines[:cut], lines[cut:])])
    np.testing.assert_allclose(np.sort(live.duration), np.sort(whole.duration))


@pytest.mark.parametrize("name", ["nginx.jsonl", "nginx.ltsv"])
def test_nginx(name):
    requests, _ = read(FIXTURES / name)
    written = re.findall(r'(?:request_time"|reqtime):([\d.]+)', (FIXTURES / name).read_text())
    assert requests.duration.tolist() == list(map(float, written))
    assert requests.route.to_list() == ["/health", "/users/:id", "/users/:id", "/slow", "/fail"]
    assert np.isnan(requests.upstream[0])
    assert requests.upstream[1] == 0.011  # the sum of two tries


@pytest.mark.parametrize("name", ["caddy.jsonl", "caddy-strings.jsonl", "caddy-console.log"])
def test_caddy_in_any_encoding(name):
    requests, report = read(FIXTURES / name)
    assert (report.format, len(requests)) == ("caddy", 5)
    assert 0.05 < requests.duration[3] < 0.06
    assert abs(requests.end[0] - 1797875817.5) < 0.5


def test_caddy_counts_a_failure_once_and_says_when_it_guesses_a_unit(read_text):
    line = re.sub(
        r'"duration":[\d.]+', '"duration":2500000', (FIXTURES / "caddy.jsonl").read_text().split("\n")[0]
    )
    requests, report = read_text(f"{line}\n{line.replace('log.access', 'log.error')}\n")
    assert requests.duration.tolist() == [0.0025]
    assert "nanoseconds" in report.warnings[0]


def test_heroku_keeps_a_timeout(read_text):
    line = (FIXTURES / "heroku.log").read_text().split("\n")[1]
    timeout = line.replace("at=info", "at=error code=H12").replace("119ms status=200", "30000ms status=503")
    requests, _ = read_text(f"{timeout}\n{line.replace('connect=1ms service=119ms', 'connect= service=')}\n")
    assert (requests.duration.tolist(), requests.outcome.tolist()) == ([30.001], [Outcome.TIMED_OUT])


def test_iis_without_time_taken_says_what_to_tick(read_text):
    with pytest.raises(InputError, match=r"no time-taken.*IIS Manager"):
        read_text("#Fields: date time cs-uri-stem\n2024-03-20 12:00:01 /a\n")


def test_rails_3(read_text):
    requests, _ = read_text(
        'Started GET "/" for ::1 at Wed Mar 20 05:00:01 -0700 2024\nCompleted   in 13ms\n'
    )
    assert (requests.start.tolist(), requests.duration.tolist()) == ([NOON], [0.013])


def test_an_untagged_rails_request_that_never_completes_shifts_no_other(read_text):
    started = 'Started GET "{}" for ::1 at 2024-03-20 12:00:0{} +0000\n'.format
    text = started("/gone", 1) + "ActionController::RoutingError (No route)\n" + started("/a", 2)
    requests, _ = read_text(text + "Completed 200 OK in 5ms\n")
    assert (requests.route.to_list(), requests.start.tolist()) == (["/a"], [NOON + 1])


@pytest.mark.parametrize("marks", ["start", "end"])
def test_jmeter_stamps_are_read_so_that_a_thread_never_overlaps_itself(read_text, marks):
    elapsed = np.random.default_rng(1).integers(5, 500, (2, 40))
    ends = NOON * 1000 + elapsed.cumsum(axis=1)
    stamps = ends - elapsed * (marks == "start")
    rows = [f"{stamps[t, n]},{elapsed[t, n]},Home,Users 1-{t}\n" for n in range(40) for t in range(2)]
    requests, _ = read_text("timeStamp,elapsed,label,threadName\n" + "".join(rows))
    assert requests.clock.marks == marks
    np.testing.assert_allclose(requests.end - NOON, ends.T.ravel() / 1000 - NOON, atol=1e-6)


def test_jmeter_runs_may_be_appended_or_cut_short(read_text):
    xml, table = ((FIXTURES / name).read_text() for name in ("jmeter.xml", "jmeter.csv"))
    requests, report = read_text(xml + xml[: xml.index("/search")])
    assert len(requests) == 5
    assert "cut short" in said(report)
    requests, report = read_text(table + table)
    assert (len(requests), skipped(report)) == (6, {"logged twice": 6})


def test_xml_has_no_entities_and_a_bounded_depth(read_text, tmp_path):
    (tmp_path / "other").write_text("/other")
    sample = f'<testResults><httpSample t="1" ts="{NOON}000" lb="&x;"/></testResults>'
    with pytest.raises(InputError, match="never read"):
        read_text(f'<!DOCTYPE testResults [<!ENTITY x SYSTEM "{tmp_path}/other">]>{sample}')
    with pytest.raises(InputError, match="100 levels"):
        read_text("<testResults>" + "<sample>" * 200)


def test_gatling_binary(read_text):
    def text(word):
        return struct.pack(">i", len(word)) + word + b"\0" * bool(word)

    log = b"\0" + text(b"3.14.3") + text(b"Shop") + struct.pack(">q", NOON * 1000) + text(b"")
    log += struct.pack(">i", 1) + text(b"Browse") + struct.pack(">i", 0) + struct.pack(">bi?i", 2, 0, True, 0)
    log += struct.pack(">bii", 1, 0, 1) + text(b"Page") + struct.pack(">ii?i", 250, 370, True, 2) + text(b"")
    log += struct.pack(">biiii?i", 1, 0, -1, 1500, 1540, False, -2)
    requests, report = read_text(log + b"\1\0\0")
    assert (requests.start - NOON).tolist() == [0.25, 1.5]
    assert (requests.duration.tolist(), requests.route.to_list()) == ([0.12, 0.04], ["Page", "Page"])
    assert "cut off" in report.warnings[0]


def test_the_bank_counts_answered_calls_unless_asked():
    requests, report = read(FIXTURES / "bank.tsv")
    assert (requests.wait.tolist(), requests.service.tolist()) == ([30, 0], [90, 60])
    assert (requests.start % 86400).tolist() == [9 * 3600 + 5, 9 * 3600 + 190]
    assert "hung up" in report.warnings[0]
    requests, _ = read(FIXTURES / "bank.tsv", "status=outcome")
    assert requests.outcome.tolist() == [Outcome.SERVED, Outcome.ABANDONED, Outcome.SERVED]


@pytest.mark.parametrize("name", ["otlp.jsonl", "jaeger.json", "zipkin.json"])
def test_traces(name, read_text):
    requests, report = read(FIXTURES / name)
    assert report.format == name.partition(".")[0]
    assert (requests.station.names, requests.station.to_list()) == (("all", "db"), ["db", "all", "db"])
    assert requests.route.to_list() == ["query", "GET /users/:id", "query"]
    np.testing.assert_allclose(requests.start - NOON, [0.3, 0.25, 0.33], atol=1e-6)
    np.testing.assert_allclose(requests.duration, [0.02, 0.12, 0.01])
    assert len(set(requests.trace.tolist())) == 1
    assert "sampled" in report.warnings[0]
    assert skipped(read_text((FIXTURES / name).read_text() * 2)[1]) == {"logged twice": 3}


PUBLIC = (
    "callcentre jmeter-xml gatling k6-json k6-csv nginx-json nginx-ltsv traefik-json caddy-json cloudfront "
    "postgres-stderr postgres-csvlog mysql-slow zipkin-json jaeger-json otlp-json"
)


@pytest.mark.parametrize("folder", PUBLIC.split())
def test_public_files(folder):
    with shared("outside/logs/INDEX.tsv").open() as index:
        (row,) = (
            row for row in csv.DictReader(index, delimiter="\t") if row["path"].startswith(f"{folder}/")
        )
    requests, _ = read(shared(f"outside/logs/{row['path']}"))
    assert len(requests) == int(row["requests"])
    assert requests.duration.mean() == pytest.approx(float(row["mean_seconds"]), rel=1e-4)
