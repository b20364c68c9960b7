"""Response time against load, measured so that stalls and drift widen its errors and do not bend it."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.samples.points import Points, load_bins

_HUBER = 1.5  # standard deviations, past which a block counts no further
_STEADY = 0.1  # as a logarithm; chance alone gives a queue less drift, and fewer outliers
_CLEARLY = 4.0  # standard errors
_LEAST_RISE = 0.08  # as a logarithm; caches and clock speeds move a response time by less
_USUAL_SCATTER = 0.04  # of a load test's rows. It counts as two more residuals, which matters only among few
_POWERS = (0.5, 1, 2, 4, 8)  # of the load: from a server that slows at once to a pool that slows late


class Line(NamedTuple):
    """1 / response against the rate, through one point."""

    rate: float
    response: float
    trend: float  # the share by which 1 / response falls for each request a second more


@dataclass(frozen=True, eq=False)
class RobustCurve:
    """Blocks of like load pooled by Huber's M-estimate of their logarithms."""

    rate: Floats
    response: Floats
    error: Floats  # of its logarithm
    crowd: Floats  # the users of a loop, or else the number in flight
    stall_factor: float  # the mean response time over that of the typical blocks
    drift: float  # by which the logarithm wanders for a while at one load
    bends: bool

    @classmethod
    def of(cls, points: Points) -> Self:
        cause, place = points.demand, load_bins(points)
        logs, weights = np.log(points.response), np.minimum(points.count / np.median(points.count), 1)
        centre = np.array([np.median(logs[place == at]) for at in range(place.max() + 1)])
        scatter = _scatter(cause, points.response)
        clipped = np.clip(logs, centre[place] - _HUBER * scatter, centre[place] + _HUBER * scatter)
        blocks = np.bincount(place, weights)
        level, rate, demand, crowd = (
            np.bincount(place, weights * column) / blocks
            for column in (clipped, points.load, cause, points.crowd)
        )
        left = clipped - level[place]
        carried = min(max(float(left[1:] @ left[:-1]) / (float(left @ left) + 1e-12), 0.0), 0.9)
        error = scatter * np.sqrt(
            np.minimum((1 + carried) / (1 - carried) / blocks, 1 / np.minimum(blocks, 1))
        )
        stalls = points.mean_response / float(np.average(np.exp(level[place]), weights=points.count))
        bends = any(_rises(demand**power, level, error) for power in _POWERS)
        return cls(rate, np.exp(level), error, crowd, stalls, scatter * carried**0.5, bends)

    @property
    def line(self) -> Line:
        """By weighted least squares, with the slope shrunk by James and Stein's positive-part factor."""
        precision = 1 / (self.error**2 + 0.01**2)
        centre = float(np.average(self.rate, weights=precision))
        leverage = float(precision @ (self.rate - centre) ** 2)
        response = 1 / float(np.average(1 / self.response, weights=precision))
        slope = max(
            -float(precision @ ((self.rate - centre) * response / self.response)) / max(leverage, 1e-300), 0.0
        )
        return Line(centre, response, slope * max(1 - 1 / max(slope**2 * leverage, 1e-300), 0))

    @property
    def is_unsteady(self) -> bool:
        return self.drift > _STEADY or abs(np.log(self.stall_factor)) > _STEADY


def _scatter(demand: Floats, response: Floats) -> float:
    """From each block's distance to the line through its neighbours, so that the curve itself is no noise.

    Gasser, Sroka and Jennen-Steinmetz (1986), with a quantile in place of their mean square.
    """
    order = np.argsort(demand, kind="stable")
    demand, response = demand[order], response[order]
    share = (np.diff(demand)[1:] + 1e-12) / (demand[2:] - demand[:-2] + 2e-12)
    misses = np.abs(np.log((share * response[:-2] + (1 - share) * response[2:]) / response[1:-1]))
    misses /= np.sqrt(1 + share**2 + (1 - share) ** 2)
    seen = float(np.quantile(misses, 0.6)) / 0.842 if len(misses) else 0.0
    return float(np.sqrt((len(misses) * seen**2 + 2 * _USUAL_SCATTER**2) / (len(misses) + 2)))


def _rises(load: Floats, level: Floats, error: Floats) -> bool:
    """Whether the busier loads are clearly slower, by weighted least squares."""
    if np.ptp(load) <= 0:
        return False
    precision = 1 / (error**2 + 0.01**2)
    load = load / load.max() - np.average(load / load.max(), weights=precision)
    slope = float(precision @ (load * level) / (precision @ load**2))
    left = level - slope * load - np.average(level, weights=precision)
    loosening = max(float(precision @ left**2) / max(len(load) - 2, 1), 1.0)
    return bool(
        slope * np.ptp(load) > _LEAST_RISE and slope > _CLEARLY * (loosening / (precision @ load**2)) ** 0.5
    )
