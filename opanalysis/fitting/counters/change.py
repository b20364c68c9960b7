"""Finding a deploy: a moment after which the same load gave another response time."""

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.curve.points import Points, load_bins

_FEWEST_BLOCKS = 6
_LEAST_STEP = 0.2  # as a logarithm
_CLEARLY = 7.0  # standard errors


def change_time(points: Points) -> float | None:
    """When the present regime began. Only loads seen on both sides are compared, so a ramp is no change."""
    points = points[points.response > 0]
    count = len(points)
    if count < 3 * _FEWEST_BLOCKS:
        return None
    place, logs = load_bins(points), np.log(points.response)
    sizes = np.bincount(place)

    def centred(column: Floats) -> Floats:
        return column - (np.bincount(place, column) / sizes)[place]

    response, best, found = centred(logs), _CLEARLY, None
    for first in np.unique(np.linspace(_FEWEST_BLOCKS, count - _FEWEST_BLOCKS, 200).astype(int)).tolist():
        after = centred((np.arange(count) >= first).astype(np.float64))
        if (overlap := float(after @ after)) < 1.5:
            continue
        step = float(after @ response) / overlap
        left = response - step * after
        squares = float(left @ left) + 1e-6
        carried = min(max(float(left[1:] @ left[:-1]) / squares, 0.0), 0.95)
        variance = squares / max(count - len(sizes) - 1, 1) * (1 + carried) / (1 - carried)
        if abs(step) > _LEAST_STEP and (score := abs(step) * (overlap / variance) ** 0.5) > best:
            best, found = score, float(points.start[first])
    return found
