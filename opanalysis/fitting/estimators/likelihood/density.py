"""Estimates a density whose logarithm is straight between knots: a linear logspline."""

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.samples.trace import Integers
from opanalysis.models.jit import kernel


def log_density(counts: Floats, knots: Floats, rounds: int) -> Floats:
    """At each knot, by maximum likelihood, for each row of counts.

    A histogram will not do: what it loses to its bins changes as times shift, by more than a queue is worth.
    """
    shares = counts.reshape(-1, len(knots)) + 0.01
    shares /= shares.sum(axis=1, keepdims=True)
    levels = shares / np.gradient(knots)
    _scale_to_fit(shares, knots, rounds, levels, np.empty(len(knots)))
    return np.log(levels).reshape(counts.shape)


def knots_for(pilot: Floats, count: int, longest: float, tick: float) -> Floats:
    """Places knots on whole ticks: close where the service times are, and wider out to the longest stay."""
    middle = np.linspace(0, 1, int(np.clip(count ** (1 / 3) * 0.7, 6, 24)))
    marks = pilot[(np.r_[middle, 0.01, 0.99] * (len(pilot) - 1)).astype(np.intp)] / tick
    longest = longest / tick + 2
    knots = np.unique(np.round(np.r_[-longest, marks.min() - 1, marks, longest]))
    while True:
        gaps = np.diff(knots)
        before, after = np.r_[np.inf, gaps[:-1]], np.r_[gaps[1:], np.inf]
        up, down = gaps > 3 * before, gaps > 3 * after
        if not up.any() and not down.any():
            return knots.astype(np.float64) * tick
        rising = knots[:-1] + np.minimum(2 * before, gaps // 2)
        falling = knots[1:] - np.minimum(2 * after, gaps // 2)
        knots = np.unique(np.r_[knots, rising[up & (before <= after)], falling[down & (before > after)]])


def hazards(counts: Floats, knots: Floats) -> Floats:
    """For each kind, the rate of ending at an age between one knot and the next. Never quite zero."""
    counts = counts + 0.02 * counts.sum(axis=0) / max(counts.sum(), 1) + 1e-3
    density = counts / np.gradient(knots)
    # On a whole-tick clock the ages fall on close knots, not between them.
    between = np.where(
        np.diff(knots) < 1.5 * np.diff(knots).min(), density[:, :-1], (density[:, :-1] + density[:, 1:]) / 2
    )
    later = np.cumsum(counts[:, ::-1], axis=1)[:, ::-1] - counts / 2
    return np.ascontiguousarray(between / ((later[:, :-1] + later[:, 1:]) / 2))


@kernel
def knot_below(knots: Floats, value: float) -> int:
    at, size = 0, len(knots) - 1
    while size > 1:
        half = size >> 1
        at += half * (knots[at + half] <= value)
        size -= half
    return at


@kernel
def share_between_knots(times: Floats, cells: Integers, knots: Floats, counts: Floats) -> None:
    for i in range(len(times)):
        if cells[i] >= 0:
            at = knot_below(knots, times[i])
            part = (times[i] - knots[at]) / (knots[at + 1] - knots[at])
            part = 0.0 if part < 0 else 1.0 if part > 1 else part
            counts[cells[i], at] += 1 - part
            counts[cells[i], at + 1] += part


@kernel
def _scale_to_fit(shares: Floats, knots: Floats, rounds: int, levels: Floats, implied: Floats) -> None:
    """Iterative scaling: multiply each level by its knot's share, over that which the density implies."""
    for row in range(len(shares)):
        level = levels[row]
        for step in range(rounds + 1):
            total = implied[0] = 0.0
            for at in range(len(knots) - 1):
                low, high, width = level[at], level[at + 1], knots[at + 1] - knots[at]
                slope = np.log(high / low)
                mass, upper = (low + high) / 2, (low + 2 * high) / 6
                if abs(slope) > 1e-4:
                    mass = (high - low) / slope
                    upper = (high - mass) / slope
                implied[at] += (mass - upper) * width
                implied[at + 1] = upper * width
                total += mass * width
            for at in range(len(knots)):
                level[at] *= shares[row, at] / implied[at] if step < rounds else 1 / total
