"""Ordinary set-ups that mislead, in a real Prometheus and a real VictoriaMetrics.

Unless it says otherwise, each job serves a flat 100 requests a second in 20 ms.
"""

import json
import subprocess
import time
from contextlib import contextmanager
from urllib.parse import parse_qs, urlsplit
from urllib.request import urlopen

import numpy as np
import pytest
from pytest import approx

from collectors.counters import CounterOptions, prometheus_history
from collectors.counters.prometheus_api import Api, Grid, TooMuch
from collectors.report import ReadReport
from tests.counters import remote_write
from tests.counters.remote_write import floats
from tests.counters.support import rate, response, running, series, server
from tests.support import free_port, program, run_json, wait_until

SPAN, HALF = 3600, 1800
START = (int(time.time()) - 3 * SPAN) // 600 * 600
NAME = "http_request_duration_seconds"
TIMES = START + np.arange(0.0, SPAN + 1, 15)
EARLY, LATE = TIMES[TIMES < START + HALF], TIMES[TIMES >= START + HALF]
# Each pod's first and last second. All that live share 100 requests a second, each of 10 ms of CPU.
PODS = {"a": (0, 2000), "b": (0, 3600), "c": (1000, 3600), "d": (1010, 2900)}
OUTAGE = (2400, 2700)


def histogram(labels, times, counts=None, name=NAME, five="5", stale_after=None):
    counts = 100 * (times - START) + 450_000 if counts is None else counts
    labels = {"instance": "i:80", **labels}
    yield floats(f"{name}_count", labels, times, counts, stale_after)
    yield floats(f"{name}_sum", labels, times, counts * 0.02, stale_after)
    for bound, share in (("0.01", 0.25), (five, 1), ("+Inf", 1)):
        yield floats(f"{name}_bucket", labels | {"le": bound}, times, counts * share, stale_after)


def living(seconds):
    return sum((first <= seconds) & (seconds < last) for first, last in PODS.values())


def workload():
    """As kube-prometheus-stack keeps it, with a mesh's proxy beside the application."""
    seconds = np.arange(SPAN)
    failing = (OUTAGE[0] <= seconds) & (seconds < OUTAGE[1])
    for phase, (pod, (first, last)) in enumerate(PODS.items()):
        share = 100 * ((first <= seconds) & (seconds < last)) / living(seconds)
        times = START + np.arange(first + 3.0 * phase, last + 1, 15)

        def total(rates, at):
            return np.interp(at - START, np.arange(SPAN + 1), np.r_[0, np.cumsum(rates)])

        where = {"namespace": "prod", "pod": f"checkout-{pod}"}
        own = where | {"job": "checkout", "instance": f"10.0.0.{phase}:80", "endpoint": "http"}
        yield from histogram(own | {"code": "200"}, times, total(share * ~failing, times), stale_after=15)
        if (failed := total(share * failing, times)).any():
            yield from histogram(own | {"code": "503"}, times[failed > 0], failed[failed > 0], stale_after=15)
        yield from histogram(own | {"code": "200", "handler": "/healthz"}, times, times - times[0])
        stamps = times[::2] - np.random.default_rng(phase).uniform(0, 12, len(times[::2]))
        for container, cost, limit in (("app", 0.01, 0.75), ("istio-proxy", 0.002, 2), ("", 0.012, 0)):
            for job in ("kubelet", "kubelet-again"):
                labels = where | {"container": container, "job": job, "instance": "node:10250"}
                yield floats("container_cpu_usage_seconds_total", labels, stamps, total(share * cost, stamps))
                for name, each in (("periods", 10), ("throttled_periods", 2)):
                    yield floats(
                        f"container_cpu_cfs_{name}_total", labels, stamps, each * (stamps - stamps[0])
                    )
            if limit:
                labels = where | {"container": container, "job": "kube-state-metrics", "resource": "cpu"}
                yield floats("kube_pod_container_resource_limits", labels, times[::2], limit, 30)


def common():
    yield from workload()
    yield from histogram({"job": "checkout", "namespace": "staging"}, TIMES, TIMES - START)
    for job, added in (("relabelled", "zone"), ("given-a-pod", "pod")):
        yield from histogram({"job": job}, EARLY, stale_after=15)
        yield from histogram({"job": job, added: "x"}, LATE)
    yield from histogram({"job": "upgraded"}, EARLY)
    yield from histogram({"job": "upgraded"}, LATE, five="5.0")
    for job, scrape in (("exported", 15), ("exported-unevenly", 25)):
        times = START + np.arange(0.0, SPAN, scrape)
        yield from histogram({"job": job}, times, 6000 * ((times - START + 20) // 60))
    exports = np.minimum((TIMES - START + 20) // 60, 30)
    yield from histogram({"job": "exported-then-idle"}, TIMES, 6000 * exports)
    jitter = np.random.default_rng(1).uniform(-0.02, 0.02, len(TIMES))
    yield from histogram({"job": "on-the-edge"}, TIMES + jitter)
    for replica, phase in (("0", 0), ("1", 7)):
        yield from histogram({"job": "twice", "prometheus_replica": replica}, TIMES + phase)
    for instance in "ab":
        labels = {"job": "plain", "instance": instance}
        yield from histogram(labels, TIMES, 50 * (TIMES - START))
        yield floats("process_cpu_seconds_total", labels, TIMES, 0.25 * (TIMES - START))
    updates = START + np.cumsum(np.random.default_rng(2).uniform(10, 20, 240))
    stamps = updates[np.searchsorted(updates, TIMES[2::2]) - 1]
    for pod in ("limited", "unlimited"):
        labels = {"job": "kubelet", "namespace": "batch", "pod": pod, "container": "app"}
        yield floats("container_cpu_usage_seconds_total", labels, np.unique(stamps), np.unique(stamps) / 2)
    labels = {"job": "kube-state-metrics", "namespace": "batch", "pod": "limited", "container": "app"}
    yield floats("kube_pod_container_resource_limits", labels | {"resource": "cpu"}, TIMES, 2)


def natives():
    """A quarter of the requests take 7.2 to 7.8 ms, and the rest 14.3 to 15.6 ms."""
    elapsed = (TIMES - START).astype(int)
    counts = np.outer(elapsed, [25, 0, 0, 0, 0, 0, 0, 0, 75])
    labels = {"job": "native", "instance": "i:80"}
    yield remote_write.native("shop_rpc_duration_seconds", labels, TIMES, counts, 2.0 * elapsed, -56)
    yield floats("shop_request_timeout_seconds", labels, TIMES, 30)
    yield from histogram({"job": "native"}, TIMES, 1.0 * elapsed, f"prometheus_{NAME}")
    labels, late = {"job": "migrated", "instance": "i:80"}, elapsed >= HALF - 60
    yield from histogram(labels, EARLY, 100 * (EARLY - START), stale_after=15)
    yield remote_write.native(NAME, labels, TIMES[late], counts[late], 2.0 * elapsed[late], -56)


def dotted():
    for job, each in (("dotted", 100), ("other", 7)):
        labels = {"service.name": job, "http.route": "/cart", "http.response.status_code": "200"}
        yield from histogram(labels, TIMES, each * (TIMES - START), "http.server.request.duration")


@contextmanager
def started(folder, ready, *command):
    with running(*command, cwd=folder, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL):
        wait_until(lambda: urlopen(ready).close() or True, command[0])
        yield


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    folder, address = tmp_path_factory.mktemp("prometheus"), f"127.0.0.1:{free_port()}"
    (folder / "prometheus.yml").write_text("{}")
    flags = ["--web.enable-remote-write-receiver", "--enable-feature=native-histograms"]
    url = f"http://{address}"
    with started(
        folder,
        f"{url}/-/ready",
        program("prometheus"),
        *flags,
        f"--web.listen-address={address}",
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=data",
    ):
        remote_write.write(url, [*common(), *natives()])
        yield url


@pytest.fixture(scope="module")
def victoria(tmp_path_factory):
    folder, address = tmp_path_factory.mktemp("victoria"), f"127.0.0.1:{free_port()}"
    # So few samples to a query that the workload's must be fetched in parts.
    flags = ["-storageDataPath=data", f"-httpListenAddr={address}", "-search.maxSamplesPerQuery=4000"]
    url = f"http://{address}"
    with started(folder, f"{url}/health", program("victoria-metrics"), *flags):
        remote_write.write(url, [*common(), *dotted()])

        def is_indexed():
            urlopen(f"{url}/internal/force_flush").close()
            with urlopen(f"{url}/api/v1/label/service.name/values?start={START}") as answer:
                return len(json.load(answer)["data"]) == 2

        wait_until(is_indexed, "the samples")
        yield url


@pytest.fixture(params=["prometheus", "victoria"])
def url(request):
    return request.getfixturevalue(request.param)


def read(url, selector, **options):
    report = ReadReport()
    options = CounterOptions(selector=selector, since=START - 600, until=START + SPAN + 600, **options)
    return prometheus_history.read(url, options, report), report


@pytest.mark.parametrize("step", [None, 120])
@pytest.mark.parametrize(
    "job", ["relabelled", "given-a-pod", "upgraded", "exported", "exported-unevenly", "on-the-edge", "twice"]
)
def test_a_flat_load_reads_flat(url, job, step):
    (samples,), report = read(url, f"job={job}", step=step)
    assert samples.seconds.sum() >= SPAN - 360 and not report.invalid_intervals
    # Exports that fall unevenly on the scrapes can be evened out only away from the two ends.
    inner = slice(2, -2) if job == "exported-unevenly" else slice(None)
    assert (samples.completions / samples.seconds)[inner] == approx(100, rel=0.02)
    assert samples.response_sum / samples.completions == approx(0.02)
    assert samples.buckets.bounds.tolist() == [0.01, 5, np.inf]
    assert samples.buckets.counts == approx(np.outer(samples.completions, [0.25, 0.75, 0]))
    assert samples.replicas == approx(1, abs=0.01)


@pytest.mark.parametrize("step", [None, 300])
def test_a_workload_whose_pods_come_and_go_is_one_station(url, step):
    (samples,), _ = read(url, "job=checkout,namespace=prod", step=step)
    ends = np.round(samples.time - START).astype(int)
    replicas = np.array([living(np.arange(end - samples.seconds[0], end)).mean() for end in ends])
    # What a pod serves after its last scrape is lost.
    whole = ~np.any(
        [(ends > last - 15) & (ends - samples.seconds < last) for _, last in PODS.values()], axis=0
    )
    assert samples.seconds.sum() >= SPAN - 600
    assert samples.replicas[whole] == approx(replicas[whole], abs=0.35)
    assert samples.replicas == approx(replicas, abs=1 if step is None else 0.1)
    assert (samples.completions / samples.seconds)[whole] == approx(100, rel=0.1)
    assert (rate(samples), rate(samples, "busy")) == approx((100, 1), rel=0.01)
    assert samples.servers / samples.replicas == approx(0.75, rel=0.01)
    assert samples.throttled / samples.seconds == approx(0.2)
    assert samples.failures.sum() == approx(100 * 300, rel=0.01)
    assert samples.failed_response_sum == approx(0.02 * samples.failures)
    assert not samples.failures[(ends < OUTAGE[0] - 15) | (ends - samples.seconds > OUTAGE[1] + 15)].any()
    assert not samples.classes


def test_exports_are_noticed_though_the_history_ends_in_a_lull(url):
    (samples,), _ = read(url, "job=exported-then-idle")
    assert (samples.completions / samples.seconds).max() == approx(100)


def test_the_users_own_count_of_replicas_wins(prometheus):
    (samples,), _ = read(prometheus, "job=native", series=series("replicas=shop_request_timeout_seconds"))
    assert samples.replicas == approx(30)


def test_replicas_and_failures_reach_the_model(prometheus):
    found = run_json("analyze", prometheus, "--selector", "job=checkout,namespace=prod")
    model = found["stations"][0]["model"]
    assert (model["replicas_now"], model["capacity_per_replica"]) == approx((2, 75), rel=0.02)
    assert "outage" in [notice["code"] for notice in found["notices"]]


def test_one_name_in_two_namespaces_is_two_stations(url):
    stations, _ = read(url, "job=checkout", step=60)
    assert {one.station: rate(one) for one in stations} == approx(
        {f"prod/{NAME}": 100, f"staging/{NAME}": 1}, rel=0.01
    )


def test_outside_kubernetes_an_instance_is_a_replica(url):
    (samples,), _ = read(url, "job=plain")
    assert samples.replicas == approx(2)
    assert (rate(samples), rate(samples, "busy")) == approx((100, 0.5))
    assert samples.servers is None and samples.failures is None


def test_a_containers_own_timestamps_and_its_limit_from_kube_state_metrics(url):
    (samples,), _ = read(url, "job=kubelet,pod=limited")
    assert samples.busy / samples.seconds == approx(0.5, rel=0.01)
    assert samples.servers == approx(2)
    (samples,), report = read(url, "pod=unlimited")
    assert samples.servers is None
    assert any("kube_pod_container_resource_limits" in text for text in report.assumptions)


@pytest.mark.parametrize(
    "options", [{}, {"step": 120}, {"series": series("duration=shop_rpc_duration_seconds")}]
)
def test_a_native_histogram_is_found_beside_a_gauge_and_the_servers_own(prometheus, options):
    (samples,), _ = read(prometheus, "job=native", **options)
    assert samples.station == "shop_rpc_duration_seconds"
    assert (rate(samples), response(samples)) == approx((100, 0.02))
    shares = samples.buckets.counts.sum(axis=0) / samples.completions.sum()
    assert dict(
        zip(samples.buckets.bounds[shares > 1e-9].round(9), shares[shares > 1e-9], strict=True)
    ) == approx({2**-7: 0.25, 2**-6: 0.75})


def test_a_classic_histogram_goes_on_as_a_native_one(prometheus):
    (samples,), _ = read(prometheus, "job=migrated")
    assert samples.seconds.sum() == SPAN
    assert samples.completions / samples.seconds == approx(100)


@pytest.mark.parametrize("selector", ["service.name=dotted", '{"service.name"="dotted"}'])
def test_dotted_names_keep_their_selector(victoria, selector):
    (samples,), _ = read(victoria, selector)
    assert (rate(samples), response(samples), samples.failures.sum()) == approx((100, 0.02, 0))
    assert list(samples.classes) == ["/cart"]


def test_prometheus_3_is_asked_for_dotted_names_in_quotes(victoria):
    """A gateway with the grammar of Prometheus 3, in which a name with a dot may stand only in quotes."""

    def gateway(request):
        asked = parse_qs(urlsplit(request.path).query)
        outside_quotes = "".join(asked.get("query", asked.get("match[]", [""]))[0].split('"')[::2])
        if "." in outside_quotes:
            return 400, '{"status":"error","error":"parse error: unexpected character: \'.\'"}', {}
        with urlopen(victoria + request.path.replace("%22service.name%22", "service.name")) as answer:
            return answer.read().decode()

    with server(gateway) as url:
        (samples,), _ = read(url, "service.name=dotted")
    assert rate(samples) == approx(100)


def test_a_bare_address_is_enough(prometheus):
    found = run_json("analyze", prometheus.removeprefix("http://"), "--selector", "job=relabelled")
    assert found["stations"][0]["measured"]["peak_throughput"] == approx(100)


LIMITS = [
    (
        422,
        "the query exceeded the maximum number of chunks (err-mimir-max-chunks-per-query)",
    ),
    (400, "the total query time range exceeds the limit (err-mimir-max-total-query-length)"),
    (422, "expanding series: the query hit the max number of series limit (limit: 9 series)"),
    (500, "rpc error: code = ResourceExhausted desc = exceeded samples limit: limit 9 violated (got 10)"),
    (
        422,
        f"error when executing query={'x' * 500}: cannot select more than -search.maxSamplesPerQuery=9",
    ),
]


@pytest.mark.parametrize(("status", "error"), LIMITS)
def test_a_range_over_a_limit_is_split_and_the_cause_kept(status, error):
    most = [3]

    def limited(request):
        asked = {
            name: float(v[0]) for name, v in parse_qs(urlsplit(request.path).query).items() if name != "query"
        }
        times = np.arange(asked["start"], asked["end"] + 1).tolist()
        if len(times) > most[0]:
            return status, json.dumps({"status": "error", "error": error}), {}
        result = [{"metric": {}, "values": [[t, str(t)] for t in times]}]
        return json.dumps({"status": "success", "data": {"result": result}})

    with server(limited) as url:
        api = Api(url, CounterOptions(), ReadReport(), sleep=None)
        assert api.range("x", Grid(0, 1, 10))[0].values.tolist() == list(range(10))
        most[0] = 0
        with pytest.raises(TooMuch) as refusal:
            api.range("x", Grid(0, 1, 10))
    assert error[-40:] in str(refusal.value)
