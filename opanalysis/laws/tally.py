"""Sparse sums by integer key: the one store behind intervals, histograms and groups."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Floats

Keys = NDArray[np.int64]
Columns = Mapping[str, Floats | None]  # None counts the rows


def distinct(keys: Keys) -> tuple[Keys, NDArray[np.intp]]:
    """The sorted distinct keys, and each row's place among them."""
    if not len(keys):
        return keys, np.empty(0, np.intp)
    least = int(keys.min())
    extent = int(keys.max()) - least + 1
    if extent > 4 * len(keys) + 1024:
        return np.unique(keys, return_inverse=True)
    offsets = keys - least  # close keys need no sort
    present = np.zeros(extent, np.bool_)
    present[offsets] = True
    found = np.flatnonzero(present)
    if len(found) == extent:
        return found + least, offsets
    places = np.empty(extent, np.intp)
    places[found] = np.arange(len(found))
    return found + least, places[offsets]


def summed(keys: Keys, columns: Columns) -> tuple[Keys, dict[str, Floats]]:
    """The distinct keys, of which there must be some, and each column's sums. This is the hot path."""
    least = int(keys.min())
    if keys[0] == least and not (keys[1:] < keys[:-1]).any():  # as the ends in a log are
        edges = _edges(keys)
        firsts, counts = edges[:-1], (edges[1:] - edges[:-1]).astype(np.float64)
        sums = {name: np.add.reduceat(col, firsts) for name, col in columns.items() if col is not None}
        return keys[firsts], {name: sums.get(name, counts) for name in columns}
    if int(keys.max()) - least < 4 * len(keys) + 1024:
        places = keys - least
        tallied = np.bincount(places)
        present = np.flatnonzero(tallied > 0)
        found = present + least
    else:
        found, places, tallied = np.unique(keys, return_inverse=True, return_counts=True)
        present = np.arange(len(found))
    counts = tallied[present].astype(np.float64)
    sums = {name: np.bincount(places, col)[present] for name, col in columns.items() if col is not None}
    return found, {name: sums.get(name, counts) for name in columns}


def _edges(ordered: Keys) -> NDArray[np.intp]:
    """Where each run of equal keys begins, and where the last ends."""
    opens = np.ones(len(ordered) + 1, np.bool_)
    np.not_equal(ordered[1:], ordered[:-1], out=opens[1:-1])
    return opens.nonzero()[0]


class Tally:
    """Named sums for each key. A key or column that was never added is zero."""

    def __init__(self) -> None:
        self._runs: list[tuple[Keys, dict[str, Floats]]] = []
        self.size_bound = 0  # no fewer than the distinct keys, and free to ask

    def add(self, keys: Keys, columns: Columns) -> None:
        if len(keys):
            self._push(*summed(keys, columns))

    def merge(self, other: "Tally", rekey: Callable[[Keys], Keys] | None = None) -> None:
        for keys, columns in other._runs:
            self.add(rekey(keys) if rekey else keys, columns)

    def rekeyed(self, rekey: Callable[[Keys], Keys]) -> "Tally":
        result = Tally()
        result.merge(self, rekey)
        return result

    def where(self, keep: NDArray[np.bool_]) -> "Tally":
        result = Tally()
        result.add(self.keys[keep], {name: values[keep] for name, values in self._whole()[1].items()})
        return result

    @property
    def keys(self) -> Keys:
        return self._whole()[0]

    @property
    def columns(self) -> dict[str, Floats]:
        return self._whole()[1]

    def __contains__(self, name: str) -> bool:
        return any(name in columns for _, columns in self._runs)

    def __getitem__(self, name: str) -> Floats:
        keys, columns = self._whole()
        return columns[name] if name in columns else np.zeros(len(keys))

    def _push(self, keys: Keys, columns: dict[str, Floats]) -> None:
        self._runs.append((keys, columns))
        self.size_bound += len(keys)
        # Folding only when the new runs rival the old keeps the total work near linear.
        if len(self._runs) > 256 or self.size_bound > 2 * len(self._runs[0][0]) + 4096:
            self._whole()

    def _whole(self) -> tuple[Keys, dict[str, Floats]]:
        if not self._runs:
            return np.empty(0, np.int64), {}
        if len(self._runs) > 1:
            keys = np.concatenate([keys for keys, _ in self._runs])
            order = np.argsort(keys, kind="stable")  # quick on sorted runs
            keys = keys[order]
            firsts = _edges(keys)[:-1]
            folded = {}
            for name in dict.fromkeys(name for _, columns in self._runs for name in columns):
                parts = [run[name] if name in run else np.zeros(len(at)) for at, run in self._runs]
                folded[name] = np.add.reduceat(np.concatenate(parts)[order], firsts)
            self._runs, self.size_bound = [(keys[firsts], folded)], len(firsts)
        return self._runs[0]
