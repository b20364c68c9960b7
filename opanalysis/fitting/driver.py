"""Fits one station: chooses the data, runs the estimators, picks the answer and backtests it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from opanalysis.episodes.change_points import Change
from opanalysis.fitted.model import Model, Scenario
from opanalysis.fitted.unknown_model import LEAST_REQUESTS, UnknownModel
from opanalysis.fitting.backtest import backtest
from opanalysis.fitting.checks.lost_requests import lost_requests
from opanalysis.fitting.checks.measured_change import measured_change
from opanalysis.fitting.estimators import ESTIMATORS, Estimator
from opanalysis.fitting.result import NOT_APPLICABLE, Candidate, Fit, FitOptions
from opanalysis.fitting.samples.busy_time import throttling
from opanalysis.fitting.samples.measured_times import unknown_model
from opanalysis.fitting.station_data import StationData
from opanalysis.laws.measurements import Measurements
from opanalysis.notices import Notice

_MOST_CHANGES = 4
_SETTLING = 0.04  # of the time after a change is left out too, since its instant is only roughly known
_SAME_SPEED = 0.15  # as a logarithm; fits of unchanged servers differ by up to this much when idle


def fit_station(measurements: Measurements, options: FitOptions) -> Fit:
    """Never raises for poor data: the model then has the discipline "none", and the fit says why."""
    estimators = [each for each in ESTIMATORS if options.family in ("auto", each.name)]
    data, fit = _latest_regime(StationData.of(measurements), estimators, options)
    if options.family != "auto" and isinstance(fit.model, UnknownModel):
        fit = replace(
            fit, notices=(*fit.notices, Notice.of("model_refused", name=options.family, reason=fit.reason))
        )
    if not options.backtest:
        return fit
    return backtest(
        fit, data.measurements, lambda quiet: _best(StationData.of(quiet), estimators, options).model, options
    )


def _latest_regime(
    whole: StationData, estimators: Sequence[Estimator], options: FitOptions
) -> tuple[StationData, Fit]:
    """The data since the last deploy or resize, and its fit."""
    change = measured_change(whole)
    data = _after(whole, change) if change else whole
    fit = _best(data, estimators, options)
    if change and not whole.measurements.from_requests:
        earlier = StationData.of(whole.measurements.between(end=change.time))
        change = _named_by_speed(change, _best(earlier, estimators, options).model, fit.model)
    for _ in range(_MOST_CHANGES):
        if fit.change is None:
            break
        rest = _after(data, fit.change)
        later = _best(rest, estimators, options)
        if _only_mimics_a_change(fit, later):
            break
        change, data, fit = fit.change, rest, later
    said = (Notice.of(change.kind, time=change.time),) if change else ()
    return data, replace(fit, change=change, notices=(*said, *fit.notices))


def _after(data: StationData, change: Change) -> StationData:
    end = float(data.measurements.intervals.start[-1])
    return data.since(change.time + _SETTLING * max(end - change.time, 0))


def _named_by_speed(change: Change, before: Model, after: Model) -> Change:
    """A deploy moves the time of a request that meets no other. A resize moves only the waits."""
    idle = [
        each.predict(Scenario(1e-3 * after.summary.peak_rate), (), bounds=False).response
        for each in (before, after)
    ]
    times = [each["mean"].value for each in idle if each and each["mean"].value > 0]
    same = len(times) == 2 and abs(math.log(times[0] / times[1])) < _SAME_SPEED
    return replace(change, kind="resize" if same else "deploy")


def _only_mimics_a_change(whole: Fit, later: Fit) -> bool:
    """A system that fits no structure fits another at each load, and more users slow a whole loop."""
    if whole.fails("open_arrivals") and later.fails("open_arrivals"):
        return True
    return bool(whole.change and whole.change.kind == "resize" and later.fails("one_queue"))


def _best(data: StationData, estimators: Sequence[Estimator], options: FitOptions) -> Fit:
    declined: list[Notice] = []
    for estimator in estimators:
        refusal = estimator.declines(data, options)
        if refusal is None:
            candidate = estimator.fit(data, options)
            if declined and candidate.model and options.family == "auto" and estimator.name == "mmm":
                candidate = replace(
                    candidate,
                    notices=(Notice.of("textbook_stands_in", reason=declined[0]), *candidate.notices),
                )
            return completed(candidate, data)
        if refusal != NOT_APPLICABLE:
            declined.append(refusal)
    return completed(Candidate(None, next(iter(declined), NOT_APPLICABLE)), data)


def completed(candidate: Candidate, data: StationData) -> Fit:
    """With what the measurements say by themselves, and with today's times where there is no model."""
    measurements, model = data.measurements, candidate.model
    notices = [*candidate.notices, *throttling(measurements)]
    if measurements.from_requests:
        notices += lost_requests(data.sample)
    if model is None:
        model = unknown_model(measurements, keeps_up=not candidate.overloaded)
        notices = [candidate.reason, *_remedy(model, data), *notices]
    return replace(Fit(**vars(candidate)), model=model, notices=tuple(dict.fromkeys(notices)))


def _remedy(model: UnknownModel, data: StationData) -> tuple[Notice, ...]:
    if not model.keeps_up or not model.requests:
        return ()
    remedy = "remedy_for_a_service" if data.is_timed else "remedy_without_times"
    if data.measurements.busy_hides_parallelism:
        remedy = "remedy_for_a_device"
    seen = Notice.of(
        "takes_at_least" if model.requests >= LEAST_REQUESTS else "no_limit_seen", peak=model.peak_rate
    )
    return (Notice.of("capacity_unknown", seen=seen, remedy=Notice.of(remedy)),)
