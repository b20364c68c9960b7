"""Extreme sizes, against arbitrary-precision arithmetic."""

import mpmath as mp
import numpy as np
import pytest
from pytest import approx

from opanalysis.models import Network, Station, solve, solve_network
from opanalysis.models.erlang import erlang_b, erlang_c


@pytest.fixture(autouse=True)
def forty_digits():
    with mp.workdps(40):
        yield


def close(exact, rel=1e-9):
    return approx(float(exact), rel=rel, abs=1e-300)


def loss(servers, offered):
    total = term = mp.mpf(1)
    for busy in range(servers, 0, -1):
        term *= mp.mpf(busy) / offered
        total += term
        if term < total * 1e-30:
            break
    return 1 / total


def delay(servers, offered):
    blocked = loss(servers, offered)
    return servers * blocked / (servers - offered * (1 - blocked))


def chain(births, deaths):
    weights = [mp.mpf(1)]
    for birth, death in zip(births, deaths, strict=True):
        weights.append(weights[-1] * birth / death)
    total = mp.fsum(weights)
    return [weight / total for weight in weights]


@pytest.mark.parametrize("servers", [1, 7, 64, 65, 1000, 100_000])
def test_erlang_formulas(servers):
    loads = servers * np.array([0.95, 0.9999, 1.0, 1.01, 30])
    assert list(erlang_b(servers, loads)) == [close(loss(servers, load)) for load in loads]
    assert list(erlang_c(servers, loads)) == [*(close(delay(servers, load)) for load in loads[:2]), 1, 1, 1]
    assert erlang_b(servers, 0.0) == erlang_c(servers, 0.0) == 0


@pytest.mark.parametrize("servers", [1, 100_000])
def test_nearly_saturated_servers(servers):
    rate = 0.9999 * servers
    result = solve(f"M/M/{servers}", rate=rate, service=1)
    waiting, drain = delay(servers, rate), servers - mp.mpf(rate)
    assert result.mean_wait_seconds == close(waiting / drain)
    assert result.in_system.mean == close(rate + rate * waiting / drain)
    t = result.response.quantile(0.99)
    tail = mp.exp(-t) + waiting * (mp.exp(-t) - mp.exp(-drain * t)) / (drain - 1)
    assert close(tail) == 0.01


def test_a_hundred_thousand_servers_that_lose_calls():
    assert solve("M/M/100000/100000", rate=99_990, service=1).p_block == close(loss(100_000, 99_990))


def test_a_long_buffer_near_saturation():
    result, load = solve("M/M/1/50000", rate=0.9999, service=1), mp.mpf(0.9999)
    assert result.p_block == close((1 - load) * load**50_000 / (1 - load**50_001))
    assert result.mean_in_system == close(load / (1 - load) - 50_001 * load**50_001 / (1 - load**50_001))


@pytest.mark.parametrize("servers", [8, 990])
def test_ten_thousand_users(servers):
    users, states = 10_000, range(10_000)
    shares = chain([mp.mpf(users - n) / 9 for n in states], [min(n + 1, servers) for n in states])
    inside = mp.fdot(shares, range(users + 1))
    queue = solve(f"M/M/{servers}", users=users, think=9, service=1)
    network = solve_network(Network([Station("pool", 1, servers)], users=users, think=9))
    for result in (queue, network):
        assert result.mean_in_system == close(inside)
        assert result.throughput == close((users - inside) / 9)


def test_percentiles_of_a_bounded_queue():
    result = solve("M/M/3/12", rate=3.3, service=1)
    found = chain([mp.mpf(3.3)] * 11, [min(n, 3) for n in range(1, 12)])

    def tail(s):
        return (1 - mp.fsum(p * (3 / (3 + s)) ** max(n - 2, 0) for n, p in enumerate(found)) / (1 + s)) / s

    for seconds in (0.1, 2, 9):
        assert result.response.above(seconds) == close(mp.invertlaplace(tail, seconds), rel=1e-7)


def test_erlangs_waiting_time_for_constant_service():
    result, load = solve("M/D/1", rate=0.8, service=1), mp.mpf(0.8)
    for t in (0.5, 2.5, 7.25):
        terms = ((load * (k - t)) ** k / mp.factorial(k) * mp.exp(load * (t - k)) for k in range(int(t) + 1))
        assert result.wait.above(t) == close(1 - (1 - load) * mp.fsum(terms), rel=1e-5)


def test_variable_service_near_saturation():
    result, load = solve("M/G/1", rate=0.9999, service=1, service_cv=2), mp.mpf(0.9999)

    def tail(s):
        return (1 - (1 - load) * s / (s - load * (1 - (1 + 4 * s) ** -0.25))) / s

    assert close(mp.invertlaplace(tail, result.wait.quantile(0.99)), rel=1e-5) == 0.01
    assert result.in_system.mean == approx(result.mean_in_system, rel=1e-6)


def test_a_closed_network_against_mean_value_analysis():
    demands, servers, users, think = [4, 1, 0.3, 2], [8, 3, 1, 200], 90, 10
    with mp.workdps(200):
        shares = [[mp.mpf(1)] for _ in demands]
        for n in range(1, users + 1):
            steps = [
                [mp.mpf(demand) / min(j + 1, most) * p for j, p in enumerate(row)]
                for demand, most, row in zip(demands, servers, shares, strict=True)
            ]
            stays = [mp.fdot(row, range(1, n + 1)) for row in steps]
            throughput = n / (think + mp.fsum(stays))
            shares = [[1 - throughput * mp.fsum(row), *(throughput * p for p in row)] for row in steps]
    stations = [Station(str(at), demands[at], servers[at]) for at in range(4)]
    result = solve_network(Network(stations, users=users, think=think))
    assert result.throughput == close(throughput)
    assert [station.residence_seconds for station in result.stations] == [close(stay) for stay in stays]
