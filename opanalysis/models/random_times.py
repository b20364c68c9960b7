"""Random times with a given mean and coefficient of variation (cv)."""

from __future__ import annotations  # naming np.random would import it

import math

import numpy as np

from opanalysis.errors import ParameterError
from opanalysis.models.erlang import Floats

# The least and most cv of each family.
DISTRIBUTIONS = {
    "gamma": (0, math.inf),
    "lognormal": (0, math.inf),
    "pareto": (0, math.inf),
    "hyperexponential": (1, math.inf),
    "uniform": (0, 1 / math.sqrt(3)),
}


def draw(random: np.random.Generator, count: int, mean: float, cv: float, family: str = "gamma") -> Floats:
    if family not in DISTRIBUTIONS:
        raise ParameterError(f"{family!r} is not a distribution. Use one of {', '.join(DISTRIBUTIONS)}.")
    least, most = DISTRIBUTIONS[family]
    if not least <= cv <= most:
        raise ParameterError(
            f"A {family} distribution has a cv from {least:.3g} to {most:.3g}, and not {cv:g}."
        )
    if cv < 1e-9:
        return np.full(count, float(mean))
    if family == "lognormal":
        variance = math.log1p(cv**2)
        return mean * random.lognormal(-variance / 2, math.sqrt(variance), count)
    if family == "pareto":
        index = 1 + math.sqrt(1 + 1 / cv**2)
        return mean * (1 - 1 / index) * (1 + random.pareto(index, count))
    if family == "uniform":
        return mean * random.uniform(1 - cv / most, 1 + cv / most, count)
    if family == "hyperexponential":  # two kinds of request, each bringing half of the work
        common = (1 + math.sqrt((cv**2 - 1) / (cv**2 + 1))) / 2
        return random.exponential(mean / 2, count) / np.where(
            random.random(count) < common, common, 1 - common
        )
    return random.exponential(mean, count) if cv == 1 else random.gamma(1 / cv**2, mean * cv**2, count)
