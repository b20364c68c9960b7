"""What must hold for any parameters."""

import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from opanalysis.models import Network, Station, solve, solve_birth_death, solve_network

servers = st.integers(1, 40)
loads = st.floats(0.02, 0.97)
services = st.floats(1e-4, 1e3)
MEANS = ("throughput", "p_empty", "p_wait", "mean_in_system", "mean_in_queue", "mean_response_seconds")


@st.composite
def queues(draw):
    """A model with m left open, and its parameters."""
    count, load, service = draw(servers), draw(loads), draw(services)
    rate, cv = count * load / service, draw(st.floats(0, 3))
    model, extra = draw(
        st.sampled_from(
            [
                ("M/M/m", {"rate": rate}),
                ("M/M/m", {"rate": 2 * rate, "capacity": count + draw(st.integers(1, 50))}),
                ("M/G/m/m", {"rate": 2 * rate, "service_cv": cv}),
                ("M/M/m", {"users": draw(st.integers(1, 200)), "think": service / load}),
                ("M/M/m", {"rate": 2 * rate, "patience": service * draw(st.floats(0.05, 20))}),
                ("M/M/m", {"rate": rate, "frame": service / count / 2}),
                ("M/M/m", {"rate": 2 * rate, "frame": service / count / 2, "capacity": count + 5}),
                ("M/M/m-PS", {"rate": 0.8 * rate}),
                ("M/G/m", {"rate": rate, "service_cv": cv}),
                ("G/G/m", {"rate": rate, "service_cv": cv, "arrival_cv": draw(st.floats(0, 3))}),
            ]
        )
    )
    return model, {"servers": count, "service": service, **extra}


def assert_same(one, other, rel=1e-6):
    assert {key: getattr(one, key) for key in MEANS} == approx(
        {key: getattr(other, key) for key in MEANS}, rel=rel
    )
    assert one.response.std == approx(other.response.std, rel=rel)
    assert one.response.above(one.response.mean) == approx(other.response.above(one.response.mean), rel=rel)


@given(queues())
def test_probabilities_sum_to_one_and_littles_law_holds(queue):
    model, options = queue
    result = solve(model, **options)
    figures = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert all(0 <= figures[key] <= 1 for key in figures if key.startswith("p_") and figures[key] is not None)
    if counts := result.in_system:
        assert sum(counts.probability(n) for n in range(3000)) + counts.at_least(3000) == approx(1)
        assert counts.mean == approx(result.mean_in_system)
    assert result.utilization * options["servers"] == approx(result.throughput * options["service"])
    if "rate" in options:
        assert result.throughput == approx(options["rate"] * (1 - result.p_block - result.p_abandon))
    if "patience" not in options:
        assert result.mean_in_system == approx(result.throughput * result.mean_response_seconds)
        assert result.mean_in_queue == approx(result.throughput * result.mean_wait_seconds)


@given(queues())
def test_the_tail_integrates_to_the_mean(queue):
    model, options = queue
    result = solve(model, **options)
    times = result.response.quantile(0.999999) * np.linspace(0, 1, 121) ** 2
    tails = np.array([result.response.above(seconds) for seconds in times])
    assert (np.diff(tails) < 1e-3).all()
    steps = np.diff(times)
    assert 0.999 * tails[1:] @ steps <= result.mean_response_seconds <= 1.001 * tails[:-1] @ steps


@given(queues())
def test_response_time_rises_with_load_and_falls_with_servers(queue):
    model, options = queue
    mean = solve(model, **options).mean_response_seconds * (1 + 1e-9)
    lighter = {"rate": options["rate"] * 0.9} if "rate" in options else {"think": options["think"] * 1.1}
    assert solve(model, **options | lighter).mean_response_seconds <= mean
    assert solve(model, **options | {"servers": options["servers"] + 1}).mean_response_seconds <= mean


@given(servers, st.floats(0.1, 0.9), services)
def test_special_cases_are_m_m_m(count, load, service):
    options = {"rate": count * load / service, "service": service, "servers": count}
    plain = solve("M/M/m", **options)
    assert_same(solve("M/M/m/2000", **options), plain)
    assert_same(solve("M/M/m", patience=service * 1e9, **options), plain, rel=1e-5)
    assert_same(solve("G/G/m", arrival_cv=1, service_cv=1, **options), plain)
    assert solve("M/D/m-PS", **options).mean_response_seconds == approx(plain.mean_response_seconds)
    nearly = solve("M/G/m", service_cv=1 + 1e-9, **options).response
    assert nearly.quantile(0.95) == approx(plain.response.quantile(0.95), rel=1e-5)
    network = solve_network(Network([Station("only", service, count)], rate=options["rate"]))
    assert network.mean_response_seconds == approx(plain.mean_response_seconds)


@given(st.integers(1, 4), st.floats(0.3, 0.8), st.sampled_from([None, 9]))
def test_short_frames_approach_continuous_time(count, load, capacity):
    options = {"rate": count * load, "service": 1, "servers": count, "capacity": capacity}
    assert solve("M/M/m", frame=1e-7, **options).mean_wait_seconds == approx(
        solve("M/M/m", **options).mean_wait_seconds, rel=1e-5
    )


@given(servers, st.floats(0.1, 30))
def test_patience_as_long_as_the_service_counts_like_unlimited_servers(count, rate):
    impatient = solve(f"M/M/{count}", rate=rate, service=1, patience=1)
    assert impatient.in_system.below(int(rate) + 1) == approx(
        solve("M/M/inf", rate=rate, service=1).in_system.below(int(rate) + 1)
    )


@given(servers, st.integers(0, 20), st.floats(0.1, 50))
def test_a_bounded_queue_is_a_birth_death_chain(count, room, rate):
    states = range(1, count + room + 1)
    chain = solve_birth_death([rate] * len(states), [min(n, count) for n in states])
    queue = solve(f"M/M/{count}/{count + room}", rate=rate, service=1)
    assert (chain.p_full, chain.mean_response_seconds) == approx((queue.p_block, queue.mean_response_seconds))


@given(
    st.lists(st.tuples(st.floats(0.001, 5), servers), min_size=1, max_size=5),
    st.integers(1, 300),
    st.floats(0, 20),
)
def test_a_closed_network_keeps_its_users_and_its_bounds(sizes, users, think):
    stations = [Station(str(at), *size) for at, size in enumerate(sizes)]
    result = solve_network(Network(stations, users=users, think=think))
    assert result.mean_in_system + result.throughput * think == approx(users)
    slack, bounds = 1 + 1e-9, result.bounds
    assert bounds["min_throughput"] / slack <= result.throughput <= bounds["max_throughput"] * slack
    assert bounds["min_response_seconds"] / slack <= result.mean_response_seconds
    assert result.mean_response_seconds <= bounds["max_response_seconds"] * slack
