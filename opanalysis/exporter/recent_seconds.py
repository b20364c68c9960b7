"""The last minutes of one station, second by second. A late line lands in its own second."""

import math
from dataclasses import dataclass

import numpy as np

from collectors.tables import CounterSamples, Requests
from opanalysis.laws.intervals import Intervals, Quantity
from opanalysis.laws.timeline import PEAK_SECONDS, interval_of

_FEWEST_REQUESTS = 50  # for a base load, where five minutes hold so many
_DEMAND_WINDOWS = (5, 10, 20, 40, 80)
_SIGMAS = 2.5
_TREND_SECONDS = 15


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


class RecentSeconds:
    def __init__(self, interval: float, sample_rate: float) -> None:
        self.first = math.inf  # when the data begins
        self.newest = -math.inf  # when it ends
        self.sample_seconds = 0.0  # the length of a counter sample; 0 for a log
        self._kept_seconds = max(2 * PEAK_SECONDS, 2 * interval)
        self._scale = 1 / sample_rate
        self._seconds = Intervals(1.0)

    def add_requests(self, requests: Requests) -> None:
        end = requests.end
        if self.first == math.inf:
            self.first = math.floor(end.min())
        self.newest = max(self.newest, float(end.max()))
        requests = requests[end >= self.newest - self._kept_seconds]
        if len(requests):
            no_histogram = np.zeros(len(requests), np.int64)
            self._seconds.add_requests(requests, interval_of(requests.end, 1.0), no_histogram)
        self._forget()

    def add_counters(self, samples: CounterSamples) -> None:
        self.first = min(self.first, float(samples.time[0] - samples.seconds[0]))
        self.newest, self.sample_seconds = float(samples.time[-1]), float(samples.seconds[-1])
        self._seconds.add_counters(samples)
        self._forget()

    def window(self, begin: float, end: float) -> Window:
        """The whole seconds from `begin` up to `end`."""
        begin, end = math.floor(begin), math.floor(end)
        if end <= begin:
            return Window()
        rows = slice(*np.searchsorted(self._seconds.index, [begin, end]))
        sums = self._seconds.sums

        def mean(quantity: Quantity, scale: float = self._scale) -> float | None:
            per_second = not self.sample_seconds and quantity != "response" and quantity in sums
            base = end - begin if per_second else float(sums[f"{quantity}/"][rows].sum())
            return float(sums[quantity][rows].sum()) * scale / base if base > 0 else None

        requests = float(sums["completions"][rows].sum())
        if not requests and not self.sample_seconds:
            # A log shows only what has finished, so an idle service and a hung one look the same.
            return Window(end - begin, throughput=0.0)
        return Window(
            end - begin,
            requests,
            mean("completions"),
            mean("response", 1.0),
            mean("in_system"),
            mean("busy"),
            mean("servers", 1.0),
        )

    def latest(self, seconds: float) -> Window:
        """The window that ends with the data. A log's last second is unfinished, and is left out."""
        if self.first == math.inf:
            return Window()
        if self.sample_seconds:
            return self.window(self.newest - max(seconds, self.sample_seconds), self.newest + 1)
        return self.window(max(math.floor(self.newest) - seconds, self.first), self.newest)

    def base(self) -> Window:
        """The latest five minutes, or the latest tenth of less than fifty."""
        seconds = (
            min(max(round((self.newest - self.first) / 10), 1), PEAK_SECONDS) if len(self._seconds) else 1
        )
        while (window := self.latest(seconds)).requests < _FEWEST_REQUESTS and seconds < PEAK_SECONDS:
            seconds = min(seconds * 4, PEAK_SECONDS)
        return window

    def current(self) -> Window:
        """The longest window that no shorter one contradicts: calm in steady traffic, quick on a ramp."""
        agreed: list[Window] = []
        for seconds in _DEMAND_WINDOWS:
            window = self.latest(seconds)
            if any(_differs(shorter, window) for shorter in agreed):
                break
            agreed.append(window)
        return agreed[-1]

    def rate_slope(self) -> float:
        """Requests a second gained each second, beyond what chance would give. Never negative."""
        half = max(_TREND_SECONDS, self.sample_seconds)
        if self.newest - self.first < 2 * half:
            return 0.0
        before, after = self._halves(half)
        if not (before.throughput and after.throughput and after.requests):
            return 0.0
        chance = 1.5 * after.throughput * math.sqrt(2 / after.requests)
        return max(after.throughput - before.throughput - chance, 0.0) / half

    def response_slope(self) -> float:
        """Seconds of response time gained each second."""
        if not len(self._seconds):
            return 0.0
        half = max(_DEMAND_WINDOWS[0], self.sample_seconds)
        before, after = self._halves(half)
        return (after.response - before.response) / half if before.response and after.response else 0.0

    def _halves(self, half: float) -> tuple[Window, Window]:
        end = self.newest + bool(self.sample_seconds)
        return self.window(end - 2 * half, end - half), self.window(end - half, end)

    def _forget(self) -> None:
        if self._seconds.sums.size_bound > 2 * self._kept_seconds:
            start = self._seconds.start
            if start[0] < self.newest - 1.2 * self._kept_seconds:
                self._seconds = self._seconds.where(start >= self.newest - self._kept_seconds)


def _differs(shorter: Window, longer: Window) -> bool:
    """Whether the two rates are further apart than chance arrivals would put them."""
    if shorter.throughput is None or not longer.throughput or not longer.requests:
        return False
    share = (
        shorter.seconds / longer.seconds
    )  # of the longer window's requests, a binomial share is the shorter's
    excess = abs(shorter.throughput / longer.throughput - 1) * share * longer.requests
    return excess > _SIGMAS * math.sqrt(longer.requests * share * (1 - share)) + 1
