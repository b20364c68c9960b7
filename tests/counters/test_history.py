"""History from a real Prometheus, and from servers that misbehave."""

import json
import subprocess
import time
from urllib.request import urlopen

import numpy as np
import pytest
from pytest import approx

from collectors import counters
from collectors.counters import CounterOptions, prometheus_history
from collectors.errors import InputError
from collectors.report import ReadReport
from tests.counters.support import rate, requests, response, running, series, server
from tests.support import free_port, program, run, run_json, wait_until

SCRAPE, STEPS, RESET_AT = 15, 11_500, 7_000
START = (int(time.time()) - 3 * 86400) // 60 * 60
END = START + SCRAPE * STEPS
NAME = "http_request_duration_seconds"


def shop_requests():
    random = np.random.default_rng(1)
    ends = np.sort(START + (END - START) * np.sqrt(random.random(60_000)))
    return ends, random.exponential(0.2, len(ends))


def shop_series():
    """Two replicas scraped at different moments. One restarts."""
    ends, durations = shop_requests()
    for replica in (0, 1):
        times = START + SCRAPE * np.arange(STEPS + 1) + 4 * replica
        done = np.searchsorted(ends[replica::2], times)
        own, labels = durations[replica::2], f'job="shop",instance="r{replica}"'
        for name, weights in {
            f"{NAME}_count{{{labels}}}": own * 0 + 1,
            f"{NAME}_sum{{{labels}}}": own,
            f'{NAME}_bucket{{{labels},le="0.2"}}': own <= 0.2,
            f'{NAME}_bucket{{{labels},le="+Inf"}}': own * 0 + 1,
        }.items():
            values = np.r_[0, np.cumsum(weights)][done]
            if replica:
                values[RESET_AT:] -= values[RESET_AT - 1]
            yield name, times, values


def odd_series():
    """Each job has one oddity, and a true rate of 1/s for each instance."""
    times = START + SCRAPE * np.arange(200)
    elapsed = times - START
    for job, instance, kept, values in [
        ("outage", "a", (elapsed < 600) | (elapsed > 1800), elapsed),
        ("missed", "a", elapsed >= 0, elapsed),
        ("missed", "b", elapsed % 150 != 75, elapsed),
        ("joined", "a", elapsed >= 0, elapsed),
        ("joined", "b", elapsed >= 1500, elapsed + 1e6),
        ("late", "a", elapsed >= 1500, elapsed - 1400),
    ]:
        yield f'jobs_total{{job="{job}",instance="{instance}"}}', times[kept], values[kept]
    yield 'up{job="late",instance="a"}', times, times * 0 + 1
    for host in (1, 2):
        for mode, share in (("user", 0.2 * host), ("idle", 1 - 0.2 * host)):
            yield (
                f'node_cpu_seconds_total{{job="node",instance="h{host}",cpu="0",mode="{mode}"}}',
                times,
                share * elapsed,
            )


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("prometheus"), free_port()
    with (folder / "samples").open("w") as file:
        for name, times, values in (*shop_series(), *odd_series()):
            file.writelines(f"{name} {v} {t}\n" for t, v in zip(times.tolist(), values.tolist(), strict=True))
        file.write("# EOF\n")
    (folder / "prometheus.yml").write_text("{}")
    backfill = ["tsdb", "create-blocks-from", "--max-block-duration=200h", "openmetrics", "samples", "data"]
    subprocess.run([program("promtool"), *backfill], cwd=folder, check=True, capture_output=True)
    flags = [
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    # So few samples at once that a page of buckets must be fetched in halves.
    with running(
        program("prometheus"), *flags, "--query.max-samples=7000", cwd=folder, stderr=subprocess.DEVNULL
    ):
        wait_until(lambda: urlopen(f"http://127.0.0.1:{port}/-/ready").close() or True, "Prometheus")
        yield f"http://127.0.0.1:{port}"


def read(url, sleep=None, **options):
    report = ReadReport()
    return prometheus_history.read(url, CounterOptions(**options), report, sleep=sleep), report


def test_history_agrees_with_the_equivalent_log(prometheus, tmp_path):
    ends, durations = shop_requests()
    log = tmp_path / "requests.csv"
    np.savetxt(log, np.c_[ends, durations], "%.4f", ",", header="end,duration", comments="")
    logged = run_json("analyze", log, "--column", "end=end", "--column", "duration=duration:s")
    queried = run_json("analyze", prometheus, "--since", "7d", "--selector", 'job="shop"', "--step", "15s")
    assert queried["input"]["format"] == "prometheus"
    for key in ("completions", "throughput", "mean_response_seconds"):
        assert queried["stations"][0]["measured"][key] == approx(
            logged["stations"][0]["measured"][key], rel=0.01
        )


def test_paging_loses_and_repeats_nothing(prometheus):
    (samples,), report = read(prometheus)
    durations = shop_requests()[1]
    assert len(samples) > 11_000
    assert np.diff(samples.time) == approx(SCRAPE)
    assert samples.completions.sum() == approx(len(durations), abs=10)
    assert samples.buckets.counts.sum(axis=0) == approx(
        [(durations <= 0.2).sum(), (durations > 0.2).sum()], abs=10
    )
    assert any("reset" in text for text in report.assumptions)


def test_the_users_own_promql(prometheus):
    count, total = (f"sum(rate({NAME}_{part}[10m]))" for part in ("count", "sum"))
    chosen = series(f"throughput={count}", f"response={total} / {count}")
    (samples,), _ = read(prometheus, series=chosen, since=START, until=END, step=600)
    assert samples.station == NAME
    assert (rate(samples), response(samples)) == approx((60_000 / (END - START), 0.2), rel=0.02)


def jobs(prometheus, job, **options):
    (samples,), report = read(
        prometheus, series=series("completions=jobs_total"), selector=f"job={job}", **options
    )
    return samples, report


def test_an_outage_is_a_gap_and_not_idle_time(prometheus):
    samples, report = jobs(prometheus, "outage")
    assert samples.completions / samples.seconds == approx(1)
    assert report.invalid_intervals == {"gap in the samples": 1}


@pytest.mark.parametrize("step", [None, 20, 1])
def test_missed_scrapes_and_odd_steps_make_no_false_bursts(prometheus, step):
    samples, _ = jobs(prometheus, "missed", step=step)
    assert samples.completions / samples.seconds == approx(2)


def test_a_target_found_late_does_not_bring_its_past(prometheus):
    assert jobs(prometheus, "joined")[0].completions.max() == 2 * SCRAPE


def test_a_series_born_on_a_watched_target_counts_from_zero(prometheus):
    assert jobs(prometheus, "late")[0].completions.sum() == 199 * SCRAPE - 1400


def test_machines_stay_apart_with_the_busiest_first(prometheus):
    stations, _ = read(prometheus, preset="node")
    assert [samples.station for samples in stations] == ["h2/cpu", "h1/cpu"]
    assert [rate(samples, "busy") for samples in stations] == approx([0.4, 0.2])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--selector", "job=nope"), "has no data for job=nope"),
        (("--since", "1h"), "has no data"),
        (("--series", "completions=nope_total"), "has no data for nope_total"),
        (("--series", "throughput=rate(("), "parse error"),
    ],
)
def test_an_empty_or_rejected_query_says_so(prometheus, flags, message):
    result = run("analyze", prometheus, *flags)
    assert result.exit_code == 1
    assert prometheus in result.stderr and message in result.stderr


def test_a_server_is_told_from_a_metrics_page(prometheus):
    assert all(counters.is_history(prometheus + path) for path in ("", "/", "/graph?g0.expr=up", "/api/v1"))
    assert not counters.is_history(f"{prometheus}/metrics")
    with server(lambda request: requests(1)) as url:
        assert not counters.is_history(url) and counters.is_live(url)
        assert not counters.is_live(f"{url}/access.log.gz")


def test_failures_are_retried_and_warnings_passed_on_without_secrets(prometheus, monkeypatch):
    monkeypatch.setenv("OPANALYSIS_BEARER_TOKEN", "hunter22")
    failures, pauses = [(503, "", {}), (429, "", {"Retry-After": "7"})], []

    def gateway(request):
        if failures:
            return failures.pop(0)
        with urlopen(prometheus + request.path.removeprefix("/prometheus")) as answer:
            return json.dumps(json.load(answer) | {"warnings": ["partial response for hunter22"]})

    with server(gateway) as url:
        stations, report = read(f"{url}/prometheus", pauses.append, preset="node")
    assert len(stations) == 2
    assert pauses == [0.5, 7]
    assert report.warnings == [f"{url}/prometheus warns: partial response for ***"]


@pytest.mark.parametrize(
    ("reply", "message", "retries"),
    [
        ((503, '{"status":"error","error":"query timed out"}', {}), "query timed out", 3),
        ((401, "", {}), "unauthorized", 0),
        ("<html>Log in</html>", "no query result", 0),
        ('{"status":"success","data":7}', "unexpected shape", 0),
    ],
)
def test_a_server_that_keeps_failing(reply, message, retries):
    pauses = []
    with server(lambda request: reply) as url, pytest.raises(InputError, match=f"{url}.*{message}"):
        read(url, pauses.append)
    assert pauses == [0.5, 1, 2][:retries]
