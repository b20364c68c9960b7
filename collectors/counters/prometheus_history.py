"""Reading the past from a Prometheus-compatible server."""

import math
import re
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np

from collectors.counters import devices
from collectors.counters.counter_settings import CounterOptions
from collectors.counters.differences import LONGEST_GAP, Differencer
from collectors.counters.http import Unavailable
from collectors.counters.interval_rows import Table
from collectors.counters.mapping import Binding, Mapper, target_of
from collectors.counters.prometheus_api import Api, Grid
from collectors.counters.selectors import Matcher, Selector, parse_matchers
from collectors.counters.snapshot import GAUGES, Series, Snapshot
from collectors.errors import InputError
from collectors.report import ReadReport
from collectors.tables import CounterSamples, Floats

DEFAULT_SPAN = 7 * 86400.0
PAGE_POINTS = 2_000  # well under the server's 11,000, since a page holds every series
# When the step is ours to choose: the most and fewest points, and points times series of the first role.
_FINEST, _COARSEST, _USUAL_VALUES = 20_000, 1_000, 150_000
_MOST_POINTS = 1_000_000
_LOOKBACK = 300.0  # how long a server repeats a series' last sample
_MARGIN = math.ceil(LONGEST_GAP)  # points fetched beside a page, to see both ends of a hole

Labels = dict[str, str]


def read(
    source: str,
    options: CounterOptions,
    report: ReadReport,
    now: Callable[[], float] = time.time,
    sleep: Callable[[float], None] = time.sleep,
) -> list[CounterSamples]:
    report.format = "prometheus"
    api = Api(source, options, report, sleep)
    until = now() if options.until is None else min(options.until, now())
    since = until - DEFAULT_SPAN if options.since is None else options.since
    if since >= until:
        raise InputError("--since must be before --until, and in the past.")
    if options.since is None:
        report.assume("Only the last 7 days were asked for. --since reaches further back.")
    try:
        stations = _History(api, options, report, since, until).stations()
    except (KeyError, TypeError, ValueError, IndexError):
        raise InputError(f"{api.name} sent a query result of an unexpected shape.") from None
    if options.devices:
        return devices.chosen(stations, options.devices, api.name)
    return devices.active_stations(stations, report)


class _History:
    def __init__(
        self, api: Api, options: CounterOptions, report: ReadReport, since: float, until: float
    ) -> None:
        self._api, self._options, self._report = api, options, report
        self._since, self._until = since, until
        self._mapper = Mapper(api.name, self._names(), options, report)
        self._bindings = self._mapper.bindings
        self._leads = list({id(b.rule): b for b in reversed(self._bindings)}.values())[::-1]
        self._answered: set[str] = set()
        self._jobs: set[str] = set()
        self._points = _FINEST

    def stations(self) -> list[CounterSamples]:
        grid, delay = self._grid()
        differencer, table = Differencer(self._report, grid.step), Table()
        for first in range(0, grid.points, PAGE_POINTS):
            page = grid.part(first - _MARGIN, first + PAGE_POINTS + _MARGIN)
            skip = min(first, _MARGIN)
            for at, snapshot in self._snapshots(page, range(skip, min(skip + PAGE_POINTS, page.points))):
                table.add(differencer.step(page.start + at * page.step - delay, snapshot))
        if not (stations := table.samples()):
            raise self._empty()
        for choice in self._options.series:
            if choice.role != "duration" and choice.query not in self._answered:
                self._report.warn(f"{self._api.name} has no data for --series {choice.role}={choice.query}.")
        if len(self._jobs) > 1 and not self._options.station_label:
            self._report.warn(
                f"The series of several jobs were added up: {', '.join(sorted(self._jobs)[:5])}. If they are "
                "different services, choose one with --selector job=NAME, or give --station-label job."
            )
        return stations

    def _names(self) -> set[str] | None:
        parameters: dict[str, Any] = {"start": self._since, "end": self._until}
        if matchers := parse_matchers(self._options.selector or ""):
            parameters["match[]"] = str(Selector("", (Matcher("__name__", "=~", ".+"), *matchers)))
        try:
            names = set(
                self._api.label_values("__name__", self._since, self._until, parameters.get("match[]"))
            )
        except InputError as error:
            # Some gateways pass only queries, which is enough once the user has named the series.
            if isinstance(error, Unavailable) or not (self._options.preset or self._options.series):
                raise
            return None
        if not names and not self._options.series:
            raise self._empty(self._options.selector or "any series")
        return names

    def _empty(self, what: str | None = None) -> InputError:
        since, until = (
            f"{datetime.fromtimestamp(t, UTC):%Y-%m-%d %H:%M}" for t in (self._since, self._until)
        )
        what = what or re.sub(r'\w+!~"/metrics[^"]*",?', "", self._bindings[0].query).removesuffix("{}")
        return InputError(
            f"{self._api.name} has no data for {what} from {since} to {until} UTC. "
            "Check --since, --until and --selector."
        )

    def _grid(self) -> tuple[Grid, float]:
        """The instants to ask for, and how long each is after its scrape.

        A step that is no multiple of the scrape interval would see now one scrape and now two.
        """
        since, until, last, scrape = self._extent()
        step = self._options.step or scrape * math.ceil((until - since) / scrape / self._points)
        if last is not None and (whole := max(round(step / scrape), 1) * scrape) != step:
            self._report.assume(f"The step is {whole:g} s, a multiple of the {scrape:g} s between scrapes.")
            step = whole
        step = max(step, 0.001)
        delay = 0.0 if last is None else round(scrape / 20, 3)  # clear of the scrapes' jitter
        anchor = since if last is None else last
        start = anchor + math.ceil((since - anchor) / step - 1e-6) * step
        points = math.floor((until - start) / step + 1e-6) + 1
        if points > _MOST_POINTS:
            raise InputError(f"That is {points:,} steps. Give a longer --step or a later --since.")
        return Grid(start + delay, step, points), delay

    def _extent(self) -> tuple[float, float, float | None, float]:
        """The span that holds data, the time of one scrape, and the time between scrapes."""
        since, until = self._since, self._until
        step = max(_LOOKBACK - 1, (until - since) / 10_000)
        count = math.ceil((until - since) / step)
        coarse = Grid(until - count * step, step, count + 1)
        for lead in self._leads:
            if lead.selector is None:
                break
            found = self._range(f"timestamp({lead.query})", coarse)
            stamps = [values[np.isfinite(values)] for _, values in found]
            if not (stamps := [values for values in stamps if len(values)]):
                continue
            self._mapper.name_instances = len({labels.get("instance") for labels, _ in found}) > 1
            self._points = min(max(_USUAL_VALUES // len(found), _COARSEST), _FINEST)
            first, last = min(s[0] for s in stamps), max(s[-1] for s in stamps)
            raw = self._api.instant(f"{lead.query}[20m]", last)
            gaps = [b - a for one in raw[:50] for a, b in pairwise(one.times.tolist())]
            scrape = max(round(median(gaps), 1), 0.1) if gaps else _LOOKBACK
            return max(since, first - 2 * step), min(until, last + step), float(last), scrape
        return since, until, None, 60.0 if until - since > 3600 else 15.0

    def _range(self, query: str, grid: Grid) -> list[tuple[Labels, Floats]]:
        """Each series' value at each instant of the grid, or NaN."""
        return [(one.labels, one.values) for one in self._api.range(query, grid)]

    def _snapshots(self, page: Grid, wanted: range) -> Iterator[tuple[int, Snapshot]]:
        fresh = self._scrapes(page)
        columns: dict[Series, Floats] = {}
        for binding in self._bindings:
            columns |= self._columns(binding, page, fresh)
        if not columns:
            return
        series, matrix = list(columns), np.array(list(columns.values())).T
        seen = np.isfinite(matrix).any(axis=1)
        for column, one in enumerate(series):
            if one.role not in GAUGES:
                _interpolate_gaps(matrix[:, column])
        for at in wanted:
            targets = frozenset(target for target, scraped in fresh.items() if scraped[at])
            if seen[at] or targets:
                pairs = zip(series, matrix[at].tolist(), strict=True) if seen[at] else ()
                yield at, Snapshot({one: value for one, value in pairs if value >= 0}, True, targets)

    def _columns(self, binding: Binding, page: Grid, fresh: dict[str, Any]) -> dict[Series, Floats]:
        columns = {}
        for labels, values in self._range(binding.query, page):
            if (series := self._mapper.series(binding, labels)) is None:
                continue
            self._answered.add(binding.term.query)
            if binding.term.role == "completions" and "job" in labels and not binding.rule.per_instance:
                self._jobs.add(labels["job"])
            if binding.selector is not None and series.target in fresh:
                values[~fresh[series.target]] = np.nan
            columns[series] = values * 0 + 1 if binding.term.counts_series else values
        return columns

    def _scrapes(self, page: Grid) -> dict[str, Any]:
        """For each target, the instants with a new scrape. At the others the server repeats an old one."""
        stamps: dict[str, Floats] = {}
        jobs = set()
        for lead in self._leads:
            for labels, values in self._range(f"timestamp({lead.query})", page) if lead.selector else ():
                stamps[target_of(labels)] = np.fmax(stamps.get(target_of(labels), values), values)
                jobs.add(labels.get("job", ""))
        if jobs - {""}:
            # A good scrape without a series shows that the series had not begun.
            up = Selector("up", (Matcher("job", "=~", "|".join(map(re.escape, sorted(jobs)))),))
            for labels, values in self._range(f"timestamp({up}) and {up} == 1", page):
                if (known := stamps.get(target_of(labels))) is not None:
                    stamps[target_of(labels)] = np.where(np.isnan(known), values, known)
        return {
            target: np.isfinite(values) & (values != np.r_[np.nan, values[:-1]])
            for target, values in stamps.items()
        }


def _interpolate_gaps(values: Floats) -> None:
    """Spread a counter's growth over a few missed scrapes, so that one replica's hole is no dip and burst."""
    known = np.flatnonzero(np.isfinite(values))
    for at in np.flatnonzero((np.diff(known) > 1) & (np.diff(known) < LONGEST_GAP)):
        left, right = known[at], known[at + 1]
        if values[right] >= values[left]:
            values[left : right + 1] = np.linspace(values[left], values[right], right - left + 1)
