"""Samples a posterior by sequential Monte Carlo with adaptive tempering (Del Moral et al. 2006).

Plain importance sampling leaves all the weight on one or two draws when the data is precise.
"""

from collections.abc import Callable

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.estimators.ensemble.posterior import weights_of

_DRAWS, _PARTICLES = 8_000, 800
_EFFECTIVE = 150  # draws that each stage must leave, by Kish's effective sample size
_MOST_STAGES, _MOVES = 6, 4


def posterior_sample(log_density: Callable[[Floats], Floats], dimensions: int) -> tuple[Floats, Floats]:
    """Points in the unit cube, and their weights. Data too precise for the stages gets a wider posterior."""
    random = np.random.default_rng(0)
    points = random.random((_DRAWS, dimensions))
    logs, power = log_density(points), 0.0
    for stage in range(_MOST_STAGES + 1):
        step = 1 - power
        while 1 / ((weights := weights_of(step * logs)) @ weights) < _EFFECTIVE:
            step *= 0.7
        if step == 1 - power or stage == _MOST_STAGES:
            break
        power += step
        rows = np.cumsum(weights).searchsorted((np.arange(_PARTICLES) + 0.5) / _PARTICLES)
        points, logs = points[rows], logs[rows]
        for _ in range(_MOVES):
            # Differential evolution (ter Braak 2006), in some of the dimensions, follows a narrow ridge.
            apart = random.permutation(points) - random.permutation(points)
            scale = 10 ** random.uniform(-1.2, 0, (_PARTICLES, 1)) * (random.random(points.shape) < 0.6)
            moved = (points + scale * apart) % 1
            found = log_density(moved)
            taken = power * (found - logs) > -random.exponential(size=_PARTICLES)
            points[taken], logs[taken] = moved[taken], found[taken]
    return points, weights
