import gzip
import subprocess
import sys
import threading
from contextlib import ExitStack, nullcontext

import pytest
from distributed import Client

from opanalysis.pipeline import cluster as cluster_module
from tests.pipeline.logs import pool
from tests.support import free_port, run, run_json, wait_until

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def start(stack, *args, installed=True):
    hiding = "" if installed else "import sys; sys.modules.update(opanalysis=None, collectors=None); "
    dask = [sys.executable, "-c", f"{hiding}from dask.__main__ import main; main()"]
    process = subprocess.Popen([*dask, *args, *LOOPBACK], stderr=subprocess.DEVNULL)
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


@pytest.fixture(scope="module")
def cluster():
    """A real scheduler, which lacks our package, and two worker processes."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:
        scheduler = start(stack, "scheduler", "--port", str(port), installed=False)
        workers = {
            name: start(stack, "worker", address, "--nthreads", "1", "--no-nanny", "--name", name)
            for name in "ab"
        }
        client = stack.enter_context(Client(address, timeout=60, set_as_default=False))
        client.wait_for_workers(2, timeout=60)
        yield address, client, workers | {"scheduler": scheduler}


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    lines = pool(40_000).splitlines(keepends=True)
    lines.insert(30_000, "not a request\n")
    path = tmp_path_factory.mktemp("cluster") / "access.log"
    path.write_text("".join(lines))
    return path, run_json("analyze", path)


def assert_same(spread, alone):
    assert spread["input"]["requests"] == alone["input"]["requests"] == 40_000
    assert spread["input"]["skipped_lines"] == 1
    (one,), (other,) = spread["stations"], alone["stations"]
    assert one["measured"] == pytest.approx(other["measured"])
    for key in ("intervals", "routes"):
        assert one[key] == [pytest.approx(row) for row in other[key]]
    assert one["model"] == pytest.approx(other["model"])
    assert one["model"]["servers"] == 4


@pytest.mark.parametrize("megabytes", [0.3, 1.7, 100])
def test_any_split_gives_the_single_process_result(cluster, log, megabytes):
    spread = run_json("analyze", log[0], "--scheduler", cluster[0], "--piece-size", megabytes)
    assert_same(spread, log[1])
    assert spread["input"]["skipped"] == log[1]["input"]["skipped"]  # line numbers too


def test_files_by_url_compressed_or_not(cluster, log, tmp_path):
    lines = log[0].read_bytes().splitlines(keepends=True)
    (tmp_path / "a.log.1.gz").write_bytes(gzip.compress(b"".join(lines[:15_000]), 1))
    (tmp_path / "a.log").write_bytes(b"".join(lines[15_000:]))
    assert_same(
        run_json("analyze", f"file://{tmp_path}/a.log*", "--scheduler", cluster[0], "--piece-size", 1), log[1]
    )


def test_killing_a_worker_midway_changes_nothing(cluster, log):
    address, client, workers = cluster
    before = client.run(lambda dask_worker: dask_worker.state.executed_count)
    killed_after = []

    def kill_once_it_has_worked():
        def done():
            now = client.run(lambda dask_worker: (dask_worker.name, dask_worker.state.executed_count))
            return sum(count - before[at] for at, (name, count) in now.items() if name == "a")

        killed_after.append(wait_until(done, "a worker to finish a piece"))
        workers["a"].kill()

    killer = threading.Thread(target=kill_once_it_has_worked)
    killer.start()
    spread = run_json("analyze", log[0], "--scheduler", address, "--piece-size", 0.12)
    killer.join()
    assert 0 < killed_after[0] < 15  # of over 30 pieces
    assert_same(spread, log[1])


def test_a_worker_without_the_package_is_named_as_the_cause(cluster, log):
    address, client, _ = cluster
    name = cluster_module.__name__
    client.run(exec, f"import sys, {name} as module; sys.hidden, sys.modules[{name!r}] = module, None", {})
    result = run("analyze", log[0], "--scheduler", address)
    client.run(exec, f"import sys; sys.modules[{name!r}] = sys.hidden", {})
    assert result.exit_code == 1 and "Install opanalysis" in result.stderr


def test_a_scheduler_that_stops_midway_is_one_sentence(cluster, log, monkeypatch):
    address, client, processes = cluster
    client.close()
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 1)
    monkeypatch.setattr(
        "opanalysis.cli.output.meter", lambda *_: nullcontext(lambda _: processes["scheduler"].kill())
    )
    result = run("analyze", log[0], "--scheduler", address, "--piece-size", 0.12)
    assert result.exit_code == 1 and "stopped answering" in result.stderr and result.stderr.count("\n") == 1


def test_without_the_extra_it_says_what_to_install(log, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = run("analyze", log[0], "--scheduler", "tcp://127.0.0.1:1")
    assert result.exit_code == 1 and "pip install '.[cluster]'" in result.stderr
