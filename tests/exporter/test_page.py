"""The whole page. `pytest tests/exporter/test_page.py --update-metrics-page` rewrites the golden copy."""

import re
import shutil
import subprocess
from pathlib import Path

from opanalysis import __version__
from opanalysis.exporter.metric_families import Page, families
from tests.exporter.harness import append
from tests.support import ROOT, program

GOLDEN = Path(__file__).with_name("metrics.txt")


def test_the_page_is_the_golden_one(watch, request, monkeypatch):
    monkeypatch.chdir(watch.log.parent)
    shutil.copy(GOLDEN.with_name("state-v1.jsonl"), watch.state)
    watch.now += 200
    watch.start("access.log", slos=("p95<250ms",))
    watch.run(45, 12)
    append(watch.log, "junk\n")
    text = watch.step(0).text.replace(__version__, "VERSION")
    # The last digits differ between processors.
    text = re.sub(r" (\d+\.\d{5,})$", lambda match: f" {float(match[1]):.3g}", text, flags=re.MULTILINE)
    if request.config.getoption("--update-metrics-page", default=False):
        GOLDEN.write_text(text)
    assert text == GOLDEN.read_text()


def test_promtool_accepts_the_golden_page():
    subprocess.run([program("promtool"), "check", "metrics"], input=GOLDEN.read_bytes(), check=True)


def test_the_manual_lists_exactly_the_metrics():
    documented = set(
        re.findall(r"^\| `(opanalysis_\w+)", (ROOT / "docs/metrics.md").read_text(), re.MULTILINE)
    )
    assert documented == {family.name + "_total" * (family.type == "counter") for family in families(Page())}
