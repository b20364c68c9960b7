"""Summaries of load tests. The fixtures are the real tools' reports on four workers that take 20 ms."""

import json
from pathlib import Path

import pytest
from pytest import approx

from collectors.errors import InputError
from tests.counters.support import rate, read, response
from tests.support import run, run_json

FIXTURES = Path(__file__).parent / "fixtures"
LEVELS = [(1, 10, 100), (2, 19, 105), (4, 36, 111), (8, 60, 133), (16, 75, 213)]
USERS, RATES, MILLISECONDS = map(list, zip(*LEVELS, strict=True))
JMETER = "Label,# Samples,Average,Median,Min,Max,Error %,Throughput,Received KB/sec\n"


def table(header, row):
    rows = (row.format(u=u, x=x, r=r, n=30 * x, e=3 * x, s=r / 1000, half=x / 2) for u, x, r in LEVELS)
    return "\n".join([header, *rows, ""])


def assert_levels(samples):
    assert samples.users.tolist() == USERS
    assert samples.completions / samples.seconds == approx(RATES)
    assert 1000 * samples.response_sum / samples.completions == approx(MILLISECONDS)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("VUs,RPS,Avg (ms),p95 (ms)", "{u},{x},{r},999"),
        ("Number of Users,Throughput (req/sec),Average Response Time (s)", "{u},{x},{s}"),
        ("threads,connections,req/s,latency", "2,{u},{x},{r}ms"),
        ("users,throughput,latency", "{u},{x},{r}"),
        ("users,throughput,mean", "{u},{x},{s}"),
        ("users,rps,duration,avg_latency_ms", "{u},{x},60s,{r}"),
        ("clients,requests,duration_s,mean_latency_ms", "{u},{n},30,{r}"),
        ("users,rps,connect_latency_ms,db_latency_ms,latency_ms", "{u},{x},1,2,{r}"),
        ("max_concurrency,request_throughput,output_throughput,mean_ttft_ms,mean_e2el_ms", "{u},{x},9,1,{r}"),
        ("vus,http_reqs_rate,http_req_duration_avg,http_req_duration_p95", "{u},{x},{r},999"),
        ("users,endpoint,rps,latency_ms", "{u},/a,{half},{r}\n{u},/b,{half},{r}"),
        ("| Users | Req/s | Avg latency |\n|---|--:|---|", "| {u} | {x} | {r} ms |"),
        (JMETER.strip(), "Shop - {u} users,{n},{r},1,1,999,0.00%,{x},7"),
        ("", '{{"users": {u}, "rps": {x}, "latency_ms": {r}}}'),
    ],
)
def test_a_table_of_levels_needs_no_flags(tmp_path, header, row):
    stations, report = read(tmp_path, table(header, row))
    assert_levels(*stations.values())
    assert not report.warnings


@pytest.mark.parametrize(
    ("header", "cell", "share"),
    [
        ("Errors %", "10", 0.1),
        ("error_rate", "10%", 0.1),
        ("errors", "{e}", 0.1),
        ("error_rate", "0.1", None),
    ],
)
def test_failures_are_read_only_where_their_unit_is_clear(tmp_path, header, cell, share):
    (samples,) = read(tmp_path, table(f"users,requests,rps,{header}", "{u},{n},{x}," + cell))[0].values()
    assert samples.failures / samples.completions == approx(share) if share else samples.failures is None


def test_users_who_pause_are_not_all_in_flight(tmp_path):
    stations, report = read(tmp_path, table("users,rps,latency", "{u}0,{x},{r}"))
    (samples,) = stations.values()
    assert samples.in_flight is None and samples.users.tolist() == [10 * users for users in USERS]
    assert "read in ms" in report.warnings[0]


def test_a_summary_for_each_level_with_the_users_in_its_name(tmp_path):
    for users, per_second, ms in LEVELS:
        rows = "".join(f"{name},{users * 50},{ms},1,1,999,0.00%,{per_second / 2},7\n" for name in "ab")
        (tmp_path / f"shop-{users}users.csv").write_text(JMETER + rows)
    measured = run_json("whatif", *sorted(tmp_path.iterdir()))["scalability"]["measured"]
    assert [one["concurrency"] for one in measured] == USERS
    assert [one["throughput"] for one in measured] == approx(RATES)


def test_locusts_methods_of_one_name_are_one_run(tmp_path):
    text = "Type,Name,# requests,# failures,Average response time,Average Content Size,Requests/s\n"
    text += "GET,/a,300,30,100,7,3\nPOST,/a,100,10,500,7,1\nNone,Total,400,40,200,7,4\n"
    (samples,) = read(tmp_path, text)[0].values()
    assert (rate(samples), response(samples), rate(samples, "failures")) == approx((4, 0.2, 0.4))


@pytest.mark.parametrize(("name", "last"), [("wrk.txt", 184), ("ab.txt", 155.56), ("k6.txt", 180.48302)])
def test_printed_reports_one_after_another(name, last):
    (samples,) = read(FIXTURES / name)[0].values()
    assert samples.users.tolist() == [2, 4, 8, 16]
    assert samples.response_sum / samples.seconds == approx(samples.users, rel=0.05)  # Little's law
    assert (samples.completions / samples.seconds)[-1] == approx(last)
    assert samples.failures / samples.completions == approx(0.05, abs=0.005)


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("hey.txt", (200, 10, 164.8433, 0.0233)),
        ("k6-export.json", (351, 17, 173.515027, 0.02275945)),
        ("k6-handle-summary.json", (340, 17, 168.250731, 0.02345733)),
    ],
)
def test_one_run(name, figures):
    (samples,) = read(FIXTURES / name)[0].values()
    assert (*samples.completions, *samples.failures, rate(samples), response(samples)) == approx(figures)


def test_pgbench(tmp_path):
    report = (
        "number of clients: {u}\nnumber of threads: 1\nnumber of transactions actually processed: {n}\n"
        "latency average = {r}.000 ms\ntps = {x}.000000 (without initial connection time)"
    )
    assert_levels(*read(tmp_path, table("", report))[0].values())


def test_what_a_report_hides_is_said(tmp_path):
    errors = "  Socket errors: connect 0, read 0, write 0, timeout 12\nRequests/sec"
    text = (FIXTURES / "wrk.txt").read_text().replace("Requests/sec", errors, 1)
    assert "12 requests" in read(tmp_path, text)[1].warnings[0]
    summary = json.loads((FIXTURES / "k6-export.json").read_text())
    summary["metrics"]["vus"]["min"] = 1
    assert "varied" in read(tmp_path, json.dumps(summary))[1].warnings[0]
    with pytest.raises(InputError, match="no whole summary"):
        read(tmp_path, json.dumps(summary)[:-9])


def test_a_table_with_response_times_answers_a_target(tmp_path):
    (path := tmp_path / "levels.csv").write_text(table("users,rps,latency_ms", "{u},{x},{r}"))
    assert run("whatif", path, "--rate", "30", "--slo", "mean<1s").exit_code == 0


@pytest.mark.parametrize(
    ("rows", "per_second"),
    [
        ("a,300,100,1,1,9,0%,3,7\nb,100,500,1,1,9,0%,1,7\nKokku,400,200,1,1,9,0%,4,7\n", 4),
        ("a,300,100,1,1,9,0%,3,7\nGesamt,300,100,1,1,9,0%,3,7\n", 3),
        ("a,300,100,1,1,9,0%,3,7\nb,300,500,1,1,9,0%,3,7\n", 6),
    ],
)
def test_a_total_is_known_in_any_language(tmp_path, rows, per_second):
    assert rate(*read(tmp_path, f"```\n{JMETER}{rows}```\n")[0].values()) == approx(per_second)
