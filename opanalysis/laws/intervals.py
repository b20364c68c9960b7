"""Sparse intervals of equal width that hold only sums, and so merge by addition."""

from collections.abc import Callable
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from collectors.tables import CounterSamples, Floats, Outcome, Requests
from opanalysis.laws.histogram import Histograms
from opanalysis.laws.tally import Keys, Tally
from opanalysis.laws.timeline import Coverage, interval_of

# Means over time: arrivals, completions and failures per second, number in system, busy servers, ...
PerSecond = Literal[
    "arrivals", "completions", "failures", "in_system", "busy", "throttled", "servers", "replicas"
]
# Means over requests.
PerRequest = Literal["response", "response_squared", "wait", "service", "upstream", "population"]
Quantity = PerSecond | PerRequest


class Intervals:
    """Interval k runs from k * width to (k + 1) * width. Only those that saw something exist.

    Each quantity is a total and a base: the seconds or the requests for which it was known. A log's
    seconds come from its `coverage`, since two hosts' logs of one minute still cover one minute.
    """

    def __init__(self, width: float) -> None:
        self.width = width
        self.coverage: Coverage | None = None
        self.sums = Tally()
        self.histograms = Histograms()

    def __len__(self) -> int:
        return len(self.index)

    @property
    def index(self) -> Keys:
        return self.sums.keys

    @property
    def start(self) -> Floats:
        return self.index.astype(np.float64) * self.width

    @property
    def seconds(self) -> Floats:
        """How much of each interval was observed."""
        if self.coverage is None:
            return self.sums["seconds"]
        return self.coverage.within(self.start, self.start + self.width)

    def total(self, quantity: Quantity) -> Floats:
        return np.maximum(self.sums[quantity], 0)  # moving time between intervals can leave -1e-17

    def base(self, quantity: Quantity) -> Floats:
        if self._over_coverage(quantity):
            return self.seconds
        return self.sums[f"{quantity}/"]

    def mean(self, quantity: Quantity) -> Floats:
        """Each interval's mean, and NaN where it was not measured."""
        base = self.base(quantity)
        return self.total(quantity) / np.where(base > 0, base, np.nan)

    def overall(self, quantity: Quantity) -> float | None:
        """The mean over everything, the idle time between intervals included."""
        if self.coverage is not None and self._over_coverage(quantity):
            base = self.coverage.seconds
        else:
            base = float(self.base(quantity).sum())
        return float(self.total(quantity).sum()) / base if base > 0 else None

    def percentile(self, percent: float) -> Floats:
        return self.histograms.percentile(percent, self.index)

    def add_requests(self, requests: Requests, last: Keys, bins: Keys) -> None:
        """Count requests that ended in the intervals `last`, with durations in the histogram `bins`."""
        duration = requests.duration
        columns = {"arrivals": None, "completions": None, "response": duration, "response/": None}
        columns |= {"in_system": duration, "response_squared": duration * duration, "response_squared/": None}
        if requests.outcome is not None:
            left = (requests.outcome == Outcome.ABANDONED.value).astype(np.float64)
            columns |= {"abandoned": left, "failures": (requests.outcome != Outcome.SERVED.value) - left}
        for name in ("wait", "service", "upstream", "population"):
            if (values := getattr(requests, name)) is not None:
                columns |= (
                    _where_known(name, values, 1.0)
                    if np.isnan(values.sum())
                    else {name: values, f"{name}/": None}
                )
        self.sums.add(last, columns)
        self.histograms.add(last, bins)
        # All was booked where it ended. The few that began earlier now move their arrival and time back.
        began = np.flatnonzero(requests.start + 1e-6 < last * self.width)
        first = np.minimum(interval_of(requests.start[began], self.width), last[began] - 1)
        self.sums.add(first, {"arrivals": None})
        self.sums.add(last[began], {"arrivals": np.full(len(began), -1.0)})
        self._move_back("in_system", requests.start[began], last[began], duration[began])
        if requests.service is not None:
            service = np.nan_to_num(requests.service)
            self.sums.add(last, {"busy": service})
            self._move_back("busy", requests.end - service, last, service)

    def add_untimed(self, end: Floats) -> None:
        """Count requests whose durations are no response times."""
        self.sums.add(interval_of(end, self.width), {"arrivals": None, "completions": None})

    def add_counters(self, samples: CounterSamples) -> None:
        """Put each sample, whole, in the interval that holds its middle."""
        rows = interval_of(samples.time - samples.seconds / 2, self.width)
        seconds, completions = samples.seconds, samples.completions
        columns: dict[str, Floats | None] = {"seconds": seconds}
        for name in ("arrivals", "completions", "failures", "busy", "throttled"):
            columns |= _where_known(name, getattr(samples, name), seconds)
        levels = {"in_system": samples.in_flight, "servers": samples.servers, "replicas": samples.replicas}
        for name, level in (levels | {"population": samples.users}).items():
            columns |= _where_known(name, None if level is None else level * seconds, seconds)
        if completions is not None:
            columns |= _where_known("response", samples.response_sum, completions)
            columns |= _where_known("wait", samples.wait_sum, completions)
        if samples.failed_response_sum is not None:
            columns["failed_response"] = np.nan_to_num(samples.failed_response_sum)
        if samples.in_flight is None:
            columns |= _where_known("in_system", samples.response_sum, seconds)
        self.sums.add(rows, columns)
        if samples.buckets is not None:
            self.histograms.add_buckets(rows, samples.buckets)

    def merge(self, other: "Intervals") -> None:
        """Add `other`, whose width divides this one's."""
        move = self._mover(other.width)
        self.sums.merge(other.sums, move)
        self.histograms.merge(other.histograms, move)

    def widened(self, width: float) -> "Intervals":
        """The same data in intervals of `width`, a whole multiple of the present width."""
        result = Intervals(width)
        result.coverage = self.coverage
        result.merge(self)
        return result

    def where(self, keep: NDArray[np.bool_]) -> "Intervals":
        """Only the intervals marked in `keep`, covering only their own time."""
        result = Intervals(self.width)
        result.sums = self.sums.where(keep)
        result.histograms = self.histograms.only(result.index)
        if self.coverage is not None:
            result.coverage = self.coverage.inside(result.start, result.start + self.width)
        return result

    def divided(self, by: Floats, busy_is_share: bool = False) -> "Intervals":
        """Each interval's counters over its entry in `by`, as one of that many replicas saw them."""
        result = Intervals(self.width)
        # Means over requests stay as they are, and so does the number of requests that they rest on.
        shared = set(get_args(PerSecond)) - {"throttled", *(["busy"] if busy_is_share else [])}
        columns = {name: sums / by if name in shared else sums for name, sums in self.sums.columns.items()}
        result.sums.add(self.index, columns)
        result.histograms = self.histograms
        return result

    def _over_coverage(self, quantity: Quantity) -> bool:
        return self.coverage is not None and quantity in self.sums and f"{quantity}/" not in self.sums

    def _mover(self, narrower: float) -> Callable[[Keys], Keys]:
        factor = round(self.width / narrower)
        if factor < 1 or abs(factor * narrower - self.width) > 1e-9 * self.width:
            raise ValueError(f"intervals of {narrower} s do not tile {self.width} s")
        return lambda index: index // factor

    def _move_back(self, name: str, start: Floats, last: Keys, seconds: Floats) -> None:
        """Of `seconds` booked in the intervals `last`, give earlier intervals what was spent in them."""
        first = interval_of(start, self.width)
        spans = first < last
        first, last = first[spans], last[spans]
        earlier = np.minimum(last * self.width - start[spans], seconds[spans])
        whole = last - first - 1
        self.sums.add(last, {name: -earlier})
        self.sums.add(first, {name: np.maximum(earlier - whole * self.width, 0)})
        if not (long := whole > 0).any():
            return
        # A sweep, so that the cost follows the number of intervals and not requests times intervals.
        steps = Tally()
        steps.add(first[long] + 1, {"open": None})
        steps.add(last[long], {"open": np.full(int(long.sum()), -1.0)})
        present = np.cumsum(steps["open"])[:-1]
        lengths = np.where(present > 0, np.diff(steps.keys), 0)
        offsets = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        filled = np.repeat(steps.keys[:-1], lengths) + offsets
        self.sums.add(filled, {name: np.repeat(present, lengths) * self.width})


def _where_known(name: str, values: Floats | None, base: Floats | float) -> dict[str, Floats | None]:
    if values is None:
        return {}
    known = np.isfinite(values + base)
    return {name: np.where(known, values, 0.0), f"{name}/": np.where(known, base, 0.0)}
