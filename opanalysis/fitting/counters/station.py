"""Choosing what a station's counters can support: a full model, a capacity alone, or nothing."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.model import RouteDemand
from opanalysis.fitting.counters import busy
from opanalysis.fitting.counters.change import change_time
from opanalysis.fitting.counters.demand import UNRELATED, Demand, at_deviates
from opanalysis.fitting.curve.backlog import Backlog
from opanalysis.fitting.curve.blocks import Blocks
from opanalysis.fitting.curve.ensemble import Ensemble, Knowledge, weigh, weigh_if_queueing
from opanalysis.fitting.curve.model import CurveModel
from opanalysis.fitting.curve.points import Points, latest_servers
from opanalysis.fitting.curve.posterior import (
    CLEAR_GAIN,
    DEVIATES,
    FEWEST_POINTS,
    NO_QUEUEING,
    POOR_FIT,
    TOO_SHORT,
    fit_check,
)
from opanalysis.fitting.curve.queues import Queues
from opanalysis.fitting.curve.routes import route_demands
from opanalysis.fitting.curve.spread import Spread
from opanalysis.fitting.curve.variability import Burstiness
from opanalysis.fitting.markov import fit_markov
from opanalysis.fitting.result import Change, Check, Fit, FitOptions
from opanalysis.fitting.unknown import unknown_fit
from opanalysis.laws.measurements import Measurements
from opanalysis.units import format_number, format_rate, format_seconds

_SOMETHING_ELSE = (
    "but response time rises sooner: something else fills first, such as a pool of workers or connections"
)
_UNTIMED = "The source counts requests, but neither their time nor busy time."
_TIME_THEM = (
    "To find the limit, add a request log, a duration histogram or a CPU counter, or give both --servers "
    "and --service."
)
_PARALLEL = (
    "A disk counts as busy while anything is in flight, and an SSD or array serves many requests at once, "
    "so even 100% busy does not show that it is full."
)


def fit_counters(measurements: Measurements, options: FitOptions) -> Fit:
    """Uses only the intervals' sums, so it also takes a log whose requests cannot be put in order."""
    if options.family in ("mm1", "mmm"):
        return fit_markov(measurements, options)
    peak, points = measurements.peak(), _points(measurements)
    backlog = Backlog.found(points)
    began = change_time(backlog.steady if backlog else points)
    fit = _fit_regime(measurements if began is None else measurements.between(began), options)
    if isinstance(fit.model, CurveModel) and peak is not None:
        fit = replace(fit, model=replace(fit.model, peak_rate=peak.rate))
    warnings = (*fit.warnings, *busy.throttling(measurements))
    if began is None:
        return replace(fit, warnings=warnings)
    changed = (
        f"From {datetime.fromtimestamp(began, UTC):%Y-%m-%d %H:%M:%S} UTC the same load gave another "
        "response time, as after a deploy or a resize. The model describes the time since."
    )
    return replace(fit, warnings=(changed, *warnings), change=Change(began, "deploy"))


def _points(measurements: Measurements) -> Points:
    return Points.of(Blocks.settled(measurements.intervals), measurements.options.sample_rate)


def _fit_regime(measurements: Measurements, options: FitOptions) -> Fit:
    blocks = Blocks.settled(measurements.intervals)
    if not np.nansum(blocks.rate()) > 0:
        return unknown_fit(measurements, _no_requests(measurements))
    points, demand = _points(measurements), busy.own_demand(measurements)
    if not len(points) or points.mean_response <= 0:
        if options.servers and options.service:
            return fit_markov(measurements, options)
        return fit_untimed(measurements, options, demand)
    if backlog := Backlog.found(points):
        fit = _fit_backlogged(measurements, options, backlog, demand)
    else:
        fit = _fit_timed(measurements, options, blocks, points, demand)
    return replace(fit, class_demands=demand.classes) if demand else fit


def _no_requests(measurements: Measurements) -> str:
    if Blocks.of(measurements.intervals, 1).base("completions").any():
        return "No requests were counted in this time."
    return (
        "This source counts no requests, so the cost of each is unknown. Name a request log or a request "
        "counter before it."
    )


def _knowledge(measurements: Measurements, options: FitOptions, demand: Demand | None) -> Knowledge:
    gauge = latest_servers(measurements.intervals)
    known = Knowledge(
        options.servers or gauge, may_be_split=bool(options.servers) and not options.shared_queue
    )
    if (service := options.service) is not None:
        return replace(known, demand=lambda deviates: (np.full_like(deviates, service), 0 * deviates))
    if demand is None or not demand.follows or (measurements.busy_hides_parallelism and options.servers != 1):
        return known
    return replace(known, demand=demand.at, demand_is_share=measurements.busy_is_share and gauge is None)


def fit_untimed(
    measurements: Measurements, options: FitOptions, demand: Demand | None, peak_rate: float | None = None
) -> Fit:
    """A capacity by the utilization law. `demand` and `peak_rate` may be in another station's requests."""
    known = _knowledge(measurements, options, demand)
    classes, warnings = (demand.classes, demand.warnings) if demand else ({}, ())
    if known.demand is None:
        if demand is None:
            return unknown_fit(measurements, _UNTIMED, remedy=_TIME_THEM)
        reason = _PARALLEL if measurements.busy_hides_parallelism else UNRELATED
        return replace(unknown_fit(measurements, reason), class_demands=classes)
    service, background = known.demand(DEVIATES)
    cost = f"Each request keeps a server busy for {format_seconds(service[0])}, by the utilization law"
    if known.servers is None and not known.demand_is_share:
        reason = f"{cost}, but the source does not say how many servers there are."
        return replace(unknown_fit(measurements, reason, warnings), class_demands=classes)
    servers = known.servers or 1.0
    scale = servers if known.demand_is_share else 1.0
    queues = Queues.of(servers, service * scale, background=background * scale)
    if known.servers is None:
        warnings += ("The utilization comes with no server count, so it is taken as one server's.",)
    peak = measurements.peak()
    model = CurveModel(queues, peak_rate or (peak.rate if peak else 0.0), timed=False)
    model = replace(model, routes=class_routes(demand, float(queues.service[0])))
    return Fit(model, _by_the_law(queues), warnings, class_demands=classes)


def _fit_backlogged(
    measurements: Measurements, options: FitOptions, backlog: Backlog, demand: Demand | None
) -> Fit:
    if not len(backlog.steady):
        return unknown_fit(measurements, backlog.warning, overloaded=True)
    known = _knowledge(measurements, options, None)
    if known.demand is None:
        known = replace(
            known,
            demand=lambda deviates: (1 / at_deviates(backlog.capacity, deviates), 0 * deviates),
            demand_is_share=True,
        )
    burstiness = Burstiness.measured(measurements.intervals)
    found = weigh(backlog.steady, burstiness, known)
    fit = _described(measurements, backlog.steady, found, known, burstiness, demand, (backlog.warning,))
    return replace(fit, overloaded=True)


def _fit_timed(
    measurements: Measurements, options: FitOptions, blocks: Blocks, points: Points, demand: Demand | None
) -> Fit:
    known, disk = _knowledge(measurements, options, demand), measurements.busy_hides_parallelism
    limit_known = known.servers is not None or known.demand_is_share
    if not limit_known and len(points) < FEWEST_POINTS:
        return unknown_fit(measurements, f"{TOO_SHORT} {_PARALLEL}" if disk else TOO_SHORT)
    if disk and known.demand is None:
        known = replace(known, least_capacity=busy.least_capacity(blocks))
    burstiness = Burstiness.measured(measurements.intervals)
    found = (weigh if limit_known else weigh_if_queueing)(points, burstiness, known)
    if found is None:
        return unknown_fit(measurements, f"{NO_QUEUEING} {_PARALLEL}" if disk else NO_QUEUEING)
    if disk and demand and not limit_known and busy.one_at_a_time(blocks):
        known = Knowledge(1.0, demand.at)
        found = weigh(points, burstiness, known)
    warnings = demand.warnings if demand and known.demand == demand.at else ()
    unbounded = None
    if limit_known and not disk and (sooner := _sooner_limit(points, burstiness, found)):
        limit = f"The servers that are known could take {format_rate(found.queues.capacity[0])}"
        if options.servers or options.service:
            unbounded = f"{limit}, {_SOMETHING_ELSE}, so past the peak there is no upper bound."
        else:
            found, known = sooner, Knowledge()
        warnings = (unbounded or f"{limit}, {_SOMETHING_ELSE}, and the model describes that.",)
    fit = _described(measurements, points, found, known, burstiness, demand, warnings)
    assert isinstance(fit.model, CurveModel)
    return replace(fit, model=replace(fit.model, unbounded=unbounded))


def _sooner_limit(points: Points, burstiness: Burstiness, found: Ensemble) -> Ensemble | None:
    """A queue other than the known one, where that one cannot account for the curve."""
    split = found.queues.parts[0] > 1  # enough separate queues can explain any rise
    if found.misfit < POOR_FIT / 2 and not split:
        return None
    free = weigh_if_queueing(points, burstiness, Knowledge())
    if free is None:
        return None
    better = free.curve.misfits(found.best)[0] - free.curve.misfits(free.best)[0] > CLEAR_GAIN
    sooner = free.queues.capacity[0] < (0.9 if better else 0.4) * found.queues.capacity[0]
    return free if sooner else None


def _described(
    measurements: Measurements,
    points: Points,
    found: Ensemble,
    known: Knowledge,
    burstiness: Burstiness,
    demand: Demand | None,
    warnings: tuple[str, ...],
) -> Fit:
    queues, peak = found.queues, measurements.peak()
    service, wait = float(queues.service[0]), max(points.mean_response - float(queues.unqueued[0]), 0.0)
    routes = class_routes(demand, service) or route_demands(measurements, service, wait)
    spread = Spread.when_quiet(measurements.intervals, points)
    model = CurveModel(queues, peak.rate if peak else float(points.rate.max()), spread, routes=routes)
    follows, poorly = fit_check(found.misfit, "The model")
    checks = [follows]
    if not burstiness.smoothed and np.isfinite(burstiness.doubt):
        steady = np.log(burstiness.dispersion) < 2 * burstiness.doubt
        detail = (
            f"Counts vary {format_number(burstiness.dispersion)} times as much as chance would make them."
        )
        checks.append(Check("Requests arrive independently", bool(steady), detail))
    reason = f"Fitted to the mean response times of {len(points)} intervals."
    if known.demand is not None:
        reason = f"{_by_the_law(queues)} The waits come from the response times of {len(points)} intervals."
    fewest, most = model.summary.servers_range or (1, 1)
    if fewest != most:
        reason += f" They allow {fewest} to {most} servers."
        warnings += (
            f"Counts and means cannot settle the number of servers: {fewest} to {most} fit the data. "
            "Give --servers to narrow the predictions.",
        )
    return Fit(model, reason, warnings + poorly, tuple(checks), found.scores)


def _by_the_law(queues: Queues) -> str:
    background: Floats = queues.background / queues.servers
    other = f", and other work takes {background[0]:.0%} of the station" if background[0] > 0.005 else ""
    return f"Each request keeps a server busy for {format_seconds(queues.service[0])}{other}."


def class_routes(demand: Demand | None, service: float) -> dict[str, RouteDemand]:
    if demand is None or not demand.classes:
        return {}
    each = {name: demand.classes.get(name, demand.seconds).value for name in demand.shares}
    scale = service / demand.seconds.value
    return {name: RouteDemand(share, each[name] * scale) for name, share in demand.shares.items()}
