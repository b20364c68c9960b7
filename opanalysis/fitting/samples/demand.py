"""The utilization law as a regression: busy time on requests, with background load as the intercept."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from collectors.tables import OTHER, Floats
from opanalysis.fitted.model import Z90, Estimate, RouteDemand
from opanalysis.models.least_squares import nonnegative
from opanalysis.notices import Notice

COST_ERROR = 0.1  # a request's busy time changes by about this much between idle and full
_FEWEST_ROWS = 6  # beyond the number of unknowns
_MOST_CLASSES = 12
_CLEARLY = 3.0  # standard errors
UNRELATED, _STEADY_LOAD = Notice.of("busy_time_unrelated"), Notice.of("load_too_steady")


@dataclass(frozen=True)
class Demand:
    """Busy seconds for each request."""

    seconds: Estimate
    mean_rate: float
    mean_busy: float
    classes: Mapping[str, Estimate] = field(default_factory=dict)
    shares: Mapping[str, float] = field(default_factory=dict)  # of the requests, for each class
    notices: tuple[Notice, ...] = ()

    @property
    def follows(self) -> bool:
        """False where the busy time is other work's, and the demand is only somewhere near zero."""
        return UNRELATED not in self.notices

    def at(self, deviates: Floats) -> tuple[Floats, Floats]:
        """The demand and the background at standard normal deviates. Together they give the measured load."""
        seconds = at_deviates(self.seconds, deviates)
        return seconds, np.maximum(self.mean_busy - seconds * self.mean_rate, 0)

    def routes(self, service: float) -> dict[str, RouteDemand]:
        """Each class's part of that mean service time, where the classes could be told apart."""
        scale = service / self.seconds.value
        shares = self.shares.items() if self.classes else ()
        return {
            name: RouteDemand(share, self.classes.get(name, self.seconds).value * scale)
            for name, share in shares
        }


def at_deviates(estimate: Estimate, deviates: Floats) -> Floats:
    """Positive values that have the estimate as their median and 90% interval."""
    low = max(estimate.low, estimate.value / 20)
    high = estimate.value * 20 if estimate.high is None else estimate.high
    reach = np.where(deviates < 0, math.log(estimate.value / low), math.log(high / estimate.value))
    return estimate.value * np.exp(reach * deviates / Z90)


@dataclass(frozen=True, eq=False)
class Usage:
    """Rows of time in which both the requests and the busy time are known."""

    index: NDArray[np.int64]  # neighbours in time differ by one
    seconds: Floats
    busy: Floats  # mean busy servers
    rates: Floats  # a column for each class

    def merged(self, factor: int) -> "Usage":
        index, place = np.unique((self.index - self.index[0]) // factor, return_inverse=True)
        seconds = np.bincount(place, self.seconds).astype(np.float64)
        means = [np.bincount(place, column * self.seconds) / seconds for column in (self.busy, *self.rates.T)]
        return Usage(index, seconds, means[0], np.column_stack(means[1:]))

    @property
    def mean_rates(self) -> Floats:
        return self.seconds @ self.rates / float(self.seconds.sum())

    @property
    def spare_rows(self) -> int:
        return len(self.busy) - int(self.rates.shape[1]) - 1


@dataclass(frozen=True, eq=False)
class _Line:
    slopes: Floats
    errors: Floats
    demand: float  # at the mean mix
    demand_error: float


def regress_demand(
    index: NDArray[np.int64], seconds: Floats, busy: Floats, rate: Floats, classes: Mapping[str, Floats]
) -> Demand | None:
    """`rate` and each of `classes` are requests a second. None without busy time or requests."""
    known = np.isfinite(busy) & np.isfinite(rate) & (seconds > 0)
    if not busy[known].sum() > 0 or not rate[known].sum() > 0:
        return None
    whole = Usage(index[known], seconds[known], busy[known], rate[known, None])
    mean_rate, mean_busy = float(whole.mean_rates[0]), float(np.average(whole.busy, weights=whole.seconds))
    largest = _largest({name: np.nan_to_num(rates[known]) for name, rates in classes.items()})
    refusal: tuple[Notice, ...] = ()
    if len(largest) > 1:
        split = Usage(whole.index, whole.seconds, whole.busy, np.column_stack(list(largest.values())))
        if _mix_changes(split):
            line, overall, notices = _fitted(split, mean_busy / mean_rate)
            if found := _identified(list(largest), line):
                shares = dict(zip(largest, (split.mean_rates / split.mean_rates.sum()).tolist(), strict=True))
                unclear = [name for name in largest if name not in found]
                notices += (_too_alike(unclear),) if unclear else ()
                return Demand(overall, mean_rate, mean_busy, found, shares, notices)
        refusal = (_too_alike(list(largest)),)
    _, overall, notices = _fitted(whole, mean_busy / mean_rate)
    return Demand(overall, mean_rate, mean_busy, notices=notices + refusal)


def _too_alike(names: list[str]) -> Notice:
    return Notice.of("classes_alike", names=", ".join(names[:4] + ["..."] * (len(names) > 4)))


def _largest(classes: Mapping[str, Floats]) -> dict[str, Floats]:
    names = sorted((name for name in classes if classes[name].any()), key=lambda name: -classes[name].sum())
    kept = {name: classes[name] for name in names[:_MOST_CLASSES] if name != OTHER}
    rest = [classes[name] for name in names if name not in kept]
    return kept | ({OTHER: np.sum(rest, axis=0)} if rest else {})


def _mix_changes(usage: Usage) -> bool:
    """Whether every class moves apart from the others by more than its counts' rounding."""
    if usage.spare_rows < 2:
        return False
    for at, own in enumerate(usage.rates.T):
        others = np.delete(usage.rates, at, axis=1)
        apart = float(np.std(own - others @ np.linalg.lstsq(others, own)[0]))
        if apart < max(0.01 * own.mean(), min(0.6 / np.median(usage.seconds), 0.2 * own.mean())):
            return False
    return True


def _identified(names: list[str], line: _Line) -> dict[str, Estimate]:
    return {
        name: Estimate(slope, max(slope - Z90 * error, 0.0), slope + Z90 * error)
        for name, slope, error in zip(names, line.slopes.tolist(), line.errors.tolist(), strict=True)
        if Z90 * error < max(slope, line.demand)
    }


def _fitted(usage: Usage, ratio: float) -> tuple[_Line, Estimate, tuple[Notice, ...]]:
    """`ratio` is all busy time over all requests: the demand if there is no background, and else more."""
    rate = usage.rates.sum(axis=1)
    if usage.spare_rows < 2 or rate.std() < 0.005 * rate.mean():
        return _line(usage, intercept=False), Estimate(ratio, 0.0, ratio * 1.1), (_STEADY_LOAD,)
    settled, free = _settled(usage)
    doubt = Z90 * free.demand_error
    if ratio - free.demand > max(_CLEARLY * free.demand_error, 0.005 * ratio) and _load_changes(usage):
        if free.demand > _CLEARLY * free.demand_error:
            return free, Estimate(free.demand, free.demand - doubt, free.demand + doubt), ()
        return (
            free,
            Estimate(max(free.demand, doubt / 2, 1e-3 * ratio), 0.0, free.demand + 2 * doubt + 1e-3 * ratio),
            (UNRELATED,),
        )
    through_zero = _line(settled, intercept=False)
    error = Z90 * through_zero.demand_error
    low = max(min(free.demand - doubt, ratio - error), 0.0)
    return through_zero, Estimate(ratio, low, ratio + error), (_STEADY_LOAD,) if low < 0.7 * ratio else ()


def _load_changes(usage: Usage) -> bool:
    """Whether the rate varies by more than chance. A slope through chance alone is mostly timing noise."""
    rate = usage.rates.sum(axis=1)
    return bool(rate.var() > min(3 * rate.mean() / np.median(usage.seconds), (0.25 * rate.mean()) ** 2))


def _settled(usage: Usage) -> tuple[Usage, _Line]:
    """Merges rows until the slope stops rising. Work and its count can fall in different short rows."""
    levels = [usage]
    while (wider := usage.merged(2 ** len(levels))).spare_rows >= _FEWEST_ROWS and len(levels) < 12:
        levels.append(wider)
    lines = [_line(level, intercept=True) for level in levels]
    for at, line in enumerate(lines):
        rises = (later.demand - line.demand - later.demand_error for later in lines[at + 1 :])
        if all(rise < 0.005 * line.demand for rise in rises):
            chosen = min(at + 1, len(lines) - 1) if at else 0  # a slope that moved has a little further to go
            return levels[chosen], lines[chosen]
    return levels[-1], lines[-1]


def _line(usage: Usage, *, intercept: bool) -> _Line:
    weights = np.sqrt(usage.seconds / usage.seconds.mean())
    classes = usage.rates.shape[1]
    design = np.c_[usage.rates, np.ones((len(weights), int(intercept)))] * weights[:, None]
    target = usage.busy * weights
    solution = np.linalg.lstsq(design, target)[0]
    if classes > 1 and (solution < 0).any():
        solution = nonnegative(design, target)
    residuals = target - design @ solution
    spare = max(len(target) - design.shape[1], 1)
    squares = float(residuals @ residuals) + 1e-12 * float(target @ target)
    carried = min(max(float(residuals[1:] @ residuals[:-1]) / squares, 0.0), 0.8)
    variance = squares / spare * (1 + carried) / (1 - carried) * (1 + 2.5 / spare)
    gram = design.T @ design
    # The ridge leaves a well-posed fit alone, and gives an impossible one an enormous error.
    covariance = variance * np.linalg.inv(gram + np.diag(1e-13 * np.diag(gram) + 1e-300))[:classes, :classes]
    mix, slopes = usage.mean_rates / usage.mean_rates.sum(), np.maximum(solution[:classes], 0)
    errors = np.sqrt(np.abs(np.diag(covariance)))
    return _Line(slopes, errors, float(mix @ slopes), math.sqrt(abs(mix @ covariance @ mix)))
