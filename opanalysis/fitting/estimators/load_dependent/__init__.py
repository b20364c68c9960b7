"""Fits a load-dependent server, for systems that no exact queue describes: event loops, locks and batching.

Curves of every shape are weighed against a robust response curve. A plateau, the rates at each number in
flight and busy time each add what they show of the capacity.
"""

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.load_dependent_model import LoadDependentModel
from opanalysis.fitted.model import Z90, Estimate
from opanalysis.fitting.checks.arrival_effect import arrivals_slow_requests
from opanalysis.fitting.checks.lost_requests import is_censored, lost_requests
from opanalysis.fitting.estimators.ensemble.posterior import DEVIATES, weights_of
from opanalysis.fitting.estimators.ensemble.queue_posterior import Known
from opanalysis.fitting.estimators.ensemble.variability import Burstiness
from opanalysis.fitting.estimators.load_dependent.curve_posterior import (
    likely_curves,
    toward_the_line,
    with_unseen_errors,
)
from opanalysis.fitting.result import NOT_APPLICABLE, Candidate, FitOptions
from opanalysis.fitting.samples.level_rates import LevelRates
from opanalysis.fitting.samples.route_demands import route_demands
from opanalysis.fitting.station_data import StationData
from opanalysis.notices import Notice

_FEWEST_BLOCKS, _FEWEST_REQUESTS = 3, 200
_HEADROOM_SPREAD = 1.3  # of the logarithm of the room over the busiest load, whose median is as much again
_BUSY_TIME_ERROR = 0.1  # the cost of a request changes by about this much on the way to saturation
_FILLS_SOONER = -4.0  # the log likelihood of a limit under the one that busy time gives
_EVEN_STEPS = 0.2  # rates that rise this evenly were chosen, and so are not a loop's
_SATURATED = 0.9  # of the capacity


class LoadDependentEstimator:
    name = "load-dependent"

    def declines(self, data: StationData, options: FitOptions) -> Notice | None:
        if not data.is_timed or options.service or data.measurements.busy_hides_parallelism:
            return NOT_APPLICABLE
        points = data.curve_points
        few = data.measurements.from_requests and points.count.sum() < _FEWEST_REQUESTS
        return Notice.of("too_short") if not data.plateau and (few or len(points) < _FEWEST_BLOCKS) else None

    def fit(self, data: StationData, options: FitOptions) -> Candidate:
        points, curve, plateau = data.curve_points, data.robust_curve, data.plateau
        sustained = float(curve.rate[curve.error <= 2 * np.median(curve.error)].max())
        sustained = plateau.capacity.low if plateau else sustained
        headroom = np.geomspace(0.02, 40, 400)
        capacities = sustained * (_SATURATED + headroom)
        evidence, source = _capacity_evidence(data, options, capacities)
        if source is None and not curve.bends:
            return Candidate(None, Notice.of("flat_curve"))
        if options.servers:  # likely, but not sure, to be held for all of a request's time
            held = options.servers / points.quiet_response
            evidence += np.logaddexp(
                _around(Estimate(held, held, held), capacities, _BUSY_TIME_ERROR), _FILLS_SOONER
            )
        chances = weights_of(evidence - (np.log(headroom) / _HEADROOM_SPREAD) ** 2 / 2)
        members = likely_curves(curve, capacities, chances, _chance_of_a_loop(data))
        queues = with_unseen_errors(members, curve, plateau.capacity if plateau else None)
        if not (plateau or points.is_closed):
            queues = toward_the_line(queues, curve)
        if source == "by_its_busy_time" and not curve.bends and (limit := _busy_limit(data, options)):
            # A flat curve favours ever larger capacities, though paced arrivals explain it as well.
            most = limit.value * np.exp(np.hypot(_spread(limit), _BUSY_TIME_ERROR) * DEVIATES)
            queues = queues.with_capacity(np.minimum(queues.capacity, most), float(curve.rate.max()))
        unqueued, censored = float(queues.unqueued[0]), is_censored(data.sample) and not plateau
        model = LoadDependentModel(
            queues,
            data.peak_rate or sustained,
            points.quiet_times(data.measurements.intervals),
            timed=len(data.steady_points) > 0,
            routes=route_demands(data.measurements, unqueued, max(points.mean_response - unqueued, 0.0)),
            unbounded=next(iter(lost_requests(data.sample))) if censored else None,
            basis="saturation" if plateau or sustained > _SATURATED * queues.capacity[0] else "curve",
            servers=options.servers,
        )
        return Candidate(model, Notice.of(source or "by_its_curve", intervals=len(points)), approximate=True)


def _chance_of_a_loop(data: StationData) -> float:
    """Steps of load, or counts steadier than chance, show a load test. About half of those are loops."""
    if data.curve_points.is_closed:
        return 1.0
    counts = Burstiness.measured(data.measurements.intervals)
    steady = not counts.smoothed and np.log(counts.dispersion) < -2 * counts.doubt
    rises = np.diff(data.points.load)
    uneven = data.points.is_staircase and np.ptp(rises) > _EVEN_STEPS * rises.mean()
    return 0.5 if steady or uneven else 0.0


def _capacity_evidence(
    data: StationData, options: FitOptions, capacities: Floats
) -> tuple[Floats, str | None]:
    """The log likelihood of each capacity apart from the curve, and the phrase for where it comes from."""
    if data.plateau:
        return _around(data.plateau.capacity, capacities, 0.01), "by_its_plateau"
    every_request = data.measurements.from_requests and not (
        data.measurements.sampled or data.has_coarse_clock
    )
    if every_request and data.sample.informative >= _FEWEST_REQUESTS:
        trace = data.sample.trace()
        if arrivals_slow_requests(trace) and (rates := LevelRates.of(trace.arrival, trace.end)):
            return rates.likelihood(capacities), "by_its_crowds"
    if limit := _busy_limit(data, options):
        sooner = np.where(capacities < limit.value, _FILLS_SOONER, -np.inf)
        return np.logaddexp(_around(limit, capacities, _BUSY_TIME_ERROR), sooner), "by_its_busy_time"
    return np.zeros(len(capacities)), None


def _busy_limit(data: StationData, options: FitOptions) -> Estimate | None:
    known = Known.of(data.measurements, options, data.demand)
    if not (known.demand and known.limit):
        return None
    demand, background = known.demand(DEVIATES)
    rates = np.maximum((1 if known.demand_is_share else known.servers or 1) - background, 1e-9) / demand
    return Estimate(float(rates[0]), float(np.quantile(rates, 0.05)), None)


def _spread(capacity: Estimate) -> float:
    return float(np.log(capacity.value / capacity.low) / Z90)


def _around(capacity: Estimate, capacities: Floats, error: float) -> Floats:
    spread = np.hypot(_spread(capacity), error)
    likelihood: Floats = -((np.log(capacities / capacity.value) / spread) ** 2) / 2
    return likelihood
