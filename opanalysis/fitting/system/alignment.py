"""Two stations' intervals on one clock and one width."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Floats
from opanalysis.fitting.samples.blocks import Blocks
from opanalysis.laws.intervals import Intervals, Quantity
from opanalysis.laws.measurements import Measurements
from opanalysis.laws.tally import Keys
from opanalysis.notices import Notice

_LONGEST_SERIES = 200_000
_FEWEST_FOR_LAG = 20
_TIME_ZONE = 1800  # seconds; no clock drifts this far
_COVERED = 0.5  # of a row's width


@dataclass(frozen=True, eq=False)
class Series:
    """One station's sums on rows that it shares with another."""

    station: Measurements
    width: float
    index: Keys  # on the station's own clock

    def total(self, quantity: Quantity) -> Floats:
        return self._gathered(self.station.intervals.total(quantity))

    def seconds(self, quantity: Quantity) -> Floats:
        intervals = self.station.intervals
        if intervals.coverage is not None and quantity in intervals.sums:
            start = self.index.astype(np.float64) * self.width
            return intervals.coverage.within(start, start + self.width)
        return self._gathered(intervals.base(quantity))

    def per_second(self, quantity: Quantity) -> Floats:
        """NaN where it was not measured. A sampled log is scaled up."""
        return self._over(self.total(quantity), quantity)

    @property
    def counted(self) -> Quantity:
        return "completions" if "completions" in self.station.intervals.sums else "arrivals"

    def rate(self) -> Floats:
        return self.per_second(self.counted)

    def class_rates(self) -> dict[str, Floats]:
        """By route or class, or else by the file that each request came from."""
        for dimension in ("route", "class", "host"):
            groups = self.station.groups.get(dimension)
            if groups is not None and len(groups.names) > 1:
                counts = groups.series(self.station.intervals.index)
                return {
                    name: self._over(self._gathered(done), "completions") for name, done in counts.items()
                }
        return {}

    def _over(self, totals: Floats, quantity: Quantity) -> Floats:
        seconds = self.seconds(quantity) * self.station.options.sample_rate
        return totals / np.where(seconds > 0, seconds, np.nan)

    def _gathered(self, column: Floats) -> Floats:
        rows = _rows(self.station.intervals, self.width)
        wanted = np.isin(rows, self.index)
        place = np.searchsorted(self.index, rows[wanted])
        return np.bincount(place, column[wanted], len(self.index)).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Pair:
    """The rows that both stations cover."""

    first: Series
    second: Series
    seconds: Floats

    @classmethod
    def of(
        cls, first: Measurements, second: Measurements, lag: float = 0.0, least_width: float = 0.0
    ) -> Self:
        """`lag` is how far the second's clock is ahead."""
        width = _common_width(first, second)
        width *= max(1, math.ceil(least_width / width))
        shift = round(lag / width)
        index = np.union1d(_rows(first.intervals, width), _rows(second.intervals, width) - shift)
        seconds = np.minimum(_observed(first, width, index), _observed(second, width, index + shift))
        keep = seconds >= min(_COVERED * width, seconds.max(initial=0)) + (seconds <= 0)
        return cls(
            Series(first, width, index[keep]), Series(second, width, index[keep] + shift), seconds[keep]
        )

    def __len__(self) -> int:
        return len(self.seconds)

    def ratio(self, top: Floats, bottom: Floats) -> float | None:
        """Of two quantities' totals, over the rows where both are known."""
        known = np.isfinite(top + bottom)
        whole = float(bottom[known] @ self.seconds[known])
        return float(top[known] @ self.seconds[known]) / whole if whole > 0 else None

    def visits(self) -> float | None:
        """Forced flow: the second's requests for each of the first's."""
        return self.ratio(self.second.rate(), self.first.rate())


def during(station: Measurements, other: Measurements, lag: float) -> Measurements:
    """Only what `station` measured while `other` has intervals."""
    start, width = other.intervals.start + lag, other.intervals.width
    gaps = np.c_[np.r_[-np.inf, start + width], np.r_[start, np.inf]]
    return station.outside(gaps[gaps[:, 1] - gaps[:, 0] > width / 2])


def clock_lag(entry: Measurements, other: Measurements) -> float:
    """How far the other's clock is ahead, by cross-correlation of their changes of load. 0 if unclear."""
    width = _common_width(entry, other)
    ours, theirs = _changes(entry, width), _changes(other, width)
    if ours is None or theirs is None:
        return 0.0
    (begin, first), (other_begin, second) = ours, theirs
    size = len(first) + len(second)
    match = np.fft.irfft(np.fft.rfft(second, size) * np.conj(np.fft.rfft(first, size)), size)
    lags = (np.arange(size) + len(first)) % size - len(first) + other_begin - begin
    # Requests take time, and a counter's rows need not start on the minute.
    usual = 1 + 2 * (entry.intervals.overall("response") or 0) / width
    best, unshifted = int(match.argmax()), match[np.abs(lags) <= usual].max(initial=0)
    needed = max(0.4, min(5.5 / math.sqrt(min(len(first), len(second))), 0.9), 2 * unshifted)
    return float(lags[best] * width) if match[best] > needed else 0.0


def disagreements(entry: Measurements, other: Measurements, pair: Pair, lag: float) -> list[Notice]:
    """Notices of unlike clocks or spans, without the other's name so that many disks can share one."""
    spans = {"entry": entry.name, "own": _span(other), "entry_span": _span(entry)}
    if not len(pair):
        return [Notice("times_do_not_overlap", spans)]
    found = []
    if lag:
        shift = Notice.of("clock_ahead" if lag > 0 else "clock_behind", lag=abs(lag), entry=entry.name)
        found.append(
            Notice.of("time_zones_differ" if abs(lag) >= _TIME_ZONE else "clocks_differ", shift=shift)
        )
    shared = float(pair.seconds.sum())
    longest = max(float(each.intervals.seconds.sum()) for each in (entry, other))
    if shared + 2 * pair.first.width < 0.8 * longest:
        found.append(Notice("times_overlap_in_part", {**spans, "shared": shared}))
    return found


def from_traces(entry: Measurements, other: Measurements) -> bool:
    """Whether both hold spans of the same traces. Spans belong to their root whenever they ran."""
    theirs = _traces(other)
    return bool(len(theirs) and np.isin(theirs, _traces(entry)).any())


def _traces(station: Measurements) -> NDArray[np.uint64]:
    columns = [stretch.requests.trace for stretch in station.stretches.split()]
    found = np.concatenate([np.empty(0, np.uint64), *(column for column in columns if column is not None)])
    return np.compress(found != 0, found)


def _span(station: Measurements) -> str:
    intervals = station.intervals
    if not len(intervals):
        return "no data"
    ends = (float(intervals.start[0]), float(intervals.start[-1]) + intervals.width)
    return " to ".join(f"{datetime.fromtimestamp(end, UTC):%Y-%m-%d %H:%M:%S}" for end in ends) + " UTC"


def _common_width(first: Measurements, second: Measurements) -> float:
    return math.lcm(*(max(1, round(each.intervals.width * 1000)) for each in (first, second))) / 1000


def _rows(intervals: Intervals, width: float) -> Keys:
    return intervals.index // max(1, round(width / intervals.width))


def _observed(station: Measurements, width: float, index: Keys) -> Floats:
    series = Series(station, width, index)
    return np.maximum(series.seconds(series.counted), series.seconds("busy"))


def _changes(station: Measurements, width: float) -> tuple[int, Floats] | None:
    """The first row, and from there each change of load, scaled so that a perfect match sums to 1."""
    blocks = Blocks.of(station.intervals, max(1, round(width / station.intervals.width)))
    load = blocks.rate()
    if not np.isfinite(load).any():
        load = blocks.mean("busy")
    rows = np.round(blocks.start / width).astype(np.int64)
    if len(rows) < _FEWEST_FOR_LAG:
        return None
    # The outer rows are partial, and a stray from another year must not stretch the series.
    keep = np.isfinite(load) & (np.abs(rows - np.median(rows)) < _LONGEST_SERIES / 2)
    rows, load = rows[keep][1:-1], load[keep][1:-1]
    if len(rows) < 2:
        return None
    steps = np.zeros(rows[-1] - rows[0])
    steps[rows[:-1] - rows[0]] = np.where(np.diff(rows) == 1, np.diff(load), 0)
    # One great step in each of two unrelated series would match perfectly.
    most = float(np.quantile(np.abs(steps[rows[:-1] - rows[0]]), 0.9))
    steps = steps.clip(-most, most)
    norm = float(np.linalg.norm(steps))
    return (int(rows[0]), steps / norm) if norm > 0 else None
