"""The measured curve: mean response time against load, and how much each point can be trusted."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Floats, Rows
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitted.time_distribution import TimeDistribution
from opanalysis.fitting.samples.blocks import Blocks
from opanalysis.laws.intervals import Intervals

FEWEST_POINTS = 6
_PINNED = 0.7  # with independent users the ratio is 1 or more, even where nobody waits
_CROWD_STEP = 0.25  # as a logarithm
_MOST_STEPS = 19  # a series over time has more blocks
_STEP = 1.02  # less is no other level of load
_BINS = 14
_OUTLIER = 4.0  # standard deviations


@dataclass(frozen=True, eq=False)
class Points:
    """One row for each block of time."""

    start: Floats
    seconds: Floats
    rate: Floats
    count: Floats
    response: Floats
    size: Floats  # the servers then over the servers now
    users: Floats  # of a load test whose table gives them, and else NaN

    @classmethod
    def of(cls, blocks: Blocks, sample_rate: float = 1.0) -> Self:
        rate = blocks.rate()
        seconds = np.maximum(blocks.base("completions"), blocks.base("arrivals"))
        response = blocks.mean("response")
        count = blocks.base("response")
        if not np.isfinite(response).any():  # Little's law
            response, count = blocks.mean("in_system") / np.where(rate > 0, rate, np.nan), rate * seconds
        gauge = blocks.mean("servers")
        size = np.where(gauge > 0, gauge / (latest_servers(blocks.intervals) or 1.0), 1.0)
        # A log's users may be threads that keep to a timetable.
        users = blocks.mean("population") * (np.nan if blocks.intervals.coverage else 1)
        points = cls(blocks.start, seconds, rate / sample_rate, count, response, size, users)
        usable = np.isfinite(response) & (response >= 0) & (rate > 0) & (count > 0)
        if usable.any():  # a sliver at either end of the data has a rate that means little
            usable &= seconds >= 0.3 * np.median(seconds[usable])
        return points[usable]

    def __len__(self) -> int:
        return len(self.rate)

    def __getitem__(self, rows: Rows) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    @property
    def load(self) -> Floats:
        """The rate that would keep today's servers as busy."""
        return self.rate / self.size

    @property
    def in_flight(self) -> Floats:
        """By Little's law, for today's servers."""
        return self.load * self.response

    @property
    def crowd(self) -> Floats:
        return np.fmax(self.users, self.in_flight)

    @property
    def is_closed(self) -> bool:
        """Whether the number in flight moves less than the rate, as with a fixed number of clients."""
        if len(self) < 3 or (self.users > 0).all():
            return bool(len(self) and (self.users > 0).all())
        crowd, rate = (
            np.median(np.abs(np.diff(np.log(each + 1e-12)))) for each in (self.in_flight, self.load)
        )
        return bool(crowd < _PINNED * rate)

    @property
    def is_staircase(self) -> bool:
        """Whether each block is a step of a load test, with more in flight than the last."""
        return bool(3 <= len(self) <= _MOST_STEPS and (self.crowd[1:] > _STEP * self.crowd[:-1]).all())

    @property
    def demand(self) -> Floats:
        """What the clients set: the rate if they are independent, and the number in flight in a loop."""
        return self.crowd if self.is_closed or self.is_staircase else self.load

    @property
    def mean_response(self) -> float:
        return float(np.average(self.response, weights=self.count))

    @property
    def quiet_response(self) -> float:
        """Above zero even where a coarse clock saw the quiet requests take no time."""
        return max(self[self.quiet()].mean_response, 0.01 * self.mean_response)

    def quiet(self) -> NDArray[np.bool_]:
        """The quietest blocks, which hold a quarter of the requests."""
        order = np.argsort(self.load, kind="stable")
        before = np.empty(len(self))
        before[order] = np.cumsum(self.count[order]) - self.count[order]
        return before < float(self.count.sum()) / 4

    def quiet_times(self, intervals: Intervals) -> TimeDistribution | None:
        """The response times of the quietest blocks, where the waits blur them least."""
        block = np.maximum(np.searchsorted(self.start, intervals.start, "right") - 1, 0)
        within = intervals.start < self.start[block] + np.diff(self.start).min(initial=np.inf)
        return TimeDistribution.measured(
            intervals.where(self.quiet()[block] & within & (intervals.start >= self.start[0]))
        )


def latest_servers(intervals: Intervals) -> float | None:
    """The last reading of the source's own count of servers."""
    gauge = intervals.mean("servers")
    known = gauge[gauge > 0]
    return round(float(known[-1]), 3) if len(known) else None


@dataclass(frozen=True, eq=False)
class Curve:
    """Points of like load pooled, each with the variance of its mean."""

    rate: Floats
    size: Floats
    count: Floats  # in one of its blocks
    response: Floats
    variance: Floats

    @classmethod
    def pooled(cls, points: Points, pilot: Queues | None = None, slack: float = 0.0) -> Self:
        """`pilot` says how the noise grows with load; `slack` is the share of a wait that no formula gets."""
        place = load_bins(points)
        total = np.bincount(place, points.count)

        def mean(column: Floats) -> Floats:
            return np.bincount(place, points.count * column) / total

        if pilot is None:
            expected = np.maximum(mean(points.response)[place], 0.2 * points.mean_response)
            waits = np.zeros(len(points))
            noise = expected**2 / points.mean_response / np.sqrt(points.count)
        else:
            waits = pilot.waits_during(points.rate, points.size, points.count)[0]
            expected = pilot.unqueued[0] + waits
            noise = pilot.noise_during(points.rate, points.size, points.count)[0]
        residual = (points.response - expected) / noise
        centre = np.array([np.median(residual[place == at]) for at in range(len(total))])[place]
        spread = _spread(residual[np.argsort(points.load, kind="stable")])
        # A pause or an outage is not the load's doing.
        residual = np.clip(residual, centre - _OUTLIER * spread, centre + _OUTLIER * spread)
        response = mean(expected + residual * noise)
        spread = max(spread, _plain_spread(residual[np.argsort(points.load, kind="stable")]))
        # Drift makes neighbours in time alike, so together they say less than their number suggests.
        left = residual - mean(residual)[place]
        carried = min(max(float(left[1:] @ left[:-1] / (left @ left + 1e-30)) - len(left) ** -0.5, 0.0), 0.95)
        spread *= ((1 + carried) / (1 - carried)) ** 0.5
        variance = spread**2 * np.bincount(place, (points.count * noise) ** 2) / total**2
        variance += (0.002 * points.mean_response) ** 2 + (slack * mean(waits)) ** 2
        return cls(mean(points.rate), mean(points.size), mean(points.count), response, variance)

    def __len__(self) -> int:
        return len(self.rate)

    @property
    def level_error(self) -> float:
        """The standard error of the curve's height."""
        return float((1 / self.variance).sum() ** -0.5)

    def loosened(self, misfit: float) -> Self:
        """The same with more variance, where even the best model misses by more than the noise."""
        return replace(self, variance=self.variance * max(misfit, 1.0))

    def flat_misfit(self, level: float | None = None) -> float:
        """Chi-squared of a response time that ignores the load."""
        if level is None:
            level = float(np.average(self.response, weights=1 / self.variance))
        return float(((self.response - level) ** 2 / self.variance).sum())

    def misfits(self, queues: Queues) -> Floats:
        """Each candidate's chi-squared."""
        missed: Floats = (self.residuals(queues) ** 2 / self.variance).sum(axis=1)
        return missed + self.impossible(queues)

    def residuals(self, queues: Queues) -> Floats:
        """What each candidate (row) leaves unexplained at each point (column)."""
        expected = queues.unqueued[:, None] + queues.waits_during(self.rate, self.size, self.count)
        return self.response - expected

    def impossible(self, queues: Queues) -> Floats:
        """A penalty, as chi-squared, for candidates that could not have done the work that was done."""
        excess = queues.utilization(self.rate[:, None], self.size[:, None]).T - 1
        penalties: Floats = np.maximum(excess, 0) ** 2 @ self.count
        return penalties


def load_bins(points: Points) -> NDArray[np.intp]:
    if points.is_staircase:
        return np.arange(len(points))
    if points.is_closed:
        return np.unique(np.round(np.log(points.crowd + 1e-12) / _CROWD_STEP), return_inverse=True)[1]
    load = points.load
    step = max(float(load.max() - load.min()) / _BINS, 0.01 * float(load.max()))
    level = np.floor((load.max() - load) / step).clip(0, _BINS - 1)
    return np.unique(np.round(np.log(points.size) / 0.3) * _BINS + level, return_inverse=True)[1]


def _spread(residuals: Floats) -> float:
    """The noise's standard deviation, from neighbours' differences so that no trend counts as noise."""
    if len(residuals) < 4:
        return 1.0
    return float(np.quantile(np.abs(np.diff(residuals)), 0.75)) / 1.627


def _plain_spread(residuals: Floats) -> float:
    count = len(residuals)
    if count < 4:
        return 1.0
    # The second factor is Student's allowance for a spread that is itself an estimate.
    return float(np.sqrt(np.mean(np.diff(residuals) ** 2) / 2 * (1 + 4 / count)))
