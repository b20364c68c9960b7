"""When a log has traffic: the time that it covers, and its busiest window."""

from dataclasses import dataclass

import numpy as np

from collectors.tables import Floats
from opanalysis.laws.tally import Columns, Keys, Tally

PEAK_SECONDS = 300.0
_HOUR, _DAY = 3600.0, 86400.0
# Each width divides the next, so that narrow intervals add up to wide ones.
_WIDTHS = (1.0, 5.0, 10.0, 30.0, 60.0, 300.0, 900.0, _HOUR, 6 * _HOUR, _DAY)
_MOST_CELLS = 100_000


def wider(width: float) -> float:
    """The next usual width that `width` divides."""
    return next((step for step in _WIDTHS if step > width and step % width == 0), width * 4)


def interval_of(instants: Floats, width: float) -> Keys:
    # The microsecond keeps start + duration on the stamp that it was worked out from.
    scaled = instants + 1e-6
    scaled /= width
    return np.floor(scaled, out=scaled).astype(np.int64)


def joined_spans(spans: Floats, gap: float = 0.0) -> Floats:
    """The (begin, end) rows in order, with those that overlap or lie within `gap` made one."""
    joined: list[list[float]] = []
    for begin, end in sorted(spans.tolist()):
        if joined and begin <= joined[-1][1] + gap:
            joined[-1][1] = max(joined[-1][1], end)
        else:
            joined.append([begin, end])
    return np.array(joined, np.float64).reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class Coverage:
    """Disjoint spans of time, in order."""

    begins: Floats
    ends: Floats

    @property
    def seconds(self) -> float:
        return float((self.ends - self.begins).sum())

    def within(self, begins: Floats, ends: Floats) -> Floats:
        """How much of each given span is covered."""
        return self._covered_before(ends) - self._covered_before(begins)

    def inside(self, begins: Floats, ends: Floats) -> "Coverage":
        """What is left inside other disjoint, ordered spans."""
        cuts = np.unique(np.r_[self.begins, self.ends, begins, ends])
        low, high = cuts[:-1], cuts[1:]
        shared = (self.within(low, high) > 0) & (Coverage(begins, ends).within(low, high) > 0)
        return Coverage(low[shared], high[shared])

    def _covered_before(self, instants: Floats) -> Floats:
        if not len(self.begins):
            return np.zeros(len(instants))
        lengths = self.ends - self.begins
        span = np.maximum(np.searchsorted(self.begins, instants, "right") - 1, 0)
        before: Floats = (np.cumsum(lengths) - lengths)[span]
        return before + np.clip(instants - self.begins[span], 0, lengths[span])


@dataclass(frozen=True)
class Peak:
    """The busiest five minutes, or the busiest tenth of a shorter log."""

    rate: float
    start: float
    seconds: float


class Timeline:
    """Completions and their health in narrow cells, so that peaks and episodes ignore --interval."""

    def __init__(self) -> None:
        self.width = 1.0
        self.first = np.inf
        self.last = -np.inf
        self.cells = Tally()
        self._kept: Coverage | None = None  # set on a copy with spans cut out

    def add(self, start: Floats, end: Floats, health: Columns | None = None) -> None:
        if len(end):
            self.first, self.last = min(self.first, float(start.min())), max(self.last, float(end.max()))
            cells = interval_of(end, self.width)
            self.cells.add(cells, {"count": None, **(health or {})})
            self.cells.add(interval_of(start[np.flatnonzero(start < cells * self.width)], self.width), {})
            self._bound()

    def merge(self, other: "Timeline") -> None:
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)
        self._kept = None
        self._widen(max(self.width, other.width))
        factor = round(self.width / other.width)
        self.cells.merge(other.cells, lambda cells: cells // factor)
        self._bound()

    def between(self, begin: float, end: float) -> "Timeline":
        result = Timeline()
        starts = self.cells.keys * self.width
        result.width, result.cells = self.width, self.cells.where((starts >= begin) & (starts < end))
        if len(result.cells.keys):
            result.first, result.last = max(self.first, begin), min(self.last, end)
            if self._kept is not None:
                result._kept = self._kept.inside(np.array([result.first]), np.array([result.last]))
        return result

    def of_cells(self, width: float, cells: Tally) -> "Timeline":
        """Some of the requests, over the same time."""
        result = Timeline()
        result.first, result.last, result._kept = self.first, self.last, self.coverage()
        result.width, result.cells = width, cells
        return result

    def outside(self, spans: Floats) -> "Timeline":
        result = Timeline()
        cut = np.searchsorted(spans.ravel(), (self.cells.keys + 0.5) * self.width) % 2 == 1
        result.width, result.cells = self.width, self.cells.where(~cut)
        edges = np.r_[self.first, spans.ravel().clip(self.first, self.last), self.last]
        result._kept = self.coverage().inside(edges[::2], edges[1::2])
        if result._kept.seconds:
            result.first, result.last = float(result._kept.begins[0]), float(result._kept.ends[-1])
        return result

    def coverage(self) -> Coverage:
        """First start to last end, less the silences that dwarf all the rest, as around a stray from 1970."""
        if self._kept is not None:
            return self._kept
        starts = self.cells.keys * self.width
        if not len(starts):
            return Coverage(np.empty(0), np.empty(0))
        gaps = np.diff(starts) - self.width
        longest = np.argsort(-gaps, kind="stable")[: max(2, len(gaps) // 10)]
        left = starts[-1] + self.width - starts[0] - np.cumsum(gaps[longest])
        dwarfing = np.flatnonzero(gaps[longest] > np.maximum(left, _HOUR))
        # Where most requests stand alone, the silences are the traffic pattern.
        dwarfing = dwarfing[2 * (dwarfing + 1) < self.cells["count"].sum() - 1]
        cuts = np.sort(longest[: dwarfing[-1] + 1]) if len(dwarfing) else np.empty(0, np.intp)
        return Coverage(np.r_[self.first, starts[cuts + 1]], np.r_[starts[cuts] + self.width, self.last])

    def peak(self) -> Peak | None:
        covered = self.coverage().seconds
        if covered <= 0 or not self.cells["count"].any():
            return None
        cells, counts = self.cells.keys, self.cells["count"]
        if covered <= self.width:
            return Peak(float(counts.sum()) / covered, self.first, covered)
        # A window shorter than the usual gap between requests would call any one request a peak.
        seconds = max(min(PEAK_SECONDS, covered / 10), covered / counts.sum())
        length = max(1, round(seconds / self.width))
        running = np.r_[0.0, np.cumsum(counts)]
        inside = running[np.searchsorted(cells, cells + length)] - running[:-1]
        best = int(inside.argmax())
        rate = max(float(inside[best]) / (length * self.width), float(counts.sum()) / covered)
        return Peak(rate, float(cells[best]) * self.width, length * self.width)

    def _bound(self) -> None:
        while self.cells.size_bound > _MOST_CELLS and len(self.cells.keys) > _MOST_CELLS:
            self._widen(wider(self.width))

    def _widen(self, width: float) -> None:
        if (factor := round(width / self.width)) > 1:
            self.width, self.cells = width, self.cells.rekeyed(lambda cells: cells // factor)
