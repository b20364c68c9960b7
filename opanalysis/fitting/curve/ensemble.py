"""Every queue that could have drawn the measured curve.

Few servers with steady work, many with bursts, and a small pool behind a long fixed delay all draw nearly
the same curve, and part ways beyond it. So candidates are drawn over all of those and weighed, not optimised.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.curve.points import Curve, Points
from opanalysis.fitting.curve.posterior import most_servers, resampled, server_scores, weights_of
from opanalysis.fitting.curve.queues import Queues
from opanalysis.fitting.curve.variability import Burstiness, draw_service_scv, scatter_log_likelihood
from opanalysis.fitting.result import Candidate

_DRAWS = 24_000
_PILOT_DRAWS = 3_000
SLACK = 0.05  # the share of a mean wait by which the formulas may be wrong
_NO_DELAY_CHANCE = 0.65  # that next to no time is spent outside the queue
_SMALL_DELAY = 0.03  # "next to no", as a share of the response time

DemandAt = Callable[[Floats], tuple[Floats, Floats]]  # from normal deviates to demands and backgrounds


@dataclass(frozen=True)
class Knowledge:
    """What is known apart from the curve."""

    servers: float | None = None
    demand: DemandAt | None = None
    demand_is_share: bool = False  # of the whole station, however many servers it has
    least_capacity: float = 0.0


@dataclass(frozen=True, eq=False)
class Ensemble:
    queues: Queues  # equally likely, after the most typical one
    curve: Curve
    best: Queues  # the closest to the curve
    misfit: float  # its chi-squared for each degree of freedom, before any allowance for that
    scores: tuple[Candidate, ...]


def weigh(points: Points, burstiness: Burstiness, known: Knowledge) -> Ensemble:
    queues, priors = _drawn(points, burstiness, known)
    pilots, misfits, _ = _matched(Curve.pooled(points), queues[:_PILOT_DRAWS], known)
    curve = Curve.pooled(points, pilots.one(int(misfits.argmin())), SLACK)
    misfit = float(_matched(curve, queues[:_PILOT_DRAWS], known)[1].min()) / max(len(curve) - 2, 1)
    curve = curve.loosened(misfit)
    queues, misfits, delay_priors = _matched(curve, queues, known)
    log_weights = priors + delay_priors - misfits / 2
    if not burstiness.smoothed:
        log_weights += scatter_log_likelihood(points, queues, queues.one(int(misfits.argmin())))
    weights = weights_of(log_weights)
    typical = _typical(queues, weights, float(curve.rate.max()))
    members = queues[np.r_[typical, resampled(queues, weights)]]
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
    variability = burstiness.draw(rng, _DRAWS), draw_service_scv(rng, _DRAWS)
    return Queues.of(servers, service, 0.0, *variability, background), priors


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
    """The candidate with the middle server count that comes nearest the middle of every answer."""

    def middle(values: Floats, share: float = 0.5) -> float:
        order = np.argsort(values)
        return float(values[order[np.searchsorted(np.cumsum(weights[order]), share)]])

    likely = np.flatnonzero(weights > 1e-4 * weights.max())
    queues, weights = queues[likely], weights[likely] / weights[likely].sum()
    near_full = max(busiest, 0.85 * middle(queues.capacity))
    answers = [queues.unqueued + queues.waits(rate) for rate in (0.0, busiest, (busiest + near_full) / 2)]
    distance = np.where(queues.servers == middle(queues.servers), 0.0, 1e6)
    for answer in (*answers, queues.capacity):
        logs = np.log(np.clip(answer, 1e-12, 1e12))
        distance += ((logs - middle(logs)) / (middle(logs, 0.75) - middle(logs, 0.25) + 1e-3)) ** 2
    return int(likely[distance.argmin()])
