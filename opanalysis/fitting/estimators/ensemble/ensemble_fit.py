"""Chooses what is known of a station apart from its curve, and describes the queues that then fit."""

from dataclasses import replace

import numpy as np

from opanalysis.fitted.ensemble.ensemble_model import EnsembleModel
from opanalysis.fitted.model import without_upper_bound
from opanalysis.fitting.estimators.ensemble.posterior import (
    CLEAR_GAIN,
    POOR_FIT,
    busy_time_reason,
    fit_check,
    with_cost_error,
    with_sooner_limits,
)
from opanalysis.fitting.estimators.ensemble.queue_posterior import (
    Ensemble,
    Known,
    weigh,
    weigh_if_queueing,
)
from opanalysis.fitting.estimators.ensemble.variability import Burstiness
from opanalysis.fitting.result import Candidate, Check, FitOptions
from opanalysis.fitting.samples import busy_time
from opanalysis.fitting.samples.demand import at_deviates
from opanalysis.fitting.samples.points import FEWEST_POINTS, Points
from opanalysis.fitting.samples.route_demands import route_demands
from opanalysis.fitting.station_data import StationData
from opanalysis.notices import Notice

_SOONER, _FAR_SOONER = 0.9, 0.4  # of the known servers' capacity: with a clearly better fit, and without
_MOSTLY_WAITING = 4.0  # requests in flight for each busy core; with so many, a pool may fill first
_FARTHEST_REACH = 2.0  # times the busiest load; a slighter rise has too many other explanations


def fit_ensemble(data: StationData, options: FitOptions) -> Candidate:
    points, demand, disk = data.steady_points, data.demand, data.measurements.busy_hides_parallelism
    burstiness, plateau = Burstiness.measured(data.measurements.intervals), data.plateau
    known = given = Known.of(data.measurements, options, None if plateau else demand)
    if plateau and known.demand is None:
        known = replace(
            known,
            demand=lambda deviates: (1 / at_deviates(plateau.capacity, deviates), 0 * deviates),
            demand_is_share=True,
        )
        return _described(data, weigh(points, burstiness, known), known, burstiness, ())
    if disk and known.demand is None:
        known = replace(known, least_capacity=busy_time.least_capacity(data.blocks))
    found = (weigh if given.limit else weigh_if_queueing)(points, burstiness, known)
    if found is None:
        reason = Notice.of("too_short" if len(points) < FEWEST_POINTS else "flat_curve")
        notices = (Notice.of("disk_hides_parallelism"),) if disk else ()
        return Candidate(None, reason, notices, class_demands=demand.classes if demand else {})
    if disk and demand and not given.limit and busy_time.one_at_a_time(data.blocks):
        known = Known(1.0, demand.at)
        found = weigh(points, burstiness, known)
    if given.limit and not disk and (sooner := _sooner_limit(points, burstiness, found)):
        notice = Notice.of("something_else_fills", capacity=found.queues.capacity[0])
        if options.servers or options.service:
            return _described(data, found, known, burstiness, without_upper_bound(notice), notice)
        return _described(data, sooner, Known(), burstiness, (notice,))
    return _described(
        data, found, known, burstiness, demand.notices if demand and known.demand == demand.at else ()
    )


def _sooner_limit(points: Points, burstiness: Burstiness, found: Ensemble) -> Ensemble | None:
    """A queue other than the known one, where that one cannot account for the curve."""
    split = found.queues.parts[0] > 1  # enough separate queues can explain any rise
    if found.misfit < POOR_FIT / 2 and not split:
        return None
    free = weigh_if_queueing(points, burstiness, Known())
    if free is None:
        return None
    better = free.curve.misfits(found.best)[0] - free.curve.misfits(free.best)[0] > CLEAR_GAIN
    sooner = free.queues.capacity[0] < (_SOONER if better else _FAR_SOONER) * found.queues.capacity[0]
    return free if sooner else None


def _described(
    data: StationData,
    found: Ensemble,
    known: Known,
    burstiness: Burstiness,
    notices: tuple[Notice, ...],
    unbounded: Notice | None = None,
) -> Candidate:
    queues, points, demand = found.queues, data.steady_points, data.demand
    top = float(points.load.max())
    if demand and known.demand == demand.at:
        queues = with_cost_error(queues, top)
        held = float(queues.capacity[0] * queues.unqueued[0])
        if held > _MOSTLY_WAITING * max(queues.servers[0], 1) and not data.robust_curve.bends:
            queues, notices = (
                with_sooner_limits(queues, top),
                (*notices, Notice.of("pool_may_fill_first", held=round(held))),
            )
    service, wait = float(queues.service[0]), max(points.mean_response - float(queues.unqueued[0]), 0.0)
    model = EnsembleModel(
        queues,
        data.peak_rate or float(points.rate.max()),
        points.quiet_times(data.measurements.intervals),
        routes=(demand and demand.routes(service)) or route_demands(data.measurements, service, wait),
        unbounded=unbounded,
        basis="saturation" if data.plateau else "curve",
    )
    follows, poorly = fit_check(found.misfit)
    checks = [follows]
    if not burstiness.smoothed and np.isfinite(burstiness.doubt):
        steady = bool(np.log(burstiness.dispersion) < 2 * burstiness.doubt)
        checks.append(
            Check("independent_arrivals", steady, Notice.of("counts_vary", dispersion=burstiness.dispersion))
        )
    reason = Notice.of("curve_fitted", intervals=len(points))
    if known.demand is not None:
        reason = Notice.of("curve_with_busy_time", busy=busy_time_reason(queues), intervals=len(points))
    fewest, most = model.summary.servers_range or (1, 1)
    if fewest != most:
        notices += (Notice.of("servers_unsettled", fewest=fewest, most=most or fewest),)
    far = known.demand is None and not known.limit and queues.capacity[0] > _FARTHEST_REACH * top
    return Candidate(
        model,
        reason,
        notices + poorly,
        tuple(checks),
        found.scores,
        class_demands=demand.classes if demand else {},
        approximate=bool(poorly or unbounded or far or data.robust_curve.is_unsteady),
    )
