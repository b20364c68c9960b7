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
    found, places = distinct(keys)
    return found, {
        name: np.bincount(places, values, len(found)).astype(np.float64, copy=False)
        for name, values in columns.items()
    }


class Tally:
    """Named sums for each key. A key or column that was never added is zero."""

    def __init__(self) -> None:
        self._runs: list[tuple[Keys, dict[str, Floats]]] = []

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
    def size_bound(self) -> int:
        """No fewer than the distinct keys, and free to ask."""
        return sum(len(keys) for keys, _ in self._runs)

    def __contains__(self, name: str) -> bool:
        return any(name in columns for _, columns in self._runs)

    def __getitem__(self, name: str) -> Floats:
        keys, columns = self._whole()
        return columns[name] if name in columns else np.zeros(len(keys))

    def _push(self, keys: Keys, columns: dict[str, Floats]) -> None:
        self._runs.append((keys, columns))
        # Folding only when the new runs rival the old keeps the total work near linear.
        if len(self._runs) > 64 or self.size_bound > 2 * len(self._runs[0][0]) + 4096:
            self._whole()

    def _whole(self) -> tuple[Keys, dict[str, Floats]]:
        if not self._runs:
            return np.empty(0, np.int64), {}
        if len(self._runs) > 1:
            keys = np.concatenate([keys for keys, _ in self._runs])
            order = np.argsort(keys, kind="stable")  # quick on sorted runs
            keys = keys[order]
            firsts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
            folded = {}
            for name in dict.fromkeys(name for _, columns in self._runs for name in columns):
                parts = [run[name] if name in run else np.zeros(len(at)) for at, run in self._runs]
                folded[name] = np.add.reduceat(np.concatenate(parts)[order], firsts)
            self._runs = [(keys[firsts], folded)]
        return self._runs[0]
