"""What a station's busy time says of its demand and its servers."""

import math

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.samples.blocks import Blocks
from opanalysis.fitting.samples.demand import Demand, regress_demand
from opanalysis.laws.measurements import Measurements
from opanalysis.notices import Notice

_THROTTLED = 0.01  # of the time


def own_demand(measurements: Measurements) -> Demand | None:
    """By the station's own count of requests."""
    intervals = measurements.intervals
    if "busy" not in intervals.sums:
        return None
    blocks = Blocks.of(intervals, 1)
    seconds, scale = blocks.base("busy"), 1 / measurements.options.sample_rate
    counted = np.where(blocks.base("completions") > 0, blocks.base("completions"), np.nan)
    groups = measurements.groups.get("class")
    classes = (
        {name: done / counted for name, done in groups.series(intervals.index).items()} if groups else {}
    )
    busy = blocks.mean("busy") * (scale if measurements.from_requests else 1)
    return regress_demand(intervals.index, seconds, busy, blocks.rate() * scale, classes)


def least_capacity(blocks: Blocks) -> float:
    """A device that is idle part of the time can do at least what it did, over the share that it was busy."""
    rate, busy = _busy_blocks(blocks)
    top = rate >= np.quantile(rate, 0.75) if len(rate) else np.zeros(0, np.bool_)
    return float(rate[top].sum() / np.minimum(busy[top], 1).sum()) if top.any() else 0.0


def one_at_a_time(blocks: Blocks) -> bool:
    """On a parallel device requests overlap as load grows, so the busy time of each one falls."""
    rate, busy = _busy_blocks(blocks)
    if len(rate) < 8:
        return False
    quiet, loaded = rate <= np.quantile(rate, 0.25), rate >= np.quantile(rate, 0.75)
    low, high = float(busy[quiet].mean()), float(busy[loaded].mean())
    if not low < high < 0.98:
        return False
    measured = (high / rate[loaded].mean()) / (low / rate[quiet].mean())
    if_parallel = (high / math.log(1 - high)) / (low / math.log(1 - low))
    return if_parallel < 0.9 and bool(abs(1 - measured) < 0.25 * (1 - if_parallel))


def throttling(measurements: Measurements) -> tuple[Notice, ...]:
    share = measurements.intervals.overall("throttled")
    return (Notice.of("cpu_throttled", seconds=share),) if share and share >= _THROTTLED else ()


def _busy_blocks(blocks: Blocks) -> tuple[Floats, Floats]:
    rate, busy = blocks.rate(), blocks.mean("busy")
    known = (rate > 0) & (busy > 0)
    return rate[known], busy[known]
