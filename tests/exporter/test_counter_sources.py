"""Polling the metrics page of a real prometheus-client server."""

import pytest
from prometheus_client import CollectorRegistry, Gauge, Histogram, start_http_server

from collectors.counters import CounterOptions
from opanalysis.errors import ParameterError
from opanalysis.exporter.server_gauge import ServerGauge


@pytest.fixture
def application():
    registry = CollectorRegistry()
    server, _ = start_http_server(0, "127.0.0.1", registry)
    server.registry, server.url = registry, f"http://127.0.0.1:{server.server_port}/metrics"
    server.durations = Histogram("http_request_duration_seconds", "", registry=registry, buckets=[0.1, 1])
    yield server
    server.shutdown()
    server.server_close()


def poll(watch, application, times):
    for _ in range(times):
        for _ in range(50):
            application.durations.observe(0.2)
        for feed in watch.sidecar.feeds:
            feed.fetch(lambda: watch.now + 5)
        page = watch.step(5)
    return page


def test_a_histogram_gives_counters_gauges_and_a_model(watch, application):
    watch.start(f"api={application.url}", settings={"servers": 4})
    page = poll(watch, application, 21)
    assert page("requests_total", station="api") == page("request_duration_seconds_bucket", le="1.0") == 1000
    assert page("request_duration_seconds_bucket", le="0.1") == 0
    gauges = [page(name) for name in ("throughput_per_second", "response_seconds", "in_system")]
    assert gauges == pytest.approx([10, 0.2, 2])
    assert page.mean_at("1") == pytest.approx(0.2, rel=0.1)


def test_a_page_that_stops_answering_is_down_and_not_idle(watch, application):
    watch.start(application.url.replace("//", "//user:secret@"))
    assert poll(watch, application, 3)("source_up") == 1
    application.shutdown()
    application.server_close()
    page = poll(watch, application, 1)
    assert (page("source_up"), page("throughput_per_second"), page("requests_total")) == (0, None, 100)
    assert "secret" not in page.text + watch.state.read_text()


def test_two_unnamed_pages_are_not_added_together(watch, application):
    watch.start(application.url, application.url.replace("/metrics", "/other"))
    page = poll(watch, application, 3)
    assert [each.value for each in page.samples if each.name == "opanalysis_requests_total"] == [100, 100]


def test_the_number_of_workers_from_a_series(application):
    workers = Gauge("workers", "", ["state"], registry=application.registry)
    workers.labels("busy").set(3)
    workers.labels("idle").set(5)
    Gauge("workers_limit", "", registry=application.registry).set(99)
    found = {}
    for series in ("workers", 'workers{state="idle"}', "absent"):
        gauge = ServerGauge(f"{application.url}#{series}", CounterOptions())
        gauge.fetch(lambda: 0.0)
        found[series] = gauge.servers
    assert list(found.values()) == [8, 5, None]
    with pytest.raises(ParameterError, match="name of the series"):
        ServerGauge(application.url, CounterOptions())
