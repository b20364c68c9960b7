"""A station's traffic through time, in the same form for a log and for counters."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Floats
from opanalysis.episodes.replicas import Replicas
from opanalysis.laws.health import HEALTH
from opanalysis.laws.measurements import Measurements

_SERIES = ("start", "seconds", "served", "log_response", "failed", "failed_response", "replicas")
_WINDOWS, _LONGEST_WINDOW = 60, 60.0  # to measure a load in: enough of them, and no longer than it holds
_WINDOW_REQUESTS = 30


@dataclass(frozen=True, eq=False)
class Activity:
    """Sums for each cell of time that had requests."""

    width: float
    start: Floats
    seconds: Floats  # that were observed; in a log, with the silence before the cell
    served: Floats
    log_response: Floats  # summed over the served; NaN where they were not timed
    failed: Floats
    failed_response: Floats
    replicas: Floats  # NaN where they are not known
    rollouts: Floats = field(default_factory=lambda: np.empty((0, 2)))

    @classmethod
    def of(cls, measurements: Measurements, replicas: Replicas | None = None) -> Self:
        """`replicas` saves finding them again."""
        if not measurements.from_requests:
            return cls._of_counters(measurements)
        timeline, replicas = measurements.timeline, replicas or Replicas.of(measurements)
        served, logs, failed, failed_response = (timeline.cells[name] for name in HEALTH)
        start, counts = timeline.cells.keys.astype(np.float64) * timeline.width, np.full(len(served), np.nan)
        if replicas:
            counts = replicas.count[np.maximum(np.searchsorted(replicas.start, start, "right") - 1, 0)]
        ends = start + timeline.width
        seconds = timeline.coverage().within(np.r_[start[:1], ends[:-1]], ends).clip(timeline.width / 10)
        found = cls(timeline.width, start, seconds, served, logs, failed, failed_response, counts)
        return replace(found, rollouts=replicas.rollouts) if replicas else found

    @classmethod
    def _of_counters(cls, measurements: Measurements) -> Self:
        intervals = measurements.intervals
        done, failed = intervals.total("completions"), intervals.total("failures")
        served, lost_time = np.maximum(done - failed, 0), intervals.sums["failed_response"]
        took = intervals.mean("response") * done
        took = np.where(np.isnan(took), intervals.mean("in_system") * intervals.base("completions"), took)
        # A device's times follow the sizes of its requests, which its counters do not show.
        timed = (took > lost_time) & (served > 0) & (not measurements.busy_hides_parallelism)
        logs = served * np.log(np.where(timed, took - lost_time, np.nan) / np.where(timed, served, 1))
        columns = (intervals.base("completions"), served, logs, failed, lost_time, intervals.mean("replicas"))
        return cls(intervals.width, intervals.start, *columns)[columns[0] > 0]

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, cells: NDArray[np.bool_] | slice) -> Self:
        return replace(self, **{name: getattr(self, name)[cells] for name in _SERIES})

    def between(self, begin: float, end: float | None) -> Self:
        first, last = np.searchsorted(self.start, [begin, np.inf if end is None else end]).tolist()
        return self[first:last]

    def backwards(self, instant: float) -> Self:
        """Mirrored about `instant`."""
        return replace(self, start=2 * instant - self.start)[::-1]

    @property
    def end(self) -> float:
        return float(self.start[-1]) + self.width

    @property
    def span(self) -> float:
        return self.end - float(self.start[0])

    @property
    def rate(self) -> float:
        """Requests served per second."""
        return float(self.served.sum() / self.seconds.sum())

    @property
    def mean_replicas(self) -> float | None:
        known = self.replicas > 0
        return float(np.average(self.replicas[known], weights=self.seconds[known])) if known.any() else None

    @property
    def load(self) -> float:
        """Requests served per second by each replica."""
        return self.rate / (self.mean_replicas or 1.0)

    @property
    def response(self) -> float:
        """The typical response time, which a stall does not move. NaN where nothing was timed."""
        timed = (self.served > 0) & np.isfinite(self.log_response)
        if not timed.any():
            return np.nan
        levels = self.log_response[timed] / self.served[timed]
        return float(np.exp(np.quantile(levels, 0.5, weights=self.served[timed], method="inverted_cdf")))

    @cached_property
    def window(self) -> NDArray[np.intp]:
        """Each cell's window, numbered from 0: a time that is long enough to have a load."""
        total, requests = self.seconds.sum(), max((self.served + self.failed).sum(), 1)
        length = max(min(total / _WINDOWS, _LONGEST_WINDOW), _WINDOW_REQUESTS * total / requests)
        length = np.ceil(length / self.width) * self.width
        return np.unique(self.start // length, return_inverse=True)[1]

    def by_window(self, column: Floats) -> Floats:
        return np.bincount(self.window, column).astype(np.float64)

    @cached_property
    def loads(self) -> Floats:
        """Of each window."""
        replicas = np.where(self.replicas > 0, self.replicas, self.mean_replicas or 1.0)
        return self.by_window(self.served) / self.by_window(self.seconds * replicas)
