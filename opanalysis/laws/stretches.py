"""A bounded set of unbroken stretches of requests for the fit: the busiest, the latest and typical ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Floats, Labels, Requests
from opanalysis.laws.health import failed
from opanalysis.laws.tally import Keys, Tally
from opanalysis.laws.timeline import joined_spans

MOST_ROWS = 160_000
_CELLS = 20


@dataclass(frozen=True)
class Stretch:
    """Every request that ended from `begin` up to `end`, in line order.

    Requests in flight at `end` are missing, so the last response time or so looks emptier than it was.
    """

    requests: Requests
    begin: float
    end: float


class Stretches:
    """Keeps a short log whole. Of a long one it drops cells of time, and remembers them as holes.

    A row that arrives late for a hole is dropped too, so what is kept is unbroken in any order of lines.
    """

    def __init__(self, most_rows: int = MOST_ROWS) -> None:
        self.most_rows = most_rows
        self._batches: list[Requests] = []
        self._holes = np.empty((0, 2))

    def __len__(self) -> int:
        return sum(len(batch) for batch in self._batches)

    @property
    def whole(self) -> bool:
        return not len(self._holes)

    def add(self, requests: Requests) -> None:
        if not self.whole and (lost := self._in_hole(requests.end)).any():
            requests = requests[np.flatnonzero(~lost)]
        if len(requests):
            self._batches.append(requests)
        if len(self) > 2 * self.most_rows:
            self._thin(self.most_rows)
        elif len(self._batches) > 256:
            self._batches = [Requests.concat(self._batches)]

    def merge(self, other: "Stretches") -> None:
        batches, self._batches = [*self._batches, *other._batches], []
        self._open_holes(other._holes)
        for batch in batches:
            self.add(batch)

    def between(self, begin: float, end: float) -> "Stretches":
        return self.changed(lambda batch: batch[(batch.end >= begin) & (batch.end < end)])

    def changed(self, change: Callable[[Requests], Requests]) -> "Stretches":
        """The same stretches, with each batch of rows filtered or relabelled."""
        result = Stretches(self.most_rows)
        result._holes = self._holes
        result._batches = [batch for batch in map(change, self._batches) if len(batch)]
        return result

    def rows(self) -> Requests:
        """Of all the stretches together."""
        return Requests.concat([stretch.requests for stretch in self.split()])

    @property
    def holes(self) -> Floats:
        """The (begin, end) of each span whose rows were dropped."""
        return self._holes

    def outside(self, spans: Floats) -> "Stretches":
        result = Stretches(self.most_rows)
        result._open_holes(spans)
        result.merge(self)
        return result

    def labelled(self, host: str) -> "Stretches":
        """The same rows with `host` as their backend, or before the backend that they name."""

        def label(batch: Requests) -> Requests:
            if batch.backend is None:
                return replace(batch, backend=Labels.constant(host, len(batch)))
            names = tuple(f"{host} {name}" for name in batch.backend.names)
            return replace(batch, backend=Labels(batch.backend.codes, names))

        return self.changed(label)

    def compact(self, rows: int | None = None) -> None:
        """Come down to `most_rows`, or to fewer `rows`. Between times, up to twice `most_rows` are held."""
        if len(self) > (rows := min(rows or self.most_rows, self.most_rows)):
            self._thin(rows)

    def split(self) -> list[Stretch]:
        """The stretches, in time order."""
        self.compact()
        rows = Requests.concat(self._batches)
        end = rows.end
        place = np.searchsorted(self._holes[:, 1], end, "right")
        chosen = [np.flatnonzero(place == at) for at in np.unique(place)]
        return [Stretch(rows[at], float(end[at].min()), float(end[at].max())) for at in chosen]

    def _in_hole(self, end: Floats) -> NDArray[np.bool_]:
        lost = np.zeros(len(end), np.bool_)
        if len(end):
            near = self._holes[(self._holes[:, 1] > end.min()) & (self._holes[:, 0] <= end.max())]
            for begin, stop in near.tolist():
                lost |= (end >= begin) & (end < stop)
        return lost

    def _thin(self, rows: int) -> None:
        ends = [batch.end for batch in self._batches]
        width = _cell_width(ends, self.most_rows / _CELLS)
        tally = Tally()
        for batch, end in zip(self._batches, ends, strict=True):
            cells, lost = np.floor(end / width).astype(np.int64), failed(batch)
            tally.add(cells, {"rows": None})
            tally.add(cells[lost], {"failed": None})
        keep = _choose(tally.keys, tally["rows"], tally["failed"], rows)
        dropped = np.flatnonzero(~keep)
        if not len(dropped):
            return
        # Neighbours among the occupied cells join into one hole, so holes stay as few as stretches.
        runs = np.split(tally.keys[dropped], np.flatnonzero(np.diff(dropped) > 1) + 1)
        self._open_holes(np.array([[run[0] * width, (run[-1] + 1) * width] for run in runs]))
        batches, self._batches = self._batches, []
        for batch, end in zip(batches, ends, strict=True):
            if len(kept := np.flatnonzero(~self._in_hole(end))):
                self._batches.append(batch if len(kept) == len(batch) else batch[kept])

    def _open_holes(self, holes: Floats) -> None:
        self._holes = joined_spans(np.r_[self._holes, holes])


def _cell_width(ends: list[Floats], rows_wanted: float) -> float:
    """A power of two, so that cells chosen at different times or on different hosts nest."""
    step = max(1, int(rows_wanted) // 64)
    sample = np.sort(np.concatenate([end[::step] for end in ends]))
    lag = min(len(sample) - 1, max(1, round(rows_wanted / step)))
    seconds = float(np.quantile(sample[lag:] - sample[: len(sample) - lag], 0.1))
    return float(2.0 ** np.round(np.log2(max(seconds, 2.0**-4))))


def _choose(cells: Keys, rows: Floats, failures: Floats, most_rows: int) -> NDArray[np.bool_]:
    """Spend a fifth of the rows on the latest cells, two on the busiest, and two on an even spread."""
    latest = np.arange(len(cells))[::-1]
    busiest = np.argsort(failures - rows, kind="stable")  # a storm of retries is no load
    spread = np.argsort(-(cells & -cells), kind="stable")  # multiples of the highest powers of two first
    keep = np.zeros(len(cells), np.bool_)
    for order, share in ((latest, 0.2), (busiest, 0.6), (spread, 1.0)):
        order = order[~keep[order]]
        keep[order[np.cumsum(rows[order]) <= share * most_rows - rows[keep].sum()]] = True
    return keep
