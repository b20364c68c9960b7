"""How many requests of each route or virtual host went to each backend."""

import numpy as np

from collectors.tables import OTHER, Floats, Labels
from opanalysis.laws.groups import MOST_REPLICAS
from opanalysis.laws.tally import Keys, Tally, summed

_MOST_LABELS = 255  # the first met; the rest count as OTHER


class Links:
    """Counts by label and backend, which merge by addition."""

    def __init__(self) -> None:
        self._labels: dict[str, int] = {}
        self._backends: dict[str, int] = {}
        self._counts = Tally()

    def add(self, labels: Labels, backends: Labels) -> None:
        slots = len(labels.names) + 1
        pairs, counts = summed(backends.codes.astype(np.int64) * slots + (labels.codes + 1), {"count": None})
        backend, label = np.divmod(pairs, slots)
        known = (backend >= 0) & (label > 0)
        self._add(backends.names, backend[known], labels.names, label[known] - 1, counts["count"][known])

    def merge(self, other: "Links") -> None:
        backend, label = np.divmod(other._counts.keys, _MOST_LABELS + 1)
        self._add(tuple(other._backends), backend, tuple(other._labels), label, other._counts["count"])

    def table(self) -> tuple[list[str], list[str], Floats]:
        """The backends, the labels, and the counts with a row for each backend."""
        counts = np.zeros((len(self._backends), len(self._labels)))
        counts[np.divmod(self._counts.keys, _MOST_LABELS + 1)] = self._counts["count"]
        return list(self._backends), list(self._labels), counts

    def _add(
        self, backends: tuple[str, ...], backend: Keys, labels: tuple[str, ...], label: Keys, counts: Floats
    ) -> None:
        rows = _coded(self._backends, backends, backend, counts, MOST_REPLICAS)
        columns = _coded(self._labels, labels, label, counts, _MOST_LABELS)
        self._counts.add(rows * (_MOST_LABELS + 1) + columns, {"count": counts})


def _coded(codes: dict[str, int], names: tuple[str, ...], at: Keys, counts: Floats, most: int) -> Keys:
    """The code of each name `at`. New names get theirs commonest first."""
    totals, lookup = np.bincount(at, counts, len(names)), np.zeros(len(names), np.int64)
    for place in np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)].tolist():
        name = names[place] if names[place] in codes or len(codes) < most else OTHER
        lookup[place] = codes.setdefault(name, len(codes))
    return lookup[at]
