"""Estimates the pattern of arrivals from a log: Poisson, in batches or in bursts, less its steps of load."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.replay.arrivals import Arrivals, dispersions, window_size

_MOST_GAPS, _FEWEST_GAPS = 32_768, 200
_LEAST_STEP_REQUESTS = 50
_STEP_EVIDENCE = 9.0  # log likelihood; a steady stream seldom shows half of it
_POISSON_LEEWAY = 0.15  # in the variance of the gaps: less than this hardly moves a wait


def observed_arrivals(stretches: Sequence[Floats], tick: float, shortest_step: float) -> Arrivals:
    """From unbroken stretches of sorted instants. Load that holds for `shortest_step` is no burst."""
    stretches = [times for times in stretches if len(times) > 2 and times[-1] > times[0]]
    if not stretches:
        return Arrivals()
    raw = np.concatenate([np.diff(times) for times in stretches])[-_MOST_GAPS:]
    gaps = np.concatenate([_steadied(times, shortest_step) for times in stretches])[-_MOST_GAPS:]
    if len(gaps) < _FEWEST_GAPS or not gaps.any():
        return Arrivals()
    seen = dispersions(gaps)
    # A clock that is slow beside the arrivals adds to the spread of the gaps, though not of the counts.
    lattice = min(tick / raw.mean(), 50.0)
    poisson_spread = lattice / np.tanh(lattice / 2) - 1
    if _alike(seen, np.ones(len(seen)), len(gaps)) and abs(gaps.var() / poisson_spread - 1) < _POISSON_LEEWAY:
        return Arrivals()
    opens = np.flatnonzero(np.r_[True, raw[1:] > max(1.5 * tick, 0.02 * raw.mean())])
    batched = Arrivals.of(gaps, np.diff(np.r_[opens, len(gaps)]).astype(np.float64))
    expected = dispersions(batched.shuffled(4 * len(gaps)), len(seen))
    return batched if len(opens) > 100 and _alike(seen, expected, len(gaps)) else Arrivals.of(gaps)


def load_steps(times: Floats, shortest: float) -> list[int]:
    """Where the rate changes for good, as indices into `times`, with the first and the last.

    Only significant changes count. A moving average would also take away the chance runs that fill a queue.
    """
    gaps = np.diff(times)
    # Batches make chance runs larger. Blocks measure by how much, and their median ignores the steps.
    blocks = gaps[: len(gaps) // 64 * 64].reshape(-1, 64)
    blocks = blocks[blocks.any(axis=1)]
    spread = max(float(np.median(blocks.var(axis=1) / blocks.mean(axis=1) ** 2)), 1.0) if len(blocks) else 1.0
    cuts, pending = [0, len(gaps)], [(0, len(gaps))]
    while pending:
        first, last = pending.pop()
        at = np.arange(first + _LEAST_STEP_REQUESTS, last - _LEAST_STEP_REQUESTS, 1 + (last - first) // 2048)
        at = at[(times[at] - times[first] > shortest) & (times[last] - times[at] > shortest)]
        if not len(at):
            continue
        evidence = _steady_likelihood(times, first, at) + _steady_likelihood(times, at, last)
        if evidence.max() - _steady_likelihood(times, first, last) > _STEP_EVIDENCE * spread:
            cuts.append(cut := int(at[evidence.argmax()]))
            pending += [(first, cut), (cut, last)]
    return sorted(cuts)


def _steady_likelihood(times: Floats, first: Any, last: Any) -> Any:
    return (last - first) * np.log((last - first) / (times[last] - times[first]))


def _steadied(times: Floats, shortest_step: float) -> Floats:
    gaps = np.diff(times)
    # A silence that no chance explains is an outage or a night, and no part of the pattern.
    if len(positive := gaps[gaps > 0]):
        gaps[gaps > max(shortest_step, 20 * float(np.quantile(positive, 0.95)))] = np.median(positive)
    steps = load_steps(np.r_[0, np.cumsum(gaps)], shortest_step)
    return np.concatenate([gaps[first:last] / gaps[first:last].mean() for first, last in pairwise(steps)])


def _alike(seen: Floats, expected: Floats, count: int) -> bool:
    error = np.sqrt((2 * window_size(np.arange(len(seen))) + 4 * expected) / count)
    return bool((np.abs(np.log((seen + 0.02) / (expected + 0.02))) < 0.06 + 3 * error).all())
