"""How requests arrive at a steady load: the log's batches and bursts, without its slow rise and fall."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.model import Stored
from opanalysis.fitted.replay.distribution import as_stored, packed, unpacked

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

    @property
    def poisson(self) -> bool:
        return not len(self.gaps)

    @cached_property
    def dispersion(self) -> float:
        """The variance of the count in a long window over its mean: 1 for Poisson, more for bursts."""
        if self.poisson:
            return 1.0
        if self.lingers:
            return float(dispersions(self.gaps)[-1])
        surplus = np.add.reduceat(self.gaps - 1, self._firsts)
        return float((surplus**2).sum() / len(self.gaps))

    def instants(self, count: int, streams: int = 1) -> Floats:
        """`count` rising instants, the last at `count`, from that many independent populations of users."""
        gaps = np.random.default_rng(1).exponential(1, count) if self.poisson else self.shuffled(count)
        parts = [np.cumsum(part + 1e-9) for part in np.array_split(gaps, streams if self.lingers else 1)]
        return np.sort(np.concatenate([part * (count / part[-1]) for part in parts]), kind="stable")

    def to_dict(self) -> Stored:
        return {"gaps": packed(self.gaps), "runs": packed(self.runs), "lingers": self.lingers}

    @classmethod
    def from_dict(cls, stored: Stored) -> Self:
        gaps, runs = unpacked(stored["gaps"]), unpacked(stored["runs"])
        if runs.sum() != len(gaps) or (runs < 1).any() or (gaps < 0).any():
            raise ValueError("the stored arrivals do not add up")
        return cls(gaps, runs, bool(stored["lingers"]))

    @property
    def _firsts(self) -> Any:
        return (np.cumsum(self.runs) - self.runs).astype(np.intp)

    def shuffled(self, count: int) -> Floats:
        random = np.random.default_rng(2)
        rounds = -(-count // len(self.gaps))
        order = np.concatenate([random.permutation(len(self.runs)) for _ in range(rounds)])
        sizes = self.runs.astype(np.intp)[order]
        shift = self._firsts[order] - (np.cumsum(sizes) - sizes)
        gaps: Floats = self.gaps[np.repeat(shift, sizes)[:count] + np.arange(count)]
        return gaps


def window_size(scale: Any) -> Any:
    """In mean gaps."""
    return 8 * 4**scale


def dispersions(gaps: Floats, scales: int | None = None) -> Floats:
    """Variance over mean of the counts in windows of 8, 32, 128 and 512 mean gaps, while there are enough."""
    times = np.cumsum(gaps) / gaps.mean()
    scales = scales or max(1, sum(len(gaps) >= 40 * window_size(scale) for scale in range(4)))
    found = []
    for scale in range(scales):
        before = np.searchsorted(times, np.arange(0, len(gaps), window_size(scale) / 2))
        counts = before[2:] - before[:-2]
        found.append(counts.var() / window_size(scale) if len(counts) else 1.0)
    return np.array(found)
