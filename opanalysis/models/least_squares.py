"""Least squares with bounds, for the few unknowns that our fits have."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_MOST_STEPS = 200
_MOST_DAMPING = 1e12  # a step this timid that still does not help means that none will


def nonnegative(design: Floats, target: Floats) -> Floats:
    """The x >= 0 that brings `design @ x` nearest to `target`. Lawson and Hanson's active set method."""
    sizes = np.linalg.norm(design, axis=0)
    sizes[sizes == 0] = 1
    design = design / sizes
    solution, free = np.zeros(len(sizes)), np.zeros(len(sizes), np.bool_)
    for _ in range(3 * len(sizes)):
        gain = np.where(free, 0, design.T @ (target - design @ solution))
        if gain.max() <= 1e-13 * np.linalg.norm(target):
            break
        free[gain.argmax()] = True
        while True:
            trial = np.zeros(len(sizes))
            trial[free] = np.linalg.lstsq(design[:, free], target)[0]
            crossing = np.flatnonzero(trial < 0)
            if not len(crossing):
                break
            reach = solution[crossing] / (solution[crossing] - trial[crossing])
            solution = np.maximum(solution + reach.min() * (trial - solution), 0)
            free[crossing[reach.argmin()]] = False
        solution = trial
    return np.asarray(solution / sizes, np.float64)


def bounded(
    residuals: Callable[[Floats], Floats],
    slopes: Callable[[Floats], Floats],
    guess: Floats,
    lower: Floats,
    upper: Floats,
    tolerance: float,
) -> Floats:
    """The x within bounds that minimises the squared residuals, until a step gains less than `tolerance`
    of them. Levenberg and Marquardt's method, on the unknowns that no bound holds back.
    """
    point, damping = np.clip(guess, lower, upper), 1e-6
    misses = residuals(point)
    for _ in range(_MOST_STEPS):
        jacobian, cost = slopes(point), misses @ misses
        downhill = -jacobian.T @ misses
        free = ~((point <= lower) & (downhill <= 0) | (point >= upper) & (downhill >= 0))
        curvature = jacobian[:, free].T @ jacobian[:, free]
        while True:
            trial = point.copy()
            trial[free] += np.linalg.lstsq(curvature + damping * np.diag(np.diag(curvature)), downhill[free])[
                0
            ]
            trial = np.clip(trial, lower, upper)
            trial_misses = residuals(trial)
            if trial_misses @ trial_misses < cost:
                break
            if (damping := damping * 10) > _MOST_DAMPING:
                return point
        clipped = ((trial <= lower) | (trial >= upper))[free].any()
        point, misses, damping = trial, trial_misses, damping / 10
        if cost - misses @ misses <= tolerance * cost and not clipped:
            break
    return point
