"""`scan` against a real Prometheus that holds simulated clusters, whose truth is known."""

import csv
import json
import math
import shutil
from datetime import date
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest
from pytest import approx

import opanalysis
from benchmarks.scan.backfill import prometheus
from collectors.counters.prometheus_api import Api
from opanalysis.services import cluster_scan
from tests.counters.support import server
from tests.scan import eras
from tests.scan.eras import SHOP_DAY, by_name, codes
from tests.support import run, run_json


def assert_true_to(era, row, key=None):
    workload, history = era.cluster.truth[key or (row["namespace"], row["name"])]
    assert row["peak_rate"] == approx(history.peak_rate, rel=0.04)
    assert row["replicas"] == history.peak_replicas
    assert row["capacity_per_replica"] == approx(workload.capacity_per_replica, rel=0.15)
    assert row["utilization"] == approx(history.utilization, rel=0.2)
    assert row["fills"] == ("pool" if workload.cpu else "cpu")


def test_every_service_is_found_once_and_the_tightest_is_first(shop):
    found = [(row["namespace"], row["name"]) for row in shop[0]["services"]]
    assert sorted(found, key=str) == sorted(SHOP_DAY.cluster.truth, key=str)
    truly = [SHOP_DAY.cluster.truth[key][1].utilization for key in found[:9]]
    assert found[0] == ("shop", "checkout") and truly == approx(sorted(truly, reverse=True), rel=0.1)


@pytest.mark.parametrize(
    "key", [key for key, (each, _) in SHOP_DAY.cluster.truth.items() if each.peak and each.metrics], ids=str
)
def test_capacity_and_utilization_are_true(shop, key):
    assert_true_to(SHOP_DAY, by_name(shop[0])[key])


def test_replicas_needed_are_those_of_the_textbook(shop):
    """One core at 20 ms is M/M/1, whose p95 is ln 20 / (capacity - rate)."""
    rows = by_name(shop[0])
    for name in ("search", "pages"):
        row = rows["shop", name]
        assert row["min_replicas"] == math.ceil(2 * row["peak_rate"] / (49.5 - math.log(20) / 0.3))


def test_what_needs_attention_is_flagged(shop):
    rows = {name: row for (namespace, name), row in by_name(shop[0]).items() if namespace == "shop"}
    flagged = {
        "autoscaler_max_too_low": "search",
        "autoscaler_target_unreached": "inventory",
        "overprovisioned": "images",
        "idle_service": "legacy",
        "no_request_metrics": "mailer",
        "metric_guessed": "cart-db",
        "target_not_measured": "inventory",
    }
    for code, name in flagged.items():
        assert [name for name, row in rows.items() if code in codes(row)] == [name], code
    assert (rows["search"]["autoscaler_min_replicas"], rows["search"]["autoscaler_max_replicas"]) == (2, 8)
    assert rows["checkout"]["throttled"] == approx(0.3 * rows["checkout"]["cpu_utilization"] ** 6, rel=0.05)
    assert rows["checkout"]["saturates_on"] is None and "growth_too_short" in codes(rows["checkout"])
    outages = {name for name, row in rows.items() for each in row["episodes"] if each["kind"] == "outage"}
    assert outages == {"cart"}


@pytest.mark.parametrize("name", ["search", "inventory"])
def test_analyze_with_the_selector_gives_the_same_answer(url, shop, name):
    row = by_name(shop[0])["shop", name]
    found = run_json(
        "analyze", url, *SHOP_DAY.window, "--since", shop[0]["since"], "--selector", row["selector"]
    )
    model = found["stations"][0]["model"]
    assert model["replicas"] == row["replicas"]
    for key in ("capacity_per_replica", "utilization"):
        assert model[key] == approx(row[key], rel=0.05)
    # A sidecar container that is always nearly full is not what the load fills.
    assert (found["stations"][0]["measured"]["utilization"] or 0) <= (row["cpu_utilization"] or 1) + 0.02


def test_analyze_without_a_selector_says_that_it_left_services_out(url, shop):
    found = run_json("analyze", url, *SHOP_DAY.window, "--since", shop[0]["since"])
    assert any("opanalysis scan" in text for text in found["warnings"])


def test_the_safe_count_is_never_under_the_best_estimate(shop):
    counts = [(row["min_replicas"], row["min_replicas_cautious"]) for row in shop[0]["services"]]
    assert all(safe >= best for best, safe in counts if safe)
    assert any(safe > best for best, safe in counts if safe)


def test_the_csv_and_python_give_the_same_table(url, shop):
    with (shop[1] / "fleet.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["name"] == "checkout"]
    frame = opanalysis.scan(
        url, until=SHOP_DAY.cluster.end, load="2x", slo="p95<300ms", selector="team=payments"
    )
    assert list(frame.columns) == list(rows[0])
    assert list(frame["namespace"]) == ["shop", "staging"]
    assert list(frame["utilization"]) == [float(row["utilization"]) for row in rows]
    assert list(frame["slo_met"]) == [False, True]


def test_filters_and_exit_codes(url):
    staging = ["scan", url, *SHOP_DAY.window, "-n", "stag*"]
    result = run(*staging, "--slo", "p95<300ms")
    assert result.exit_code == 0 and "staging/checkout" in result.stdout and "shop" not in result.stdout
    [row] = run_json(*staging, "--slo", "p95<10ms", exit_code=3)["services"]
    assert row["min_replicas"] is None and "replicas_cannot_meet_target" in codes(row)
    idle = run_json("scan", url, *SHOP_DAY.window, "-l", "job=legacy-svc", "--slo", "mean<1s", exit_code=4)
    assert list(by_name(idle)) == [("shop", "legacy")]


@pytest.mark.parametrize(
    ("flags", "exit_code", "words"),
    [
        (["--since", "1h"], 1, "has no data from"),
        ([*SHOP_DAY.window, "-n", "nowhere"], 1, "no service that the filters match"),
        (["--since", "2999-01-01"], 2, "in the past"),
        (["--parallel", "0"], 2, "--parallel must be"),
        (["-l", "team"], 2, "not a label selector"),
        (["--series", "busy=cpu_seconds_total"], 2, "only duration="),
    ],
)
def test_mistakes_are_named(url, flags, exit_code, words):
    result = run("scan", url, *flags)
    assert result.exit_code == exit_code and words in result.stderr


def test_without_kube_state_metrics_pod_names_tell_the_workloads(url):
    rows = by_name(run_json("scan", url, *eras.NO_STATE_METRICS.window))
    assert rows.keys() == eras.NO_STATE_METRICS.cluster.truth.keys()
    for key, (workload, history) in eras.NO_STATE_METRICS.cluster.truth.items():
        assert (rows[key]["kind"], rows[key]["replicas"]) == (workload.kind, history.peak_replicas)
        assert rows[key]["cpu_limit"] is None
    assert_true_to(eras.NO_STATE_METRICS, rows["shop", "inventory"])


@pytest.mark.parametrize(
    ("era", "name", "most"),
    [
        (eras.RECORDING_RULE, "renamed", None),
        (eras.OLD_LABELS, "api", 3),
        (eras.SCRAPED_TWICE, "api", None),
        (eras.COUNTED_ONLY, "api", None),
    ],
    ids=["recording rule", "old labels", "scraped twice", "no durations"],
)
def test_other_ways_to_scrape_a_cluster(url, era, name, most):
    [row] = run_json("scan", url, *era.window)["services"]
    assert (row["namespace"], row["name"], row["autoscaler_max_replicas"]) == ("prod", name, most)
    assert row["cpu_limit"] == 1
    assert_true_to(era, row, ("prod", "api"))


def test_a_pool_in_which_nobody_waited_leaves_the_cpu_s_capacity_in_doubt(url):
    [row] = run_json("scan", url, *eras.UNSEEN_POOL.window)["services"]
    [(workload, _)] = eras.UNSEEN_POOL.cluster.truth.values()
    assert row["capacity_per_replica_low"] < workload.capacity_per_replica < row["capacity_per_replica"]
    assert "pool_may_fill_first" in codes(row) and "overprovisioned" not in codes(row)


def test_outside_kubernetes_a_job_is_a_service(url):
    billing, silent = run_json("scan", url, *eras.NO_KUBERNETES.window)["services"]
    assert_true_to(eras.NO_KUBERNETES, billing)
    assert (silent["name"], codes(silent)) == (eras.ODD_NAME, {"no_request_metrics"})
    assert "\n,\"'=<img" in run("scan", url, *eras.NO_KUBERNETES.window, "--csv", "-").stdout


def test_growth_dates_the_limit_alike_in_scan_and_whatif(url, tmp_path):
    scan = run_json("scan", url, *eras.GROWING.window)
    [row] = scan["services"]
    assert row["weekly_growth_low"] < 0.1 < row["weekly_growth_high"] < 0.15
    days = (date.fromisoformat(row["saturates_on"]) - date.fromisoformat(row["peak_time"][:10])).days
    assert days == approx(7 * math.log(49.5 / 30, 1.1), rel=0.25)
    assert row["saturates_on_cautious"] < row["saturates_on"]
    source = [url, *eras.GROWING.window, "--since", scan["since"], "--selector", row["selector"]]
    assert run("analyze", *source, "--save", tmp_path / "model.json").exit_code == 0
    growth = run_json("whatif", tmp_path / "model.json")["growth"]
    assert growth["factor"] - 1 == approx(row["weekly_growth"], abs=0.01)
    assert (
        abs((date.fromisoformat(growth["saturates_on"]) - date.fromisoformat(row["saturates_on"])).days) <= 3
    )


def test_a_server_with_a_low_limit_gets_smaller_queries(stored, shop, tmp_path):
    shutil.copytree(stored / "data", tmp_path / "data", ignore=shutil.ignore_patterns("lock", "wal", "*head"))
    with prometheus(tmp_path, "--query.max-samples=1500") as url:
        [row] = run_json("scan", url, *SHOP_DAY.window, "-n", "staging")["services"]
    assert row["capacity_per_replica"] == by_name(shop[0])["staging", "checkout"]["capacity_per_replica"]


def test_only_sums_cross_the_network(url, monkeypatch):
    """A service of a dozen pods and two routes comes back as no more series than it has buckets."""
    sizes, fetch = [], Api.range

    def counted(*arguments):
        sizes.append(len(found := fetch(*arguments)))
        return found

    monkeypatch.setattr(Api, "range", counted)
    run_json("scan", url, *SHOP_DAY.window, "-l", "job=search-svc")
    assert max(sizes) == 6


def test_one_failure_does_not_end_the_scan(url, monkeypatch):
    def gateway(request):
        if "query_range" in request.path and "staging" in request.path:
            return 400, json.dumps({"status": "error", "error": "tenant is frozen"}), {}
        try:
            return urlopen(url + request.path).read().decode()
        except HTTPError as error:
            return error.code, error.read(), {}

    with server(gateway) as address:
        rows = run_json("scan", address, *SHOP_DAY.window, "-l", "team=payments")["services"]
    assert rows[0]["capacity_per_replica"] and "tenant is frozen" in rows[1]["notices"][0]["text"]
    monkeypatch.setattr(cluster_scan, "examine", lambda *arguments, **options: 1 / 0)
    rows = run_json("scan", url, *SHOP_DAY.window, "-l", "team=payments")["services"]
    assert [codes(row) for row in rows] == [{"service_failed"}] * 2
