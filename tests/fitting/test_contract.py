"""What every registered estimator and model must do. A new one is tested here without being named."""

import json
from dataclasses import fields, replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from benchmarks.seeded import counted, summed
from collectors.tables import Clock, Requests
from opanalysis.errors import ParameterError
from opanalysis.fitted.model import Scenario
from opanalysis.fitted.model_registry import FAMILIES, from_stored, to_stored
from opanalysis.fitting.estimators import ESTIMATORS
from opanalysis.fitting.result import FitOptions
from opanalysis.fitting.station_data import StationData
from opanalysis.laws.measurements import Measurements
from opanalysis.whatif.saved import load_model
from tests.fitting.made_up import EPOCH, pool

FROZEN = sorted((Path(__file__).parents[1] / "whatif" / "frozen").glob("v*/*.json.gz"))
CHANGES = {
    "servers": 3,
    "replicas": 3,
    "speedup": 2.0,
    "route_shares": {"/": 1.0},
    "route_speedups": {"/": 2.0},
    "queues": 2,
    "queue_limit": 5,
    "station_servers": {"a": 2},
    "station_speedups": {"a": 2.0},
}


def measured(kind, scale=1, shuffled=False):
    """One pool of two servers as each kind of source shows it, with time running `scale` times as slowly."""
    arrivals, work, ends = (
        scale * each for each in pool(np.random.default_rng(1), 2, count=12_000, loads=(0.2, 0.4, 0.6, 0.75))
    )
    order = np.random.default_rng(2).permutation(len(ends)) if shuffled else np.argsort(ends)
    arrivals, work, ends, step = arrivals[order], work[order], ends[order], 10.0 * scale
    if kind == "counters":
        return counted(step, completions=summed(ends, step), response_sum=summed(ends, step, ends - arrivals))
    if kind == "busy time":
        busy = summed(ends, step, work)
        return counted(step, completions=summed(ends, step), busy=busy, servers=np.full(len(busy), 2.0))
    tick, stamp = 0.001 * scale, {"log": 0.001, "coarse log": 1.0}[kind] * scale
    durations, station = np.round((ends - arrivals) / tick) * tick, Measurements()
    station.add_requests(Requests(EPOCH + ends // stamp * stamp - durations, durations, Clock(stamp, tick)))
    return station


def fit_with(estimator, measurements):
    data, options = StationData.of(measurements), FitOptions(estimator.name)
    return None if estimator.declines(data, options) else estimator.fit(data, options).model


@cache
def example(at):
    """The first kind of source from which that estimator makes a model, and the model."""
    for kind in ("log", "coarse log", "counters", "busy time"):
        if model := fit_with(ESTIMATORS[at], measured(kind)):
            return kind, model
    pytest.fail("It makes a model of no kind of source.")


every_estimator = pytest.mark.parametrize(
    "at", range(len(ESTIMATORS)), ids=[f"{type(each).__name__}-{each.name}" for each in ESTIMATORS]
)


@pytest.fixture(
    params=[*range(len(ESTIMATORS)), *FROZEN], ids=lambda each: "-".join(Path(str(each)).parts[-2:])
)
def model(request):
    return example(request.param)[1] if isinstance(request.param, int) else load_model(request.param)


def test_every_family_has_a_frozen_example():
    assert {load_model(path).family for path in FROZEN} == set(FAMILIES)


@every_estimator
def test_the_same_data_gives_the_same_model(at):
    kind, model = example(at)
    assert to_stored(fit_with(ESTIMATORS[at], measured(kind))) == to_stored(model)


@every_estimator
def test_scaling_time_scales_the_answer(at):
    kind, model = example(at)
    slower = fit_with(ESTIMATORS[at], measured(kind, scale=2))
    # Blocks are whole seconds long, so their edges move, and a model moves by a part of its own doubt.
    capacity = model.summary.capacity
    leeway = max(0.03, (capacity.high - capacity.low) / capacity.value / 4)
    assert slower.summary.capacity.value == pytest.approx(capacity.value / 2, rel=leeway)
    if response := model.predict(Scenario(30)).response:
        assert slower.predict(Scenario(15)).response["mean"].value == pytest.approx(
            2 * response["mean"].value, rel=max(0.05, leeway)
        )


@every_estimator
def test_the_order_of_lines_does_not_matter(at):
    kind, model = example(at)
    # Within a whole second, the order of lines is all that is left of the order of requests.
    leeway = 0.03 if kind == "coarse log" else 0.002
    shuffled = fit_with(ESTIMATORS[at], measured(kind, shuffled=True))
    assert shuffled.summary.capacity.value == pytest.approx(model.summary.capacity.value, rel=leeway)


def test_saving_and_loading_change_nothing(model):
    loaded, scenario = (
        from_stored(json.loads(json.dumps(to_stored(model), allow_nan=False))),
        Scenario(1.1 * model.summary.peak_rate),
    )
    assert (loaded.summary, loaded.predict(scenario)) == (model.summary, model.predict(scenario))


def test_the_response_never_falls_as_load_rises(model):
    top = model.summary.capacity.value if model.summary.capacity else 2 * model.summary.peak_rate
    found = [
        model.predict(Scenario(share * top), (), bounds=False)
        for share in (0.1, 0.5, 0.8, 0.95, 0.99, 1.01, 1.2)
    ]
    means = [each.response["mean"].value if each.response else np.inf for each in found]
    assert all(later >= earlier for earlier, later in pairwise(means))


@pytest.mark.parametrize("multiple", [0.5, 1.2, 3])
def test_each_interval_holds_its_value(model, multiple):
    found = model.predict(Scenario(multiple * model.summary.peak_rate))
    for each in filter(
        None, [model.summary.capacity, *(found.response or {}).values(), *(found.wait or {}).values()]
    ):
        assert 0 <= each.low <= each.value <= (each.value if each.high is None else each.high) < np.inf


def test_what_a_model_cannot_take_is_refused_in_one_way(model):
    assert set(CHANGES) == {each.name for each in fields(Scenario)} - {"rate"}
    for name in CHANGES.keys() - model.supports:
        with pytest.raises(ParameterError, match=r"^This model cannot "):
            model.predict(replace(Scenario(1.0), **{name: CHANGES[name]}))


def test_queues_mean_the_same_to_every_model(model):
    summary = model.summary
    if "queues" not in model.supports or not summary.servers or summary.replicas:
        pytest.skip("It has no queue of its own to split.")
    rate = 0.6 * summary.capacity.value
    assert (
        model.predict(Scenario(rate, queues=summary.queues)).response
        == model.predict(Scenario(rate)).response
    )
    pooled, uneven, apart = (
        model.predict(Scenario(rate * 5 / summary.servers, 5, queues=count), (), bounds=False)
        for count in (1, 2, 5)
    )
    assert uneven.utilization == pytest.approx(pooled.utilization) == apart.utilization
    if pooled.response:
        assert pooled.response["mean"].value < uneven.response["mean"].value < apart.response["mean"].value
