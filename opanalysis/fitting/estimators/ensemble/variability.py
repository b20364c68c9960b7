"""Measures the burstiness of arrivals by the index of dispersion for counts, and draws variabilities."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.estimators.ensemble.posterior import weights_of
from opanalysis.fitting.samples.blocks import Blocks
from opanalysis.laws.intervals import Intervals

_ARRIVAL_SCVS = np.geomspace(1, 25, 60)
_POISSON_CHANCE = 0.5
_ROTATION_CHANCE = 0.15  # that even counts are a balancer's or a load generator's, and not an average
_OTHER_CAUSES = 0.06  # the likelihood that uneven counts come from something other than bursts
_DISPERSIONS = np.geomspace(0.01, 1e4, 140)
_STEP_SIZES = ((0.85, 1), (0.08, 10), (0.05, 50), (0.02, 1000))  # shares, and variances over the noise's


@dataclass(frozen=True)
class Burstiness:
    """The variance of counts over their mean, which is 1 for independent arrivals."""

    dispersion: float = 1.0
    doubt: float = math.inf  # of its logarithm

    @classmethod
    def measured(cls, intervals: Intervals) -> Self:
        """Estimates it from successive differences, so that a slow change of load is not taken for bursts."""
        # Departures are as bursty as arrivals only over several response times.
        factor = max(1, round(10 * (intervals.overall("response") or 0) / intervals.width))
        blocks = Blocks.of(intervals, factor)
        counts = blocks.rate() * blocks.width
        steps = np.diff(counts) ** 2 / np.maximum(counts[1:] + counts[:-1], 1e-9)
        steps = steps[np.isfinite(steps) & (np.diff(blocks.start) < 1.5 * blocks.width)]
        if len(steps) < 8:
            return cls()
        # Each difference is noise, or else a step of the load, of any size.
        scaled = steps[:: 1 + len(steps) // 500, None] / _DISPERSIONS
        density = sum(share * np.exp(-scaled / size / 2) / math.sqrt(size) for share, size in _STEP_SIZES)
        logs = np.log(density / np.sqrt(_DISPERSIONS) + 1e-300).sum(axis=0)
        weights = weights_of(logs * 0.7)  # neighbouring differences share a count
        centre = float(weights @ np.log(_DISPERSIONS))
        return cls(math.exp(centre), math.sqrt(weights @ (np.log(_DISPERSIONS) - centre) ** 2 + 0.02))

    @property
    def smoothed(self) -> bool:
        """Too even for counts: the series was averaged or worked out, so its noise says nothing."""
        return self.dispersion < 0.15

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Squared coefficients of variation of the time between arrivals."""
        chances = 1 / (1 + (_ARRIVAL_SCVS / 8) ** 2)  # large batches are rarer than small ones
        chances *= (1 - _POISSON_CHANCE) / chances.sum()
        chances[0] += _POISSON_CHANCE
        if math.isfinite(self.doubt):
            excess = np.log(max(self.dispersion, 1) / _ARRIVAL_SCVS)
            # Changes of load leak into the measure, so it errs high more often than low.
            chances *= _reached_or_exceeded(np.where(excess > 0, excess / 1.3, excess), self.doubt)
        drawn = rng.choice(_ARRIVAL_SCVS, count, p=chances / chances.sum())
        if np.log(self.dispersion) < -2 * self.doubt:
            drawn[rng.random(count) < _ROTATION_CHANCE] = max(self.dispersion, 0.1)
        return drawn


def draw_service_scv(rng: np.random.Generator, count: int) -> Floats:
    """Draws squared cvs of service. A quarter are 1, which is how time-shared servers wait."""
    spread = np.where(rng.random(count) < 0.6, rng.uniform(0, 1.2, count), rng.uniform(0, 2.3, count))
    return np.where(rng.random(count) < 0.25, 1.0, spread**2)


def _reached_or_exceeded(excess: Floats, doubt: float) -> Floats:
    """The likelihood of measuring more noise, by the logarithm `excess`, than a candidate makes."""
    agrees = np.exp(-((excess / doubt) ** 2) / 2)
    return 0.3 / doubt * agrees + _OTHER_CAUSES * np.where(excess > 0, 1.0, agrees)
