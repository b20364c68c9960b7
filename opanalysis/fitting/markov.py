"""M/M/1 and M/M/m, fitted to mean response time against load."""

from dataclasses import replace

import numpy as np

from collectors.tables import Floats
from opanalysis.errors import ParameterError
from opanalysis.fitting.curve.backlog import Backlog
from opanalysis.fitting.curve.blocks import Blocks
from opanalysis.fitting.curve.model import CurveModel, whole_servers
from opanalysis.fitting.curve.points import Curve, Points, latest_servers
from opanalysis.fitting.curve.posterior import (
    FEWEST_POINTS,
    NO_QUEUEING,
    TOO_SHORT,
    fit_check,
    most_servers,
    queueing_seen,
    server_scores,
    spread_over,
    weights_of,
)
from opanalysis.fitting.curve.queues import Queues
from opanalysis.fitting.curve.routes import route_demands
from opanalysis.fitting.result import Fit, FitOptions
from opanalysis.fitting.unknown import unknown_fit
from opanalysis.laws.measurements import Measurements
from opanalysis.units import format_seconds

_STEPS = 21
_MOST_COUNTS = 48


def fit_markov(measurements: Measurements, options: FitOptions) -> Fit:
    """Family "mm1" has one server. Any other takes the count that fits best, which may be one."""
    if options.family == "mm1" and options.servers not in (None, 1):
        raise ParameterError(f"M/M/1 has one server, not {options.servers}. Use --model mmm.")
    servers = 1 if options.family == "mm1" else options.servers
    if servers is None and (gauge := latest_servers(measurements.intervals)):
        servers = whole_servers(gauge)
    points = Points.of(Blocks.settled(measurements.intervals), measurements.options.sample_rate)
    if servers is not None and options.service is not None:
        reason = f"M/M/{servers} with a service time of {format_seconds(options.service)}, as given."
        return Fit(_model(measurements, Queues.of(servers, options.service), points), reason)
    if not len(points) or points.mean_response <= 0:
        return unknown_fit(measurements, "The data holds no response times to fit a queue to.")
    if servers is None and len(points) < FEWEST_POINTS:
        return unknown_fit(measurements, TOO_SHORT)
    if (backlog := Backlog.found(points)) is None:
        return _fitted(measurements, points, servers, options.service)
    if not len(backlog.steady):
        return unknown_fit(measurements, backlog.warning, overloaded=True)
    fit = _fitted(measurements, backlog.steady, servers, options.service)
    if not isinstance(fit.model, CurveModel):
        return unknown_fit(measurements, backlog.warning, overloaded=True)
    return replace(fit, warnings=(backlog.warning, *fit.warnings), overloaded=True)


def _fitted(measurements: Measurements, points: Points, servers: int | None, service: float | None) -> Fit:
    counts = _counts(points, service) if servers is None else np.array([float(servers)])
    queues, misfits, _ = _search(Curve.pooled(points), counts, service)
    curve = Curve.pooled(points, queues.one(int(misfits.argmin())))
    queues, misfits, _ = _search(curve, counts, service)
    misfit = float(misfits.min()) / max(len(curve) - 2, 1)
    curve = curve.loosened(misfit)
    queues, misfits, priors = _search(curve, counts, service)
    weights = weights_of(priors - misfits / 2)
    scores = server_scores(queues, weights)
    best = int(np.where(queues.servers == scores[0].servers, misfits, np.inf).argmin())
    if servers is None and not queueing_seen(points, queues.one(best), curve, service):
        return unknown_fit(measurements, NO_QUEUEING)
    model = _model(measurements, queues[np.r_[best, spread_over(queues.capacity, weights)]], points)
    kind = model.summary.kind
    check, warnings = fit_check(misfit, kind)
    given = "The server count was given" if servers else "Of all server counts, this follows the data best"
    reason = f"{kind}, fitted to the mean response times of {len(points)} intervals. {given}."
    return Fit(model, reason, warnings, (check,), scores)


def _counts(points: Points, service: float | None) -> Floats:
    """Server counts up to one at which nobody would have waited."""
    busiest = float(points.load.max())
    offered = busiest * (service or points.quiet_response)
    most = most_servers(offered)
    if most <= _MOST_COUNTS:
        return np.arange(1.0, most + 1)
    few = np.geomspace(1, 0.9 * offered, _MOST_COUNTS // 4)
    return np.unique(np.round(np.r_[few, np.linspace(0.9 * offered, most, _MOST_COUNTS)]))


def _search(curve: Curve, counts: Floats, service: float | None) -> tuple[Queues, Floats, Floats]:
    """For each count, a grid of its likely service times; their chi-squared; and their log prior."""
    if service is not None:
        queues = Queues.of(counts, service)
        return queues, curve.misfits(queues), -np.log(counts)
    high = np.minimum(1.05 * counts / (curve.rate / curve.size).max(), 2 * curve.response.max())
    low = 1e-3 * high
    for _ in range(3):
        step = (high - low) / (_STEPS - 1)
        queues = Queues.of(counts[:, None], low[:, None] + step[:, None] * np.arange(_STEPS))
        misfits = curve.misfits(queues).reshape(-1, _STEPS)
        likely = misfits < misfits.min(axis=1, keepdims=True) + 12
        first, last = likely.argmax(axis=1), _STEPS - 1 - likely[:, ::-1].argmax(axis=1)
        low, high = low + step * np.maximum(first - 1, 0), low + step * np.minimum(last + 1, _STEPS - 1)
    return queues, misfits.ravel(), np.repeat(np.log(step / counts), _STEPS)


def _model(measurements: Measurements, queues: Queues, points: Points) -> CurveModel:
    peak, service = measurements.peak(), float(queues.service[0])
    wait = max(points.mean_response - service, 0.0) if len(points) else 0.0
    model = CurveModel(queues, peak.rate if peak else 0.0, textbook=True)
    return replace(model, routes=route_demands(measurements, service, wait))
