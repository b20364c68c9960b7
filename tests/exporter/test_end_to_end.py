"""Real nginx, gunicorn, logrotate and Prometheus around a `serve` that is killed midway."""

import json
import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from urllib.parse import urlencode
from urllib.request import urlopen

import yaml

from benchmarks.rig import Route, Step, Workload, gunicorn, nginx, plan, send
from tests.exporter.harness import append
from tests.support import ROOT, free_port, program, wait_until

WORKLOAD = Workload((Route("/api", 0.04),))
VARIABLES = {"$station": "shop", "$instance": ".*", "$load": "1", "$__rate_interval": "1m"}


@contextmanager
def prometheus(folder, target):
    """Yields a function from a query to its values."""
    address = f"127.0.0.1:{free_port()}"
    pod = {"targets": [f"127.0.0.1:{target}"], "labels": {"app": "shop"}}
    config = {
        "global": {"scrape_interval": "500ms", "evaluation_interval": "1s"},
        "rule_files": [str(ROOT / "deploy/prometheus/rules.yaml")],
        "scrape_configs": [{"job_name": "sidecar", "static_configs": [pod]}],
    }
    (folder / "prometheus.yml").write_text(json.dumps(config))
    command = [program("prometheus"), "--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"]
    process = subprocess.Popen(
        [*command, f"--web.listen-address={address}"], cwd=folder, stderr=subprocess.DEVNULL
    )

    def query(expression):
        with urlopen(f"http://{address}/api/v1/query?{urlencode({'query': expression})}") as answer:
            return [float(row["value"][1]) for row in json.load(answer)["data"]["result"]]

    try:
        yield query
    finally:
        process.kill()
        process.wait()


def logrotate(proxy, directives):
    config = proxy.log.with_name("logrotate.conf")
    config.write_text(f"{proxy.log} {{\nrotate 5\n{directives}\n}}\n")
    config.chmod(0o644)
    subprocess.run([program("logrotate"), "--force", "--state", f"{config}.state", config], check=True)


def deployed_queries():
    dashboard = json.loads((ROOT / "deploy/grafana/dashboard.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    for variable in dashboard["templating"]["list"][1:]:
        queries.append(re.sub(r"label_values\((\w+), (\w+)\)", r'\1{\2!=""}', variable["query"]))
    [group] = yaml.safe_load((ROOT / "deploy/prometheus/rules.yaml").read_text())["groups"]
    # With `bool`, a comparison gives a value for each series whether or not the alert fires.
    # A notice has no series until it holds, so its rules are left to promtool.
    rules = [rule["expr"] for rule in group["rules"] if "opanalysis_notice" not in rule["expr"]]
    queries += [re.sub(r" (<|>|==) ", r" \1 bool ", rule) for rule in rules]
    [trigger] = yaml.safe_load((ROOT / "deploy/kubernetes/keda.yaml").read_text())["spec"]["triggers"]
    queries.append(trigger["metadata"]["query"])
    return [re.sub(r"\$\w+", lambda name: VARIABLES[name[0]], query) for query in queries]


def test_every_request_reaches_prometheus_once_and_every_deployed_query_has_data(serve, tmp_path):
    program("nginx"), program("logrotate")
    log, port, sent = tmp_path / "access.log", free_port(), []
    flags = (f"shop={log}", "--state", tmp_path / "state", "--slo", "p95<2s", "--interval", "5s")

    with gunicorn(3) as pool, nginx([pool.port], log) as proxy, prometheus(tmp_path, port) as query:

        def load(seconds, rate=45):
            sent.extend(send(proxy.port, plan(WORKLOAD, [Step(rate, seconds)], seed=len(sent))))

        def during_load(action):
            with ThreadPoolExecutor() as threads:
                loading, size = threads.submit(load, 3), log.stat().st_size
                wait_until(lambda: log.stat().st_size > size + 5000, "traffic")
                action()
                loading.result()

        def rename():
            logrotate(proxy, f"create\npostrotate\nkill -USR1 {proxy.process.pid}\nendscript")

        first = serve(*flags, port=port)
        first.until(lambda page: True)
        load(5, rate=25)
        during_load(rename)
        wait_until(lambda: query("opanalysis_requests_total") == [len(sent)], "Prometheus")
        during_load(first.kill)
        during_load(rename)
        second = serve(*flags, port=port)
        load(3)
        second.counted(len(sent))  # so nginx has logged everything, and the copy loses nothing
        logrotate(proxy, "copytruncate")
        append(log, "a line that is no request\n")

        missing, deadline = deployed_queries(), time.monotonic() + 120
        while missing and time.monotonic() < deadline:
            load(2)
            missing = [expression for expression in missing if not query(expression)]
        assert not missing, second.stderr

        assert all(outcome.ok for outcome in sent)
        page = second.counted(len(sent))
        wait_until(lambda: query("opanalysis_requests_total") == [len(sent)], "Prometheus to agree")
        assert query("resets(opanalysis_requests_total[10m])") == [0]
        assert page.mean_at("1", "_low") > 0.02
