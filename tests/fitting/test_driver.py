"""The driver's own decisions: what is backtested, what a forced model does, and what a change is called."""

import numpy as np
import pytest

from benchmarks.seeded import first_come, pool, reduced
from opanalysis.episodes.change_points import level_shift
from tests.fitting.made_up import fitted, logged, lognormal, stepped
from tests.support import ROOT, run_json


def codes(fit):
    return {notice.code for notice in fit.notices}


def test_the_backtest_never_grades_another_kind_of_model():
    found = run_json("analyze", ROOT / "sample_logs" / "pool-metrics.jsonl")
    [station] = found["stations"]
    assert station["model"]["capacity"] and station["backtest"] is None
    assert any("could not be tested" in text for text in found["warnings"])


def test_a_test_that_could_not_have_failed_is_not_informative():
    rng = np.random.default_rng(0)
    arrivals = stepped(rng, 100)
    assert not fitted(logged(arrivals, arrivals + lognormal(rng, 0.04)), backtest=True).backtest.informative
    starts, durations, _ = pool(1, 1, 0.01)
    assert fitted(logged(starts, starts + durations), backtest=True).backtest.informative


def test_a_forced_model_is_used_or_refused_with_the_reason():
    starts, durations, work = pool(1, 4, 0.02)
    used = fitted(logged(starts, starts + durations), family="replay")
    assert used.model.family == "replay" and "model_refused" not in codes(used)
    for data, reason in [
        (logged(starts, starts + work), "No queueing"),
        (reduced(starts, durations), "single requests"),
    ]:
        [refusal] = [each for each in fitted(data, family="replay").notices if each.code == "model_refused"]
        assert "--model replay" in refusal.text and reason in refusal.text


@pytest.mark.parametrize(("kind", "slowdown", "servers"), [("deploy", 1.4, 4), ("resize", 1.0, 16)])
def test_on_counters_a_resize_is_told_from_a_deploy(kind, slowdown, servers):
    loads = (0.2, 0.4, 0.6) if kind == "deploy" else (0.3, 0.75, 0.85, 0.8)
    starts, durations, work = pool(4, 4, 0.02, loads=loads * 6, requests=120_000)
    later = starts > starts[-1] / 2
    durations[later] = first_come(starts[later], slowdown * work[later], servers)
    assert fitted(reduced(starts, durations)).change.kind == kind


def test_a_step_is_found_where_it_is_and_a_drift_is_no_step():
    rng, one_load = np.random.default_rng(0), np.zeros(96)
    noise = rng.normal(0, 0.03, (50, 96))
    assert level_shift(noise[0] + 0.3 * (np.arange(96) >= 60), one_load, 0.1) == 60
    assert level_shift(noise[0] + np.linspace(0, 0.6, 96), one_load, 0.1) is None
    assert sum(level_shift(each.cumsum() + each[::-1], one_load, 0.1) is not None for each in noise) <= 2
