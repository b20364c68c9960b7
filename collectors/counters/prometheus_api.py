"""The query API of a Prometheus-compatible server, with retries, and ranges split to fit its limits."""

import json
import re
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlencode

import numpy as np

from collectors.counters.counter_settings import CounterOptions
from collectors.counters.http import Client, Response, Unavailable
from collectors.counters.native_histograms import NativeHistogram
from collectors.counters.selectors import Matcher, Selector
from collectors.counters.urls import API_PATH, HISTORY_PREFIX, path_of, with_scheme
from collectors.errors import InputError
from collectors.report import ReadReport
from collectors.tables import Floats

PAUSES = (0.5, 1.0, 2.0)
_LONGEST_PAUSE = 30.0
_LOOKBACK = 300.0  # how long a server repeats a series' last sample
_TRANSIENT = (429, 500, 502, 503, 504)
_OVER_A_LIMIT = re.compile(
    r"too many samples|maximum resolution"  # Prometheus
    r"|-search\.max(?!Concurrent|Queue)|too many points|not enough memory"  # VictoriaMetrics
    r"|err-mimir-max-|query hit the|query time range exceeds the limit"  # Mimir and Cortex
    r"|query exceeded the (maximum|aggregated)"
    r"|exceeded \w+ limit|limit \d+ violated"  # Thanos
)
_QUOTED_DOTTED_LABEL = re.compile(r'(?<=[{,(])(\s*)"([\w.]+)"(?=\s*[=!,)])')

Labels = dict[str, str]
T = TypeVar("T")


class Rejected(InputError):
    """The server understood the request, and will not run its query."""


class TooMuch(Rejected):
    """The query is over one of the server's limits."""


class Grid(NamedTuple):
    """Evenly spaced instants."""

    start: float
    step: float
    points: int

    @property
    def times(self) -> Floats:
        return self.start + self.step * np.arange(self.points, dtype=np.float64)

    def part(self, first: int, stop: int) -> "Grid":
        first, stop = max(first, 0), min(stop, self.points)
        return Grid(self.start + first * self.step, self.step, stop - first)


@dataclass
class RangeSeries:
    labels: Labels
    values: Floats  # one for each instant of the grid, or NaN
    histograms: dict[int, NativeHistogram] = field(default_factory=dict)  # by place in the grid


class RawSeries(NamedTuple):
    """Samples at their own times. A native histogram's value is its count."""

    labels: Labels
    times: Floats
    values: Floats


class Api:
    """May be shared by threads."""

    def __init__(
        self,
        source: str,
        options: CounterOptions,
        report: ReadReport,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._client = Client(with_scheme(source.removeprefix(HISTORY_PREFIX)), options)
        self.name = self._client.name
        address, _, query = self._client.url.partition("?")
        self._base = (API_PATH.sub("", address) if API_PATH.search(path_of(address)) else address).rstrip("/")
        self._query = f"&{query}" if query else ""
        self._report, self._sleep = report, sleep
        self._reporting = threading.Lock()

    def label_values(self, label: str, since: float, until: float, match: str | None = None) -> set[str]:
        return self._listing(f"label/{label}/values", since, until, match)

    def label_names(self, since: float, until: float, match: str | None = None) -> set[str]:
        return self._listing("labels", since, until, match)

    def series(self, match: str, since: float, until: float) -> list[Labels]:
        asked = {"match[]": match, "start": f"{since:.3f}", "end": f"{until:.3f}"}
        with self._expected_shape():
            return [dict(labels) for labels in self._call("series", asked) or ()]

    def _listing(self, path: str, since: float, until: float, match: str | None) -> set[str]:
        asked = {"start": f"{since:.3f}", "end": f"{until:.3f}"} | ({"match[]": match} if match else {})
        with self._expected_shape():
            return set(map(str, self._call(path, asked) or ()))

    def instant(self, query: str, time: float) -> list[RawSeries]:
        """One sample of each series, or for a query such as x[5m] all that are stored."""
        with self._expected_shape():
            result = self._call("query", {"query": query, "time": f"{time:.3f}"})["result"]
            return [_raw_series(one) for one in result]

    def range(self, query: str, grid: Grid, most_points: int | None = None) -> list[RangeSeries]:
        """Raises TooMuch only if a single instant is over the server's limits."""
        if most_points and grid.points > most_points:
            return self._in_halves(query, grid, most_points)
        asked = {
            "query": query,
            "start": f"{grid.start:.3f}",
            "end": f"{grid.start + (grid.points - 1) * grid.step:.3f}",
            "step": f"{grid.step:.3f}",
            "nocache": "1",  # or VictoriaMetrics moves the grid to suit its cache
        }
        try:
            with self._expected_shape():
                return [_range_series(one, grid) for one in self._call("query_range", asked)["result"]]
        except TooMuch:
            if grid.points < 2:
                raise
        return self._in_halves(query, grid)

    def range_of(self, selector: Selector, grid: Grid, form: str = "{}") -> list[RangeSeries]:
        """A range of each series, through a `form` such as "timestamp({})", split by series if need be."""
        return self.in_parts(lambda part: self.range(form.format(part), grid), selector, grid)

    def _in_halves(self, query: str, grid: Grid, most_points: int | None = None) -> list[RangeSeries]:
        joined: dict[frozenset[tuple[str, str]], RangeSeries] = {}
        for first, stop in pairwise((0, grid.points // 2, grid.points)):
            for half in self.range(query, grid.part(first, stop), most_points):
                empty = RangeSeries(half.labels, np.full(grid.points, np.nan))
                whole = joined.setdefault(frozenset(half.labels.items()), empty)
                whole.values[first:stop] = half.values
                whole.histograms |= {first + at: histogram for at, histogram in half.histograms.items()}
        return list(joined.values())

    def in_parts(self, ask: Callable[[Selector], list[T]], selector: Selector, grid: Grid) -> list[T]:
        """Ask for fewer series at a time where a shorter range is not enough. `ask` must not aggregate."""
        try:
            return ask(selector)
        except TooMuch:
            found = self.series(str(selector), grid.start - max(grid.step, _LOOKBACK), grid.times[-1])
            values = ((name, {one.get(name, "") for one in found}) for name in sorted(set().union(*found)))
            # The label that parts them into the fewest keeps the query short.
            if not (choices := [(len(own), name, sorted(own)) for name, own in values if len(own) > 1]):
                raise
        count, name, own = min(choices)
        first = Matcher.one_of(name, own[: count // 2])
        halves = (selector.narrowed((matcher,)) for matcher in (first, first._replace(operator="!~")))
        return [one for half in halves for one in self.in_parts(ask, half, grid)]

    def probe(self) -> None:
        """Raise an InputError, without a retry, unless the server answers queries."""
        self._retried("query", {"query": "1"}, pauses=())

    @contextmanager
    def _expected_shape(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, IndexError, AttributeError):
            raise InputError(f"{self.name} sent a query result of an unexpected shape.") from None

    def _call(self, path: str, parameters: Mapping[str, str]) -> Any:
        """The `data` of the answer."""
        try:
            return self._retried(path, parameters)
        except Rejected as rejection:
            # Older VictoriaMetrics takes a dotted label only bare, and Prometheus 3 only in quotes.
            bare = {key: _QUOTED_DOTTED_LABEL.sub(r"\1\2", value) for key, value in parameters.items()}
            if isinstance(rejection, TooMuch) or bare == parameters:
                raise
        return self._retried(path, bare)

    def _retried(self, path: str, parameters: Mapping[str, str], pauses: Sequence[float] = PAUSES) -> Any:
        url = f"{self._base}/api/v1/{path}?{urlencode(parameters)}{self._query}"
        query = parameters.get("query") or parameters.get("match[]", "")
        for pause in pauses:
            response = None
            try:
                response = self._client.get(url)
                return self._data(response, query)
            except Unavailable:
                self._sleep(min(max(pause, (response and response.retry_after) or 0), _LONGEST_PAUSE))
        return self._data(self._client.get(url), query)

    def _data(self, response: Response, query: str) -> Any:
        try:
            body = json.loads(response.text)
        except (ValueError, RecursionError):
            body = None
        body = body if isinstance(body, dict) else {}
        if response.status == 200 and body.get("status") == "success" and "data" in body:
            with self._reporting:
                for warning in body.get("warnings") or ():
                    self._report.warn(f"{self.name} warns: {self._client.scrubbed(str(warning))}")
            return body["data"]
        error = str(body.get("error", ""))
        said, query = self._client.scrubbed(error), self._client.scrubbed(query)
        if _OVER_A_LIMIT.search(error or response.text[:2000]):  # a gateway may answer in plain text
            raise TooMuch(
                f"{self.name} refuses the query {query} as too large: "
                f"{said or self._client.scrubbed(response.text)}. Narrow it with --selector."
            )
        if response.status in _TRANSIENT:
            raise Unavailable(f"{self.name} answered HTTP {response.status}. {said}".strip())
        if said:
            raise Rejected(f"{self.name} rejected the query {query}: {said}")
        what = "an empty page" if not response.text.strip() else "a page that is no query result"
        raise InputError(
            f"{self.name} answered HTTP {response.status} with {what}. Give the base URL of a "
            "Prometheus-compatible server, with any prefix such as /prometheus."
        )


def _range_series(one: Mapping[str, Any], grid: Grid) -> RangeSeries:
    pairs = one.get("values", ())
    times, values = (np.array([pair[side] for pair in pairs], dtype=np.float64) for side in (0, 1))
    at = np.floor((times - grid.start) / grid.step + 0.5).astype(np.intp)
    inside = (at >= 0) & (at < grid.points) & np.isfinite(values)
    series = RangeSeries(dict(one["metric"]), np.full(grid.points, np.nan))
    series.values[at[inside]] = values[inside]
    for stamp, histogram in one.get("histograms", ()):
        if 0 <= (place := int((stamp - grid.start) / grid.step + 0.5)) < grid.points:
            series.histograms[place] = NativeHistogram.decode(histogram)
    return series


def _raw_series(one: Mapping[str, Any]) -> RawSeries:
    floats = [one["value"]] if "value" in one else one.get("values", ())
    histograms = [one["histogram"]] if "histogram" in one else one.get("histograms", ())
    pairs = [*floats, *((stamp, histogram["count"]) for stamp, histogram in histograms)]
    times, values = np.array(sorted((float(t), float(value)) for t, value in pairs)).reshape(-1, 2).T
    return RawSeries(dict(one["metric"]), times, values)


def answers_queries(source: str, options: CounterOptions) -> bool:
    """Whether a bare address is a Prometheus server. With no answer, the options and address decide."""
    try:
        Api(source, options, ReadReport()).probe()
    except InputError as error:
        unanswered = isinstance(error, Unavailable) or "answered HTTP" not in str(error)
        return unanswered and (options.since is not None or ":9090" in source or len(path_of(source)) > 1)
    return True
