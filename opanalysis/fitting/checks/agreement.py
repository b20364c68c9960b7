"""Holds any model against the measurements, which outrank it."""

import math

from opanalysis.fitted.model import Estimate, Model, Scenario
from opanalysis.fitting.checks.lost_requests import lost_requests
from opanalysis.fitting.result import Check
from opanalysis.fitting.station_data import StationData
from opanalysis.notices import Notice

_RATE_LEEWAY = 1.05  # a full system's rate over a few windows varies by this much
_PLATEAU_LEEWAY = 1.2  # bursts make a system stick somewhat under its capacity
_TIME_LEEWAY = math.log(1.5)  # a few windows of a sound model's own output miss its mean by this much
_UNDELAYED = 1.05  # times the response at a lower load
_NEAR_CAPACITY = 0.9  # past this, windows are too short for the steady state


def mean_at(model: Model, rate: float, *, bounds: bool = False) -> Estimate | None:
    response = model.predict(Scenario(rate), (), bounds=bounds).response
    return response["mean"] if response else None


def agreement(model: Model, data: StationData, *, closed: bool) -> Check:
    """Clients in a `closed` loop queue less than the independent users that a model predicts for."""
    trouble = _disagreement(model, data, closed)
    return Check("matches_measurements", trouble is None, trouble or Notice.of("matches_measurements_holds"))


def _disagreement(model: Model, data: StationData, closed: bool) -> Notice | None:
    capacity, holdout = model.summary.capacity, data.holdout
    if capacity and data.plateau:
        reached = data.plateau.capacity.value
        apart = max(capacity.value / reached, reached / capacity.value) > _PLATEAU_LEEWAY
        return (
            Notice.of("capacity_off_the_plateau", capacity=capacity.value, reached=reached) if apart else None
        )
    # Rates are not comparable where the source shows the servers coming and going.
    if capacity is None or holdout is None or (data.points.size != 1).any():
        return None
    undelayed = (
        not lost_requests(data.sample)  # a full queue that turns requests away stays quick
        and holdout.busiest.response < _UNDELAYED * holdout.quieter.response
        and holdout.quieter.rate < _NEAR_CAPACITY * holdout.busiest.rate
    )
    if holdout.busiest.rate > (_NEAR_CAPACITY if undelayed else _RATE_LEEWAY) * capacity.value:
        return Notice.of("capacity_below_the_load", capacity=capacity.value, reached=holdout.busiest.rate)
    for level in dict.fromkeys([holdout.top, holdout.busiest, holdout.quieter]):
        predicted = mean_at(model, min(level.rate, _NEAR_CAPACITY * capacity.value))
        if predicted is None or min(predicted.value, level.response) <= 0:
            continue
        miss = math.log(predicted.value / level.response)
        excused = closed if miss > 0 else level.rate > _NEAR_CAPACITY * capacity.value
        if abs(miss) > _TIME_LEEWAY + 2 * level.error and not excused:
            return Notice.of(
                "response_not_matched", rate=level.rate, predicted=predicted.value, seen=level.response
            )
    return None
