"""Today's response times as a model, for a station whose limit no estimator finds."""

import numpy as np

from opanalysis.fitted.model import Z90
from opanalysis.fitted.unknown_model import SHARES, UnknownModel
from opanalysis.laws.intervals import Intervals
from opanalysis.laws.measurements import Measurements


def unknown_model(measurements: Measurements, *, keeps_up: bool = True) -> UnknownModel:
    peak, intervals = measurements.peak(), measurements.intervals
    times = intervals.overall("response"), _quantiles(intervals), _margin(intervals)
    return UnknownModel(peak.rate if peak else 0.0, *times, measurements.completions, keeps_up)


def _quantiles(intervals: Intervals) -> tuple[float, ...]:
    """As far up as the histogram reaches: its last bucket may have no upper end."""
    low, high, counts = intervals.histograms.pooled()
    if not len(counts):
        return ()
    running = np.r_[0, np.cumsum(counts)] / counts.sum()
    at = np.clip(running.searchsorted(SHARES) - 1, 0, len(counts) - 1)
    at = at[np.isfinite(high[at])]
    within = (SHARES[: len(at)] - running[at]) / (running[at + 1] - running[at])
    return tuple(np.maximum.accumulate(low[at] + (high[at] - low[at]) * within).tolist())


def _margin(intervals: Intervals) -> float:
    """From how much the mean moves between tenths of the data, which takes in any drift with load."""
    totals, counts = intervals.total("response"), intervals.base("response")
    if min(totals.sum(), counts.sum()) <= 0:
        return 0.0
    tenth = (np.cumsum(counts) - counts) * 10 // counts.sum()
    sums, sizes = (np.bincount(tenth.astype(np.intp), column) for column in (totals, counts))
    means = sums[sizes > 0] / sizes[sizes > 0]
    if len(means) < 3:
        return Z90 / float(np.sqrt(max(counts.sum(), 1)))
    return Z90 * float(means.std(ddof=1) / means.mean())
