"""Takes the chance out of a sample's far tail, on which a queue's waits depend most."""

from statistics import NormalDist

import numpy as np

from collectors.tables import Floats

_FEWEST = 500
_TAIL = 0.02
_BY_CHANCE = 3.0  # standard errors of an order statistic
_POWERS = (0.01, 1 / 3)  # these make lognormal and gamma times normal (Box and Cox; Wilson and Hilferty)
_DEVIATES = np.linspace(0, 6, 601)
_SHARES = np.array([NormalDist().cdf(deviate) for deviate in _DEVIATES])


def with_smooth_tail(times: Floats) -> Floats:
    """Sorted, with the same mean. The slowest are put on the upper half's probability plot, if near it.

    A tail that lies off that line holds real stalls, and stays as it is.
    """
    ordered, count = np.sort(times), len(times)
    if count < _FEWEST or ordered[count // 2] <= 0:
        return ordered
    shares = (np.arange(count // 2, count) + 0.5) / count
    deviates, tail = np.interp(shares, _SHARES, _DEVIATES), shares > 1 - _TAIL
    errors = np.sqrt(2 * np.pi * shares * (1 - shares) / count) * np.exp(deviates**2 / 2)
    least, smooth = _BY_CHANCE, ordered
    for power in _POWERS:
        scaled = ordered[count // 2 :] ** power
        slope, intercept = np.polyfit(deviates, scaled, 1, w=1 / errors)
        line = intercept + slope * deviates
        misses = np.abs(scaled - line) / (errors * max(slope, 1e-12))
        if slope > 0 and misses.max() < least:
            least, smooth = misses.max(), np.r_[ordered[: -tail.sum()], line[tail] ** (1 / power)]
    return np.sort(smooth) * float(ordered.mean() / smooth.mean())
