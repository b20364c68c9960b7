"""Each route's part of the work."""

import numpy as np

from opanalysis.fitted.model import RouteDemand
from opanalysis.laws.measurements import Measurements


def route_demands(measurements: Measurements, service: float, wait: float) -> dict[str, RouteDemand]:
    """Share out the mean `service` by each route's own time, less the mean `wait` that all routes meet."""
    groups = measurements.groups.get("route") or measurements.groups.get("class")
    if groups is None:
        return {}
    counts = groups.totals["completions"]
    work = groups.totals["work" if "work" in groups.totals else "response"]
    if not counts.sum() or not work.sum():
        return {}
    each = work / np.maximum(counts, 1)
    if "service" not in measurements.intervals.sums and "wait" not in measurements.intervals.sums:
        each = np.maximum(each - wait, 0.1 * each)
    shares = counts / counts.sum()
    each *= service / (shares @ each)
    return {
        name: RouteDemand(float(share), float(seconds))
        for name, share, seconds in zip(groups.names, shares, each, strict=True)
        if share > 0
    }
