"""Adding a page's processes and gauges into each station's rows."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from collectors.counters.interval_rows import Row
from collectors.counters.interval_totals import interval_row
from collectors.counters.mapping import is_waypoint
from collectors.counters.pod_resources import Pod, Serving
from collectors.counters.process_increases import Fetched, Increases
from collectors.counters.request_labels import INSTANCE_LABELS, first_value
from collectors.counters.scrape_timing import Page
from collectors.counters.snapshot import Series, Values
from collectors.report import ReadReport
from collectors.tables import Floats

_WHOLE = 0.99  # of an interval: scrapes jitter
_LONGEST_STALE = 90.0  # seconds past a step for which a gauge's last sample stands


class StationSums:
    def __init__(self, page: Page, keeps_families: bool) -> None:
        """Gauges are weighted family by family, so with any the counters must stay apart too."""
        self._page, self._keeps_families = page, keeps_families
        self._sums: dict[Series, Floats] = {}
        self._terms: dict[Series, Floats] = {}  # how many series are in each sum
        self._gauges: dict[Series, Floats] = {}
        self._covered = np.zeros(len(page.edges) - 1)
        self._partly = np.zeros(len(page.edges) - 1, dtype=bool)
        self._replicas: dict[tuple[Pod, str], Floats] = {}
        self._targets: dict[str, Floats] = {}

    def add_counters(self, process: Increases, columns: list[int], is_replica: bool) -> None:
        for column in columns:
            series, amounts = process.fetched[column].series, process.amounts[:, column]
            if series.role == "bucket":
                series = series._replace(family="", failed=None)
            key = series._replace(family=series.family if self._keeps_families else "", part="", target="")
            self._sums[key] = self._sums.get(key, 0.0) + np.nan_to_num(amounts)
            self._terms[key] = self._terms.get(key, 0.0) + np.isfinite(amounts)
        self._covered += process.covered
        self._partly |= (process.covered > 1 - _WHOLE) & (process.covered < _WHOLE)
        own = (process.fetched[column] for column in columns)
        lead = next((one for one in own if one.series.role in ("completions", "arrivals")), None)
        if (
            is_replica
            and lead
            and not is_waypoint(lead.labels)
            and (replica := _replica(lead.labels)) != (Pod("", ""), "")
        ):
            self._replicas[replica] = np.minimum(self._replicas.get(replica, 0.0) + process.covered, 1.0)
            if target := lead.series.target:
                self._targets[target] = np.minimum(self._targets.get(target, 0.0) + process.covered, 1.0)

    def add_gauge(self, gauge: Fetched) -> None:
        """A server repeats a vanished series for minutes, which its timestamps give away."""
        grid, every = self._page.grid, (self._page.grid.points - 1) // (len(self._page.edges) - 1)
        fresh = grid.times - gauge.stamps <= max(grid.step, _LONGEST_STALE, 2 * self._page.extent.scrape)
        self.add_levels(gauge.series, np.where(fresh, gauge.values, np.nan)[::every])

    def add_levels(self, series: Series, at_edges: Floats) -> None:
        self._gauges[series] = at_edges

    def serving(self) -> Serving:
        pods: dict[Pod, Floats] = {}
        for (pod, _), share in self._replicas.items():
            if pod.name:
                pods[pod] = np.minimum(pods.get(pod, 0.0) + share, 1.0)
        counted = (sums for series, sums in self._sums.items() if series.role == "completions")
        return Serving(sum(counted, self._covered * 0) * self._measured(), pods, self._targets)

    def rows(self, columns: Mapping[str, Floats], report: ReadReport) -> Iterator[Row]:
        """`columns` are further values for each interval."""
        if self._replicas and all(series.role != "replicas" for series in self._gauges):
            columns = {**columns, "replicas": np.sum(list(self._replicas.values()), axis=0).round(3)}
        sums, edges = self._known_sums(), self._page.edges
        gains = np.array(list(sums.values())).reshape(-1, len(edges) - 1).T
        levels = np.array(list(self._gauges.values())).reshape(-1, len(edges)).T
        measured = self._measured() if sums else np.ones(len(edges) - 1, dtype=bool)
        for at in (at for at in self._page.wanted if measured[at]):
            increases, before, now = (
                _known(keys, values)
                for keys, values in (
                    (sums, gains[at]),
                    (self._gauges, levels[at]),
                    (self._gauges, levels[at + 1]),
                )
            )
            time, seconds = float(edges[at + 1]), round(float(edges[at + 1] - edges[at]), 6)
            if (increases or now) and (row := interval_row(time, seconds, increases, before, now, report)):
                row.values |= {n: float(v[at]) for n, v in columns.items() if math.isfinite(v[at])}
                yield row

    def _known_sums(self) -> dict[Series, Floats]:
        """Cumulative counts add only at the bounds that every histogram has."""
        buckets = [terms for series, terms in self._terms.items() if series.role == "bucket"]
        histograms = np.maximum(np.max(buckets, axis=0), 1) if buckets else 1
        return {
            series: np.where(
                self._terms[series] >= (histograms if series.role == "bucket" else 1), sums, np.nan
            )
            for series, sums in self._sums.items()
        }

    def _measured(self) -> np.typing.NDArray[np.bool_]:
        """Next to a silence, an interval that some process only partly covers would show too low a rate."""
        measured = self._covered > 1 - _WHOLE
        for _ in range(2):  # processes are scraped at different moments, so an end may cut two intervals
            padded = np.r_[True, measured, True]
            measured &= ~self._partly | (padded[:-2] & padded[2:])
        return measured


def by_station(process: Increases) -> dict[str, list[int]]:
    columns: dict[str, list[int]] = defaultdict(list)
    for column, one in enumerate(process.fetched):
        columns[one.series.station].append(column)
    return columns


def _replica(labels: Mapping[str, str]) -> tuple[Pod, str]:
    """A pod is one replica, whatever its ports. Outside Kubernetes each instance is."""
    pod, instance = Pod.of(labels), first_value(labels, INSTANCE_LABELS)
    return (pod, instance.rpartition(":")[0] or instance) if pod.name else (Pod("", ""), instance)


def _known(keys: Mapping[Series, Floats], values: Floats) -> Values:
    return {series: value for series, value in zip(keys, values.tolist(), strict=True) if value >= 0}
