"""The rig against real servers. Only lower bounds on time are asserted, which a busy machine cannot break."""

import re
import socket

import pytest

from benchmarks.accuracy.cases import Case
from benchmarks.accuracy.sections import RIG
from benchmarks.rig import Outcome, Request, Route, Step, Workload, gunicorn, haproxy, nginx, plan, send
from benchmarks.rig.__main__ import Phase, phases_of, truth_of
from benchmarks.rig.systems import SYSTEMS
from tests.support import program, wait_until


def lines_of(log, count):
    wait_until(lambda: log.read_text().count("\n") >= count, f"{count} lines in {log}")
    return log.read_text().splitlines()


def test_plan_has_the_asked_rates_work_batches_and_slow_clients():
    workload = Workload((Route("/a", 0.01, 0, weight=3), Route("/b", 0.05, 1)), mean_batch=3, slow_share=0.2)
    steps = [Step(100, 200), Step(0, 100), Step(300, 100)]
    requests = plan(workload, steps)
    assert requests == plan(workload, steps) != plan(workload, steps, seed=1)
    per_100_seconds = [sum(start <= r.at < start + 100 for r in requests) for start in range(0, 400, 100)]
    assert per_100_seconds == pytest.approx([10_000, 10_000, 0, 30_000], rel=0.07)
    assert len(requests) / len({r.at for r in requests}) == pytest.approx(3, rel=0.03)
    assert sum(r.stall > 0 for r in requests) / len(requests) == pytest.approx(0.2, rel=0.05)
    assert len(requests) / sum(r.work for r in requests) == pytest.approx(workload.capacity(1), rel=0.03)


def test_nginx_logs_a_queue_a_static_file_and_a_slow_client():
    program("nginx")
    requests = [
        Request(0, "/static/a", 0),
        Request(0, "/slow", 0, stall=0.2),
        *[Request(0, "/app", 0.05)] * 4,
    ]
    with gunicorn(1) as pool, nginx([pool.port]) as proxy:
        outcomes = send(proxy.port, requests)
        lines = lines_of(proxy.log, 6)
    assert [outcome.ok for outcome in outcomes] == [True] * 6
    assert max(outcome.response for outcome in outcomes) >= 0.2
    assert ["urt=-" in line for line in lines] == ["/static" in line for line in lines]
    assert min(float(re.search(r" rt=(\S+)", line)[1]) for line in lines if "/app" in line) >= 0.049
    assert not pool.folder.exists()
    assert None not in (pool.process.poll(), proxy.process.poll())


def test_pool_resizes_and_nginx_reopens_its_log(tmp_path):
    program("nginx")
    with gunicorn(1) as pool, nginx([pool.port] * 2, log=tmp_path / "access.log") as proxy:
        proxy.log.rename(tmp_path / "access.log.1")
        proxy.reopen_log()
        for workers in (3, 2):
            pool.resize(workers)
            assert pool.workers == workers
        wait_until(lambda: send(proxy.port, [Request(0, "/a", 0)]) and proxy.log.read_text(), "a line")
    assert f"ua=127.0.0.1:{pool.port}" in proxy.log.read_text()


def test_haproxy_logs_only_the_load():
    program("haproxy")
    with gunicorn(1) as pool, haproxy([pool.port], maxconn=1) as proxy:
        assert all(outcome.ok for outcome in send(proxy.port, [Request(0, "/app", 0.02)] * 3))
        lines = lines_of(proxy.log, 3)
    assert len(lines) == 3
    assert all(int(re.search(r"app/app1 \d+/\d+/\d+/\d+/(\d+) 200", line)[1]) >= 19 for line in lines)


def test_refused_connection_is_a_failed_outcome():
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        [outcome] = send(not_listening.getsockname()[1], [Request(0, "/a", 0)])
    assert not outcome.ok


def test_truth_reads_haproxy_timers_and_not_its_connection_counts():
    line = (
        "<134>Dec 21 17:25:46 localhost haproxy[1]: 127.0.0.1:46262 [21/Dec/2026:17:25:46.813] web app/app1 "
        '0/0/1/141/142 200 98 - - ---- 2/2/0/0/0 0/0 "GET /convert/2280 HTTP/1.1"\n'
    )
    phase = Phase("gated", 9, [], [Outcome(0, 0, 0.142, True)], line * 100)
    [point] = truth_of([phase, phase], seconds=10)["measured"]
    assert (point["rate"], point["mean"], point["p95"]) == (10, 0.142, 0.142)


@pytest.mark.parametrize("name", SYSTEMS)
def test_stored_recording_holds_every_request_of_its_plan(name):
    case = Case.read(RIG / name)
    training, *measured = phases_of(name, seconds=282, seed=12)
    assert case.log.count("\n") == len(training.requests)
    rates = [len(phase.requests) / 282 for phase in measured]
    assert [point["rate"] for point in case.points] == pytest.approx(rates, rel=1e-5)
