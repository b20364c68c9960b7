"""A deploy or a resize in a coarse log: a jump in durations that the load does not explain."""

import numpy as np

from collectors.tables import Floats
from opanalysis.episodes.change_points import Change, level_shift
from opanalysis.fitting.estimators.simulation.log_simulator import LogSimulator, QueueSpec
from opanalysis.fitting.estimators.simulation.summary_statistics import Lines
from opanalysis.fitting.samples.trace import Integers

_BLOCKS, _SIDE = 64, 6
_LOAD_STEP = 0.3  # as a logarithm; only loads this alike are compared
_LEAST_JUMP = 0.04  # in mean rank
_SAME_SPEED = 0.15  # as a logarithm, of the quickest requests


def sudden_change(simulator: LogSimulator, best: QueueSpec) -> Change | None:
    log, service = simulator.log, simulator.tried[best].service
    if len(log.traffic.steps) < _BLOCKS:
        return None
    block = _blocks(log.lines)
    simulated = [simulator.lines(best, service, seed) for seed in range(3)]
    left_over = _ranks(simulator, log.lines) - np.mean(
        [_ranks(simulator, lines) for lines in simulated], axis=0
    )
    traffic = log.traffic
    load = np.bincount(block, traffic.around(5 * traffic.cell)[traffic.place]) / np.bincount(block)
    if (
        border := level_shift(
            left_over, np.round(np.log(load / np.median(load) + 1e-9) / _LOAD_STEP), _LEAST_JUMP
        )
    ) is None:
        return None
    # The quickest requests did not wait, so only a deploy moves them.
    before, after = (
        np.quantile(log.lines.stay[(block >= first) & (block < first + _SIDE)], 0.15) + log.tick
        for first in (border - _SIDE, border)
    )
    time = float(log.traffic.steps[log.traffic.place[block > border].min()]) * log.step
    return Change(time, "deploy" if abs(np.log(after / before)) > _SAME_SPEED else "resize")


def _blocks(lines: Lines) -> Integers:
    """Each line's block: equal shares of the requests, in time order."""
    rank = np.empty(len(lines.stay), np.int64)
    rank[np.argsort(lines.traffic.place, kind="stable")] = np.arange(len(rank))
    return rank * _BLOCKS // len(rank)


def _ranks(simulator: LogSimulator, lines: Lines) -> Floats:
    block = _blocks(lines)
    return np.bincount(block, simulator.statistics.scores(lines.stay)[0]) / np.bincount(block)
