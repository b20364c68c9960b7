"""Draws response curves of every shape, and keeps those that the measured curve bears out."""

from dataclasses import replace

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitted.model import Estimate
from opanalysis.fitting.estimators.ensemble.posterior import (
    DEVIATES,
    MEMBERS,
    OTHER_DEVIATES,
    middle,
    spread_over,
    typical,
    weights_of,
)
from opanalysis.fitting.samples.demand import at_deviates
from opanalysis.fitting.samples.robust_curve import RobustCurve

_DRAWS = 12_000
_MISFITS = (0.02, 0.05, 0.12, 0.3)  # as logarithms; a real curve strays from any drawn by one of these
_TAILS = 4  # Student's degrees of freedom, so that a warm-up or a bad run cannot carry the fit
_SPEED_NOISE = 0.02  # near the limit, even this drift in speed moves the response time a long way
_LONGEST_THINK = 30.0  # quiet response times; users who think longer act as independent ones
_RECURRING = 0.7  # of the stalls' effect is expected again, since a few long ones make most of it
# These were set on the development systems. docs/accuracy.md has the errors and the coverage that they give.
_LINE_WEIGHT = 1 / 3
_LEVEL_ERROR = 0.1  # as a logarithm, by which a machine's speed differs from one hour to the next
_REACH_ERROR = 0.12  # the error of a capacity's logarithm, for each unit by which that lies past the data
_HIDDEN_LIMIT = 2.5  # a limit that leaves no trace has a Pareto tail of 1 / this, from twice the load seen


def likely_curves(curve: RobustCurve, capacities: Floats, chances: Floats, closed: float) -> Queues:
    """The most typical curve, then equally likely ones. `closed` is the chance that clients are in a loop."""
    random, quiet = np.random.default_rng(0), float(curve.response[curve.crowd.argmin()])
    shares = (np.arange(_DRAWS) + 0.5) / _DRAWS
    capacity = capacities.take(np.searchsorted(np.cumsum(chances), shares), mode="clip")
    queues = _shapes(capacity, np.maximum(capacity * quiet, 1), random)
    busy = np.minimum(curve.rate / capacity[:, None], 0.98)
    # A client in a loop meets only the load of the others. One that is known for a loop has no think time.
    think = quiet * _LONGEST_THINK ** random.random((_DRAWS, 1)) * (random.random((_DRAWS, 1)) > closed**2)
    users = curve.crowd + curve.rate * think
    in_a_loop = (random.random(_DRAWS) < closed) & ((users.min(axis=1) > 0.9) | (closed == 1))
    busy[in_a_loop] = (np.minimum(curve.rate / capacity[:, None], 1) * np.maximum(1 - 1 / users, 0))[
        in_a_loop
    ]
    waits = (queues.wait_chance(busy.T) * queues.wait_if_waiting(busy.T)).T
    steepness = np.minimum(waits / curve.response, 1) / np.maximum(1 - busy, 0.02)
    errors = np.sqrt(
        curve.error**2 + random.choice(_MISFITS, (_DRAWS, 1)) ** 2 + (_SPEED_NOISE * steepness) ** 2
    )
    unqueued, likelihood = _best_unqueued(curve.response, waits, errors)
    queues, weights = replace(queues, outside=unqueued - queues.service), weights_of(likelihood)
    limit = middle(capacity, weights)
    times = [
        unqueued + queues.waits(rate) for rate in (0.0, min(curve.rate.max(), 0.8 * limit), 0.85 * limit)
    ]
    return queues[np.r_[typical(weights, [*times, capacity, capacity], []), spread_over(capacity, weights)]]


def with_unseen_errors(members: Queues, curve: RobustCurve, plateau: Estimate | None) -> Queues:
    """Adds what no curve shows: the stalls that were left out, drift, and an abrupt limit."""
    random, top = np.random.default_rng(1), float(curve.rate.max())
    stalls = curve.stall_factor ** np.r_[_RECURRING, random.uniform(0, 1.2, MEMBERS)]
    level = stalls * np.exp(np.hypot(_LEVEL_ERROR, 0.7 * curve.drift) * OTHER_DEVIATES)
    if plateau:
        limits = at_deviates(plateau, DEVIATES)
    else:
        reach = np.maximum(members.capacity / top, 1)
        hidden = 2 * top / np.r_[0.5, (random.permutation(MEMBERS) + 0.5) / MEMBERS] ** _HIDDEN_LIMIT
        deviates = np.r_[0, random.permutation(DEVIATES[1:])]
        limits = np.minimum(members.capacity * reach ** (_REACH_ERROR * deviates), hidden)
    return members.with_capacity(limits, top).slowed(level, level)


def toward_the_line(members: Queues, curve: RobustCurve) -> Queues:
    """The typical curve, with its rise moved toward that of the straight line through 1 / response.

    The two err in opposite directions, so that together they beat either (Bates and Granger 1969).
    """
    line, first = curve.line, members.one(0)
    beyond = (float(curve.rate.max()) + float(first.capacity[0])) / 2
    here, there = (float(first.waits(rate)[0]) for rate in (line.rate, beyond))
    if not here < there < np.inf or line.trend * (beyond - line.rate) >= 1:
        return members
    unqueued = float(first.unqueued[0])
    straight = line.response / (1 - line.trend * (beyond - line.rate))
    wanted = straight**_LINE_WEIGHT * (unqueued + there) ** (1 - _LINE_WEIGHT)
    factor = np.clip((wanted - unqueued - here) / (there - here), 0.5, 1.2)
    others = np.ones(len(members) - 1)
    return members.slowed(np.r_[max(1 + (1 - factor) * here / unqueued, 0.5), others], np.r_[factor, others])


def _shapes(capacity: Floats, knee: Floats, random: np.random.Generator) -> Queues:
    """A pool keeps its time until it is nearly full. A third of the draws slow from the start."""
    servers = knee ** np.maximum(random.uniform(-0.5, 1, _DRAWS), 0)
    variability = np.exp(random.uniform(np.log(0.3), np.log(2.5 * knee / servers)))
    arrival_scv = np.minimum(variability, 1)
    return Queues.of(servers, servers / capacity, 0.0, arrival_scv, 2 * variability - arrival_scv)


def _best_unqueued(response: Floats, waits: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Each draw's time without waiting, by reweighted least squares, and its log likelihood."""
    squares = np.zeros_like(waits)
    for _ in range(3):
        precision = 1 / (errors * response) ** 2 / (_TAILS + squares)
        unqueued = np.maximum(np.average(response - waits, 1, precision), 0.05 * response.min())
        squares = (np.log(response / (unqueued[:, None] + waits)) / errors) ** 2
    return unqueued, -((_TAILS + 1) / 2 * np.log1p(squares / _TAILS) + np.log(errors)).sum(axis=1)
