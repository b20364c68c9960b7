"""What backfilling cannot hold: native histograms, dotted names, and VictoriaMetrics."""

import subprocess
import time
from urllib.request import urlopen

import numpy as np
from pytest import approx

from benchmarks.scan.backfill import prometheus
from collectors.cluster.catalog import Catalog
from collectors.cluster.discovery import discover
from collectors.cluster.request_metrics import request_metrics
from collectors.cluster.service_history import read_service
from collectors.counters.counter_settings import CounterOptions
from collectors.counters.prometheus_api import Api
from collectors.report import ReadReport
from tests.counters import remote_write
from tests.support import free_port, program, wait_until

START = (int(time.time()) - 3 * 3600) // 60 * 60
ELAPSED = np.arange(0, 1801, 15)
TIMES = START + ELAPSED


def read(url):
    """Each service's samples, by its title."""
    options, report = CounterOptions(), ReadReport()
    catalog = Catalog(Api(url, options, report), START - 86400, START + 3600)
    services = discover(catalog, request_metrics(catalog.names, options, report), (), (), report.warn)
    assert report.warnings == []
    return {service.title: read_service(catalog, service).samples for service in services}


def summary(name, labels, counts, kept=slice(None)):
    for part, scale in (("count", 1), ("sum", 0.05)):
        yield remote_write.floats(f"{name}_{part}", labels, TIMES[kept], (counts * scale)[kept])


def assert_steady(samples, rate, replicas, rel=0.01):
    assert len(samples) >= 10
    assert samples.completions / samples.seconds == approx(rate, rel=rel)
    assert samples.response_sum / samples.completions == approx(0.05, rel=0.01)
    assert samples.replicas == approx(replicas)


def ordinary():
    name = "http_server_request_duration_seconds"
    # An SDK pushes each minute to a collector, which is itself a pod and is scraped four times as often.
    for instance in "ab":
        labels = {"exported_job": "shop/cart", "exported_instance": instance, "job": "collector"}
        labels |= {"namespace": "otel", "pod": "collector-0", "instance": "10.0.0.1:8889"}
        yield from summary(name, labels, 50.0 * (ELAPSED // 60 * 60))
    # The admin port is HTTP, and the work is gRPC.
    yield from summary(name, {"job": "ledger", "instance": "a"}, 0.2 * ELAPSED)
    yield from summary("grpc_server_handling_seconds", {"job": "ledger", "instance": "a"}, 80.0 * ELAPSED)
    for code, rate in (("OK", 72.0), ("Unavailable", 8.0)):
        labels = {"job": "ledger", "instance": "a", "grpc_code": code}
        yield remote_write.floats("grpc_server_handled_total", labels, TIMES, rate * ELAPSED)


def assert_ordinary(found):
    assert_steady(found["shop/cart"], 100, 2)
    assert_steady(found["ledger"], 80, 1)
    assert found["ledger"].failures / found["ledger"].completions == approx(0.1, rel=0.01)


def test_native_histograms_and_relayed_series(tmp_path):
    program("prometheus")
    flags = ("--enable-feature=native-histograms", "--web.enable-remote-write-receiver")
    counts = np.outer(ELAPSED, [30, 10])
    series = [
        remote_write.native(
            "http_request_duration_seconds",
            {"job": "native", "instance": instance, "code": code},
            TIMES,
            counts,
            counts.sum(axis=1) * 0.05,
            first_bucket=-4,
            schema=0,
        )
        for instance, code in (("a", "200"), ("b", "200"), ("b", "500"))
    ]
    with prometheus(tmp_path, *flags) as url:
        remote_write.write(url, [*series, *ordinary()])
        found = read(url)
    assert found.keys() == {"native", "shop/cart", "ledger"}
    assert_ordinary(found)
    native = found["native"]
    assert_steady(native, 120, 2)
    assert native.failures / native.seconds == approx(40, rel=0.01)
    quick = native.buckets.counts[:, native.buckets.bounds <= 2**-4].sum(axis=1)
    assert quick / native.completions == approx(0.75, rel=0.01)


def test_victoria_metrics_with_dotted_names(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    url = f"http://{address}"
    command = [program("victoria-metrics"), f"-storageDataPath={tmp_path}", f"-httpListenAddr={address}"]
    dotted = []
    for pod in ("web-7d9f8b6c5d-x2x4z", "web-7d9f8b6c5d-k7k2p"):
        labels = {"k8s.namespace.name": "prod", "k8s.pod.name": pod, "service.name": "web"}
        for route, rate in (("/", 30.0), ("/healthz", 5.0)):
            dotted += summary("http.server.request.duration", labels | {"http.route": route}, rate * ELAPSED)

    def is_indexed():
        urlopen(f"{url}/internal/force_flush").close()
        return b"grpc_server_handled" in urlopen(f"{url}/api/v1/label/__name__/values?start={START}").read()

    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            wait_until(lambda: urlopen(f"{url}/health").read(), "VictoriaMetrics")
            remote_write.write(url, [*dotted, *ordinary()])
            wait_until(is_indexed, "the samples")
            found = read(url)
        finally:
            process.terminate()
    assert found.keys() == {"prod/web", "shop/cart", "ledger"}
    assert_steady(found["prod/web"], 60, 2)
    assert_ordinary(found)
