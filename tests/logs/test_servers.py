"""Logs that real servers wrote, against what their client saw; and the formats that no package can write."""

import csv
import json

import numpy as np
import pytest

from collectors.errors import InputError
from collectors.logs.access import servers
from collectors.logs.format import all_formats
from collectors.tables import Outcome
from tests.logs.reading import FIXTURES, NOON, read, skipped
from tests.logs.record_fixtures import STRINGS
from tests.support import ROOT, run, run_json, shared

RECORDED = sorted(path.stem for path in (FIXTURES / "recorded").glob("*.log") if "stock" not in path.stem)
SERVED, FAILED, TIMED_OUT, REJECTED, ABANDONED, LONG_LIVED = Outcome
NAN = float("nan")


def assert_as_the_client_saw(name, requests):
    seen = json.loads((FIXTURES / "recorded" / f"{name.split('-')[0]}.json").read_text())
    lines = (FIXTURES / "recorded" / f"{name}.log").read_text().splitlines()
    assert len(requests) == len(seen) == len(lines)
    assert set(requests.route.to_list()) == {"/items/:id"}
    assert set(requests.status.to_list()) == {"200"}
    for line, start, duration in zip(lines, requests.start, requests.duration, strict=True):
        client = seen[int(line.split("/items/")[1].split("?")[0])]
        assert client["slept"] - 0.002 <= duration <= client["end"] - client["start"] + 0.02
        assert client["start"] - requests.clock.stamp_resolution - 0.005 <= start
        assert start + duration <= client["end"] + 0.02


@pytest.mark.parametrize("name", RECORDED)
def test_a_real_log_needs_no_flags(name):
    requests, report = read(FIXTURES / "recorded" / f"{name}.log")
    assert_as_the_client_saw(name, requests)
    assert not report.skipped
    assert requests.clock.duration_resolution <= 0.001
    assert (requests.clock.stamp_resolution <= 0.001) == any(
        word in name for word in ("advised", "fraction", "haproxy", "squid")
    )


@pytest.mark.parametrize("name", STRINGS)
def test_a_real_log_by_its_format_string(name):
    server = "tomcat" if "tomcat" in name else None
    requests, report = read(FIXTURES / "recorded" / f"{name}.log", log_format=STRINGS[name], format=server)
    assert_as_the_client_saw(name, requests)
    assert report.format == name.split("-")[0]


def test_haproxys_queue_is_told_from_its_servers_time():
    path = FIXTURES / "recorded" / "haproxy.log"
    string = "%ci:%cp [%tr] %ft %b/%s %TR/%Tw/%Tc/%Tr/%Ta %ST %B %CC %CS %tsc "
    string += "%ac/%fc/%bc/%sc/%rc %sq/%bq %hr %hs %{+Q}r"
    slept = sorted(request["slept"] for request in json.loads(path.with_suffix(".json").read_text()))
    for requests, _ in (read(path), read(path, log_format=string)):
        assert requests.wait.max() > 0.1
        assert np.sort(requests.upstream) == pytest.approx(slept, abs=0.03)
        assert requests.wait + requests.upstream == pytest.approx(requests.duration, abs=0.002)


@pytest.mark.parametrize("name", ["nginx-stock", "apache-stock"])
def test_a_stock_log_is_refused_with_the_line_to_add(name):
    result = run("analyze", FIXTURES / "recorded" / f"{name}.log")
    assert result.exit_code == 1
    assert servers.NGINX.advice in result.stderr
    assert servers.APACHE.advice in result.stderr


# Start after noon, duration, upstream time, outcome, route and backend.
WRITTEN = {
    "envoy": [
        (1.1, 0.04, 0.038, SERVED, "/carts/:id", "192.0.2.21:8080"),
        (1.2, 0, NAN, REJECTED, "/carts", None),
        (1.3, 15, NAN, TIMED_OUT, "/carts/:id", "192.0.2.22:8080"),
        (1.4, 0.7, NAN, ABANDONED, "/carts/:id", "192.0.2.21:8080"),
        (1.5, 60, NAN, LONG_LIVED, None, "192.0.2.30:5432"),
    ],
    "istio": [
        (1.102, 0.02, 0.019, SERVED, "/stock/:id", "inbound/192.0.2.21:80"),
        (1.3, 0.004, NAN, REJECTED, "/price/:id", "outbound/192.0.2.22:80"),
    ],
    "traefik": [
        (1, 0.04, NAN, SERVED, "/carts/:id", "http://192.0.2.21:80"),
        (2, 0, NAN, SERVED, "/none", None),
        (3, 90, NAN, LONG_LIVED, "/live", "http://192.0.2.21:80"),
    ],
    "aws-alb": [
        (1.1, 0.15, 0.14, SERVED, "/carts/:id", "192.0.2.21:80"),
        (1.2, 60, NAN, TIMED_OUT, "/carts/:id", "192.0.2.22:80"),
        (1.3, 600, 0.002, LONG_LIVED, "/live", "192.0.2.21:80"),
        (1.978, 0.022, 0.02, SERVED, "/", "192.0.2.21:80"),
    ],
    "aws-elb": [
        (1.1, 0.04, 0.0399, SERVED, "/carts/:id", "192.0.2.21:80"),
        (1.3, 0.00105, 0.00002, LONG_LIVED, None, "192.0.2.21:80"),
    ],
    "ingress-nginx": [
        (1.96, 0.04, 0.041, SERVED, "/carts/:id", "192.0.2.21:80"),
        (2.5, 0.5, 0.5, SERVED, "/carts/:id", "192.0.2.22:80"),
        (3.999, 0.001, NAN, SERVED, None, None),
        (3, 2, 2, ABANDONED, "/carts/:id", "192.0.2.21:80"),
    ],
    "haproxy-tcp": [
        (1.1, 0.051, 0.041, SERVED, None, "pool/one"),
        (1.2, 5, NAN, TIMED_OUT, None, "pool/<NOSRV>"),
    ],
}
LEFT_OUT = {
    "istio": {"logged twice": (1, 2)},
    "aws-elb": {"no duration": (1, 2)},
    "haproxy-tcp": {"not in the log's format": (1, 2)},
}


@pytest.mark.parametrize("name", WRITTEN)
def test_what_each_field_means(name):
    requests, report = read(FIXTURES / "written" / f"{name}.log")
    start, duration, upstream, outcome, route, backend = map(list, zip(*WRITTEN[name], strict=True))
    absent = [None] * len(requests)
    assert (report.format, skipped(report)) == (name, LEFT_OUT.get(name, {}))
    assert requests.start - NOON == pytest.approx(start, abs=1e-6)
    assert requests.duration == pytest.approx(duration)
    assert ([NAN] * 3 if requests.upstream is None else requests.upstream) == pytest.approx(
        upstream, nan_ok=True
    )
    assert requests.outcome.tolist() == outcome
    assert (requests.route.to_list() if requests.route else absent) == route
    assert requests.backend.to_list() == backend


def test_envoy_by_its_format_string():
    string = (
        '[%START_TIME%] "%REQ(:METHOD)% %REQ(X-ENVOY-ORIGINAL-PATH?:PATH)% %PROTOCOL%" %RESPONSE_CODE% '
        "%RESPONSE_FLAGS% %BYTES_RECEIVED% %BYTES_SENT% %DURATION% %RESP(X-ENVOY-UPSTREAM-SERVICE-TIME)%\\n"
    )
    requests, _ = read(FIXTURES / "written" / "envoy.log", log_format=string)
    assert requests.duration == pytest.approx([row[1] for row in WRITTEN["envoy"]])
    assert requests.outcome.tolist() == [row[3] for row in WRITTEN["envoy"]]


def test_ingress_nginx_with_the_advised_stamp(log):
    line = (FIXTURES / "written" / "ingress-nginx.log").read_text().splitlines()[0]
    requests, report = read(log(f"{line} msec={NOON + 2.25:.3f}"))
    assert (report.format, requests.clock.stamp_resolution) == ("ingress-nginx", 0.001)
    assert requests.end == pytest.approx([NOON + 2.25], abs=1e-6)


def test_uwsgi_with_memory_figures_and_sendfile(log):
    line = (FIXTURES / "recorded" / "uwsgi.log").read_text().splitlines()[0]
    memory = "{address space usage: 9 bytes/0MB} {rss usage: 9 bytes/0MB} "
    requests, _ = read(log(line, memory + line.replace(" msecs", " micros via sendfile()")))
    assert requests.duration[1] == pytest.approx(requests.duration[0] / 1000)
    assert requests.status.to_list() == ["200", "200"]


def test_a_fixed_format_refuses_columns():
    with pytest.raises(InputError, match="Leave out --column"):
        read(FIXTURES / "written" / "envoy.log", "duration=3:ms")


@pytest.mark.parametrize(
    "folder",
    [
        "nginx-combined",
        "ingress-nginx",
        "haproxy-http",
        "haproxy-tcp",
        "istio",
        "traefik-clf",
        "aws-alb",
        "aws-elb",
        "uwsgi",
        "squid",
    ],
)
def test_public_files(folder):
    with shared("outside/logs/INDEX.tsv").open() as index:
        row = next(
            row for row in csv.DictReader(index, delimiter="\t") if row["path"].startswith(f"{folder}/")
        )
    measured = run_json("analyze", shared(f"outside/logs/{row['path']}"))["stations"][0]["measured"]
    assert measured["completions"] == int(row["requests"])
    assert measured["mean_response_seconds"] == pytest.approx(float(row["mean_seconds"]), rel=0.005)


def test_formats_lists_each_with_its_configuration():
    listed = run_json("formats")
    assert {row["name"] for row in listed["logs"] if row["configuration"]} == set(all_formats())
    assert listed["counters"]
    assert servers.NGINX.advice in run("formats", "nginx").stdout
    assert "haproxy" not in run("formats", "nginx").stdout
    assert run("formats", "nginz").exit_code == 2


def test_every_format_has_a_row_in_the_docs():
    docs = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    assert [name for name in all_formats() if f"`{name}`" not in docs] == []
