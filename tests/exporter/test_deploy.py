"""The files in deploy/, as far as they can be checked without Docker, Kubernetes or a running systemd."""

import json
import os
import re
import subprocess
import sys

import pytest
import yaml

from opanalysis.cli.serve import command
from tests.support import ROOT, program, wait_until

DEPLOY = ROOT / "deploy"


def parsed(args):
    assert args[0] == "serve"
    return command.make_context("serve", args[1:]).params


def test_the_alert_rules_pass_their_tests_and_each_has_one():
    tests = DEPLOY / "prometheus/rules.test.yaml"
    subprocess.run([program("promtool"), "test", "rules", tests], check=True)
    alerts = re.findall(r"alert: (\w+)", (DEPLOY / "prometheus/rules.yaml").read_text())
    assert set(alerts) == set(re.findall(r"alertname: (\w+)", tests.read_text()))


def test_systemd_accepts_the_unit(tmp_path):
    unit = (DEPLOY / "systemd/opanalysis.service").read_text()
    (copy := tmp_path / "opanalysis.service").write_text(
        unit.replace("/opt/opanalysis/bin/opanalysis", sys.executable)
    )
    checked = subprocess.run([program("systemd-analyze"), "verify", copy], capture_output=True, text=True)
    assert (checked.returncode, "opanalysis" in checked.stderr) == (0, False), checked.stderr


def test_the_units_configuration_is_understood():
    values = parsed(["serve", "--config", str(DEPLOY / "systemd/opanalysis.toml")])
    assert (values["listen"], values["load_factors"]) == (("127.0.0.1", 19476), (1, 1.5, 2))


def test_the_image_is_not_root_and_copies_what_exists():
    text = (DEPLOY / "Dockerfile").read_text()
    assert re.search(r"^USER [1-9]", text, re.MULTILINE)
    for sources in re.findall(r"^COPY (?!--)(.*) \S+$", text, re.MULTILINE):
        assert all((ROOT / source).exists() for source in sources.split())
    assert parsed(json.loads(re.search(r"^CMD (.*)", text, re.MULTILINE)[1]))["source"]


def test_keda_scales_the_deployment_by_its_workers_per_pod():
    deployment = yaml.safe_load((DEPLOY / "kubernetes/sidecar.yaml").read_text())
    scaled = yaml.safe_load((DEPLOY / "kubernetes/keda.yaml").read_text())["spec"]
    values = parsed(deployment["spec"]["template"]["spec"]["containers"][1]["args"])
    trigger = scaled["triggers"][0]["metadata"]
    assert scaled["scaleTargetRef"]["name"] == deployment["metadata"]["name"]
    assert float(trigger["threshold"]) == pytest.approx(values["servers"])
    assert trigger["ignoreNullValues"] == "false"
    assert scaled["fallback"]["replicas"] >= scaled["minReplicaCount"]
    assert scaled["fallback"]["behavior"] == "currentReplicasIfHigher"


@pytest.mark.parametrize(
    ("needs", "asked"),
    [([3, 3, 3], 9), ([3, None, None], 9), ([7, 7, None], 14), ([5, None, None], 12), ([None, None], None)],
)
def test_a_pod_that_does_not_report_moves_kedas_query_neither_down_nor_up(tmp_path, needs, asked):
    [trigger] = yaml.safe_load((DEPLOY / "kubernetes/keda.yaml").read_text())["spec"]["triggers"]
    series = {f'up{{app="shop", pod="{pod}"}}': int(bool(need)) for pod, need in enumerate(needs)}
    series |= {
        f'opanalysis_required_servers{{station="shop", app="shop", pod="{pod}"}}': need
        for pod, need in enumerate(needs)
        if need
    }
    expected = [{"labels": "{}", "value": asked}] if asked else []
    test = {
        "interval": "1m",
        "input_series": [{"series": name, "values": str(value)} for name, value in series.items()],
        "promql_expr_test": [{"expr": trigger["metadata"]["query"], "exp_samples": expected}],
    }
    (path := tmp_path / "test.yaml").write_text(yaml.safe_dump({"tests": [test]}))
    subprocess.run([program("promtool"), "test", "rules", path], check=True)


def test_the_sidecars_container_outlives_a_crash_and_passes_on_a_stop(tmp_path):
    deployment = yaml.safe_load((DEPLOY / "kubernetes/sidecar.yaml").read_text())
    container = deployment["spec"]["template"]["spec"]["containers"][1]
    assert not [key for key in container if key.endswith("Probe")]
    assert "limits" not in container["resources"]
    stand_ins = {
        "opanalysis": """echo "$@" >> runs; [ $(wc -l < runs) -lt 3 ] && kill -9 $$
            trap 'echo saved > stopped; exit' TERM; touch serving; while :; do sleep 1; done""",
        "sleep": "exec /bin/sleep 0.02",
    }
    for name, script in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    with subprocess.Popen(container["command"] + container["args"], cwd=tmp_path, env=environment) as shell:
        try:
            wait_until((tmp_path / "serving").exists, "the third start")
        finally:
            shell.terminate()
    assert (tmp_path / "runs").read_text().splitlines() == [" ".join(container["args"])] * 3
    assert (shell.returncode, (tmp_path / "stopped").read_text()) == (0, "saved\n")
