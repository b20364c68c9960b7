"""M/M/1 and M/M/m, fitted to mean response time against load."""

from dataclasses import dataclass

import numpy as np

from collectors.tables import Floats
from opanalysis.errors import ParameterError
from opanalysis.fitted.ensemble.ensemble_model import EnsembleModel, whole_servers
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitting.estimators.ensemble.posterior import (
    fit_check,
    most_servers,
    queueing_seen,
    server_scores,
    spread_over,
    weights_of,
)
from opanalysis.fitting.result import NOT_APPLICABLE, Candidate, FitOptions
from opanalysis.fitting.samples.points import FEWEST_POINTS, Curve, Points, latest_servers
from opanalysis.fitting.samples.route_demands import route_demands
from opanalysis.fitting.station_data import StationData
from opanalysis.notices import Notice

_STEPS = 21
_MOST_COUNTS = 48


@dataclass(frozen=True)
class MarkovEstimator:
    """Weighted least squares on Erlang's delay formula. Without `servers` it finds the best count."""

    name: str
    servers: int | None = None

    def declines(self, data: StationData, options: FitOptions) -> Notice | None:
        """Unasked, it stands in only where the user has given what the data cannot show."""
        given = options.servers and (options.service or data.measurements.sampled)
        return None if options.family == self.name or (given and self.servers is None) else NOT_APPLICABLE

    def fit(self, data: StationData, options: FitOptions) -> Candidate:
        if self.servers and options.servers not in (None, self.servers):
            raise ParameterError(f"M/M/1 has one server, not {options.servers}. Use --model mmm.")
        gauge = latest_servers(data.measurements.intervals)
        servers = self.servers or options.servers or (whole_servers(gauge) if gauge else None)
        if servers is not None and options.service is not None:
            reason = Notice.of("markov_given", servers=servers, service=options.service)
            return Candidate(_model(data, Queues.of(servers, options.service)), reason)
        if not data.is_timed or not len(data.steady_points):
            return Candidate(None, Notice.of("no_response_times"))
        if servers is None and len(data.points) < FEWEST_POINTS:
            return Candidate(None, Notice.of("too_short"))
        return _fitted(data, servers, options.service)


def _fitted(data: StationData, servers: int | None, service: float | None) -> Candidate:
    points = data.steady_points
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
    if servers is None and not queueing_seen(queues.one(best), curve, service):
        return Candidate(None, Notice.of("flat_curve"))
    model = _model(data, queues[np.r_[best, spread_over(queues.capacity, weights)]])
    check, notices = fit_check(misfit)
    code = "markov_with_servers" if servers else "markov_fitted"
    return Candidate(
        model,
        Notice.of(code, kind=model.summary.kind, intervals=len(points)),
        notices,
        (check,),
        scores,
        approximate=not check.holds,
    )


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


def _model(data: StationData, queues: Queues) -> EnsembleModel:
    points, service = data.steady_points, float(queues.service[0])
    wait = max(points.mean_response - service, 0.0) if len(points) else 0.0
    return EnsembleModel(
        queues, data.peak_rate, textbook=True, routes=route_demands(data.measurements, service, wait)
    )
