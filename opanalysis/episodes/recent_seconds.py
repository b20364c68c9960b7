"""The last minutes of one live station, second by second. A late line lands in its own second."""

import math
from dataclasses import dataclass

import numpy as np

from collectors.tables import CounterSamples, Floats, Requests
from opanalysis.laws.health import failed
from opanalysis.laws.intervals import Intervals
from opanalysis.laws.tally import Keys
from opanalysis.laws.timeline import PEAK_SECONDS, interval_of

_MEANS = ("completions", "response", "in_system", "busy", "servers")
_COLUMNS = (*_MEANS, *(f"{name}/" for name in _MEANS), "failed", "failed_response")


@dataclass(frozen=True)
class Window:
    """What was measured in a span of time. None is unknown."""

    seconds: float = 0.0
    requests: float = 0.0  # as logged, whatever the sample rate
    throughput: float | None = None
    response: float | None = None
    in_system: float | None = None
    busy: float | None = None  # the mean number of busy servers
    servers: float | None = None
    failed: float = 0.0  # of `requests`
    served_response: float | None = None  # the mean without the failures

    @property
    def failed_share(self) -> float:
        return min(self.failed / self.requests, 1.0) if self.requests else 0.0

    @property
    def served_rate(self) -> float:
        return (self.throughput or 0.0) * (1 - self.failed_share)


class RecentSeconds:
    def __init__(self, interval: float, sample_rate: float) -> None:
        self.first = math.inf  # when the data begins
        self.newest = -math.inf  # when it ends
        self.sample_seconds = 0.0  # the length of a counter sample; 0 for a log
        self._kept_seconds = max(2 * PEAK_SECONDS, 2 * interval)
        self._scale = 1 / sample_rate
        self._seconds = Intervals(1.0)
        # The seconds, and each column's sum before each, so that a window is one subtraction.
        self._running_sums: tuple[Keys, Floats] | None = None

    @property
    def span(self) -> float:
        return max(self.newest - self.first, 0.0)

    def add_requests(self, requests: Requests) -> None:
        end = requests.end
        if self.first == math.inf:
            self.first = math.floor(end.min())
        self.newest = max(self.newest, float(end.max()))
        if not (kept := end >= self.newest - self._kept_seconds).all():
            requests, end = requests[kept], end[kept]
        if len(requests):
            second = interval_of(end, 1.0)
            self._seconds.add_requests(requests, second, np.zeros(len(requests), np.int64))
            if (lost := failed(requests)).any():
                sums = {"failed": None, "failed_response": requests.duration[lost]}
                self._seconds.sums.add(second[lost], sums)
        self._forget()

    def add_counters(self, samples: CounterSamples) -> None:
        self.first = min(self.first, float(samples.time[0] - samples.seconds[0]))
        self.newest, self.sample_seconds = float(samples.time[-1]), float(samples.seconds[-1])
        self._seconds.add_counters(samples)
        if samples.failures is not None:
            failures = {"failed": samples.failures, "failed_response": samples.failed_response_sum}
            self._seconds.sums.add(
                interval_of(samples.time - samples.seconds / 2, 1.0),
                {name: np.nan_to_num(values) for name, values in failures.items() if values is not None},
            )
        self._forget()

    def window(self, begin: float, end: float) -> Window:
        """The whole seconds from `begin` up to `end`."""
        begin, end = math.floor(begin), math.floor(end)
        if end <= begin:
            return Window()
        sums = self._sums(begin, end)
        requests = sums["completions"]
        if not requests and not self.sample_seconds:
            # A log shows only what has finished, so an idle service and a hung one look the same.
            return Window(end - begin, throughput=0.0)

        def mean(quantity: str, scale: float = self._scale) -> float | None:
            per_second = not self.sample_seconds and quantity != "response" and quantity in self._seconds.sums
            base = end - begin if per_second else sums[f"{quantity}/"]
            return max(sums[quantity], 0.0) * scale / base if base > 0 else None

        served = sums["response/"] - sums["failed"]
        return Window(
            end - begin,
            requests,
            mean("completions"),
            mean("response", 1.0),
            mean("in_system"),
            mean("busy"),
            mean("servers", 1.0),
            sums["failed"],
            max(sums["response"] - sums["failed_response"], 0.0) / served if served > 0 else None,
        )

    def latest(self, seconds: float) -> Window:
        """The window that ends with the data. A log's last second is unfinished, and is left out."""
        if self.first == math.inf:
            return Window()
        if self.sample_seconds:
            return self.window(self.newest - max(seconds, self.sample_seconds), self.newest + 1)
        return self.window(max(math.floor(self.newest) - seconds, self.first), self.newest)

    def consecutive(self, seconds: float, count: int) -> list[Window]:
        """The latest `count` windows, oldest first, or none where the data is shorter than they are."""
        seconds = math.ceil(max(seconds, self.sample_seconds))
        if self.span < count * seconds:
            return []
        end = self.newest + bool(self.sample_seconds)
        return [self.window(end - back * seconds, end - (back - 1) * seconds) for back in range(count, 0, -1)]

    def seconds_holding(self, requests: float, shortest: float, longest: float) -> float:
        """About how long the latest window must be to hold so many requests."""
        seconds = shortest
        while seconds < longest and self.latest(seconds).requests < requests:
            seconds = min(2 * seconds, longest)
        return seconds

    def _sums(self, begin: int, end: int) -> dict[str, float]:
        if self._running_sums is None:
            table = np.zeros((len(self._seconds) + 1, len(_COLUMNS)))
            table[1:] = np.array([self._seconds.sums[name] for name in _COLUMNS]).T
            self._running_sums = self._seconds.index, table.cumsum(axis=0)
        seconds, sums = self._running_sums
        low, high = seconds.searchsorted([begin, end])
        return dict(zip(_COLUMNS, (sums[high] - sums[low]).tolist(), strict=True))

    def _forget(self) -> None:
        self._running_sums = None
        if self._seconds.sums.size_bound > 2 * self._kept_seconds:
            start = self._seconds.start
            if start[0] < self.newest - 1.2 * self._kept_seconds:
                self._seconds = self._seconds.where(start >= self.newest - self._kept_seconds)
