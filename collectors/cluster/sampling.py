"""The rows in which one service is read, and queries that stay small however large the service is."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from collectors.cluster.catalog import Catalog
from collectors.counters.prometheus_api import Api, Grid, RangeSeries
from collectors.counters.selectors import Matcher, Selector, quoted_label
from collectors.counters.station_checks import export_period
from collectors.tables import Floats

MOST_ROWS = 4_100  # two weeks in rows of five minutes, the length of a peak
# Of one query: a tenth of what Prometheus allows in memory by default, and a few seconds of its reading.
MOST_POINTS, MOST_SAMPLES = 5_000_000, 50_000_000
_SURVEY_SPANS = 300
_RAW_SECONDS = 1200.0  # enough for four of the slowest scrapes that Prometheus's lookback allows
_COARSE_SCRAPE = 120.0  # below this a row spans two scrapes, so that one late scrape cannot empty it
_THROUGHOUT = 0.9  # of the usual scrapes in a row, which allows for a late one
_OVERLAP = 1.02  # a smaller excess moves a peak less than chance does


class Survey(NamedTuple):
    """When some series exist, and how densely."""

    spans: Grid
    first: float
    last: float
    scrape: float  # seconds between samples
    refresh: float  # seconds between new values: longer where an SDK pushes to a collector that is scraped
    series: float  # the most at one time
    looks_back: bool  # the server's rate() also takes the sample before its window, as VictoriaMetrics' does


def survey(catalog: Catalog, selector: Selector) -> Survey | None:
    width = math.ceil((catalog.until - catalog.since) / _SURVEY_SPANS)
    count = math.ceil((catalog.until - catalog.since) / width)
    spans = Grid(catalog.until - (count - 1) * width, width, count)
    counted = f"count_over_time({selector}[{width}s])"
    samples = _single(catalog.api.range(f"sum({counted})", spans), count)
    if not len(held := spans.times[samples > 0]):
        return None
    fullest = float(spans.times[np.nanargmax(samples)])
    seconds = round(max(_RAW_SECONDS, width))
    # Of the series with the most samples, the one whose value changes most often.
    ranked = f"count_over_time({selector}[{seconds}s])"
    at = min(fullest + seconds - width, max(float(held[-1]), fullest))
    for query in (f"{ranked} + changes({selector}[{seconds}s])", ranked):
        if best := catalog.api.instant(f"topk(1, {query})", at):
            break
    labels = best[0].labels if best else {}
    one = selector.narrowed(tuple(Matcher(k, "=", v) for k, v in labels.items() if k != "__name__"))
    raw = catalog.api.instant(f"{one}[{seconds}s]", at) if best else []
    if not raw or len(raw[0].times) < 2:
        return None
    scrape = max(round(float(np.median(np.diff(raw[0].times))), 1), 0.1)
    period = export_period(raw[0].times[1:], np.diff(raw[0].values), scrape)
    refresh = scrape * round(period / scrape) if period else scrape
    looks_back = bool(catalog.api.instant(f"rate({one}[{round(500 * scrape)}ms])", raw[0].times[-1] + 0.001))
    series = float(np.nanmax(samples)) * scrape / max(width, scrape)
    first = max(float(held[0]) - width, catalog.since)
    return Survey(spans, first, float(held[-1]), scrape, refresh, series, looks_back)


@dataclass(frozen=True)
class Sampling:
    """Each row ends at an instant of the grid. Rates are taken for each series and added up by the server."""

    api: Api
    grid: Grid
    scrape: float
    series: float
    looks_back: bool

    @classmethod
    def of(cls, api: Api, found: Survey, step: float | None) -> Self:
        least = 1 if found.refresh >= _COARSE_SCRAPE else 2
        wanted = step or max((found.last - found.first) / MOST_ROWS, least * found.refresh)
        step = math.ceil(found.refresh * math.ceil(wanted / found.refresh - 1e-9))
        first, last = math.ceil(found.first / step) + 1, math.floor(found.last / step)
        grid = Grid(first * step, step, max(last - first + 1, 0))
        return cls(api, grid, found.scrape, found.series, found.looks_back)

    def scraped_like(self, found: Survey) -> Self:
        return replace(self, scrape=found.scrape, series=found.series)

    @property
    def window(self) -> str:
        """For rate(), whose first and last samples must lie a whole row apart."""
        return f"{round(1000 * max(self.grid.step, self.scrape))}ms" if self.looks_back else self._both_ends

    @property
    def _both_ends(self) -> str:
        """A window of one scrape more than a row."""
        return f"{round(1000 * (max(self.grid.step, self.scrape) + self.scrape)) - 1}ms"

    def range(self, query: str, series_factor: float = 1.0) -> list[RangeSeries]:
        """In pages. `series_factor` is how many series the query reads for each that was surveyed."""
        series, grid = max(self.series * series_factor, 1.0), self.grid
        rows = min(max(int(min(MOST_POINTS, MOST_SAMPLES * self.scrape / grid.step) / series), 1), MOST_ROWS)
        return self.api.range(query, grid, rows)

    def one(self, query: str) -> Floats:
        return _single(self.range(query), self.grid.points)

    def by(self, label: str, query: str) -> dict[str, Floats]:
        return {each.labels.get(label, ""): each.values for each in self.range(query)}

    def replicas(self, selector: Selector, labels: Iterable[str]) -> Floats:
        """How many replicas were scraped in each row, by the share of it in which rate() sees each.

        NaN where rate() cannot be trusted: in and beside a time without scrapes, and amid a rollout.
        """
        scrapes = f"max by ({listed(labels)}) (count_over_time({selector}[{self._both_ends}]) > 1)"
        if not (found := self.by("scrapes", f"count_values('scrapes', {scrapes})")):
            return np.full(self.grid.points, np.nan)
        counts, replicas = np.array([[float(each)] for each in found]), np.nan_to_num(list(found.values()))
        most = np.where(replicas.any(axis=0), (counts * (replicas > 0)).max(axis=0), np.nan)
        usual = np.median(sliding_window_view(np.pad(filled(most), 6, "reflect"), 13), axis=1)
        throughout = (replicas * (counts >= _THROUGHOUT * usual)).sum(axis=0)
        shares: Floats = (replicas * counts).sum(axis=0) / np.maximum(usual, most)
        beside = np.array([np.r_[np.nan, shares[:-1]], np.r_[shares[1:], np.nan]])
        # rate() extends a pod that ends and its successor, so that both count the moment between them.
        replaced = (throughout < beside.min(axis=0)) & (shares > _OVERLAP * beside.max(axis=0))
        shares[(throughout == 0) | replaced | np.isnan(beside).any(axis=0)] = np.nan
        # Scrapes that are late or missed move a count a little, and no pod came or went.
        whole = np.round(shares)
        return np.where(np.abs(shares - whole) * usual <= np.minimum(1.01, 0.15 * usual), whole, shares)


def listed(labels: Iterable[str]) -> str:
    return ",".join(map(quoted_label, labels))


def filled(values: Floats) -> Floats:
    """Each gap takes the value before it, or at the start the first that is known."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return values
    return values[known[np.maximum(np.searchsorted(known, np.arange(len(values)), "right") - 1, 0)]]


def _single(found: list[RangeSeries], points: int) -> Floats:
    return found[0].values if found else np.full(points, np.nan)
