import json
import math
import subprocess
import sys

import numpy as np
import pytest

from benchmarks.seeded import logged, pool
from collectors.tables import Labels
from opanalysis.errors import ParameterError
from opanalysis.fitted.ensemble.ensemble_model import EnsembleModel
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitted.model import Scenario
from opanalysis.fitting.result import FitOptions
from opanalysis.models.erlang import MMm, erlang_c
from tests.fitting.made_up import fit_markov


def pinned(servers, service, **columns):
    tiny = logged(np.array([0.0, 1.0]), np.array([0.01, 0.03]), **columns)
    return fit_markov(tiny, FitOptions("mmm", servers, service)).model


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("servers", [1, 4])
def test_recovers_servers_and_service(servers, seed):
    starts, durations, _ = pool(seed, servers, 0.02)
    summary = fit_markov(logged(starts, durations), FitOptions()).model.summary
    assert (summary.kind, summary.servers) == (f"M/M/{servers}", servers)
    assert summary.service_seconds == pytest.approx(0.02, rel=0.05)


def test_intervals_hold_the_truth_and_are_narrow():
    held, widths = 0, []
    for seed in range(20):
        servers = (1, 2, 4, 8)[seed % 4]
        model = fit_markov(logged(*pool(seed, servers, 0.05, requests=15_000)[:2]), FitOptions()).model
        rate = 0.75 * servers / 0.05
        mean = model.predict(Scenario(rate)).response["mean"]
        held += mean.low <= MMm(servers, rate, 0.05).mean_response <= (mean.high or math.inf)
        widths.append((mean.high or math.inf) / mean.low)
    assert held >= 16
    assert np.median(widths) < 1.3


def test_pinned_single_server_gives_the_textbook_answers():
    response = pinned(1, 0.02).predict(Scenario(40)).response
    assert response["mean"].low == response["mean"].high == pytest.approx(0.1, rel=1e-9)
    for percent in (50, 95, 99):
        assert response[f"p{percent}"].value == pytest.approx(-0.1 * math.log(1 - percent / 100), rel=1e-9)


def test_pinned_pool_gives_the_textbook_answers():
    prediction = pinned(2, 0.02).predict(Scenario(40))
    assert prediction.utilization == pytest.approx(0.4)
    assert prediction.response["mean"].value == pytest.approx(0.02 / (1 - 0.4**2), rel=1e-9)


def test_one_pin_fits_the_other():
    measurements = logged(*pool(1, 4, 0.02)[:2])
    assert fit_markov(measurements, FitOptions(service=0.02)).model.summary.servers == 4
    summary = fit_markov(measurements, FitOptions(servers=4)).model.summary
    assert summary.service_seconds == pytest.approx(0.02, rel=0.02)


def test_a_forced_single_server_says_that_it_fits_badly():
    fit = fit_markov(logged(*pool(1, 8, 0.02)[:2]), FitOptions("mm1"))
    assert fit.model.summary.kind == "M/M/1"
    assert "does not follow" in fit.warnings[0]
    with pytest.raises(ParameterError, match="mmm"):
        fit_markov(logged(*pool(1, 8, 0.02, requests=100)[:2]), FitOptions("mm1", servers=8))


@pytest.mark.parametrize("seed", range(5))
def test_no_capacity_without_queueing(seed):
    starts, _, work = pool(seed, 4, 0.02)
    assert fit_markov(logged(starts, work), FitOptions()).model.summary.capacity is None


def test_overload_gives_the_growth_of_the_backlog():
    prediction = pinned(2, 0.02).predict(Scenario(130))
    assert (prediction.stable, prediction.response) == (False, None)
    assert prediction.backlog_growth == pytest.approx(30)


def test_servers_speed_and_split_queues():
    model = pinned(4, 0.02)
    assert model.predict(Scenario(40, 1, 2)).response["mean"].value == pytest.approx(1 / 60)
    assert model.predict(Scenario(160, queues=4)).response["mean"].value == pytest.approx(0.1)
    assert 0.05 < model.predict(Scenario(160, queues=3)).response["mean"].value < 0.1


def test_a_queue_limit_loses_requests_in_place_of_overload():
    prediction = pinned(1, 1.0).predict(Scenario(2, queue_limit=2))
    assert prediction.stable
    assert prediction.loss.value == pytest.approx(8 / 15)  # the four states weigh 1, 2, 4 and 8
    assert prediction.response["mean"].value == pytest.approx((1 + 2 * 2 + 3 * 4) / 7)
    no_room = pinned(1, 1.0).predict(Scenario(2, queue_limit=0)).response
    assert no_room["p95"].value == pytest.approx(math.log(20), rel=0.01)


def test_route_mix_and_speed():
    model = pinned(1, 0.02, route=Labels.of(["/a", "/b"]))
    assert model.predict(Scenario(10, route_shares={"/b": 1.0})).utilization == pytest.approx(0.3)
    assert model.predict(Scenario(10, route_speedups={"/b": 3.0})).utilization == pytest.approx(0.1)
    with pytest.raises(ParameterError, match="/a, /b"):
        model.predict(Scenario(10, route_shares={"/c": 0.5}))


def test_a_saved_model_predicts_the_same():
    model = fit_markov(logged(*pool(1, 4, 0.02)[:2]), FitOptions()).model
    loaded = EnsembleModel.from_dict(json.loads(json.dumps(model.to_dict(), allow_nan=False)))
    assert loaded.predict(Scenario(150)) == model.predict(Scenario(150))


@pytest.mark.parametrize("servers", [1, 2, 3, 10, 300, 10_000])
def test_the_search_formula_agrees_with_erlang(servers):
    for busy in (0.3, 0.6, 0.9, 0.99):
        found = Queues.of(servers, 1.0).wait_chance(np.array([busy]))[0]
        assert found == pytest.approx(erlang_c(servers, busy * servers), rel=0.015, abs=1e-12)


def test_imports_nothing_heavy():
    check = "import sys, opanalysis.fitting.driver; print({'scipy', 'numba', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "set()"
