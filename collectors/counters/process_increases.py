"""What the counters of each scraped process gained in each interval of a page of history.

A gain is taken between two samples, through resets and relabelling, and is spread evenly over the time
between their own timestamps. So neither the phase of a scrape nor a missed one makes a dip or a burst.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from collectors.counters.differences import (
    DIPPED,
    OLD_TOTALS,
    WAS_RESET,
    brings_its_past,
    increase_of,
    is_reset,
)
from collectors.counters.request_labels import INSTANCE_LABELS, POD_LABELS, first_value
from collectors.counters.scrape_timing import LONGEST_UNSCRAPED, Page
from collectors.counters.snapshot import Series
from collectors.counters.station_checks import no_repeats
from collectors.report import ReadReport
from collectors.tables import Floats

Mask = NDArray[np.bool_]


class Fetched(NamedTuple):
    """One series at each instant of a page's grid."""

    series: Series
    labels: Mapping[str, str]
    values: Floats
    stamps: Floats  # when each value was sampled


class Increases(NamedTuple):
    """One process, with a row for each interval and a column for each of its series."""

    fetched: Sequence[Fetched]
    covered: Floats  # the share of each interval that lies between its samples
    amounts: Floats  # NaN where a series is unknown for some of the time in which its family counted


def increases(
    counters: Sequence[Fetched], page: Page, up: Mapping[str, Floats], report: ReadReport
) -> Iterator[Increases]:
    """`up` holds the times of each target's good scrapes."""
    groups: dict[tuple[str, ...], list[Fetched]] = defaultdict(list)
    for one in counters:
        labels = one.labels
        where = (first_value(labels, INSTANCE_LABELS), first_value(labels, POD_LABELS))
        groups[one.series.target, *where, labels.get("container", ""), labels.get("id", "")].append(one)
    processes = [_Process(group, page, report) for group in groups.values()]
    processes = [process for process in processes if len(process.times)]
    ends: dict[str, list[float]] = defaultdict(list)
    for process in processes:
        ends[process.instance].append(process.times[-1])
    earliest = min((process.times[0] for process in processes), default=0.0)
    for process in processes:
        first = process.times[0]
        scraped = up.get(process.target, np.empty(0))
        process.add_beginning(
            predecessor=max((end for end in ends[process.instance] if end < first), default=-np.inf),
            seen_empty=scraped[scraped < first].max(initial=-np.inf),
            joined=first > earliest + 1.5 * page.grid.step,
        )
        if len(process.times) > 1:
            yield process.spread()


class _Process:
    """`gains[i]` is what each series gained from `times[i]` to `times[i + 1]`."""

    def __init__(self, fetched: list[Fetched], page: Page, report: ReadReport) -> None:
        self._fetched, self._page, self._report = fetched, page, report
        self._series = [one.series for one in fetched]
        self.target, self.instance = self._series[0].target, fetched[0].labels.get("instance", "")
        # A histogram's count decides the resets of its sum and buckets.
        counts = {s.family: at for at, s in enumerate(self._series) if s.role == "completions" and not s.disk}
        follows = ("bucket", "response_sum")
        self._leader = np.array(
            [counts.get(s.family, at) if s.role in follows else at for at, s in enumerate(self._series)]
        )
        self._leads: Mask = self._leader == np.arange(len(fetched))
        values = np.column_stack([one.values for one in fetched])
        stamps = np.column_stack([one.stamps for one in fetched])
        self.times, self._values, final = _distinct_samples(values, stamps, page.extent.scrape)
        if page.extent.update > page.extent.scrape and len(self.times):
            self._drop_repeats()
        self._fill_holes()
        self._gains = np.diff(self._values, axis=0)
        for row in np.flatnonzero((self._gains[:, self._leads] < 0).any(axis=1)).tolist():
            self._mend_fall(row)
        born = np.isnan(self._values[:-1]) & np.isfinite(self._values[1:])
        for row in np.flatnonzero(born[:, self._leads].any(axis=1)).tolist():
            self._add_births(row, born[row] & born[row, self._leader])
        self._gains = np.clip(self._gains, 0.0, None)
        if final is not None and page.skips_samples and len(self._gains):
            self._add_ending(final)

    def _total(self, amounts: Floats) -> float:
        return float(np.nansum(amounts[..., self._leads]))

    def _drop_repeats(self) -> None:
        totals, period = np.nansum(self._values[:, self._leads], axis=1), self._page.extent.update
        kept = no_repeats(self.times, np.r_[False, np.diff(totals) != 0], period)
        self.times, self._values = self.times[kept], self._values[kept]
        if len(self.times) >= 5:  # an export is seen up to a scrape late, so even ones are evened out
            windows = np.lib.stride_tricks.sliding_window_view(self.times, 5)
            even = (np.abs(np.diff(windows) / period - 1) < 0.5).all(axis=1)
            self.times[2:-2] = np.where(even, windows.mean(axis=1), self.times[2:-2])

    def _fill_holes(self) -> None:
        """A series that vanishes and returns with no less went on counting in between."""
        known = np.isfinite(self._values)
        for column in np.flatnonzero(np.diff(known, axis=0).sum(axis=0) > 1):
            values, rows = self._values[:, column], np.flatnonzero(known[:, column])
            for at in np.flatnonzero((np.diff(rows) > 1) & (np.diff(values[rows]) >= 0)):
                ends, hole = rows[at : at + 2], slice(rows[at], rows[at + 1])
                values[hole] = np.interp(self.times[hole], self.times[ends], values[ends])

    def _mend_fall(self, row: int) -> None:
        old, now, gains = self._values[row], self._values[row + 1], self._gains[row]
        seconds = self.times[row + 1] - self.times[row]
        for column in np.flatnonzero(gains < 0):
            series = self._series[column]
            wrapped = increase_of(series, old[column], now[column], seconds)
            gains[column] = 0.0 if series.role == "stolen" else gains[column] if wrapped is None else wrapped
        fallen = (gains < 0) & self._leads
        if not fallen.any():
            return
        affected, station = fallen[self._leader], self._series[int(fallen.argmax())].station
        usual = np.nan_to_num(self._gains[max(row - 1, 0)]).clip(0)
        if any(is_reset(old[at], now[at], usual[at]) for at in np.flatnonzero(fallen)):
            gains[affected] = now[affected]
            self._report.assume(WAS_RESET.format(station))
            return
        self._report.warn(DIPPED.format(station))
        if row + 2 < len(self._values) and (self._values[row + 2] >= old)[fallen].all():
            across = (self._values[row + 2] - old)[affected]
            gains[affected] = across * seconds / (self.times[row + 2] - self.times[row])
            self._gains[row + 1, affected] = across - gains[affected]
        else:
            gains[:] = np.nan

    def _add_births(self, row: int, born: Mask) -> None:
        """A new series counted all that it holds, unless it brings totals from before."""
        old, now = self._values[row], self._values[row + 1]
        first, ended = self._total(now * born), self._total(old * np.isnan(now))
        around = range(max(row - 1, 0), min(row + 2, len(self._gains)))
        usual = max(self._total(self._gains[at]) for at in around)
        if not (self._series[0].top_only or 0 < ended <= first or brings_its_past(first, usual)):
            self._gains[row, born] = now[born]
            return
        self._report.assume(OLD_TOTALS)
        if row + 1 < len(self._gains):  # it is taken to have grown as it does next
            this, following = np.diff(self.times[row : row + 3])
            self._gains[row, born] = self._gains[row + 1, born] * this / following

    def _add_ending(self, final: Floats) -> None:
        """The last sample fell between two instants, and its time follows from the rate before it."""
        gain = np.clip(final - self._values[-1], 0.0, None)
        rate = self._total(self._gains[-1]) / (self.times[-1] - self.times[-2])
        if rate > 0 and (amount := self._total(gain)) > 0:
            seconds = min(amount / rate, self._page.grid.step + self._page.extent.scrape)
            self.times = np.r_[self.times, self.times[-1] + seconds]
            self._gains = np.vstack([self._gains, np.where(np.isnan(gain), self._gains[-1] * 0, gain)])

    def add_beginning(self, predecessor: float, seen_empty: float, joined: bool) -> None:
        """Place what the first sample holds before it, for as long as it took at the rate that follows.

        The first two are when the instance's former series ended, and when it was scraped without any.
        """
        held, first, longest_gap = self._values[0], self.times[0], self._page.longest_gap
        if not (amount := self._total(held)):
            return
        rate = self._total(self._gains[0]) / (self.times[1] - first) if len(self._gains) else 0.0
        seconds = amount / rate if rate else np.inf
        is_young = seconds <= max(LONGEST_UNSCRAPED, 2 * self._page.grid.step)
        if first - predecessor < min(seconds, longest_gap):  # the same process, under other labels
            span = first - predecessor
            held = held * span / seconds
        elif first - seen_empty < longest_gap and (is_young or not brings_its_past(amount, 0.0)):
            span = min(seconds, first - seen_empty)
        elif joined and is_young:
            span = seconds
        else:
            return
        # In pieces, so that none is taken for a gap.
        pieces = int(span / longest_gap) + 1
        self.times = np.r_[np.linspace(first - span, first, pieces + 1)[:-1], self.times]
        self._gains = np.vstack([*[held / pieces] * pieces, self._gains])

    def spread(self) -> Increases:
        lengths, edges = np.diff(self.times), self._page.edges
        known = np.isfinite(self._gains) & (lengths <= self._page.longest_gap)[:, None]
        at = np.clip(np.searchsorted(self.times, edges, side="right") - 1, 0, len(lengths) - 1)
        past = np.clip((edges - self.times[at]) / np.maximum(lengths[at], 1e-9), 0.0, 1.0)[:, None]

        def by_interval(amounts: Floats) -> Floats:
            before = np.cumsum(amounts, axis=0) - amounts
            return np.diff(before[at] + past * amounts[at], axis=0).clip(0)

        shares = by_interval(np.c_[known, known.any(axis=1)] * lengths[:, None]) / np.diff(edges)[:, None]
        own, covered = shares[:, :-1], shares[:, -1]
        complete = (own > 1e-6) & (own >= own[:, self._leader] - 1e-3)
        amounts = by_interval(np.where(known, self._gains, 0.0))
        return Increases(self._fetched, covered.round(6), np.where(complete, amounts, np.nan))


def _distinct_samples(values: Floats, stamps: Floats, scrape: float) -> tuple[Floats, Floats, Floats | None]:
    """The times and values of the samples, which a server repeats, and any final one without a time."""
    stamps = np.where(np.isfinite(values), stamps, np.nan)
    newest = np.fmax.accumulate(np.nan_to_num(stamps, nan=-np.inf), axis=0)
    fresh = stamps > np.vstack([np.full(stamps.shape[1], -np.inf), newest[:-1]])
    latest = np.maximum.accumulate(np.where(fresh, stamps, -np.inf).max(axis=1))
    # The last sample of a series that ended between two instants is older than the rest of its row.
    fresh &= (stamps < newest[-1]) | (stamps > latest[:, None] - scrape / 2)
    rows = np.flatnonzero(latest > np.r_[-np.inf, latest[:-1]])
    final = values[rows[-1] + 1] if len(rows) and rows[-1] + 1 < len(values) else None
    return latest[rows], np.where(fresh, values, np.nan)[rows], final
