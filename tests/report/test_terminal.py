"""What `analyze` prints."""

import io
import json
import os
import subprocess
import sys
import unicodedata
from dataclasses import replace
from types import SimpleNamespace

import pytest

from opanalysis.fitted.model import Estimate
from opanalysis.fitting.result import Backtest
from opanalysis.pipeline.document import analysis_document
from opanalysis.pipeline.trust import trust_in
from opanalysis.report import terminal
from opanalysis.report.analysis_sentences import confidence
from opanalysis.units import format_rate, format_seconds
from tests.report import sources
from tests.report.documents import findings_of
from tests.support import ROOT, run, run_json


def printed(*args, exit_code=0):
    """The paragraphs, each on one line, after checking that they fit a screen's width."""
    result = run("analyze", *args)
    assert result.exit_code == exit_code, result.output
    lines = result.stdout.splitlines()
    assert len(lines) <= 72
    for line in lines:
        width = sum(1 + (unicodedata.east_asian_width(char) == "W") for char in line)
        assert width <= 80 or line.lstrip().startswith("opanalysis whatif "), line
        assert line.isprintable()
        assert not {"None", "nan", "inf", "Warning:"} & set(line.split())
    return [" ".join(part.split()) for part in result.stdout.split("\n\n")]


@pytest.fixture(scope="module")
def document(log):
    return run_json("analyze", log)


@pytest.fixture(scope="module")
def findings(log):
    return findings_of(log)


def test_the_answer_comes_first_and_agrees_with_the_json(log, document):
    model = document["system"]["model"]
    answer, rows, plot, curve, notation, laws, intervals, routes, backtest = printed(log)
    assert f"{model['utilization']:.0%} busy" in answer
    assert f"saturates at about {format_rate(model['capacity'])}" in answer
    assert "6,000 requests" in rows and "UTC" in answer and "4 servers" in rows
    assert f"limit {format_rate(model['capacity'])}" in plot
    assert model["kind"] in notation and "Kendall" in notation and model["kind"] not in answer + rows
    assert "(peak)" in curve
    assert f"service time {format_seconds(model['service_seconds'])} fitted" in laws
    assert f"throughput {format_rate(document['stations'][0]['measured']['throughput'])} measured" in laws
    assert intervals.startswith("from (UTC)") and "/b/:id" in routes
    assert all(rival in backtest for rival in ("this model", "M/M/1", "M/M/m", "nothing changes"))


@pytest.mark.parametrize(
    ("source", "said", "unsaid"),
    [
        (sources.no_queue, ["at least", "does not show where it saturates"], "busy."),
        (sources.overloaded, ["was overloaded"], "times the peak"),
        (sources.one_request, ["too few requests"], "a second"),
        (sources.counters, ["70% busy", "saturates at about"], "at least"),
        (lambda: sources.counters(columns=["utilization"]), ["45% busy", "does not show"], "a second"),
        (lambda: sources.disks(7), ["The busiest station, sdg,"], "bottleneck"),
    ],
)
def test_each_kind_of_system_gets_its_own_answer(write, source, said, unsaid):
    answer = printed(write(source()))[0]
    assert all(words in answer for words in said), answer
    assert unsaid not in answer


def test_a_target_among_disks_says_which_it_judged(write):
    judged = printed(write(sources.disks(2)), "--slo", "mean<1s")[1]
    assert "At 137/s" in judged and "for the first station, sdb." in judged  # sda peaks at half of that


def test_tiers_name_their_bottleneck():
    samples = ROOT / "sample_logs"
    parts = printed(f"web={samples / 'tiers-nginx.log.gz'}", f"db={samples / 'tiers-postgres.log.gz'}")
    assert "The bottleneck, db," in parts[0]
    assert any(part.startswith("station visits") and " web " in part for part in parts)


@pytest.mark.parametrize(
    ("error", "test_rate", "capacity_high", "words"),
    [
        (0.04, 90, 110, "tests well"),
        (-0.2, 90, 110, "fairly well"),
        (0.6, 90, 110, "as rough"),
        (None, 90, 110, "Do not rely"),
        (0.01, 51, 110, "says little"),
        (0.01, 90, None, "cannot vouch"),
    ],
)
def test_confidence_follows_the_backtest(findings, error, test_rate, capacity_high, words):
    station = findings.stations[0]
    summary = replace(station.fit.model.summary, capacity=Estimate(100, 90, capacity_high))
    backtest = Backtest(50, test_rate, 0.03, None, {"model": error}, informative=test_rate > 60)
    fit = replace(station.fit, backtest=backtest, model=SimpleNamespace(summary=summary))
    shown = replace(analysis_document(findings).focus, trust=trust_in(fit))
    assert words in confidence(shown)


def test_log_text_stays_text_and_assumptions_are_shown(write):
    text = " ".join(printed(write(sources.routed(sources.HOSTILE, 100)), "--by", "route"))
    assert "[bold]" in text and r"\x1b[31mred\u202e" in text
    assert "Assumed: " in text


def test_a_target_sets_the_exit_code(write):
    table = write(sources.counters())
    assert printed(table, "--slo", "mean<100ms")[1].startswith("MET")
    assert printed(table, "--slo", "mean<20ms", exit_code=3)[1].startswith("MISSED")
    assert printed(table, "--slo", "p99<10s", exit_code=4)[1].startswith("CANNOT TELL")
    analyzed, asked = (run_json(command, table, "--slo", "mean<100ms") for command in ("analyze", "whatif"))
    assert analyzed["slo"] == asked["slo"]
    assert analyzed["slo"]["max_rate"] == pytest.approx(90, rel=0.02)


def test_a_saved_model_predicts_as_its_source_does(write, tmp_path):
    table, saved = write(sources.counters()), tmp_path / "model.json"
    printed(table, "--save", saved)
    from_model, from_source = (run_json("whatif", each, "--load", "1.2x") for each in (saved, table))
    assert from_model["scenarios"] == from_source["scenarios"]
    assert json.loads(run("analyze", table, "--save", "-").stdout) == json.loads(saved.read_text())


def test_outputs_do_not_collide(write):
    table = write(sources.counters())
    assert run("analyze", table, "--json", "--html", "-").exit_code == 2
    assert run("analyze", table, "--html", table).exit_code == 2
    assert table.read_text() == sources.counters()


class Screen(io.TextIOWrapper):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("encoding", "no_color", "expected"),
    [
        ("utf-8", "", "\x1b[1mcaf\xe9\x1b[0m\n\nrest\n"),
        ("utf-8", "1", "caf\xe9\n\nrest\n"),
        ("ascii", "1", "caf\\xe9\n\nrest\n"),
    ],
)
def test_a_terminal_gets_what_it_can_show(monkeypatch, encoding, no_color, expected):
    screen = Screen(io.BytesIO(), encoding=encoding)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", screen)
        patch.setenv("NO_COLOR", no_color)
        patch.setenv("TERM", "xterm")
        terminal.show("caf\xe9\n\nrest")
    assert screen.buffer.getvalue().decode() == expected


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("an", "plain,analyze"),
        ("analyze --ht", "plain,--html"),
        ("analyze --by ro", "plain,route"),
        ("whatif ", "file,"),
    ],
)
def test_the_shell_completes(typed, offered):
    words = f"opanalysis {typed}"
    asked = {
        "_OPANALYSIS_COMPLETE": "bash_complete",
        "COMP_WORDS": words,
        "COMP_CWORD": str(words.count(" ")),
    }
    code = "from opanalysis.cli.main import main; main(prog_name='opanalysis')"
    result = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | asked,
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=True,
    )
    assert result.stdout.split() == [offered]
