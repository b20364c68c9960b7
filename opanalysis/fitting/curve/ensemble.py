"""Every queue that could have drawn the measured curve.

Few servers with steady work, many with bursts, and a small pool behind a long fixed delay all draw nearly
the same curve, and part ways beyond it. So candidates are drawn over all of those and weighed, not optimised.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.curve.points import Curve, Points
from opanalysis.fitting.curve.posterior import (
    middle,
    most_servers,
    server_scores,
    spread_over,
    typical,
    weights_of,
)
from opanalysis.fitting.curve.queues import Queues
from opanalysis.fitting.curve.variability import Burstiness, draw_service_scv, scatter_log_likelihood
from opanalysis.fitting.result import Candidate

_DRAWS = 16_000
_PILOT_DRAWS = 2_000
SLACK = 0.05  # the share of a mean wait by which the formulas may be wrong
_NO_DELAY_CHANCE = 0.65  # that next to no time is spent outside the queue
_SPLIT_CHANCE = 0.15
_SMALL_DELAY = 0.03  # "next to no", as a share of the response time

DemandAt = Callable[[Floats], tuple[Floats, Floats]]  # from normal deviates to demands and backgrounds


@dataclass(frozen=True)
class Knowledge:
    """What is known apart from the curve."""

    servers: float | None = None
    demand: DemandAt | None = None
    demand_is_share: bool = False  # of the whole station, however many servers it has
    least_capacity: float = 0.0
    may_be_split: bool = False  # the known servers may stand behind several queues


@dataclass(frozen=True, eq=False)
class Ensemble:
    queues: Queues  # equally likely, after the most typical one
    curve: Curve
    best: Queues  # the closest to the curve
    misfit: float  # its chi-squared for each degree of freedom, before any allowance for that
    scores: tuple[Candidate, ...]


def weigh(points: Points, burstiness: Burstiness, known: Knowledge) -> Ensemble:
    queues, priors = _drawn(points, burstiness, known)
    few, few_priors, curve = queues[:_PILOT_DRAWS], priors[:_PILOT_DRAWS], Curve.pooled(points)
    for _ in range(2):  # the noise at each load depends on the queue, and the queue on the noise
        pilots, misfits, delay_priors = _matched(curve, few, known)
        pilot = _typical(pilots, weights_of(few_priors + delay_priors - misfits / 2), float(curve.rate.max()))
        curve = Curve.pooled(points, pilots.one(pilot), SLACK)
    misfit = float(_matched(curve, few, known)[1].min()) / max(len(curve) - 2, 1)
    curve = curve.loosened(misfit)
    queues, misfits, delay_priors = _matched(curve, queues, known)
    log_weights = priors + delay_priors - misfits / 2
    if not burstiness.smoothed:
        log_weights += scatter_log_likelihood(points, queues, pilots.one(pilot))
    weights = weights_of(log_weights)
    first = _typical(queues, weights, float(curve.rate.max()))
    members = queues[np.r_[first, spread_over(queues.capacity, weights)]]
    return Ensemble(members, curve, queues.one(int(misfits.argmin())), misfit, server_scores(queues, weights))


def _drawn(points: Points, burstiness: Burstiness, known: Knowledge) -> tuple[Queues, Floats]:
    """Candidates with no time outside the queue as yet, and the log of each one's prior weight."""
    rng = np.random.default_rng(0)
    busiest = float(np.quantile(points.load, 0.98))
    unqueued = 1.1 * points[points.quiet()].mean_response
    service, background = known.demand(rng.standard_normal(_DRAWS)) if known.demand else (None, 0.0)
    if known.servers is None:
        offered = busiest * unqueued
        fewest = 1.0
        if service is not None and not known.demand_is_share:
            offered = float(np.median(background + busiest * service))
            fewest = max(1.0, np.floor(offered))
        servers = np.round(
            np.exp(rng.uniform(np.log(fewest - 0.4), np.log(most_servers(offered, 2)), _DRAWS))
        )
    else:
        servers = np.full(_DRAWS, known.servers)
    priors = np.zeros(_DRAWS)
    if service is None:
        longest = np.minimum(1.03 * servers / max(busiest, known.least_capacity), unqueued)
        # Most of the weight lies among the longer times, so most draws go there.
        share = 1 - rng.random(_DRAWS) ** 2 * 0.98
        service, priors = longest * share, np.log(longest * np.sqrt(1.001 - share))
    elif known.demand_is_share:
        service, background = service * servers, background * servers
    parts = _drawn_parts(rng, servers) if known.may_be_split else np.ones(_DRAWS)
    # A balancer that takes the queues in turn evens out their arrivals; one that picks at random does not.
    arrival_scv = (burstiness.draw(rng, _DRAWS) + (parts - 1) * (rng.random(_DRAWS) < 0.3)) / parts
    return Queues.of(
        servers, service, 0.0, arrival_scv, draw_service_scv(rng, _DRAWS), background, parts
    ), priors


def _drawn_parts(rng: np.random.Generator, servers: Floats) -> Floats:
    """Mostly one queue, and else a count that divides the servers."""
    most = int(servers[0])
    divisors = [parts for parts in range(2, min(most, 512) + 1) if most % parts == 0] or [1]
    return np.where(rng.random(_DRAWS) < _SPLIT_CHANCE, rng.choice(divisors, _DRAWS), 1.0)


def _matched(curve: Curve, queues: Queues, known: Knowledge) -> tuple[Queues, Floats, Floats]:
    """Give each candidate the outside time that suits it. Also its chi-squared, and that time's log prior."""
    residuals, precision = curve.residuals(queues), 1 / curve.variance
    doubt = float(precision.sum()) ** -0.5
    wanted = residuals @ precision * doubt**2
    # Measured busy time may be spent on several cores at once, and so exceed the response time.
    least = -0.9 * queues.service if known.demand else 0.0
    outside = np.maximum(wanted, least)
    misfits = (residuals - outside[:, None]) ** 2 @ precision + curve.impossible(queues)
    scale = float(curve.response.min()) + doubt
    small = np.hypot(_SMALL_DELAY * scale, doubt)
    density = _NO_DELAY_CHANCE * 0.8 / small * np.exp(-((outside / small) ** 2) / 2)
    density += (1 - _NO_DELAY_CHANCE) / scale * np.where(outside < 0, 0.1, 1.0)
    jitter = doubt * np.random.default_rng(1).standard_normal(len(queues))
    return replace(queues, outside=np.maximum(outside + jitter, least)), misfits, np.log(density)


def _typical(queues: Queues, weights: Floats, busiest: float) -> int:
    beyond = (busiest + max(busiest, 0.85 * middle(queues.capacity, weights))) / 2
    answers = [queues.unqueued + queues.waits(rate) for rate in (0.0, busiest, beyond)]
    return typical(weights, [*answers, queues.capacity], [queues.servers, queues.parts])
