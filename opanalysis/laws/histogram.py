"""Response-time histograms that merge by addition, one for each row of some table."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from collectors.tables import Buckets, Floats
from opanalysis.laws.tally import Keys, Tally, summed

# A bin is the top bits of a float32: 64 to the octave, so its middle is within 0.8% of any value in it.
_SHIFT = 17
_BINS = 4096
_FIRST_BIN = int(np.float32(2.0**-30).view(np.int32)) >> _SHIFT
_EDGES = ((np.arange(_BINS + 1, dtype=np.int32) + _FIRST_BIN) << _SHIFT).view(np.float32).astype(np.float64)


def bins_of(seconds: Floats) -> Keys:
    bits = seconds.astype(np.float32).view(np.int32) >> _SHIFT
    return np.clip(bits - _FIRST_BIN, 0, _BINS - 1).astype(np.int64)


class Histograms:
    """Fine bins for requests, and a counter source's own buckets beside them."""

    def __init__(self) -> None:
        self._tally = Tally()
        self._buckets: dict[tuple[float, float], int] = {}  # (low, high) to a slot past the fine bins

    def add(self, rows: Keys, bins: Keys) -> None:
        if not len(rows):
            return
        filled = np.bincount(bins)
        used = np.flatnonzero(filled)
        if rows[0] == rows[-1] and rows.min() == rows.max():
            self._tally.add(_key(rows[:1], used), {"count": filled[used].astype(np.float64)})
            return
        # Packing into the bins in use lets the common case count without sorting.
        place = np.zeros(used[-1] + 1, np.int64)
        place[used] = np.arange(len(used))
        packed, counts = summed(rows * len(used) + place[bins], {"count": None})
        self._tally.add(_key(packed // len(used), used[packed % len(used)]), counts)

    def add_buckets(self, rows: Keys, buckets: Buckets) -> None:
        bounds = [0.0, *buckets.bounds.tolist()]
        slots = np.array([self._slot(edges) for edges in pairwise(bounds)])
        row, bucket = np.nonzero(buckets.counts > 0)
        self._tally.add(_key(rows[row], slots[bucket]), {"count": buckets.counts[row, bucket]})

    def merge(self, other: "Histograms", move: Callable[[Keys], Keys] = lambda rows: rows) -> None:
        """Add `other`, putting each of its rows where `move` says."""
        slots = np.array([*range(_BINS), *(self._slot(edges) for edges in other._buckets)])
        self._tally.merge(other._tally, lambda keys: _key(move(keys // _SLOTS), slots[keys % _SLOTS]))

    def moved(self, move: Callable[[Keys], Keys]) -> "Histograms":
        result = Histograms()
        result.merge(self, move)
        return result

    def only(self, rows: Keys) -> "Histograms":
        result = Histograms()
        result._buckets = dict(self._buckets)
        result._tally = self._tally.where(np.isin(self._tally.keys // _SLOTS, rows))
        return result

    def pooled(self) -> tuple[Floats, Floats, Floats]:
        """The low edge, high edge and count of each occupied bin over all rows, in rising order."""
        counts = np.bincount(self._tally.keys % _SLOTS, self._tally["count"]).astype(np.float64)
        slots = np.flatnonzero(counts)
        low, high = self._edges(slots)
        order = np.lexsort((low, high))
        return low[order], high[order], counts[slots][order]

    def percentile(self, percent: float, rows: Keys) -> Floats:
        """Each row's percentile. NaN without data, or where it lies in a bucket with no upper end."""
        keys, counts = self._tally.keys, self._tally["count"]
        if not len(keys):
            return np.full(len(rows), np.nan)
        first, last = np.searchsorted(keys, [rows * _SLOTS, (rows + 1) * _SLOTS])
        if self._buckets:  # their slots are in no order
            order = np.lexsort((self._edges(keys % _SLOTS)[1], keys // _SLOTS))
            keys, counts = keys[order], counts[order]
        running = np.r_[0.0, np.cumsum(counts)]
        rank = running[first] + (running[last] - running[first]) * percent / 100
        at = np.clip(np.searchsorted(running, rank - 1e-9) - 1, first, last - 1).clip(0, len(keys) - 1)
        slots = keys[at] % _SLOTS
        low, high = self._edges(slots)
        within = np.where(slots < _BINS, 0.5, (rank - running[at]) / counts[at])
        known = (last > first) & np.isfinite(high)
        return np.where(known, low + (np.where(known, high, low) - low) * within, np.nan)

    def overall_percentile(self, percent: float) -> float:
        return float(self.moved(np.zeros_like).percentile(percent, np.zeros(1, np.int64))[0])

    def _slot(self, edges: tuple[float, float]) -> int:
        return self._buckets.setdefault(edges, _BINS + len(self._buckets))

    def _edges(self, slots: Keys) -> tuple[Floats, Floats]:
        low = np.r_[0.0, _EDGES[1:-1], [low for low, _ in self._buckets]]
        high = np.r_[0.0, _EDGES[2:], [high for _, high in self._buckets]]  # the first bin is exactly zero
        return low[slots], high[slots]


_SLOTS = 2**14


def _key(rows: Keys, slots: Keys) -> Keys:
    return rows * _SLOTS + slots
