"""Finds the moment of a deploy or a resize, in series that a fit or the measurements supply."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Floats

_LEAST_SIDE = 6  # blocks
_CLEARLY = 7.0  # standard errors; the best of many cuts reaches four or five by chance
_LEAST_OVERLAP = 1.5  # blocks' worth of load seen on both sides, without which a ramp would be a step
_ABRUPT = 4.0  # times the usual move from one stretch to the next, which is all that a drift makes
_RESIZE_EVIDENCE = 20.0  # log likelihood
_SAME_DELAY = 0.05  # of the service time


@dataclass(frozen=True)
class Change:
    """The system changed at `time`, and the model describes what came after."""

    time: float
    kind: Literal["deploy", "resize"]


def level_shift(values: Floats, strata: NDArray[Any], least: float) -> int | None:
    """The first block after a lasting, abrupt step of at least `least`, among blocks of one stratum of load.

    Andrews' (1993) supremum Wald test for one break in a regression, with AR(1) errors.
    """
    count = len(values)
    if count < 3 * _LEAST_SIDE:
        return None
    cuts = np.unique(np.linspace(_LEAST_SIDE, count - _LEAST_SIDE, 200).astype(int))
    design = 1.0 * (strata[:, None] == np.unique(strata))
    raw = np.c_[values, np.arange(count)[:, None] >= cuts]
    partial = raw - design @ np.linalg.lstsq(design, raw)[0]
    response, after = partial[:, :1], partial[:, 1:]
    overlap = np.maximum((after**2).sum(axis=0), 1e-9)
    step = (after * response).sum(axis=0) / overlap
    left = response - step * after
    squares = (left**2).sum(axis=0) + 1e-6
    carried = np.clip((left[1:] * left[:-1]).sum(axis=0) / squares, 0, 0.95)
    variance = squares / max(count - design.shape[1] - 1, 1) * (1 + carried) / (1 - carried)
    scores = np.abs(step) * np.sqrt(overlap / variance) * (overlap >= _LEAST_OVERLAP)
    best = int(scores.argmax())
    cut, size = int(cuts[best]), float(step[best])
    if scores[best] <= _CLEARLY or abs(size) <= least:
        return None
    side = min(max(_LEAST_SIDE, count // 16), cut, count - cut)
    means = np.convolve(left[:, best], np.ones(side) / side, "valid")
    jumps = means[side:] - means[:-side]
    return cut if (size + jumps[cut - side]) * np.sign(size) > _ABRUPT * jumps.std() else None


def structure_change(
    sides: Floats, no_queue: Floats, servers: list[int], delays: list[float]
) -> tuple[int, int, int] | None:
    """The border at which one structure before and another after beat any one, and those two.

    A likelihood-ratio test. `sides` holds log likelihoods by structure, side and border; `delays` are each
    structure's time outside the queue, in service times.
    """
    before, after = sides.transpose(1, 0, 2)
    apart, together = before.max(axis=0) + after.max(axis=0), (before + after).max(axis=0)
    border = int(apart.argmax())
    old, new = int(before[:, border].argmax()), int(after[:, border].argmax())
    needed = _RESIZE_EVIDENCE + 0.01 * (together[border] - no_queue[:, border].sum())
    if abs(delays[old] - delays[new]) > _SAME_DELAY:
        needed *= 3  # a resize leaves the delay alone, whereas a wrong structure trades it for servers
    return (
        (border, old, new)
        if servers[old] != servers[new] and apart[border] - together[border] >= needed
        else None
    )


def likeliest_instant(instants: Floats, favour: Floats) -> float:
    """Where the running sum of the log likelihood ratios, old over new, last stands near its top."""
    order = np.argsort(instants, kind="stable")
    running = np.cumsum(favour[order])
    return float(instants[order[np.flatnonzero(running > running.max() - 1)[-1]]])


def backend_turnover(instants: Floats, backends: NDArray[np.int64]) -> float | None:
    """The last time that a backend joined or left, going by absences too long for chance."""
    order = np.argsort(instants, kind="stable")
    count, backends, latest = len(order), backends[order], 0
    for backend in np.unique(backends):
        turns = np.flatnonzero(backends == backend)
        absence = max(50 * (turns[-1] - turns[0]) / len(turns), 3 * np.diff(turns).max(), count / 50)
        latest = max(latest, turns[0] * (turns[0] > absence), turns[-1] * (count - turns[-1] > absence))
    return float(instants[order[latest]]) if latest else None
