"""A deploy or a resize in a coarse log: a jump in durations that the load does not explain."""

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.coarse.imitation import Guess, Imitator
from opanalysis.fitting.coarse.signature import Lines
from opanalysis.fitting.result import Change
from opanalysis.fitting.trace import Integers

_BLOCKS, _SIDE = 64, 6
_CLEAR = 6.5  # standard errors
_LEAST_JUMP = 0.04  # in mean rank


def sudden_change(imitator: Imitator, best: Guess) -> Change | None:
    log, service = imitator.log, imitator.tried[best].service
    if len(log.traffic.steps) < _BLOCKS:
        return None
    block = _blocks(log.lines)
    simulated = [imitator.lines(best, service, seed) for seed in range(3)]
    left_over = _ranks(imitator, log.lines) - np.mean(
        [_ranks(imitator, lines) for lines in simulated], axis=0
    )
    noise = 1.05 * float(np.median(np.abs(np.diff(left_over))))
    means = np.convolve(left_over, np.ones(_SIDE) / _SIDE, "valid")
    jumps = np.abs(means[_SIDE:] - means[:-_SIDE])
    border = int(jumps.argmax()) + _SIDE
    # Busy blocks are noisier than most, so the noise beside the jump counts too.
    sides = left_over[border - _SIDE : border + _SIDE].reshape(2, _SIDE)
    noise = max(noise, float(np.sqrt(sides.var(axis=1, ddof=1).mean())))
    if jumps.max() < max(_LEAST_JUMP, _CLEAR * noise * np.sqrt(2 / _SIDE)):
        return None
    # The quickest requests did not wait, so only a deploy moves them.
    before, after = (
        np.quantile(log.lines.stay[(block >= first) & (block < first + _SIDE)], 0.15) + log.tick
        for first in (border - _SIDE, border)
    )
    time = float(log.traffic.steps[log.traffic.place[block > border].min()]) * log.step
    return Change(time, "deploy" if abs(np.log(after / before)) > 0.15 else "resize")


def _blocks(lines: Lines) -> Integers:
    """Each line's block: equal shares of the requests, in time order."""
    rank = np.empty(len(lines.stay), np.int64)
    rank[np.argsort(lines.traffic.place, kind="stable")] = np.arange(len(rank))
    return rank * _BLOCKS // len(rank)


def _ranks(imitator: Imitator, lines: Lines) -> Floats:
    block = _blocks(lines)
    return np.bincount(block, imitator.signature.scores(lines.stay)[0]) / np.bincount(block)
