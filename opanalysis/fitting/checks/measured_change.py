"""A change that shows without any model: other backends, or another response time at the same load."""

import numpy as np

from opanalysis.episodes.change_points import Change, backend_turnover, level_shift
from opanalysis.fitting.samples.points import Points, load_bins
from opanalysis.fitting.station_data import StationData

_LEAST_STEP = 0.2  # as a logarithm; waits magnify a machine's ordinary drift to nearly this


def backend_change(data: StationData) -> Change | None:
    sample = data.sample
    queue = sample.backends()
    time = None if queue is None else backend_turnover(sample.entered[sample.pooled], queue[sample.pooled])
    return None if time is None else Change(time, "resize")


def response_change(data: StationData) -> Change | None:
    points = data.steady_points[data.steady_points.response > 0]
    if not len(points) or data.plateau:  # the way into saturation is a step too
        return None
    # A resize shows only where requests wait.
    return _step(points) or _step(points[points.demand >= np.median(points.demand)])


def _step(points: Points) -> Change | None:
    first = level_shift(np.log(points.response), load_bins(points), _LEAST_STEP)
    return None if first is None else Change(float(points.start[first]), "deploy")
