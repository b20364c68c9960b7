"""The rate of completions at each number in flight (Denning and Buzen 1978), and where it levels off.

A quiet log has moments of saturation too.
"""

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.checks.arrival_effect import arrivals_slow_requests
from opanalysis.fitting.samples.trace import Trace

_FEWEST_COMPLETIONS = 15  # at a level
_RATE_ERROR = 0.05  # by which a real server's rates stray from any smooth curve
_LIMIT_ERROR = 0.12  # as a logarithm, between the rate in a brief crowd and the rate that can be kept up
_MISLED = 1e-4  # leaves a clear curve the last word
_PAUSE = 3.0  # times the 95th percentile of the gaps between completions, each counted in completions missed
_SHARPNESSES = np.array([1, 1.5, 2.5, 5])  # of the knee: 1 is the Scalability Law, and 5 nearly a pool


def capacity_likelihood(trace: Trace, capacities: Floats) -> Floats | None:
    """The log likelihood of each capacity. None where more arrivals do not slow requests."""
    if not arrivals_slow_requests(trace):
        return None
    levels, rates, counts = _rates(trace)
    if len(levels) < 2:
        return None
    precision = 1 / (1 / counts + _RATE_ERROR**2)
    knees = np.geomspace(0.05, 30 * levels[-1], 80)[:, None, None]
    sharpness = _SHARPNESSES[:, None]
    left = np.log(rates) + np.log1p((knees / levels) ** sharpness) / sharpness
    implied = left @ precision / precision.sum()
    misfits = (left - implied[..., None]) ** 2 @ precision
    loosening = max(float(misfits.min()) / max(len(levels) - 2, 1), 1.0)
    weights = np.exp((misfits.min() - misfits).ravel() / loosening / 2)
    spread = np.hypot(_LIMIT_ERROR, (loosening / precision.sum()) ** 0.5)
    kernel = np.exp(-(((np.log(capacities)[:, None] - implied.ravel()) / spread) ** 2) / 2)
    likelihood: Floats = np.log(kernel @ weights / weights.sum() + _MISLED)
    return likelihood


def _rates(trace: Trace) -> tuple[Floats, Floats, Floats]:
    """The levels, pooled where they are high, with the rate and the number of completions at each."""
    events = np.r_[trace.arrival, trace.end]
    order = np.argsort(events, kind="stable")
    leaves = order >= len(trace)
    inside = np.cumsum(np.where(leaves, -1, 1))[:-1]
    seconds = np.diff(events[order]) * (inside > 0)
    level = np.round(np.log(np.maximum(inside, 1)) / np.log(1.2)).astype(np.intp)
    counts = np.bincount(level, leaves[1:]).astype(np.float64)
    # A pause raises the crowd and stops completions, which imitates a limit. It slows every level alike.
    gap = np.cumsum(leaves)[:-1]  # between which two completions each span lies
    rough = counts / np.maximum(np.bincount(level, seconds), 1e-12) * (counts >= _FEWEST_COMPLETIONS)
    missed = np.bincount(gap, seconds * np.maximum.accumulate(rough)[level])
    paused = (missed > _PAUSE * np.quantile(missed, 0.95))[gap]
    running = 1 - float(seconds[paused].sum() / max(np.ptp(events), 1e-12))
    seconds = seconds * ~paused / max(running, 0.5)
    time = np.bincount(level, seconds)
    known = (counts >= _FEWEST_COMPLETIONS) & (time > 0)
    return (
        np.bincount(level, seconds * inside)[known] / time[known],
        counts[known] / time[known],
        counts[known],
    )
