"""Finding the duration, its unit and the clock in a combined log."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from collectors.errors import InputError
from collectors.logs import labelling
from collectors.tables import OTHER
from tests.logs.reading import NOON, STOCK, combined, read, skipped, timed

NAN = float("nan")


@pytest.mark.parametrize(
    ("extras", "duration", "upstream"),
    [
        ("0.300 0.100, 0.200", 0.3, 0.3),
        ("0.300 0.100 : 0.150, 0.050", 0.3, 0.3),
        ("0.050 -, 0.040", 0.05, 0.04),
        ("0.002 -", 0.002, NAN),
        ("- 0.002", 0.002, NAN),
        ("0.040 0.090", 0.09, 0.04),
        ('rt=0.005 urt="0.004"', 0.005, 0.004),
        ('rt=0.090 uct="0.001" uht="0.030" urt="0.080"', 0.09, 0.08),
        ("urt=0.004, request_time=0.005, gzip=3.21", 0.005, 0.004),
        ("request_time:0.005 upstream_response_time:0.004", 0.005, 0.004),
        ("upstream_response_time 0.004 msec 1710072001.500 request_time 0.005", 0.005, 0.004),
        ('"203.0.113.1, 203.0.113.2" "0.250" "0.240"', 0.25, 0.24),
        ("203.0.113.1, 203.0.113.2 612 0.250 2.75 TLSv1.3", 0.25, NAN),
        ("1.1 0.25", 0.25, NAN),
        ("[0.250]", 0.25, NAN),
        ("0.250 0.001", 0.25, NAN),
        ("1500", 0.0015, NAN),
        ("443 1500", 0.0015, NAN),
        ("2 2001500", 2.0015, NAN),
        ("0/1500", 0.0015, NAN),
        ("0.001500", 0.0015, NAN),
        ("12.5 ms", 0.0125, NAN),
        ("took=12ms", 0.012, NAN),
        ("duration_ms=250 bytes=90", 0.25, NAN),
        ("us=1500", 0.0015, NAN),
    ],
)
def test_the_duration_is_found_among_the_extras(log, extras, duration, upstream):
    requests, _ = read(log(f"{STOCK} {extras}"))
    assert requests.duration == pytest.approx([duration])
    assert ([NAN] if requests.upstream is None else requests.upstream) == pytest.approx(
        [upstream], nan_ok=True
    )


@pytest.mark.parametrize(
    "line",
    [
        '0.250 198.51.100.7 - - [10/Mar/2024:12:00:01 +0000] "GET /a HTTP/1.1" 200 5',
        '198.51.100.7 - - [10/Mar/2024:12:00:01 +0000] 0.250 "GET /a HTTP/1.1" 200 5',
        '198.51.100.7 - Ann Lee [10/Mar/2024:13:00:01 +0100] "GET /a HTTP/1.1" 200 - 0.250 "-" "ua"',
        '203.0.113.1, 203.0.113.2 [::1] [10/Mar/2024:12:00:01 +0000] "GET /a HTTP/1.1" 200 5 0.250',
        "198.51.100.7 [10/Mar/2024:12:00:01 +0000] GET /a 200 5 0.250",
        '198.51.100.7 [2024-03-10T07:00:01-05:00] "GET /a HTTP/1.1" 200 5 0.250',
        '198.51.100.7 [Sun Mar 10 12:00:01 2024] "GET /a HTTP/1.1" 200 5 0.250',
        '198.51.100.7 - - [10/M\xe4r/2024:12:00:01 +0000] "GET /a HTTP/1.1" 200 5 0.250',
        '1710072001.000 "GET /a HTTP/1.1" 200 0.250',
        '[10/Mar/2024:12:00:01 +0000]\t"GET /a HTTP/1.1"\t200\t5\t0.250',
        STOCK.replace('"ua"', r'"Tab 10\" x \\"') + " 0.250",
    ],
)
def test_fields_in_any_order(log, line):
    requests, _ = read(log(line))
    assert (requests.end[0], requests.duration[0]) == (NOON + 1, 0.25)
    assert (requests.route.to_list(), requests.status.to_list()) == (["/a"], ["200"])


def test_a_client_cannot_forge_a_duration(log):
    forged = STOCK.replace('"ua"', r'"x\" rt=9.000 urt=9.000 \""').replace("/a", "/a?rt=8.000")
    requests, _ = read(log(*[f"{STOCK} rt=0.100 urt=0.100"] * 9, f"{forged} rt=0.100 urt=0.100"))
    assert requests.duration.tolist() == [0.1] * 10


def test_units_may_differ_from_line_to_line(log):
    requests, _ = read(
        log(*(f"{STOCK} took={value}" for value in ("12.5ms", "250\xb5s", "2s") * 5 + ("1m3.5s",)))
    )
    assert requests.duration[-4:] == pytest.approx([0.0125, 0.00025, 2, 63.5])


def test_a_whole_number_that_could_be_in_two_units_is_never_silent(log):
    path = log(f"{STOCK} 40")
    requests, report = read(path)
    assert requests.duration == pytest.approx([0.04])
    assert "--column duration=10:us" in report.warnings[0]
    for flags, duration, end in (
        ({"format": "tomcat9"}, 0.04, 1),
        ({"format": "tomcat"}, 40e-6, 1),
        ({"format": "apache"}, 40e-6, 1.00004),
    ):
        requests, report = read(path, **flags)
        assert (requests.duration[0], requests.end[0] - NOON) == pytest.approx((duration, end), abs=1e-6)
        assert not report.warnings
    assert read(path, "duration=10:s")[0].duration.tolist() == [40]


@pytest.mark.parametrize(
    ("extras", "message"),
    [
        ("0", "--column duration=10:ms"),
        ("elapsed=12.5", "cannot be told"),
        ("7000 1500", r"field 10 \(7000\) or field 11 \(1500\)"),
        ("443", r"\$request_time"),
        ('"-" bytes=1500', r"\$request_time"),
    ],
)
def test_what_cannot_be_decided_is_asked(log, extras, message):
    with pytest.raises(InputError, match=message):
        read(log(f"{STOCK} {extras}"))


def test_columns_by_label_and_position(log):
    path = log(f"{STOCK} 7000 spent=1500 pool=blue")
    requests, _ = read(path, "duration=spent:ms", "wait=10:us", "backend=pool")
    assert (requests.duration[0], requests.wait[0]) == pytest.approx((1.5, 0.007))
    assert requests.backend.to_list() == ["blue"]
    with pytest.raises(InputError, match="no field spend"):
        read(path, "duration=spend:ms")


@pytest.mark.parametrize("marks", ["start", "end"])
def test_the_order_of_lines_shows_which_end_is_stamped(log, marks):
    rng = np.random.default_rng(0)
    ends, durations = NOON + np.cumsum(rng.exponential(0.05, 400)), rng.exponential(0.5, 400)
    stamps = ends if marks == "end" else ends - durations
    requests, report = read(
        log(*(combined(at, round(d * 1e6)) for at, d in zip(stamps, durations, strict=True)))
    )
    assert requests.clock.marks == marks
    assert np.abs(requests.end - ends).max() < 1
    assert f"each request's {marks}" in " ".join(report.assumptions)


def test_durations_without_any_time_are_refused(log):
    with pytest.raises(InputError, match="no timestamp"):
        read(log('198.51.100.7 "GET /a HTTP/1.1" 200 5 0.250'))


def test_lines_cut_short_neither_mislead_nor_coarsen_the_clock(log):
    lines = timed(300)
    whole = lines[150]
    cuts = [whole[: whole.index(mark) + 6] for mark in (" rt=", " urt=", "[")]
    requests, report = read(log(*lines[:100], *cuts, whole[:-9], *lines[100:]))
    assert (len(requests), report.skipped_lines) == (301, 3)
    assert requests.clock.stamp_resolution == 0.001
    assert requests.start.min() > NOON - 1


def test_impossible_values_are_counted(log):
    bad = [
        f"{STOCK} -0.100",
        f"{STOCK} 99999999.000",
        f"{STOCK} 0.100".replace("10/Mar", "31/Feb"),
        f"{STOCK} -",
    ]
    requests, report = read(log(*[f"{STOCK} 0.100"] * 20, *bad))
    assert len(requests) == 20
    assert skipped(report) == {
        "impossible duration": (2, 21),
        "unreadable time": (1, 23),
        "no duration": (1, 24),
    }


def test_an_unbracketed_ipv6_client_of_haproxy(log):
    line = "2001:db8::7:4100 [10/Mar/2024:12:00:01.250] fe be/s1 0/30/1/60/95 200 5 - - ---- 1/1/1/1/0 0/2"
    for ending in (' "GET /a HTTP/1.1"', ' "GET /cut-short'):
        requests, _ = read(log(line + ending))
        assert (requests.start[0] - NOON, requests.duration[0], requests.wait[0]) == pytest.approx(
            (1.25, 0.095, 0.03)
        )
        assert requests.backend.to_list() == ["be/s1"]


def test_a_local_clock_runs_on_through_the_autumn_change(log):
    clocks = ["01:59:00", "02:30:00", "02:59:00", "02:01:00", "02:30:00", "03:01:00"]
    rest = 'fe be/s1 0/0/1/60/95 200 5 - - ---- 1/1/1/1/0 0/0 "GET /a HTTP/1.1"'
    path = log(*(f"192.0.2.1:1 [27/Oct/2024:{clock}.000] {rest}" for clock in clocks))
    requests, _ = read(path, timezone="Europe/Berlin")
    assert (np.diff(requests.start) / 60).tolist() == [31, 29, 2, 29, 31]


def test_the_readers_locale_and_zone_play_no_part(log):
    command = [sys.executable, "-m", "opanalysis", "analyze", log(f"{STOCK} 0.100"), "--json"]
    environment = os.environ | {"LC_ALL": "de_DE.UTF-8", "TZ": "Asia/Kolkata"}
    output = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    assert json.loads(output)["stations"][0]["measured"]["start"].startswith("2024-03-10T12:00:00.9")


@pytest.mark.parametrize(
    ("target", "route"),
    [
        ("/api/v2/users/17/orders?page=3", "/api/v2/users/:id/orders"),
        ("/o/3f2b8c1e-9d4a-4b6f-a1c3-0e5d7f9b2a46/pdf", "/o/:id/pdf"),
        ("https://shop.test:443?q=1", "/"),
        ("/static/app.5d41402a.js;jsessionid=9", "/static/app.:id.js"),
        ("/item-7/oauth2/i18n/s3/sha256", "/:id/oauth2/i18n/s3/sha256"),
        ("/" + "\xe9" * 300, "/" + "\xe9" * 199),
    ],
)
def test_ids_collapse(target, route):
    assert labelling.route_of(target) == route


def test_routes_are_bounded(log):
    assert read(log(*timed(3000)))[0].route.names == ("/users/:id",)
    words = ["".join(chr(97 + int(digit)) for digit in str(n)) for n in range(3000)]
    requests, _ = read(log(*(combined(NOON, "0.010", f"/{word}") for word in [*words, *["hot"] * 5])))
    counts = dict(zip(requests.route.names, requests.route.counts(), strict=True))
    assert (len(counts), counts["/hot"], counts[OTHER]) == (labelling.MAX_LABELS, 5, 2002)


@pytest.mark.parametrize(
    ("string", "line"),
    [
        ("${msec};$upstream_response_time;${request_time}s;$uri", "1710072001.000;0.1, 0.1;0.250s;/a"),
        (
            '{"at":"$time_iso8601","u":"$uri","t":$request_time}',
            '{"at":"2024-03-10T12:00:01Z","u":"/a","t":0.250}',
        ),
        ("$time_local $uri $request_time", "10/Mar/2024:12:00:01 +0000 /a 0.250"),
        (r"%{end:%d.%m.%Y %T}t\t%U%q\t%{ms}T", "10.03.2024 12:00:01\t/a?x\t250"),
        ("%{usec}t %U %T %D", "1710072000750000 /a 0 250000"),
        ("%(t)s %(U)s %(M)s", "[10/Mar/2024:12:00:01 +0000] /a 250"),
    ],
)
def test_format_strings(log, string, line):
    requests, _ = read(log(line), log_format=string, date_order="dmy")
    assert (requests.end[0] - NOON, requests.duration[0]) == pytest.approx((1, 0.25), abs=1e-6)
    assert requests.route.to_list() == ["/a"]


@pytest.mark.parametrize(
    ("string", "message"),
    [
        ("[$time_local] $status", "no duration"),
        ("$request_time", "no timestamp"),
        ("$msec|$request_time", "no line fits"),
    ],
)
def test_format_strings_that_cannot_work(log, string, message):
    with pytest.raises(InputError, match=message):
        read(log(f"{STOCK} 0.100"), log_format=string)
