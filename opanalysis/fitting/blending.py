"""Combines models that are each only approximate, by how they predict the busiest part when it is held out.

This is stacking (Yao et al. 2018) on one held-out load, so the weights are kept away from 0 and 1.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opanalysis.fitted.ensemble.ensemble_model import EnsembleModel
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitted.load_dependent_model import LoadDependentModel
from opanalysis.fitted.model import Model, Scenario
from opanalysis.fitting.checks.agreement import mean_at
from opanalysis.fitting.estimators import Estimator
from opanalysis.fitting.estimators.ensemble.posterior import DEVIATES, MEMBERS, OTHER_DEVIATES
from opanalysis.fitting.result import FitOptions
from opanalysis.fitting.samples.demand import at_deviates
from opanalysis.fitting.station_data import StationData

_MATCHED_AT = 0.8  # the utilization at which another kind of model's wait is copied
_VARIABILITIES = np.geomspace(0.05, 40, 80)
_APART = 1.1  # a capacity further outside the curves' interval is that of a wrong structure
_HELD_OUT_NOISE = 0.15  # as a logarithm; misses smaller than this tell two models apart no better than chance


def held_out_weight(estimator: Estimator, data: StationData, options: FitOptions) -> float:
    """By its miss at the busiest load, when fitted to the quieter part. No answer misses by a half."""
    if data.holdout is None:
        return 1.0
    quiet, busiest = StationData.of(data.holdout.training), data.holdout.busiest
    model = None if estimator.declines(quiet, options) else estimator.fit(quiet, options).model
    predicted = model and mean_at(model, busiest.rate)
    miss = math.log(predicted.value / busiest.response) if predicted and predicted.value > 0 else math.log(2)
    return 1 / math.hypot(miss, _HELD_OUT_NOISE, busiest.error)


def blended(
    curve: LoadDependentModel, others: Sequence[tuple[Model, float]], busiest: float, *, fills_sooner: bool
) -> LoadDependentModel:
    """The curves moved toward the other models' capacities, by their weights over the curve's own.

    Where something unseen `fills_sooner`, the limit lies anywhere between the busiest load and that capacity.
    """
    own = curve.summary.capacity
    assert own is not None
    shift, total, servers = 0.0, 1.0, curve.servers
    for model, weight in others:
        capacity = model.summary.capacity
        if capacity and own.low / _APART <= capacity.value <= _APART * (own.high or math.inf):
            shift, total = shift + weight * math.log(capacity.value / own.value), total + weight
            servers = servers or model.summary.servers
    capacities = curve.queues.capacity * math.exp(shift / total)
    if fills_sooner and curve.basis != "saturation":
        capacities = busiest * (capacities / busiest) ** np.clip(0.7 + 0.4 * OTHER_DEVIATES, 0.05, 1)
    return replace(curve, queues=curve.queues.with_capacity(capacities, busiest), servers=servers)


def queues_of(model: Model) -> Queues | None:
    """Candidates that have any model's capacity and, near it, the same wait. The first is typical."""
    if isinstance(model, EnsembleModel):
        return model.queues[np.arange(MEMBERS + 1) % len(model.queues)]
    summary = model.summary
    if summary.capacity is None or not summary.servers:
        return None
    rate, service = _MATCHED_AT * summary.capacity.value, summary.servers / summary.capacity.value
    bursty = (summary.arrival_cv or 1) > 1.2
    service_scv = (
        np.minimum(_VARIABILITIES, 1.0) if bursty else np.maximum(2 * _VARIABILITIES - 1, _VARIABILITIES)
    )
    path = Queues.of(
        summary.servers, service, 0.0, 2 * _VARIABILITIES - service_scv, service_scv, 0.0, summary.queues
    )
    idle, loaded = (model.predict(Scenario(each), (), bounds=False) for each in (rate / 100, rate))
    if idle.response is None or loaded.response is None:
        return None
    rises = np.maximum.accumulate(path.waits(rate) - path.waits(rate / 100))
    wanted = loaded.response["mean"].value - idle.response["mean"].value
    doubts = np.exp(0.05 * OTHER_DEVIATES)
    chosen = path[np.searchsorted(rises, wanted * doubts).clip(0, len(path) - 1)]
    outside = idle.response["mean"].value - service - float(chosen.waits(rate / 100)[0])
    services = summary.servers / at_deviates(summary.capacity, DEVIATES)
    return replace(chosen, service=services, outside=outside + service - services)
