"""The files in deploy/, as far as they can be checked without Docker, Kubernetes or a running systemd."""

import json
import re
import subprocess
import sys

import pytest
import yaml

from opanalysis.cli.serve import command
from tests.support import ROOT, program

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
