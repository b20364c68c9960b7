"""Tells a queue from slow spells. Both join crowds to slow requests, but only one follows arrivals."""

import numpy as np

from opanalysis.fitting.samples.trace import BLOCKS, Trace

_CLEARLY = 4.0  # standard errors
_CAUSAL_SHARE = 0.25  # of the slowing that goes with crowds must follow from arrivals


def arrivals_slow_requests(trace: Trace) -> bool:
    """Two-stage least squares of a stay's rank on the crowd, with the arrivals nearby as the instrument."""
    reach = max(float(np.median(trace.stay)), 2 * trace.tick) * 2
    nearby = np.searchsorted(trace.arrival, trace.arrival + reach / 2) - np.searchsorted(
        trace.arrival, trace.arrival - reach
    )
    dither = np.random.default_rng(0).uniform(-0.5, 0.5, len(trace)) * trace.tick
    columns = (
        np.argsort(np.argsort(trace.stay + dither)),
        np.log(trace.crowd()),
        np.log(np.maximum(nearby, 1)),
    )
    stay, crowd, arrivals = (each[trace.scored] - each[trace.scored].mean() for each in columns)
    effects = np.bincount(trace.block[trace.scored], stay * arrivals, BLOCKS)
    if effects.sum() <= _CLEARLY * effects.std() * BLOCKS**0.5:
        return False
    return bool(effects.sum() * (crowd @ crowd) > _CAUSAL_SHARE * (stay @ crowd) * (arrivals @ crowd))
