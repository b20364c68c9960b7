"""Requests that never meet the pool, though the log does not say so, and time lost to slow clients."""

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.samples.request_sample import RequestSample
from opanalysis.fitting.samples.trace import Mask, Trace

_LEAST_CROWDED = 20
_UNSLOWED = 0.4  # of the least rise that any route in the pool would show


def without_bypassing_routes(sample: RequestSample) -> RequestSample:
    """Leave out the routes that a crowd does not slow, when it clearly slows another."""
    routes = sample.routes[0]
    if len(np.unique(routes[sample.pooled])) < 2:
        return sample
    trace = sample.trace()
    crowded, calm = _crowded_and_calm(trace)
    rises = {}
    for route in np.unique(routes[trace.rows]).tolist():
        own = routes[trace.rows] == route
        if (own & crowded).sum() >= _LEAST_CROWDED and (own & calm).sum() >= _LEAST_CROWDED:
            rises[route] = _rise(trace.stay[own & crowded], trace.stay[own & calm], trace.tick)
    slowed = [(rise - 2 * error, usual) for rise, error, usual in rises.values() if rise > 5 * error]
    if not slowed:
        return sample
    # Waiting in line adds the same time to every route, and sharing the same proportion.
    seconds, proportion = min(rise for rise, _ in slowed), min(rise / usual for rise, usual in slowed)
    apart = [
        route
        for route, (rise, error, usual) in rises.items()
        if rise + 2.5 * error < _UNSLOWED * min(seconds, max(proportion * usual, trace.tick))
    ]
    return sample.without(np.isin(routes, apart)) if apart else sample


def other_readings(sample: RequestSample, trace: Trace) -> list[RequestSample]:
    """Other accounts of who was in the pool and when, for the likelihood to choose from."""
    readings = []
    if np.mean((sample.requests.duration - sample.stay)[sample.pooled] > 2 * sample.tick) > 0.02:
        readings.append(sample.entering_first())
    # Cache hits within a route are quick however many wait.
    limit = max(1.5 * trace.tick, 0.1 * float(trace.stay.mean()))
    quick, (crowded, calm) = trace.stay < limit, _crowded_and_calm(trace)
    if min((crowded & ~quick).sum(), (calm & ~quick).sum()) >= _LEAST_CROWDED and quick[calm].mean() > 0.03:
        rise, error, _ = _rise(trace.stay[crowded & ~quick], trace.stay[calm & ~quick], trace.tick)
        if rise > 3 * error and quick[crowded].mean() > 0.6 * quick[calm].mean():
            readings.append(sample.without(sample.stay < limit))
    return readings


def _crowded_and_calm(trace: Trace) -> tuple[Mask, Mask]:
    crowd = trace.crowd()
    middle, high = np.quantile(crowd, [0.5, 0.96])
    return trace.scored & (crowd >= max(high, middle + 1)), trace.scored & (crowd <= middle)


def _rise(crowded: Floats, calm: Floats, tick: float) -> tuple[float, float, float]:
    """How much longer the crowded stays are, its standard error, and the calm ones' mean."""
    error = np.sqrt(crowded.var() / len(crowded) + calm.var() / len(calm) + (tick / 20) ** 2)
    return float(crowded.mean() - calm.mean()), float(error), max(float(calm.mean()), tick)
