"""How requests arrive at a steady load: the log's batches and bursts, without its slow rise and fall."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.distribution import as_stored, packed, unpacked

_MOST_GAPS = 32_768
_LEAST_STEP_REQUESTS = 50
_STEP_EVIDENCE = 9.0  # log likelihood; a steady stream seldom shows half of it
_BLOCKS = 12


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Gaps between arrivals, with a mean of 1, in runs that may be replayed in any order. None is Poisson."""

    gaps: Floats = field(default_factory=lambda: np.empty(0))
    runs: Floats = field(default_factory=lambda: np.empty(0))  # the number of gaps in each
    lingers: bool = False  # bursts outlast a batch, so the runs are long blocks

    @classmethod
    def of(cls, gaps: Floats, runs: Floats | None = None) -> Self:
        """Without `runs`, the order of the gaps is kept over long blocks."""
        blocks = np.diff(np.linspace(0, len(gaps), min(_BLOCKS, len(gaps)) + 1).round())
        return cls(as_stored(gaps / gaps.mean()), blocks if runs is None else runs, lingers=runs is None)

    @classmethod
    def batches(cls, mean_size: float) -> Self:
        """Geometric batches at Poisson instants. Their dispersion is 2 * mean_size - 1."""
        if mean_size <= 1:
            return cls()
        shares = (np.arange(count := max(64, int(8192 / mean_size))) + 0.5) / count
        sizes = np.ceil(np.log(shares) / np.log1p(-1 / mean_size))
        gaps = np.zeros(int(sizes.sum()))
        gaps[(np.cumsum(sizes) - sizes).astype(np.intp)] = np.random.default_rng(0).permutation(
            -np.log(shares)
        )
        return cls.of(gaps, sizes)

    @classmethod
    def observed(cls, stretches: Sequence[Floats], tick: float, shortest_step: float) -> Self:
        """From unbroken stretches of sorted instants. Load that holds for `shortest_step` is no burst."""
        stretches = [times for times in stretches if len(times) > 2 and times[-1] > times[0]]
        if not stretches:
            return cls()
        raw = np.concatenate([np.diff(times) for times in stretches])[-_MOST_GAPS:]
        gaps = np.concatenate([_steadied(times, shortest_step) for times in stretches])[-_MOST_GAPS:]
        if len(gaps) < 200 or not gaps.any():
            return cls()
        seen = _dispersions(gaps)
        # A clock that is slow beside the arrivals adds to the spread of the gaps, though not of the counts.
        lattice = min(tick / raw.mean(), 50.0)
        poisson_spread = lattice / np.tanh(lattice / 2) - 1
        if _alike(seen, np.ones(len(seen)), len(gaps)) and abs(gaps.var() / poisson_spread - 1) < 0.15:
            return cls()
        opens = np.flatnonzero(np.r_[True, raw[1:] > max(1.5 * tick, 0.02 * raw.mean())])
        batched = cls.of(gaps, np.diff(np.r_[opens, len(gaps)]).astype(np.float64))
        expected = _dispersions(batched._shuffled(4 * len(gaps)), len(seen))
        return batched if len(opens) > 100 and _alike(seen, expected, len(gaps)) else cls.of(gaps)

    @property
    def poisson(self) -> bool:
        return not len(self.gaps)

    @cached_property
    def dispersion(self) -> float:
        """The variance of the count in a long window over its mean: 1 for Poisson, more for bursts."""
        if self.poisson:
            return 1.0
        if self.lingers:
            return float(_dispersions(self.gaps)[-1])
        surplus = np.add.reduceat(self.gaps - 1, self._firsts)
        return float((surplus**2).sum() / len(self.gaps))

    def instants(self, count: int, streams: int = 1) -> Floats:
        """`count` rising instants, the last at `count`, from that many independent populations of users."""
        gaps = np.random.default_rng(1).exponential(1, count) if self.poisson else self._shuffled(count)
        parts = [np.cumsum(part + 1e-9) for part in np.array_split(gaps, streams if self.lingers else 1)]
        return np.sort(np.concatenate([part * (count / part[-1]) for part in parts]), kind="stable")

    def to_dict(self) -> dict[str, Any]:
        return {"gaps": packed(self.gaps), "runs": packed(self.runs), "lingers": self.lingers}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        gaps, runs = unpacked(stored["gaps"]), unpacked(stored["runs"])
        if runs.sum() != len(gaps) or (runs < 1).any() or (gaps < 0).any():
            raise ValueError("the stored arrivals do not add up")
        return cls(gaps, runs, bool(stored["lingers"]))

    @property
    def _firsts(self) -> Any:
        return (np.cumsum(self.runs) - self.runs).astype(np.intp)

    def _shuffled(self, count: int) -> Floats:
        random = np.random.default_rng(2)
        rounds = -(-count // len(self.gaps))
        order = np.concatenate([random.permutation(len(self.runs)) for _ in range(rounds)])
        sizes = self.runs.astype(np.intp)[order]
        shift = self._firsts[order] - (np.cumsum(sizes) - sizes)
        gaps: Floats = self.gaps[np.repeat(shift, sizes)[:count] + np.arange(count)]
        return gaps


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


def _window(scale: Any) -> Any:
    return 8 * 4**scale


def _dispersions(gaps: Floats, scales: int | None = None) -> Floats:
    """Variance over mean of the counts in windows of 8, 32, 128 and 512 mean gaps, while there are enough."""
    times = np.cumsum(gaps) / gaps.mean()
    scales = scales or max(1, sum(len(gaps) >= 40 * _window(scale) for scale in range(4)))
    found = []
    for scale in range(scales):
        before = np.searchsorted(times, np.arange(0, len(gaps), _window(scale) / 2))
        counts = before[2:] - before[:-2]
        found.append(counts.var() / _window(scale) if len(counts) else 1.0)
    return np.array(found)


def _alike(seen: Floats, expected: Floats, count: int) -> bool:
    error = np.sqrt((2 * _window(np.arange(len(seen))) + 4 * expected) / count)
    return bool((np.abs(np.log((seen + 0.02) / (expected + 0.02))) < 0.06 + 3 * error).all())
