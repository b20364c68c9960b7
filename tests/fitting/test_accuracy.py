"""A part of the accuracy table, through the command line. `python -m benchmarks.accuracy` gives it all."""

import pytest

from benchmarks.accuracy import simulated, targets
from benchmarks.accuracy.cases import Case, read_all
from benchmarks.accuracy.product import ask
from benchmarks.accuracy.sections import REFERENCE, RIG
from benchmarks.accuracy.systems import has_queue


def assert_meets(wanted, answers):
    assert [answer.failure for answer in answers if answer.failure] == []
    scores = {target.label: target.score(answers) for target in wanted}
    assert {label: score.text for label, score in scores.items() if not score.passed} == {}


@pytest.mark.parametrize(("queue", "wanted"), [(True, targets.SIMULATED), (False, targets.WITHOUT_QUEUE)])
def test_simulated_systems(queue, wanted, tmp_path, monkeypatch):
    monkeypatch.setattr(simulated, "TRUTH_REQUESTS", 1_000_000 if queue else 10_000)
    seeds = range(simulated.FIRST_FAST_SEED, simulated.FIRST_FAST_SEED + 15)
    folders = [simulated.recording(seed, tmp_path) for seed in seeds if has_queue(seed) == queue]
    assert_meets(wanted, [ask(Case.read(folder)) for folder in folders])


def test_reference_recordings():
    answers = {case.name: ask(case) for case in read_all(REFERENCE)}
    assert_meets([targets.truth_inside()], [answers.pop("tiers")])
    assert_meets(targets.RECORDED, list(answers.values()))
    assert answers["noqueue"].model["capacity"] is None
    assert answers["fleet"].model["servers"] == 6


def test_rig_recordings():
    answers = {case.name: ask(case) for case in read_all(RIG)}
    assert_meets(targets.RECORDED, list(answers.values()))
