"""Reweighs the tiers' candidates by the entry point's response times, by importance resampling."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitted.tiers import Tier, waits_at
from opanalysis.fitting.estimators.ensemble.posterior import MEMBERS, spread_over, typical, weights_of
from opanalysis.fitting.estimators.ensemble.queue_posterior import SLACK
from opanalysis.fitting.samples.points import Curve, Points

_DRAWS = 3000


@dataclass(frozen=True, eq=False)
class Calibration:
    tiers: list[Tier]
    unqueued: Floats  # the entry point's time with no waiting, for each member
    curve: Curve
    chi_squared: float  # of the closest candidate

    @property
    def misfit(self) -> float:
        return self.chi_squared / max(len(self.curve) - 2, 1)


def entry_waits(tiers: Sequence[Tier], rates: Floats, members: int) -> Floats:
    """The waiting that the entry point's time includes, for each member (row) at each rate (column)."""
    # A block of time is too short to build the queue of a rate nearer capacity than this.
    capacities = [float(np.median(tier.queues.capacity)) for tier in tiers if tier.queues and tier.weight]
    rates = np.minimum(rates, 0.93 * min(capacities, default=np.inf))
    return np.column_stack([waits_at(tiers, 0, rate, members).mean for rate in rates.tolist()])


def measured_curve(points: Points, tiers: Sequence[Tier]) -> Curve:
    """Pools the points, with noise that grows with load as it does at the tightest tier."""
    limited = [tier.queues.one(0) for tier in tiers if tier.queues and tier.weight]
    if not limited:
        return Curve.pooled(points)
    pilot = min(limited, key=lambda queues: float(queues.capacity[0]))
    outside = max(points.quiet_response - float(pilot.service[0]), 0.0)
    return Curve.pooled(
        points, Queues.of(pilot.servers, pilot.service, outside, background=pilot.background), SLACK
    )


def calibrate(tiers: Sequence[Tier], curve: Curve) -> Calibration:
    """Each tier comes with its typical candidate and equally likely ones, and leaves with the same."""
    rng = np.random.default_rng(5)
    drawn = [tier.members(rng.integers(0, MEMBERS + 1, _DRAWS)) for tier in tiers]
    waited = entry_waits(drawn, curve.rate, _DRAWS)
    residuals, precision = curve.response - waited, 1 / curve.variance
    unqueued = np.maximum(residuals @ precision / precision.sum(), 0.02 * curve.response.min())
    misfits = (residuals - unqueued[:, None]) ** 2 @ precision
    loosened = max(float(misfits.min()) / max(len(curve) - 2, 1), 1.0)
    # Work on several cores at once can outlast the response, but that is the rarer reading.
    outlasts = sum(
        tier.queues.service * tier.weight > 1.1 * unqueued
        for tier in drawn
        if tier.queues and tier.parent is not None
    )
    weights = weights_of(-misfits / loosened / 2 - 3 * outlasts)
    unqueued += rng.standard_normal(_DRAWS) * (loosened / precision.sum()) ** 0.5
    unqueued = np.maximum(unqueued, 0.01 * curve.response.min())
    limited = [tier.queues for tier in drawn if tier.queues is not None]
    capacity = np.min([queues.capacity for queues in limited], axis=0) if limited else np.ones(_DRAWS)
    beyond = entry_waits(drawn, np.array([0.85 * float(np.median(capacity))]), _DRAWS)[:, 0]
    answers = [unqueued, unqueued + beyond, *(queues.capacity for queues in limited)]
    first = typical(weights, answers, [queues.servers for queues in limited])
    rows = np.r_[first, spread_over(beyond, weights)]
    kept = [_as_measured(tier.members(rows), given) for tier, given in zip(drawn, tiers, strict=True)]
    unqueued = unqueued[rows]
    left = curve.response - entry_waits([tier.members(slice(0, 1)) for tier in kept], curve.rate, 1)[0]
    unqueued[0] = max(float(left @ precision / precision.sum()), 0.02 * curve.response.min())
    return Calibration(kept, unqueued, curve, float(misfits.min()))


def _as_measured(tier: Tier, given: Tier) -> Tier:
    """Gives the typical member exactly the capacity that busy time gave."""
    if tier.holds or tier.parent is None or tier.queues is None or given.queues is None:
        return tier
    scale = tier.queues.servers[0] / given.queues.servers[0]
    service, background = tier.queues.service.copy(), tier.queues.background.copy()
    service[0], background[0] = given.queues.service[0] * scale, given.queues.background[0] * scale
    return replace(tier, queues=replace(tier.queues, service=service, background=background))
