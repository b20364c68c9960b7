"""Weighs G/G/m queues against the measured curve, in a Bayesian fit.

Few servers with steady work, many with bursts, and a small pool behind a long fixed delay all draw nearly
the same curve, and part ways beyond it. So candidates are drawn over all of those and weighed, not optimised.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitting.estimators.ensemble.posterior import (
    MEMBERS,
    middle,
    most_servers,
    queueing_seen,
    server_scores,
    spread_over,
    typical,
    weights_of,
)
from opanalysis.fitting.estimators.ensemble.tempering import posterior_sample
from opanalysis.fitting.estimators.ensemble.variability import Burstiness, draw_service_scv
from opanalysis.fitting.result import FitOptions, StructureScore
from opanalysis.fitting.samples.demand import Demand
from opanalysis.fitting.samples.points import FEWEST_POINTS, Curve, Points, latest_servers
from opanalysis.laws.measurements import Measurements

_PILOT_DRAWS = 2_000
_UNKNOWNS = 6  # servers, queues, balancing, service time, burstiness and the spread of service
_TABLE = 1_000  # quantiles that stand for a prior
SLACK = 0.05  # the share of a mean wait by which the formulas may be wrong
_NO_DELAY_CHANCE = 0.65  # that next to no time is spent outside the queue
_SPLIT_CHANCE, _UNSEEN_SPLIT_CHANCE = 0.15, 0.3  # of servers that were given, and of those that were not
_SMALL_DELAY = 0.03  # "next to no", as a share of the response time

DemandAt = Callable[[Floats], tuple[Floats, Floats]]  # from normal deviates to demands and backgrounds


@dataclass(frozen=True)
class Known:
    """What is known apart from the curve."""

    servers: float | None = None
    demand: DemandAt | None = None
    demand_is_share: bool = False  # of the whole station, however many servers it has
    least_capacity: float = 0.0
    may_be_split: bool = False  # the known servers may stand behind several queues

    @classmethod
    def of(cls, measurements: Measurements, options: FitOptions, demand: Demand | None) -> "Known":
        gauge = latest_servers(measurements.intervals)
        known = cls(options.servers or gauge, may_be_split=bool(options.servers) and not options.shared_queue)
        if (service := options.service) is not None:
            return replace(known, demand=lambda deviates: (np.full_like(deviates, service), 0 * deviates))
        if (
            demand is None
            or not demand.follows
            or (measurements.busy_hides_parallelism and options.servers != 1)
        ):
            return known
        return replace(known, demand=demand.at, demand_is_share=measurements.busy_is_share and gauge is None)

    @property
    def limit(self) -> bool:
        return self.servers is not None or self.demand_is_share


@dataclass(frozen=True, eq=False)
class Ensemble:
    queues: Queues  # equally likely, after the most typical one
    curve: Curve
    best: Queues  # the closest to the curve
    misfit: float  # its chi-squared for each degree of freedom, before any allowance for that
    scores: tuple[StructureScore, ...]


def weigh(points: Points, burstiness: Burstiness, known: Known) -> Ensemble:
    return _weighed(points, burstiness, known, _piloted(points, burstiness, known))


def weigh_if_queueing(points: Points, burstiness: Burstiness, known: Known) -> Ensemble | None:
    """None unless response time clearly rises with the load."""
    if len(points) < FEWEST_POINTS:
        return None
    pilot = _piloted(points, burstiness, known)
    return _weighed(points, burstiness, known, pilot) if queueing_seen(pilot.best, pilot.curve) else None


def _piloted(points: Points, burstiness: Burstiness, known: Known) -> Ensemble:
    """Fits a few candidates and the noise at each load in turn, since each depends on the other."""
    drawn, priors = _prior(points, burstiness, known)(
        np.random.default_rng(0).random((_PILOT_DRAWS, _UNKNOWNS))
    )
    curve = Curve.pooled(points)
    for _ in range(2):
        queues, misfits, delay_priors = _matched(curve, drawn, known)
        first = _typical(queues, weights_of(priors + delay_priors - misfits / 2), float(curve.rate.max()))
        pilot = queues.one(first)
        curve = Curve.pooled(points, pilot, SLACK)
    queues, misfits, _ = _matched(curve, drawn, known)
    misfit = float(misfits.min()) / max(len(curve) - 2, 1)
    return Ensemble(pilot, curve.loosened(misfit), queues.one(int(misfits.argmin())), misfit, ())


def _weighed(points: Points, burstiness: Burstiness, known: Known, pilot: Ensemble) -> Ensemble:
    prior, curve = _prior(points, burstiness, known), pilot.curve

    def log_density(shares: Floats) -> Floats:
        drawn, priors = prior(shares)
        _, misfits, delay_priors = _matched(curve, drawn, known)
        return priors + delay_priors - misfits / 2

    shares, weights = posterior_sample(log_density, _UNKNOWNS)
    likely = weights > 1e-4 * weights.max()
    queues, weights = (
        _matched(curve, prior(shares[likely])[0], known)[0],
        weights[likely] / weights[likely].sum(),
    )
    first = _typical(queues, weights, float(curve.rate.max()))
    jitter = curve.level_error * np.random.default_rng(1).standard_normal(MEMBERS + 1)
    members = queues[np.r_[first, spread_over(queues.capacity, weights)]]
    outside = np.maximum(members.outside + np.r_[0, jitter[1:]], np.minimum(members.outside, 0))
    return replace(pilot, queues=replace(members, outside=outside), scores=server_scores(queues, weights))


def _prior(points: Points, burstiness: Burstiness, known: Known) -> Callable[[Floats], tuple[Queues, Floats]]:
    """From rows of uniform shares to candidates with no outside time as yet, and their log prior weights."""
    rng = np.random.default_rng(0)
    tables = rng.standard_normal(_TABLE), burstiness.draw(rng, _TABLE), draw_service_scv(rng, _TABLE)
    deviates, arrival_scvs, service_scvs = map(np.sort, tables)
    busiest, unqueued = float(np.quantile(points.load, 0.98)), 1.1 * points.quiet_response
    demands, backgrounds = known.demand(deviates) if known.demand else (None, 0 * deviates)
    offered, fewest = busiest * unqueued, 1.0
    if demands is not None and not known.demand_is_share:
        offered = float(np.median(backgrounds + busiest * demands))
        fewest = max(1.0, np.floor(offered))

    def candidates(shares: Floats) -> tuple[Queues, Floats]:
        size, split, rotation, length = shares.T[:4]
        cost, bursts, spread = np.minimum(shares.T[3:] * _TABLE, _TABLE - 1).astype(np.intp)
        drawn = ((fewest - 0.4) ** (1 - size) * most_servers(offered, 2) ** size).round()
        parts = _parts(split, drawn, known)
        servers = np.full(len(shares), known.servers) if known.servers else parts * (drawn / parts).round()
        if demands is None:
            longest = np.minimum(1.03 * servers / max(busiest, known.least_capacity), unqueued)
            # Most of the weight lies among the longer times, so most draws go there.
            share = 1 - length**2 * 0.98
            service, background, priors = longest * share, 0 * share, np.log(longest * np.sqrt(1.001 - share))
        else:
            each = servers if known.demand_is_share else 1
            service, background, priors = demands[cost] * each, backgrounds[cost] * each, 0 * size
        # A balancer that takes the queues in turn evens out their arrivals.
        arrival_scv = (arrival_scvs[bursts] + (parts - 1) * (rotation < 0.3)) / parts
        return Queues.of(servers, service, 0.0, arrival_scv, service_scvs[spread], background, parts), priors

    return candidates


def _parts(shares: Floats, servers: Floats, known: Known) -> Floats:
    """Mostly one queue. Several draw the gentler curve of unnamed backends, and of a server that batches."""
    if known.servers is None:
        power = np.minimum(1.4 - 1.1 * shares / _UNSEEN_SPLIT_CHANCE, 1) * (shares < _UNSEEN_SPLIT_CHANCE)
        parts: Floats = (servers**power).round()
        return parts
    most = int(known.servers) * known.may_be_split
    divisors = [parts for parts in range(2, min(most, 512) + 1) if most % parts == 0]
    return np.array([*divisors, 1.0]).take(
        (shares / _SPLIT_CHANCE * len(divisors)).astype(np.intp), mode="clip"
    )


def _matched(curve: Curve, queues: Queues, known: Known) -> tuple[Queues, Floats, Floats]:
    """Give each candidate the outside time that suits it. Also its chi-squared, and that time's log prior."""
    residuals, precision = curve.residuals(queues), 1 / curve.variance
    doubt = curve.level_error
    wanted = residuals @ precision * doubt**2
    # Measured busy time may be spent on several cores at once, and so exceed the response time.
    least = -0.9 * queues.service if known.demand else 0.0
    outside = np.maximum(wanted, least)
    misfits = (residuals - outside[:, None]) ** 2 @ precision + curve.impossible(queues)
    scale = max(float(curve.response.min()), 0.0) + doubt
    small = np.hypot(_SMALL_DELAY * scale, doubt)
    density = _NO_DELAY_CHANCE * 0.8 / small * np.exp(-((outside / small) ** 2) / 2)
    density += (1 - _NO_DELAY_CHANCE) / scale * np.where(outside < 0, 0.1, 1.0)
    return replace(queues, outside=outside), misfits, np.log(density)


def _typical(queues: Queues, weights: Floats, busiest: float) -> int:
    beyond = (busiest + max(busiest, 0.85 * middle(queues.capacity, weights))) / 2
    answers = [queues.unqueued + queues.waits(rate) for rate in (0.0, busiest, beyond)]
    return typical(weights, [*answers, queues.capacity], [queues.servers, queues.parts])
