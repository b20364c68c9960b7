"""Fits one station: runs the estimators, holds each against the measurements, weighs them and backtests."""

from collections.abc import Sequence
from dataclasses import replace

from opanalysis.fitted.load_dependent_model import LoadDependentModel
from opanalysis.fitted.model import Model
from opanalysis.fitted.unknown_model import LEAST_REQUESTS, UnknownModel
from opanalysis.fitting.backtest import backtest, refit_ahead
from opanalysis.fitting.blending import blended, held_out_weight
from opanalysis.fitting.checks.agreement import agreement
from opanalysis.fitting.checks.lost_requests import lost_requests
from opanalysis.fitting.estimators import ESTIMATORS, Estimator
from opanalysis.fitting.estimators.markov import MarkovEstimator
from opanalysis.fitting.regime import latest_regime
from opanalysis.fitting.result import NOT_APPLICABLE, Candidate, Fit, FitOptions
from opanalysis.fitting.samples.busy_time import throttling
from opanalysis.fitting.samples.measured_times import unknown_model
from opanalysis.fitting.samples.points import latest_servers
from opanalysis.fitting.station_data import StationData
from opanalysis.laws.measurements import Measurements
from opanalysis.notices import Notice

# These speak of one candidate's model, and so go when it does. The others speak of the data.
_ABOUT_A_MODEL = {
    "capacity_below_the_load",
    "capacity_off_the_plateau",
    "crowds_quicker",
    "no_upper_bound",
    "poor_fit",
    "response_not_matched",
    "servers_alone",
    "servers_unsettled",
    "unnamed_queues",
    "waits_scaled",
}
_SOMETHING_ELSE_FILLS = {"service_grows", "sharing_imitated"}


def fit_station(measurements: Measurements, options: FitOptions) -> Fit:
    """Never raises for poor data: the model then has the discipline "none", and the fit says why."""
    estimators = [each for each in ESTIMATORS if options.family in ("auto", each.name)]

    def refit(quiet: StationData) -> Model:
        return _best(quiet, estimators, options, weigh=False).model

    whole = StationData.of(measurements)
    ahead = refit_ahead(whole, refit) if options.backtest else refit
    data, fit = latest_regime(whole, lambda part: _best(part, estimators, options))
    if options.family != "auto" and isinstance(fit.model, UnknownModel):
        refusal = Notice.of("model_refused", name=options.family, reason=fit.reason)
        fit = replace(fit, notices=(*fit.notices, refusal))
    if not options.backtest:
        return fit
    return backtest(fit, data, ahead if data is whole else refit, options)


def _best(
    data: StationData, estimators: Sequence[Estimator], options: FitOptions, *, weigh: bool = True
) -> Fit:
    """The first exact model that the measurements bear out, or else the approximate ones together."""
    tried: dict[Estimator, Candidate] = {}
    reasons: list[Notice] = []
    refusals: list[Notice] = []  # of the methods more exact than any that was tried
    for estimator in estimators:
        if refusal := estimator.declines(data, options):
            reasons += [refusal] * (refusal != NOT_APPLICABLE)
            refusals = refusals if tried else [*reasons]
            continue
        candidate = _checked(estimator.fit(data, options), data)
        if candidate.model and (options.family != "auto" or not candidate.approximate):
            stands_in = isinstance(estimator, MarkovEstimator) and options.family == "auto" and reasons
            said = (Notice.of("textbook_stands_in", reason=reasons[0]),) if stands_in else ()
            return completed(replace(candidate, notices=(*said, *candidate.notices)), data, options)
        tried[estimator] = candidate
        reasons.append(candidate.reason)
    if not tried:
        return completed(Candidate(None, next(iter(reasons), NOT_APPLICABLE)), data, options)
    combined = _combined(tried, data, options, weigh)
    return completed(replace(combined, notices=(*refusals, *combined.notices)), data, options)


def _checked(candidate: Candidate, data: StationData) -> Candidate:
    if candidate.model is None:
        return candidate
    closed = candidate.fails("open_arrivals") or data.points.is_closed or data.points.is_staircase
    check = agreement(candidate.model, data, closed=closed)
    return replace(
        candidate,
        notices=candidate.notices + (() if check.holds else (check.finding,)),
        checks=(*candidate.checks, check),
        approximate=candidate.approximate or not check.holds,
    )


def _combined(
    tried: dict[Estimator, Candidate], data: StationData, options: FitOptions, weigh: bool
) -> Candidate:
    """The first candidate gives the checks, as the most exact method that was tried."""
    first = next(iter(tried.values()))
    sound: dict[Estimator, Model] = {
        each: found.model
        for each, found in tried.items()
        if found.model and not found.fails("matches_measurements")
    }
    notices = tuple(each for each in first.notices if each.code not in _ABOUT_A_MODEL)
    for estimator, curve in sound.items():
        if isinstance(curve, LoadDependentModel):
            weights = {
                each: held_out_weight(each, data, options) if weigh and len(sound) > 1 else 1.0
                for each in sound
            }
            others = [
                (sound[each], weights[each] / weights[estimator]) for each in sound if each is not estimator
            ]
            checks = {each.assumption: each for each in (*first.checks, *tried[estimator].checks)}
            sooner = any(each.code in _SOMETHING_ELSE_FILLS for each in notices)
            model = blended(curve, others, float(data.robust_curve.rate.max()), fills_sooner=sooner)
            return replace(
                first,
                model=model,
                reason=tried[estimator].reason,
                notices=notices,
                checks=tuple(checks.values()),
                approximate=True,
            )
    # A structure that fits only in part needs the curve, or a known number of servers, behind it.
    known = len(tried) == 1 or options.service or latest_servers(data.measurements.intervals)
    if first.model is None or options.servers or (sound and known):
        return first
    reason = Notice.of("nothing_fits" if [*tried.values()][-1].model else "rise_unclear")
    return replace(first, model=None, reason=reason, notices=notices)


def completed(candidate: Candidate, data: StationData, options: FitOptions) -> Fit:
    """With what the measurements say by themselves, and with today's times where there is no model."""
    measurements, model, plateau = data.measurements, candidate.model, data.plateau
    overloaded = plateau is not None and not plateau.closed and not candidate.fails("open_arrivals")
    notices = [*candidate.notices, *throttling(measurements), *lost_requests(data.sample)]
    if plateau:
        notices.insert(0, plateau.notice(overloaded))
    if model is None:
        model = unknown_model(measurements, keeps_up=plateau is None)
        if data.is_timed and not plateau:
            line = data.robust_curve.line
            model = replace(model, mean_rate=line.rate, trend=line.trend)
        notices = [candidate.reason, *_remedy(model, data, options), *notices]
    return replace(
        Fit(**vars(candidate)), model=model, notices=tuple(dict.fromkeys(notices)), overloaded=overloaded
    )


def _remedy(model: UnknownModel, data: StationData, options: FitOptions) -> tuple[Notice, ...]:
    """Asks only for what was not given."""
    if not model.keeps_up or not model.requests:
        return ()
    extras: Notice | str = "" if data.demand else Notice.of("or_a_cpu_counter")
    extras = extras if options.servers else Notice.of("or_servers", rest=extras)
    remedy = (
        Notice.of("remedy_for_a_service", extras=extras)
        if data.is_timed
        else Notice.of("remedy_without_times")
    )
    if data.measurements.intervals.base("population").any():
        remedy = Notice.of("remedy_for_a_load_test")
    if data.measurements.busy_hides_parallelism:
        remedy = Notice.of("remedy_for_a_device")
    enough = model.requests >= LEAST_REQUESTS
    seen = Notice.of("takes_at_least" if enough else "no_limit_seen", peak=model.peak_rate)
    return (Notice.of("capacity_unknown", seen=seen, remedy=remedy),)
