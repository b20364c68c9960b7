"""Summarizes weighted queues, and keeps equally likely ones by systematic resampling."""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Floats
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitting.result import Check, StructureScore
from opanalysis.fitting.samples.demand import COST_ERROR
from opanalysis.fitting.samples.points import Curve
from opanalysis.notices import Notice

MEMBERS = 200
# Zero for the typical member, then an even spread over the normal distribution.
DEVIATES = np.array([0.0, *(NormalDist().inv_cdf((at + 0.5) / MEMBERS) for at in range(MEMBERS))])
OTHER_DEVIATES = np.r_[0.0, np.random.default_rng(2).permutation(DEVIATES[1:])]  # independent of those
POOR_FIT = 4.0  # chi-squared for each degree of freedom

CLEAR_GAIN = 12.0  # in chi-squared; chance alone gives it a few times in a thousand
_LEAST_RISE = 0.03  # caches and clock speeds move a response time by less than this


def most_servers(offered: float, margin: float = 1.0) -> int:
    """A count at which nobody would wait."""
    return math.ceil(offered + margin * (4 * math.sqrt(offered) + 3))


def queueing_seen(best: Queues, curve: Curve, level: float | None = None) -> bool:
    """Whether `best` follows the curve clearly better than a flat line does, at `level` if that is known."""
    waits = best.waits_during(curve.rate, curve.size, curve.count)[0]
    if waits.max() - (waits.min() if level is None else 0) < _LEAST_RISE * best.unqueued[0]:
        return False
    misfit = float(curve.misfits(best)[0])
    return curve.flat_misfit(level) - misfit > CLEAR_GAIN * max(misfit / max(len(curve) - 2, 1), 1)


def fit_check(misfit: float) -> tuple[Check, tuple[Notice, ...]]:
    """The check of a model against the measured curve, and the notice if it fails."""
    check = Check("follows_the_curve", misfit < POOR_FIT, Notice.of("misses_by", noises=math.sqrt(misfit)))
    return check, () if check.holds else (Notice.of("poor_fit", noises=math.sqrt(misfit)),)


def busy_time_reason(queues: Queues) -> Notice:
    background = float(queues.background[0] / queues.servers[0])
    return Notice.of(
        "busy_time_and_background" if background > 0.005 else "busy_time",
        service=queues.service[0],
        background=background,
    )


def with_cost_error(queues: Queues, rate: float) -> Queues:
    """Widens the service times, since busy time shows a request's cost only up to that rate."""
    left = np.clip(1 - queues.utilization(rate), 0, 1)
    service = queues.service * np.exp(COST_ERROR * left * OTHER_DEVIATES)
    return replace(queues, service=service, outside=queues.unqueued - service)


def with_sooner_limits(queues: Queues, rate: float) -> Queues:
    """The typical queue stays. Half of the others fill anywhere between that rate and their own limit."""
    reach = np.maximum(queues.capacity / rate, 1) ** np.clip(1 + 0.55 * OTHER_DEVIATES, 0.05, 1)
    return queues.with_capacity(np.minimum(rate * reach, queues.capacity), rate)


def weights_of(log_weights: Floats) -> Floats:
    weights: Floats = np.exp(log_weights - log_weights.max())
    return weights / float(weights.sum())


def spread_over(values: Floats, weights: Floats) -> NDArray[np.intp]:
    """Rows in proportion to their weights, evenly spread over `values` so that no luck is involved."""
    return _at_shares(values, weights, (np.arange(MEMBERS) + 0.5) / MEMBERS)


def typical(weights: Floats, answers: Sequence[Floats], structure: Sequence[Floats]) -> int:
    """The row that has the middle of each column of `structure`, and comes nearest that of every answer."""
    likely = np.flatnonzero(weights > 1e-4 * weights.max())
    weights, distance = weights[likely] / weights[likely].sum(), np.zeros(len(likely))
    for rank, column in enumerate(structure):
        distance += 1e6 / (1 + rank) * (column[likely] != middle(column[likely], weights))
    for answer in answers:
        logs = np.log(np.clip(answer[likely], 1e-12, 1e12))
        lower, centre, upper = logs[_at_shares(logs, weights, np.array([0.25, 0.5, 0.75]))]
        distance += np.minimum(((logs - centre) / (upper - lower + 1e-3)) ** 2, 1e3)
    return int(likely[distance.argmin()])


def middle(values: Floats, weights: Floats) -> float:
    return float(values[_at_shares(values, weights, np.array([0.5]))[0]])


def _at_shares(values: Floats, weights: Floats, shares: Floats) -> NDArray[np.intp]:
    order = np.argsort(values, kind="stable")
    return order.take(np.searchsorted(np.cumsum(weights[order]), shares), mode="clip")


def server_scores(queues: Queues, weights: Floats) -> tuple[StructureScore, ...]:
    """The likeliest server counts, best first."""
    counts, place = np.unique(queues.servers, return_inverse=True)
    shares = np.bincount(place, weights)
    best = [at for at in np.argsort(-shares, kind="stable")[:5].tolist() if shares[at] > 0]
    return tuple(
        StructureScore(max(1, round(counts[at])), "fcfs", float(np.log(shares[at] / shares.max())))
        for at in best
    )
