"""Fetching the series of some bindings for one page of history, each with the times of its samples."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from collectors.counters.mapping import NATIVE, Binding, Mapper, target_of
from collectors.counters.native_histograms import shared_bounds
from collectors.counters.process_increases import Fetched
from collectors.counters.prometheus_api import Api, RangeSeries
from collectors.counters.request_labels import POD_LABELS, first_value
from collectors.counters.scrape_timing import Page
from collectors.counters.selectors import NAME, Matcher, Selector, underscored
from collectors.counters.snapshot import GAUGES, Series
from collectors.tables import Floats

# Labels in which two copies of one series differ, when two servers or two jobs scrape one process.
_SERVER_LABELS = ("prometheus_replica", "__replica__")
_JOB_LABELS = ("job", "service")

Identity = frozenset[tuple[str, str]]


def fetch(api: Api, mapper: Mapper, bindings: Sequence[Binding], page: Page) -> list[Fetched]:
    stamps: dict[Identity, Floats] = {}
    found: list[tuple[Binding, RangeSeries]] = []
    for binding in bindings:
        results = _values(api, binding, page)
        is_native = binding.term.role == NATIVE
        results = [one for one in results if bool(one.histograms) == is_native]
        undated = is_native or any(_family(one.labels) not in stamps for one in results)
        if results and undated and binding.selector:
            for one in api.range_of(binding.selector, page.grid, "timestamp({})"):
                stamps[_family(one.labels)] = np.fmax(stamps.get(_family(one.labels), np.nan), one.values)
        found += _as_classic(binding, results, found) if is_native else [(binding, one) for one in results]
    copies = _copies(found)
    found = [(binding, one) for binding, one in found if _scraper(one.labels) not in copies]
    mapper.survey((binding, one.labels) for binding, one in found)
    fetched: dict[Series, Fetched] = {}
    for binding, one in found:
        if (series := mapper.series(binding, one.labels)) is None:
            continue
        values = np.where(one.values >= 0, 1.0 if binding.term.counts_series else one.values, np.nan)
        if series in fetched:  # another spelling of its name or of `le`, after an upgrade
            values = np.fmax(values, fetched[series].values)
        times = stamps.get(_family(one.labels), page.grid.times) if binding.selector else page.grid.times
        fetched[series] = Fetched(series, {underscored(k): v for k, v in one.labels.items()}, values, times)
    return list(fetched.values())


def good_scrapes(api: Api, fetched: Sequence[Fetched], page: Page) -> dict[str, Floats]:
    """The times at which each target answered. A good scrape without a series shows that it had not begun."""
    if not (jobs := {one.labels["job"] for one in fetched if "job" in one.labels}):
        return {}
    up = Selector("up", (Matcher.one_of("job", jobs),))
    found = api.range_of(up, page.grid, "timestamp({0}) and {0} == 1")
    return {target_of(one.labels): one.values for one in found}


def _values(api: Api, binding: Binding, page: Page) -> list[RangeSeries]:
    if binding.selector is None:
        return api.range(binding.query, page.grid)
    if not page.skips_samples or binding.term.role in (*GAUGES, NATIVE):
        return api.range_of(binding.selector, page.grid)
    # A plain selector would miss the last samples of a process that ends between two instants.
    window = math.ceil(page.grid.step + page.extent.scrape)
    return api.range_of(binding.selector, page.grid, f"last_over_time({{}}[{window}s])")


def _family(labels: Mapping[str, str]) -> Identity:
    return frozenset(item for item in labels.items() if item[0] not in (NAME, "le"))


def _as_classic(
    binding: Binding, natives: list[RangeSeries], classic: list[tuple[Binding, RangeSeries]]
) -> list[tuple[Binding, RangeSeries]]:
    """The count, sum and buckets of native histograms, at the instants that have no classic ones."""
    terms = {term.role: replace(binding, term=term) for term in reversed(binding.rule.terms)}
    counts = {_family(one.labels): one.values for other, one in classic if other.term.role == "completions"}
    bounds = shared_bounds(histogram for one in natives for histogram in one.histograms.values())
    series = []
    for one in natives:
        table = np.full((len(one.values), len(bounds) + 2), np.nan)
        for at, histogram in one.histograms.items():
            table[at] = histogram.total, histogram.sum, *histogram.cumulative(bounds)
        table[np.isfinite(counts.get(_family(one.labels), table[:, 0] * np.nan))] = np.nan
        series.append((terms["completions"], RangeSeries(one.labels, table[:, 0])))
        series.append((terms["response_sum"], RangeSeries(one.labels, table[:, 1])))
        for bound, values in zip(bounds.tolist(), table.T[2:], strict=True):
            series.append((terms["bucket"], RangeSeries(one.labels | {"le": repr(bound)}, values)))
    return series


def _scraper(labels: Mapping[str, str]) -> tuple[str, ...]:
    """The process, and then who scraped it."""
    process = (labels.get("instance", "").rpartition(":")[0] or labels.get("instance", ""),)
    return *process, first_value(labels, POD_LABELS), *(labels.get(x, "") for x in (*_SERVER_LABELS, "job"))


def _copies(found: list[tuple[Binding, RangeSeries]]) -> set[tuple[str, ...]]:
    """The scrapers whose counters repeat another's, since they never differ by more than a step's gain."""
    groups: dict[Identity, list[RangeSeries]] = defaultdict(list)
    for binding, one in found:
        if binding.term.role in ("completions", "busy"):
            ignored = (*_SERVER_LABELS, *(_JOB_LABELS if first_value(one.labels, POD_LABELS) else ()))
            groups[frozenset(item for item in one.labels.items() if item[0] not in ignored)].append(one)
    return {_scraper(one.labels) for group in groups.values() for one in _repeats(group)}


def _repeats(group: list[RangeSeries]) -> Iterator[RangeSeries]:
    if len(group) < 2:
        return
    most = max(np.isfinite(one.values).sum() for one in group)
    # The choice must not flip between pages for the sake of a sample or two.
    kept = min(group, key=lambda one: (np.isfinite(one.values).sum() < 0.9 * most, _scraper(one.labels)))
    gain = np.nan_to_num(np.diff(kept.values)).max(initial=0.0)
    for one in group:
        apart = np.abs(one.values - kept.values)
        if _scraper(one.labels) != _scraper(kept.labels) and (apart <= gain).sum() > 0.5 * most:
            yield one
