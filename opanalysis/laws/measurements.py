"""Everything measured at one station, in memory that follows the intervals and not the lines."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from collectors.errors import InputError
from collectors.tables import Clock, CounterSamples, Floats, Labels, Outcome, Requests
from opanalysis.laws.groups import MOST_REPLICAS, MOST_TRACKED, NONE, Groups
from opanalysis.laws.health import health_columns
from opanalysis.laws.histogram import bins_of
from opanalysis.laws.intervals import Intervals
from opanalysis.laws.links import Links
from opanalysis.laws.selection import FIELDS, Filter, Selection
from opanalysis.laws.stretches import MOST_ROWS, Stretches
from opanalysis.laws.timeline import PEAK_SECONDS, Coverage, Peak, Timeline, interval_of, wider
from opanalysis.units import format_seconds

MOST_INTERVALS = 5_000  # when the width is ours to choose
INTERVAL_LIMIT = 200_000  # when it is the user's
_REPLICAS = ("backend", "host")  # the groups that name replicas; a "host" is one of several overlapping files


@dataclass(frozen=True)
class MeasureOptions:
    interval: float | None = None  # to report in; the intervals held start narrow and widen up to it
    selection: Selection = field(default_factory=Selection)
    sample_rate: float = 1.0  # the share of requests that the log holds
    stretch_rows: int = MOST_ROWS


class Measurements:
    """Feed it requests or counter samples, or merge another into it. The order does not matter."""

    def __init__(self, name: str = "all", options: MeasureOptions | None = None) -> None:
        self.name = name
        self.options = options or MeasureOptions()
        self.clock: Clock | None = None  # None for counters
        self.groups: dict[str, Groups] = {}  # by route, backend, status, virtual_host, host or class
        self.links: dict[str, Links] = {}  # from each "route" or "virtual_host" to the backends
        self.stretches = Stretches(self.options.stretch_rows)
        self.timeline = Timeline()
        self.sampled = self.options.sample_rate < 1
        self.filtered_out = 0
        self.matched_filters: set[Filter] = set()
        self.long_lived = 0
        self.long_lived_seconds = 0.0
        self.busy_hides_parallelism = False
        self.busy_is_share = False
        self.in_system_measured_apart = False  # else Little's law is an identity here, and no check
        interval = self.options.interval
        self._intervals = Intervals(1.0 if interval is None or interval % 1 == 0 else interval)
        self._covered = False
        self._reported: tuple[Intervals, Intervals] | None = None  # those held, and the same widened

    @property
    def from_requests(self) -> bool:
        return self.clock is not None

    @property
    def intervals(self) -> Intervals:
        """The narrowest intervals held. Rates are as logged, not scaled up by the sample rate."""
        if self.from_requests and not self._covered:
            coverage = self.timeline.coverage()
            if self.clock and self.clock.stamp_resolution >= 1 and len(coverage.ends):
                # A whole-second stamp stands for all of its second.
                last = np.ceil(coverage.ends[-1] + 1e-6)
                coverage = Coverage(coverage.begins, np.r_[coverage.ends[:-1], last])
            self._intervals.coverage, self._covered = coverage, True
        return self._intervals

    def reported(self) -> Intervals:
        """The intervals to show: the user's width, or else ten seconds or more for all but a short log."""
        held = self.intervals
        width = self.options.interval
        if width is None and self.from_requests and held.seconds.sum() >= 100:
            width = 10.0
        if not width or width <= held.width or width % held.width:
            return held
        if self._reported is None or self._reported[0] is not held:
            self._reported = held, held.widened(width)
        return self._reported[1]

    @property
    def completions(self) -> float:
        return float(self._intervals.total("completions").sum())

    def peak(self) -> Peak | None:
        """The base load of every projection. None where nothing counts requests."""
        peak = self.timeline.peak() if self.from_requests else _counter_peak(self._intervals)
        return peak and replace(peak, rate=peak.rate / self.options.sample_rate)

    def add_requests(self, requests: Requests) -> None:
        selection = self.options.selection
        if (inside := selection.in_window(requests.end)) is not None:
            self.filtered_out += int((~inside).sum())
            requests = requests[inside]
        if not len(requests):
            return
        self.clock = requests.clock if self.clock is None else self.clock.coarsest(requests.clock)
        self._covered = False
        hidden = selection.hidden(requests) if requests.hidden is None else requests.hidden
        self.stretches.add(requests if hidden is None else replace(requests, hidden=hidden))
        if hidden is not None:
            self.matched_filters |= {rule for rule in selection.filters if rule.matches(requests).any()}
            self.filtered_out += int(hidden.sum())
            requests = requests[~hidden]
        if requests.outcome is not None and (apart := requests.outcome == Outcome.LONG_LIVED.value).any():
            self._add_long_lived(requests[apart])
            requests = requests[~apart]
        if len(requests):
            self._add_timed(requests)
        self._bound()

    def add_counters(self, samples: CounterSamples) -> None:
        if (inside := self.options.selection.in_window(samples.time - samples.seconds / 2)) is not None:
            samples = samples[inside]
        if not len(samples):
            return
        if not len(self._intervals):
            usual = max(1.0, float(np.round(np.median(samples.seconds))))
            wanted = self.options.interval or usual
            self._intervals = Intervals(usual if wanted % usual == 0 or wanted < usual else wanted)
        self.busy_hides_parallelism |= samples.busy_hides_parallelism
        self.busy_is_share |= samples.busy_is_share
        self.in_system_measured_apart |= samples.in_flight is not None
        self._intervals.add_counters(samples)
        for name, part in samples.classes.items():
            self._group("class").add_counters(name, part)
        self._bound()

    def merge(self, other: "Measurements", *, host: str | None = None) -> None:
        """Add another part of this station's data. `host` names it as a backend with its own queue."""
        if not len(self._intervals) and not self.groups:
            self._intervals = Intervals(other._intervals.width)
        if other._intervals.width != self._intervals.width:
            self._widen(float(np.lcm(round(self._intervals.width), round(other._intervals.width))))
        self._intervals.merge(other._intervals)
        for dimension, groups in other.groups.items():
            self._group(dimension).merge(groups)
        for dimension, links in other.links.items():
            self.links.setdefault(dimension, Links()).merge(links)
        if host is not None:
            self._group("host").add_whole(host, other._intervals)
        self.stretches.merge(other.stretches if host is None else other.stretches.labelled(host))
        self.timeline.merge(other.timeline)
        if other.clock is not None:
            self.clock = other.clock if self.clock is None else self.clock.coarsest(other.clock)
        self.sampled |= other.sampled
        self.filtered_out += other.filtered_out
        self.matched_filters |= other.matched_filters
        self.long_lived += other.long_lived
        self.long_lived_seconds += other.long_lived_seconds
        self.busy_hides_parallelism |= other.busy_hides_parallelism
        self.busy_is_share |= other.busy_is_share
        self.in_system_measured_apart |= other.in_system_measured_apart
        self._covered = False
        self._bound()

    def between(self, begin: float = -np.inf, end: float = np.inf) -> "Measurements":
        """A copy with only the intervals that start from `begin` up to `end`."""
        width = self._intervals.width
        begin, end = float(np.ceil(begin / width) * width), float(np.ceil(end / width) * width)
        result = self._only((self._intervals.start >= begin) & (self._intervals.start < end))
        result.stretches, result.timeline = (
            self.stretches.between(begin, end),
            self.timeline.between(begin, end),
        )
        return result

    def outside(self, spans: Floats) -> "Measurements":
        """A copy to read, without some spans: ordered, disjoint (begin, end) rows on interval edges."""
        middles = self._intervals.start + self._intervals.width / 2
        result = self._only(np.searchsorted(spans.ravel(), middles) % 2 == 0)
        if self.from_requests:
            result.stretches, result.timeline = self.stretches.outside(spans), self.timeline.outside(spans)
        return result

    def part(self, dimension: str, names: Collection[str]) -> "Measurements":
        """A log's copy with only the requests of some groups. It has no percentiles and no other groups."""

        def chosen(batch: Requests) -> Requests:
            labels: Labels = getattr(batch, dimension) or Labels.constant(None, len(batch))
            return batch[np.array([name in names for name in (*labels.names, NONE)])[labels.codes]]

        result = self._only(np.zeros(len(self._intervals), np.bool_))
        result.groups = {dimension: self.groups[dimension].only(self._intervals.index, names)}
        cells = result.groups[dimension].by_interval()
        result._intervals.sums.add(cells.keys, cells.columns | {"response/": cells["completions"]})
        cells.add(cells.keys, {"count": cells["completions"]})
        result.timeline = self.timeline.of_cells(self._intervals.width, cells)
        result.stretches = self.stretches.changed(chosen)
        return result

    def per_replica(self) -> "Measurements":
        """Counters as one replica saw them, in the intervals that count the replicas."""
        result = self._only(self._intervals.mean("replicas") > 0)
        index, replicas = result._intervals.index, result._intervals.mean("replicas")
        result._intervals = result._intervals.divided(replicas, self.busy_is_share)
        result.groups = {name: groups.divided(index, replicas) for name, groups in result.groups.items()}
        return result

    def _only(self, keep: NDArray[np.bool_]) -> "Measurements":
        result = Measurements(self.name, self.options)
        result.clock, result.sampled = self.clock, self.sampled
        result.busy_hides_parallelism = self.busy_hides_parallelism
        result.busy_is_share = self.busy_is_share
        result.in_system_measured_apart = self.in_system_measured_apart
        result._intervals, result.links = self._intervals.where(keep), self.links
        result.groups = {name: groups.only(result._intervals.index) for name, groups in self.groups.items()}
        return result

    def _add_long_lived(self, requests: Requests) -> None:
        self.long_lived += len(requests)
        self.long_lived_seconds += float(requests.duration.sum())
        self._intervals.add_untimed(requests.end)
        self.timeline.add(requests.end, requests.end)

    def _add_timed(self, requests: Requests) -> None:
        end, bins = requests.end, bins_of(requests.duration)
        if end.max() - requests.start.min() > MOST_INTERVALS * self._intervals.width:
            self._bound(needed=_occupied_seconds(requests.start, end))
        last = interval_of(end, self._intervals.width)
        self._intervals.add_requests(requests, last, bins)
        health = health_columns(requests)
        self._intervals.sums.add(last, health)
        self.timeline.add(requests.start, end, health)
        times = {"response": requests.duration, "work": _work(requests)}
        for dimension in dict.fromkeys((*FIELDS, "virtual_host")):
            labels: Labels | None = getattr(requests, dimension)
            if labels is None:
                continue
            columns = times if dimension in ("route", "status") else {**times, **health}
            self._group(dimension).add_requests(labels, last, bins, columns)
            if requests.backend is not None and dimension in ("route", "virtual_host"):
                self.links.setdefault(dimension, Links()).add(labels, requests.backend)

    def _group(self, dimension: str) -> Groups:
        tracked = MOST_REPLICAS if dimension in _REPLICAS else MOST_TRACKED
        return self.groups.setdefault(dimension, Groups(self._intervals.width, tracked))

    def _bound(self, needed: float = 0.0) -> None:
        """Widen the intervals until they are few enough, and `needed` seconds of requests span few."""
        self._reported = None
        while True:
            width, wanted = self._intervals.width, self.options.interval
            at_widest = wanted is not None and width >= wanted
            most = INTERVAL_LIMIT if at_widest else MOST_INTERVALS
            few = self._intervals.sums.size_bound <= most or len(self._intervals) <= most
            if few and needed <= most * width:
                return
            if at_widest:
                raise InputError(
                    f"Intervals of {format_seconds(width)} would number more than {most:,}. "
                    "Give a longer --interval or none, or narrow the time with --since and --until."
                )
            self._widen(wider(width) if wanted is None else _toward(width, wanted))

    def _widen(self, width: float) -> None:
        if width != self._intervals.width:
            self._intervals = self._intervals.widened(width)
            self.groups = {name: groups.widened(width) for name, groups in self.groups.items()}


def _toward(width: float, wanted: float) -> float:
    """The next width on the way to `wanted`, which `width` divides."""
    return next((width * factor for factor in (5, 2, 3) if wanted % (width * factor) == 0), wanted)


def _occupied_seconds(start: Floats, end: Floats) -> float:
    """How long at least one request was in the system."""
    start, end = np.sort(start), np.sort(end)
    return float(end[-1] - start[0] - np.maximum(start[1:] - end[:-1], 0).sum())


def _work(requests: Requests) -> Floats:
    """The closest that the log comes to each request's time on a server."""
    if requests.service is not None:
        return np.nan_to_num(requests.service)
    if requests.wait is not None:
        return np.maximum(requests.duration - np.nan_to_num(requests.wait), 0)
    return requests.duration if requests.upstream is None else np.fmax(requests.upstream, 0)


def _counter_peak(intervals: Intervals) -> Peak | None:
    known = intervals.base("completions") > 0
    if not known.any():
        return None
    start, seconds = intervals.start[known], intervals.base("completions")[known]
    window = max(min(PEAK_SECONDS, float(seconds.sum()) / 10), intervals.width)
    window = round(window / intervals.width) * intervals.width
    stop = np.searchsorted(start, start + window - intervals.width / 2)
    done, spent = np.r_[0, np.cumsum(intervals.total("completions")[known])], np.r_[0, np.cumsum(seconds)]
    observed = spent[stop] - spent[:-1]
    rates = (done[stop] - done[:-1]) / observed
    best = int(np.where(observed >= 0.8 * min(window, observed.max()), rates, -1).argmax())
    return Peak(float(rates[best]), float(start[best]), float(observed[best]))
