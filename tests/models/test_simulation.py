"""The formulas against the simulator, and the simulator against Ciw."""

import ciw
import numpy as np
import pytest
from pytest import approx

from opanalysis import models
from opanalysis.models import kernels, simulate, solve

# Hundreds of 95% intervals are checked, so each is doubled: about one miss in two thousand.
WIDENED = 2


def assert_within(simulated, exact, names):
    for name in names:
        value, interval = simulated[name], simulated["confidence_intervals"][name]
        reach = WIDENED * (interval["high"] - value)
        assert exact[name] == approx(value, abs=reach + 1e-9), name
        assert reach < 0.4 * value, name


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("M/M/1", {"rate": 0.7}),
        ("M/M/4", {"rate": 3}),
        ("M/M/5/5", {"rate": 4}),
        ("M/G/5/5", {"rate": 4, "service_cv": 2}),
        ("M/M/2/7", {"rate": 2.2}),
        ("M/M/inf", {"rate": 3}),
        ("M/D/1", {"rate": 0.7}),
        ("M/E3/1", {"rate": 0.7}),
        ("M/G/1", {"rate": 0.6, "service_cv": 1.7}),
        ("M/M/3", {"users": 12, "think": 4}),
        ("M/M/2/5", {"users": 12, "think": 4}),
        ("M/M/3", {"users": 8, "think": 0}),
        ("M/M/3", {"rate": 3.5, "patience": 2}),
        ("M/M/3/6", {"rate": 3.5, "patience": 0.7}),
        ("M/M/2", {"users": 12, "think": 3, "patience": 2}),
        ("M/M/2-PS", {"rate": 1.4}),
        ("M/M/2/6-PS", {"rate": 2.2}),
        ("M/M/2/6-PS", {"users": 12, "think": 4}),
        ("M/M/2-PS", {"users": 6, "think": 0}),
        ("M/G/2-PS", {"rate": 1.4, "service_cv": 2}),
        ("M/M/2/4", {"rate": 1.6, "frame": 0.125}),
        ("M/M/3", {"rate": 2.2, "frame": 0.25}),
    ],
)
def test_each_exact_formula_agrees_with_simulation(model, options):
    exact = solve(model, service=1, **options).to_dict()
    simulated = simulate(model, service=1, **options).to_dict()
    assert exact["exact"]
    # Percentiles in whole frames jump, so an interval says nothing about them.
    names = [
        name
        for name in simulated["confidence_intervals"]
        if (exact[name] or 0) > 0.02
        and not name.startswith("p50")
        and not ("frame" in options and name[1] == "9")
    ]
    assert {"throughput", "mean_in_system", "mean_response_seconds"} <= set(names)
    assert_within(simulated, exact, names)
    assert simulated["std_in_system"] == approx(exact["std_in_system"], rel=0.06, abs=1e-5)
    if "frame" in options:
        assert simulated["p95_response_seconds"] == approx(
            exact["p95_response_seconds"], abs=options["frame"]
        )


def test_intervals_cover_the_truth_as_often_as_they_claim():
    truth = solve("M/M/2", rate=1, service=1).mean_response_seconds
    runs = [simulate("M/M/2", rate=1, service=1, requests=10_000, seed=seed) for seed in range(100)]
    intervals = [run.confidence_intervals["mean_response_seconds"] for run in runs if not run.warnings]
    assert len(intervals) >= 95
    assert 0.88 <= np.mean([interval["low"] <= truth <= interval["high"] for interval in intervals]) < 1


def ciw_records(arrivals, services, node=ciw.Node, **network):
    network = ciw.create_network(
        arrival_distributions=[arrivals], service_distributions=[services], **network
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network, node_class=node)
    simulation.simulate_until_max_time(3000)
    return sorted(simulation.get_all_records(), key=lambda record: record.id_number)


@pytest.mark.parametrize("sharing", [False, True])
@pytest.mark.parametrize("room", [float("inf"), 0, 3])
def test_the_kernels_end_each_request_when_ciw_does(sharing, room):
    random = np.random.default_rng(0)
    gaps, works = random.exponential(1 / 2.6, 400), random.lognormal(-0.5, 1, 400)
    unused = iter(gaps.tolist())

    class Gaps(ciw.dists.Distribution):
        def sample(self, t=None, ind=None):
            return next(unused, 1e9)

    class Works(ciw.dists.Distribution):
        def sample(self, t=None, ind=None):
            return float(works[ind.id_number - 1])

    sizes = {"number_of_servers": [3], "queue_capacities": [room]}
    if sharing:
        sizes = {"number_of_servers": [3 + room], "queue_capacities": [0], "ps_thresholds": [3]}
    records = ciw_records(Gaps(), Works(), ciw.PSNode if sharing else ciw.Node, **sizes)
    expected = [record.exit_date if record.record_type == "service" else np.nan for record in records]
    ends = kernels.ps_bounded_ends if sharing else kernels.fcfs_bounded_ends
    assert ends(np.cumsum(gaps), works, 3, int(min(3 + room, 1000))) == approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("options", "network"),
    [
        ({}, {}),
        ({"batch": 3}, {"batching_distributions": [ciw.dists.Deterministic(3)]}),
        ({"patience": 1}, {"reneging_time_distributions": [ciw.dists.Exponential(1)]}),
    ],
)
def test_the_simulator_agrees_with_ciw_where_no_formula_exists(options, network):
    arrivals = ciw.dists.Exponential(2.4 / options.get("batch", 1))
    records = ciw_records(arrivals, ciw.dists.Uniform(0.5, 1.5), number_of_servers=[4], **network)
    waits = [record.waiting_time for record in records[300:] if record.record_type == "service"]
    batches = [np.mean(batch) for batch in np.array_split(waits, 20)]
    shape = {"service_cv": 12**-0.5, "service_distribution": "uniform"}
    ours = simulate("M/G/4", rate=2.4, service=1, **shape, **options).figures["mean_wait_seconds"]
    assert ours == approx(np.mean(batches), abs=3 * np.std(batches) / 19**0.5)


def test_unequal_servers_against_their_balance_equations():
    # States: empty, the fast one alone, the slow one alone, both. With no waiting room that is all of them.
    rate, fast, slow = 2, 3, 0.5
    flows = np.array([[0, rate, 0, 0], [fast, 0, 0, rate], [slow, 0, 0, rate], [0, slow, fast, 0]])
    balance = np.vstack([(flows - np.diag(flows.sum(axis=1))).T[1:], np.ones(4)])
    empty, *_, full = np.linalg.solve(balance, [0, 0, 0, 1])
    simulated = simulate("M/M/2/2", rate=rate, service=1, speeds=[slow, fast]).to_dict()
    assert_within(simulated, {"p_empty": empty, "p_block": full}, ["p_empty", "p_block"])


@pytest.mark.parametrize(
    ("family", "cv"), [("lognormal", 1.2), ("pareto", 0.25), ("hyperexponential", 2), ("uniform", 0.5)]
)
def test_each_distribution_has_the_mean_and_cv_asked_for(family, cv):
    figures = simulate("M/G/inf", rate=1, service=3, service_cv=cv, service_distribution=family).figures
    assert (figures["mean_response_seconds"], figures["std_response_seconds"]) == approx(
        (3, 3 * cv), rel=0.03
    )


def test_a_chain_agrees_with_simulation():
    rates = [3, 2, 1, 4], [2, 2, 5, 3]
    simulated = models.simulate_birth_death(*rates).to_dict()
    names = ["throughput", "p_empty", "p_full", "mean_in_system", "mean_response_seconds"]
    assert_within(simulated, models.solve_birth_death(*rates).to_dict(), names)


@pytest.mark.parametrize("load", [{"rate": 1.5}, {"users": 12, "think": 3}, {"users": 5}])
@pytest.mark.parametrize("routed", [False, True])
def test_a_network_agrees_with_simulation(load, routed):
    ways = [{"routing": {"b": 0.5, "c": 0.2}}, {"routing": {"a": 0.7}}, {}]
    ways = ways if routed else [{"visits": 1.5}, {"visits": 0.8}, {"visits": 0.3}]
    sizes = [("a", 0.8, 3), ("b", 0.5, 1), ("c", 2, None)]
    network = models.Network(
        [models.Station(*size, **way) for size, way in zip(sizes, ways, strict=True)], **load
    )
    exact, simulated = models.solve_network(network), models.simulate_network(network)
    assert_within(simulated.to_dict(), exact.to_dict(), ["throughput", "mean_response_seconds"])
    assert [s.mean_in_system for s in simulated.stations] == approx(
        [s.mean_in_system for s in exact.stations], rel=0.06
    )


def test_steps_have_their_own_rates_and_response_times():
    steps = simulate("M/M/4", service=0.02, steps=[(50, "10min"), ("9000/min", "10min")]).steps
    for step, rate in zip(steps, (50, 150), strict=True):
        exact = solve("M/M/4", rate=rate, service=0.02)
        for name in ("throughput", "utilization", "mean_response_seconds"):
            assert step[name] == approx(getattr(exact, name), rel=0.06)


@pytest.mark.parametrize("load", [{"rate": 100}, {"users": 5, "think": 0.03}])
def test_a_duration_ends_the_run(load):
    assert simulate("M/M/4", service=0.02, duration="1min", **load).trace.arrivals[-1] == approx(
        59.95, abs=0.05
    )


@pytest.mark.parametrize(
    ("model", "options", "warning"),
    [
        ("M/M/1", {"rate": 1.2}, "Overloaded"),
        ("M/M/2", {"rate": 1.5, "speeds": [1, 0.2]}, "Overloaded"),
        ("M/M/1", {"rate": 0.9999}, "too short"),
        ("M/M/100000", {"rate": 90_000}, "too short"),
        ("M/M/1", {"rate": 0.5, "requests": 1}, "too short"),
    ],
)
def test_a_run_without_a_steady_state_claims_no_intervals(model, options, warning):
    result = simulate(model, service=1, **options)
    assert warning in result.warnings[0]
    assert not result.confidence_intervals


def test_the_seed_decides_the_run():
    first, again, other = (
        simulate("M/M/2", rate=1, service=1, requests=500, seed=s).to_dict() for s in (1, 1, 2)
    )
    assert first == again
    assert first["mean_response_seconds"] != other["mean_response_seconds"]
