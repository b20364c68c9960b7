"""Prometheus pages: presets, named series and buckets."""

import pytest
from prometheus_client import CollectorRegistry, Histogram, Summary, generate_latest
from prometheus_client.openmetrics.exposition import generate_latest as open_metrics
from pytest import approx

from collectors.errors import InputError
from tests.counters.support import polled, rate, requests, response, series
from tests.support import run, shared


def growing(template, **options):
    """Poll a page whose `@N` values grow by N in ten seconds."""

    def page(times):
        lines = (line.strip().rpartition(" ") for line in template.strip().splitlines())
        return "".join(f"{name} {float(v[1:]) * times if v[0] == '@' else v}\n" for name, _, v in lines)

    return polled({0: page(7), 10: page(8)}, **options)


@pytest.mark.parametrize("render", [generate_latest, open_metrics])
def test_a_real_clients_histogram_needs_no_flags(render):
    registry = CollectorRegistry()
    timer = Histogram("http_request_duration_seconds", "", ["handler"], buckets=[0.1, 1], registry=registry)
    before = render(registry).decode()
    for handler, seconds in [("/a", 0.05), ("/a", 0.5), ('/"}b\\', 2.0), ("/metrics", 9.0)]:
        timer.labels(handler).observe(seconds, {"trace": "1"})
    samples = polled({0: before, 10: render(registry).decode()})[0]["http_request_duration_seconds"]
    assert (samples.completions[0], samples.response_sum[0]) == approx((3, 2.55))
    assert samples.buckets.bounds.tolist() == [0.1, 1, float("inf")]
    assert samples.buckets.counts.tolist() == [[1, 1, 1]]
    assert {name: part.completions[0] for name, part in samples.classes.items()} == {"/a": 2, '/"}b\\': 1}


def test_a_summary_of_any_name_is_found_and_its_unit_read():
    registry = CollectorRegistry()
    Summary("go_gc_duration_seconds", "", registry=registry)
    Summary("http_client_request_seconds", "", registry=registry)
    timer = Summary("shop_request_latency_milliseconds", "", registry=registry)
    before = generate_latest(registry).decode()
    timer.observe(40)
    stations, _ = polled({0: before, 10: generate_latest(registry).decode()})
    assert response(stations["shop_request_latency_milliseconds"]) == approx(0.04)


def test_histograms_with_different_buckets_add_at_the_bounds_they_share():
    page = """x_request_seconds_count @4
        x_request_seconds_sum @1
        x_request_seconds_bucket{v="1",le="0.1"} @1
        x_request_seconds_bucket{v="1",le="1"} @1
        x_request_seconds_bucket{v="1",le="+Inf"} @2
        x_request_seconds_bucket{v="2",le="1.0"} @2
        x_request_seconds_bucket{v="2",le="+Inf"} @2"""
    assert growing(page)[0]["x_request_seconds"].buckets.counts.tolist() == [[3, 1]]


PRESETS = {
    "node disk": (
        """node_disk_reads_completed_total{device="sda"} @60
        node_disk_writes_completed_total{device="sda"} @40
        node_disk_reads_completed_total{device="sda1"} @60
        node_disk_reads_completed_total{device="sdb"} 0
        node_disk_read_time_seconds_total{device="sda"} @3
        node_disk_write_time_seconds_total{device="sda"} @2
        node_disk_io_time_seconds_total{device="sda"} @4""",
        "sda",
        {"completions": 100, "response_sum": 5, "busy": 4},
    ),
    "node cpu": (
        """node_cpu_seconds_total{cpu="0",mode="user"} @3
        node_cpu_seconds_total{cpu="0",mode="idle"} @7
        node_cpu_seconds_total{cpu="1",mode="system"} @2
        node_cpu_seconds_total{cpu="1",mode="iowait"} @1
        node_cpu_seconds_total{cpu="1",mode="idle"} @7""",
        "cpu",
        {"busy": 5, "servers": 2},
    ),
    "cadvisor": (
        """container_cpu_usage_seconds_total{namespace="n",pod="p",container="app",cpu="total"} @4
        container_cpu_cfs_throttled_seconds_total{namespace="n",pod="p",container="app"} @1
        container_spec_cpu_quota{namespace="n",pod="p",container="app"} 50000
        container_spec_cpu_period{namespace="n",pod="p",container="app"} 100000""",
        "n/p",
        {"busy": 4, "throttled": 1, "servers": 0.5},
    ),
    "haproxy": (
        """haproxy_backend_http_responses_total{proxy="app",code="2xx"} @90
        haproxy_backend_http_responses_total{proxy="app",code="5xx"} @10
        haproxy_backend_queue_time_average_seconds{proxy="app"} 0.05
        haproxy_backend_response_time_average_seconds{proxy="app"} 0.2""",
        "app",
        {"completions": 100, "failures": 10, "response_sum": 25, "wait_sum": 5},
    ),
    "postgres": (
        """pg_stat_database_xact_commit{datname="shop"} @95
        pg_stat_database_xact_rollback{datname="shop"} @5
        pg_stat_database_active_time_seconds_total{datname="shop"} @2""",
        "postgres transactions",
        {"completions": 100, "response_sum": 2, "busy": None},
    ),
    "pgbouncer": (
        """pgbouncer_stats_sql_transactions_pooled_total{database="shop"} @100
        pgbouncer_stats_sql_transactions_pooled_total{database="pgbouncer"} @1
        pgbouncer_stats_server_in_transaction_seconds_total{database="shop"} @20
        pgbouncer_stats_client_wait_seconds_total{database="shop"} @5
        pgbouncer_databases_pool_size{database="shop_prod",name="shop"} 4""",
        "shop",
        {"completions": 100, "busy": 20, "response_sum": 25, "servers": 4},
    ),
    "redis": (
        """redis_up 1
        redis_commands_total{cmd="get"} @100
        redis_commands_total{cmd="exec"} @50
        redis_commands_duration_seconds_total{cmd="get"} @2
        redis_commands_duration_seconds_total{cmd="exec"} @2""",
        "redis",
        {"completions": 100, "busy": 2, "servers": None, "response_sum": None},
    ),
    "redis, by its main thread": (
        """redis_up 1
        redis_commands_total{cmd="get"} @100
        redis_commands_duration_seconds_total{cmd="get"} @1
        redis_cpu_user_main_thread_seconds_total @2
        redis_cpu_sys_main_thread_seconds_total @3
        redis_cpu_user_seconds_total @4
        redis_cpu_sys_seconds_total @4""",
        "redis",
        {"completions": 100, "busy": 5, "servers": 1},
    ),
    "redis, by its process": (
        """redis_up 1
        redis_commands_total{cmd="get"} @100
        redis_cpu_user_seconds_total @4
        redis_cpu_sys_seconds_total @4""",
        "redis",
        {"completions": 100, "busy": 8, "servers": 1},
    ),
    "istio": (
        """istio_request_duration_milliseconds_count{reporter="source",destination_workload="w"} @100
        istio_request_duration_milliseconds_count{reporter="destination",destination_workload="w"} @100
        istio_request_duration_milliseconds_sum{reporter="destination",destination_workload="w"} @2000""",
        "w",
        {"completions": 100, "response_sum": 2},
    ),
}


@pytest.mark.parametrize("preset", PRESETS)
def test_presets(preset):
    page, name, expected = PRESETS[preset]
    stations, _ = growing(page)
    assert list(stations) == [name]
    columns = {column: getattr(stations[name], column) for column in expected}
    assert {column: None if v is None else v[0] for column, v in columns.items()} == approx(expected)


def test_samples_with_their_own_timestamps_use_them():
    line = 'container_cpu_usage_seconds_total{{name="web"}} {} {}\n'
    old, new = line.format(0, 1700000000000), line.format(10, 1700000020000)
    assert rate(polled({0: old, 10: old, 25: new})[0]["web"], "busy") == approx(0.5)


def test_any_series_can_play_any_role():
    page = """jobs_total{queue="a"} @100
        jobs_total{queue="b"} @900
        spent{queue="a"} @5000
        workers{queue="a"} 3"""
    chosen = series("completions=jobs_total", "busy=spent:ms", "servers=workers")
    samples = growing(page, series=chosen, selector="queue=a")[0]["jobs_total"]
    assert (samples.completions[0], samples.busy[0], samples.servers[0]) == approx((100, 5, 3))
    assert list(growing(page, series=chosen, station_label="queue")[0]) == ["b", "a"]


def test_a_named_series_joins_the_histogram_that_was_found():
    pages = {t: requests(t) + f"process_cpu_seconds_total {t / 2}\n" for t in (0, 10)}
    (samples,) = polled(pages, series=series("busy=process_cpu_seconds_total"))[0].values()
    assert (rate(samples), rate(samples, "busy")) == approx((1, 0.5))


def test_classes_are_bounded_and_still_add_up():
    pages = {t: "".join(requests(t, labels=f'path="/{n}"') for n in range(300)) for t in (0, 10)}
    (samples,) = polled(pages)[0].values()
    assert len(samples.classes) == 51
    assert sum(part.completions[0] for part in samples.classes.values()) == samples.completions[0] == 3000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preset": "redis"}, "no series of the preset redis"),
        ({"selector": "job=x"}, "no series matches"),
        ({"series": series("completions=nope_total")}, "no series named nope_total"),
        ({"series": series("duration=nope")}, "no series named nope"),
        ({"series": series("throughput=rate(x[1m])")}, "cannot evaluate"),
        ({"series": series("completions=rate(x[1m])")}, "already a rate"),
    ],
)
def test_a_choice_that_finds_nothing_says_so(options, message):
    with pytest.raises(InputError, match=message):
        polled({0: requests(1)}, **options)


@pytest.mark.parametrize("flag", [("--series", "speed=x"), ("--selector", 'a=~"("'), ("--preset", "nope")])
def test_a_malformed_option_is_wrong_usage(flag, tmp_path):
    assert run("record", "linux:cpu", "-o", tmp_path / "out", *flag).exit_code == 2


@pytest.mark.parametrize(
    ("name", "station"),
    [
        ("coredns", "coredns_dns_request_duration_seconds"),
        ("haproxy_2.3", "proxy1"),
        ("node_exporter", "sda"),
        ("spring_boot2", "http_server_requests_seconds"),
        ("traefik_2.2", "web"),
    ],
)
def test_public_pages_need_no_flags(name, station):
    page = shared(f"outside/counters/metrics/{name}.prom").read_text()
    stations, report = polled({0: page, 10: page})
    assert stations[station].completions.tolist() == [0]
    assert not report.skipped
