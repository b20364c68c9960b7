"""The yardstick must be right before it judges anything."""

import gzip
import json
import re
from collections import Counter

import numpy as np
import pytest

from benchmarks.accuracy import simulated
from benchmarks.accuracy.queues import ciw_ends, fast_ends
from benchmarks.accuracy.systems import FAMILIES, System
from benchmarks.truth import TRAINING_LOADS, measured_point


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "none"])
@pytest.mark.parametrize(
    ("servers", "family", "cv", "batch"), [(1, "gamma", 2, 1), (3, "constant", 0, 3), (16, "lognormal", 1, 4)]
)
def test_fast_simulator_agrees_with_ciw_on_every_request(discipline, servers, family, cv, batch):
    system, rng = System(servers, discipline, 0.05, cv, family, batch), np.random.default_rng(1)
    arrivals, work = 1 + system.draw_arrivals(rng, 500, [0.9]), system.draw_work(rng, 500)
    expected = ciw_ends(arrivals, work, servers, discipline)
    assert fast_ends(arrivals, work, servers, discipline) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("system", "mean"),
    [
        (System(1, "fcfs", 1, 0, "constant", 1), 3),  # Pollaczek-Khinchine
        (System(1, "ps", 1, 0, "constant", 1), 5),  # 1 / (1 - load), whatever the distribution
        (System(2, "fcfs", 1, 1, "gamma", 1), 1 / (1 - 0.8**2)),  # M/M/2
        (System(1, "fcfs", 1, 1, "gamma", 3), 15),  # geometric batches multiply M/M/1 by their mean
    ],
)
def test_true_means_match_theory(system, mean):
    rng = np.random.default_rng(2)
    arrivals, work = system.draw_arrivals(rng, 10**6, [0.8]), system.draw_work(rng, 10**6)
    responses = fast_ends(arrivals, work, system.servers, system.discipline) - arrivals
    point = measured_point(system.servers, system.rate(0.8), responses)
    assert point["mean_standard_error"] < 0.03 * mean
    assert point["mean"] == pytest.approx(mean, abs=3 * point["mean_standard_error"])


@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "constant"])
def test_each_family_has_the_asked_mean_and_cv(family):
    for cv in FAMILIES[family][:2]:
        work = System(1, "fcfs", 0.02, cv, family, 1).draw_work(np.random.default_rng(3), 10**6)
        assert work.min() >= 0
        assert work.mean() == pytest.approx(0.02, rel=0.01)
        assert work.std() / work.mean() == pytest.approx(cv, rel=0.03)


def test_load_rises_and_falls_in_steps():
    system = System(4, "fcfs", 0.1, 1, "gamma", 2)
    arrivals = system.draw_arrivals(np.random.default_rng(4), 300_000, TRAINING_LOADS)
    counts, edges = np.histogram(arrivals, len(TRAINING_LOADS))
    assert counts / np.diff(edges) / 40 == pytest.approx(TRAINING_LOADS, rel=0.03)


def test_seeds_span_the_promised_systems():
    systems = [System.from_seed(seed) for seed in range(250)]
    disciplines = Counter(system.discipline for system in systems)
    assert disciplines["none"] == 50
    assert min(disciplines["fcfs"], disciplines["ps"]) > 80
    assert {system.family for system in systems} == set(FAMILIES)
    assert all(1 <= system.servers <= 64 and 0.01 <= system.service_seconds <= 0.5 for system in systems)
    assert 6 <= np.median([system.servers for system in systems]) <= 11


def test_log_truncates_both_clock_readings_and_is_in_order_of_ends():
    log = simulated.nginx_log(np.array([0.0001, 0.0009]), np.array([1.0109, 0.0011]))
    assert re.findall(r":(\d\d) \+0000.* rt=(\S+) msec=\d+(\d\.\d+)", log) == [
        ("00", "0.001", "0.001"),
        ("01", "1.010", "1.010"),
    ]


@pytest.mark.parametrize("seed", [10_000, 10_004])
def test_recording_is_reproducible(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(simulated, "TRUTH_REQUESTS", 10_000)
    first, second = (simulated.recording(seed, tmp_path / name) for name in "ab")
    for name in ("train.log.gz", "truth.json"):
        assert (first / name).read_bytes() == (second / name).read_bytes()
    assert gzip.decompress((first / "train.log.gz").read_bytes()).count(b"\n") == 30_000
    truth = json.loads((first / "truth.json").read_text())
    assert (truth["servers"] is None) == (truth["delayed_share"] == 0) == (seed == 10_004)
