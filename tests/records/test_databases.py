"""PostgreSQL's and MySQL's logs."""

import re

import numpy as np
import pytest

from collectors.errors import InputError
from collectors.logs import LineParser
from collectors.logs.databases.statements import shape_of
from collectors.options import ReadOptions
from collectors.tables import Requests
from tests.records.reading import FIXTURES, NOON, read, said


@pytest.mark.parametrize("name", ["postgres.log", "postgres.csv", "postgres.json"])
def test_a_call_counts_once_whatever_its_steps(name):
    """Four plain statements, eight by the extended protocol in three settings, and one with its plan."""
    requests, report = read(FIXTURES / name)
    logged = re.findall(r"duration: ([\d.]+) ms(?!  plan)", (FIXTURES / "postgres.log").read_text())
    assert requests.duration.sum() == pytest.approx(sum(map(float, logged)) / 1000)
    assert requests.route.to_list() == [
        *("CREATE orders", "INSERT orders", "SELECT pg_sleep"),
        *["SELECT orders"] * 9,
        "SELECT pg_sleep",
    ]
    assert requests.end[0] == pytest.approx(1797875821.365, abs=1e-5)
    assert requests.backend.to_list()[0] == "24307"
    assert not report.sampled


@pytest.mark.parametrize("name", ["postgres.csv", "postgres.log", "mariadb-slow.log"])
def test_a_record_may_arrive_line_by_line(name):
    whole, _ = read(FIXTURES / name)
    lines = (FIXTURES / name).read_bytes().splitlines(keepends=True)
    parser = LineParser("live", ReadOptions())
    live = Requests.concat([parser.feed(b"".join(lines[:7])), *map(parser.feed, lines[7:])])
    assert live.duration.sum() == pytest.approx(whole.duration.sum())
    # Bare durations are known to be steps only once an execute has been announced.
    assert len(live) == len(whole) + 2 * name.startswith("postgres")


@pytest.mark.parametrize(
    "line",
    [
        "2024-03-20 12:00:01.000 UTC [7] LOG:  duration: 5.000 ms",
        "2024-03-20 12:00:01 UTC:192.0.2.1(5000):app@shop:[7]:LOG:  duration: 5.000 ms  statement: END",
        "2024-03-20 15:00:01 +03 [7]: [3-1] user=app LOG:  00000: duration: 5.000 ms",
        "2024-03-20 12:00:01 UTC-65fad001.7-LOG:  duration: 5.000 ms",
        "1710936001.000 [7] LOG:  duration: 5.000 ms",
        "2024-03-20 13:00:01 CET [7] LOG:  Dauer: 5.000 ms  Anweisung: SELECT 1",
    ],
)
def test_prefixes_and_languages(read_text, line, monkeypatch):
    monkeypatch.setenv("TZ", "Asia/Kolkata")
    requests, _ = read_text(line)
    assert (requests.end.tolist(), requests.duration.tolist()) == ([NOON], [0.005])
    assert requests.backend.to_list() == ["7"]


def test_a_csvlog_saved_with_semicolons(read_text):
    assert len(read_text((FIXTURES / "postgres.csv").read_text().replace(",", ";"))[0]) == 13


def test_syslog_stamps_across_new_year(read_text):
    line = "{} h postgres[1]: [1-1] LOG:  duration: 5.000 ms\n".format
    requests, _ = read_text(line("Dec 31 23:59:59") + line("Jan  1 00:00:01"))
    assert (np.diff(requests.end).tolist(), requests.duration.tolist()) == ([2], [0.005, 0.005])


def test_what_is_missing_is_named(read_text):
    with pytest.raises(InputError, match=r"durations were found but no timestamp.*log_line_prefix"):
        read_text("user=u,db=d LOG:  duration: 5.000 ms  statement: SELECT 1")
    with pytest.raises(InputError, match="log_min_duration_statement = 0"):
        read_text("2024-03-20 12:00:01.000 UTC [7] LOG:  checkpoint starting: time")


@pytest.mark.parametrize("threshold", [0, 50])
def test_a_threshold_is_noticed(read_text, threshold):
    millis = np.random.default_rng(1).lognormal(2, 1.5, 3000)
    lines = (
        f"2024-03-20 12:00:01 UTC [7] LOG:  duration: {ms:.3f} ms\n" for ms in millis[millis >= threshold]
    )
    _, report = read_text("".join(lines))
    assert report.sampled == ("threshold" in said(report)) == bool(threshold)


def test_mysql_stamps_the_end():
    requests, _ = read(FIXTURES / "mysql-8-slow.log")
    np.testing.assert_allclose(requests.start - NOON, [0.25, 1.5, 2.25], atol=1e-6)
    assert requests.route.to_list() == ["SELECT orders"] * 3


def test_mariadb_stamps_the_start_in_its_own_zone():
    requests, _ = read(FIXTURES / "mariadb-slow.log")
    np.testing.assert_allclose(requests.start - 1797875827, [0, 0, 0, 0, 0, 2], atol=1e-6)
    assert (requests.duration[4], requests.clock.stamp_resolution) == (2.500306, 1)


def test_an_old_mysql_stamps_the_end_and_percona_may_sample(read_text):
    entry = (
        "# Time: 240320 13:00:01\n# Query_time: 2.5\n# Log_slow_rate_limit: 100\nSET timestamp={};\nDO 1;\n"
    )
    requests, report = read_text(entry.format(NOON))
    assert requests.end.tolist() == [NOON]
    assert report.sampled
    assert "--sample-rate 0.01" in said(report)


def test_a_shape_holds_no_literal():
    assert shape_of("/* from x */ select 'from secret' from \"Orders_2024\" where a = 1") == "SELECT orders_n"
    assert shape_of("ALTER ROLE app PASSWORD 'into hunter2") == "ALTER"
