"""When a server holds data for a query, how often it was sampled, and so which instants to ask for."""

import math
from dataclasses import dataclass, replace

import numpy as np

from collectors.counters.differences import LONGEST_GAP
from collectors.counters.prometheus_api import Api, Grid, RawSeries
from collectors.counters.selectors import Selector
from collectors.counters.station_checks import REPEATED_EXPORTS, export_period, is_batched
from collectors.errors import InputError
from collectors.report import ReadReport
from collectors.tables import Floats

LONGEST_UNSCRAPED = 300.0  # a new process is found and scraped within so many seconds
_SURVEY_POINTS, _SHORTEST_SURVEY_STEP = 2_000, 60.0
_RAW_SECONDS = 1200  # of raw samples, from which the timing is learnt
# When the step is ours to choose: the most and fewest points, and points times series that exist at once.
_FINEST, _COARSEST, _USUAL_VALUES = 20_000, 1_000, 200_000
_MOST_POINTS = 1_000_000
# A page holds every series that it touches, so many series make it short. The server allows 11,000 points.
_LONGEST_PAGE, _SHORTEST_PAGE, _PAGE_VALUES = 2_000, 100, 400_000
_USUAL_KUBELET_SCRAPE = 30.0
_USUAL_SCRAPES = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300)
# Over this many updates to a step, one that is seen a step late moves a rate too little to matter.
_FEW_UPDATES = 3


@dataclass(frozen=True)
class Extent:
    """What a survey of one query found."""

    since: float
    until: float
    scrape: float  # the time between samples
    update: float  # the time between new values, which is longer where a collector repeats an export
    anchor: float | None = None  # the time of one sample
    at_once: int = 1  # the most series at one time
    in_all: int = 1
    instances: int = 1


@dataclass(frozen=True)
class Page:
    """Some intervals, with a margin on each side for what crosses their ends."""

    edges: Floats
    wanted: range  # the intervals that are not margin
    grid: Grid  # the instants to ask for
    extent: Extent

    @property
    def skips_samples(self) -> bool:
        return self.grid.step > 1.5 * self.extent.scrape

    @property
    def longest_gap(self) -> float:
        return LONGEST_GAP * max(self.grid.step, self.extent.update, 2.0)

    def for_other_scrapes(self) -> "Page":
        """For series of another exporter, whose timing was not surveyed."""
        scrape = max(self.extent.scrape, _USUAL_KUBELET_SCRAPE)
        return replace(self, extent=replace(self.extent, scrape=scrape, update=scrape))


def survey(api: Api, selector: Selector, since: float, until: float) -> Extent | None:
    """None if the selector has no data."""
    step = math.ceil(max(_SHORTEST_SURVEY_STEP, (until - since) / _SURVEY_POINTS))
    count = math.ceil((until - since) / step)
    grid = Grid(until - (count - 1) * step, step, count)
    found = api.range_of(selector, grid, f"count_over_time({{}}[{step}s])")
    present = sum((one.values > 0 for one in found), np.zeros(count))
    if not len(times := grid.times[present > 0]):
        return None
    raw = busy = _raw_samples(api, selector, times[-1], step)
    scrape = _scrape_interval(raw)
    if not _shows_exports(raw):  # as at night
        gains = api.range_of(selector, grid, f"increase({{}}[{max(step, math.ceil(2 * scrape))}s])")
        if (total := sum((np.nan_to_num(one.values) for one in gains), np.zeros(count))).any():
            busiest = np.convolve(total, np.ones(math.ceil(_RAW_SECONDS / step)))[:count].argmax()
            busy = _raw_samples(api, selector, grid.times[busiest], step)
    return Extent(
        since=max(since, times[0] - step - LONGEST_UNSCRAPED),
        until=min(until, times[-1]),
        scrape=scrape,
        update=_update_interval(busy, scrape),
        anchor=max((float(one.times[-1]) for one in raw), default=None),
        at_once=int(present.max()),
        in_all=len(found),
        instances=len({one.labels.get("instance") for one in found}),
    )


def _raw_samples(api: Api, selector: Selector, until: float, step: int) -> list[RawSeries]:
    window = Grid(until, _RAW_SECONDS + step, 1)
    raw = api.in_parts(lambda part: api.instant(f"{part}[{window.step}s]", until), selector, window)
    return [one for one in raw if len(one.times)]


def _shows_exports(raw: list[RawSeries]) -> bool:
    """Whether there is enough traffic to tell a counter that stands still from one that is not updated."""
    return any(is_batched(np.diff(one.values)) for one in raw)


def joined(extents: list[Extent]) -> Extent:
    """The span of them all, with the timing of the first."""
    since, until = min(extent.since for extent in extents), max(extent.until for extent in extents)
    return replace(extents[0], since=since, until=until, instances=max(one.instances for one in extents))


def unsurveyed(since: float, until: float) -> Extent:
    """For PromQL, whose samples have no times of their own, and where a survey found nothing."""
    step = 60.0 if until - since > 3600 else 15.0
    return Extent(since, until, step, step)


def _scrape_interval(raw: list[RawSeries]) -> float:
    gaps = np.concatenate([np.empty(0), *(np.diff(one.times) for one in raw)])
    if not len(gaps):
        return LONGEST_UNSCRAPED
    low, middle, high = np.quantile(gaps, (0.25, 0.5, 0.75)).tolist()
    if high - low > middle / 20:  # stamped by the exporter, as cAdvisor does, and not at the scrape
        mean = float(gaps[gaps < LONGEST_GAP * middle].mean())
        return float(min(_USUAL_SCRAPES, key=lambda usual: abs(math.log(usual / mean))))
    return max(round(middle, 1), 0.1)


def _update_interval(raw: list[RawSeries], scrape: float) -> float:
    busiest = max(raw, key=lambda one: float(np.diff(one.values).clip(0).sum()), default=None)
    period = busiest and export_period(busiest.times[1:], np.diff(busiest.values), scrape)
    if not period:
        return scrape
    nearest = min(_USUAL_SCRAPES, key=lambda usual: abs(usual - period))
    return float(nearest if abs(nearest - period) < scrape / 4 else round(period, 1))


def pages(extent: Extent, asked_step: float | None, report: ReadReport) -> list[Page]:
    """The step is a multiple of the time between values, and the edges fall on one target's samples."""
    since, until, update = extent.since, extent.until, extent.update
    points = min(max(_USUAL_VALUES // extent.at_once, _COARSEST), _FINEST)
    step = max(asked_step or update * max(math.ceil((until - since) / update / points), 1), 0.001)
    if extent.anchor is not None and abs((whole := max(round(step / update), 1) * update) - step) > 1e-6:
        report.assume(f"The step is {whole:g} s, a multiple of the {update:g} s between samples.")
        step = whole
    repeats = update > extent.scrape
    if repeats:
        report.assume(REPEATED_EXPORTS.format(update, extent.scrape))
    anchor = since if extent.anchor is None else extent.anchor
    start = anchor + math.ceil((since - anchor) / step - 1e-6) * step
    intervals = math.floor((until - start) / step + 1e-6)
    if intervals > _MOST_POINTS:
        raise InputError(f"That is {intervals:,} steps. Give a longer --step or a later --since.")
    per_step = math.ceil(step / extent.scrape) if repeats and step <= _FEW_UPDATES * update else 1
    # Raw counters are read a little after each edge, clear of the scrapes' jitter.
    delay = 0.0 if extent.anchor is None else round(extent.scrape / 20, 3)
    margin = math.ceil(LONGEST_GAP + 2 + min(LONGEST_UNSCRAPED / step, _LONGEST_PAGE))
    length = min(max(_PAGE_VALUES // extent.in_all, _SHORTEST_PAGE), _LONGEST_PAGE) // per_step + 1
    found = []
    for first in range(0, intervals, length):
        count = min(length, intervals - first)
        edges = Grid(start + (first - margin) * step, step, count + 2 * margin + 1)
        grid = Grid(edges.start + delay, step / per_step, (edges.points - 1) * per_step + 1)
        found.append(Page(edges.times, range(margin, margin + count), grid, extent))
    return found
