"""From what each candidate predicts to one answer with its interval."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.model import Estimate, Prediction, statistic_name, without_upper_bound
from opanalysis.fitted.time_distribution import Delay, TimeDistribution, response_quantile
from opanalysis.notices import Notice

TAIL = 0.05  # outside each end of a 90% interval
FULLEST = 0.98  # waits level off at this utilization, since no fitted capacity is surer than that
_FORMULA_ERROR = 1.08  # the factor by which the formulas may miss a simulated wait
_FARTHEST_END = 5  # times the capacity; an upper end past this is an accident of the candidates drawn
Times = tuple[dict[str, float], dict[str, float]]  # of the response, and of the wait


@dataclass(frozen=True)
class Outcome:
    """What one candidate predicts."""

    unqueued: float
    delay: Delay
    loss: float = 0.0

    def leaning(self, lean: int) -> "Outcome":
        """With the error that the formulas for the wait may make."""
        return replace(self, delay=replace(self.delay, mean=self.delay.mean * _FORMULA_ERROR**lean))


def extremes(values: Floats) -> tuple[int, int]:
    """The rows at the two ends of the 90% interval."""
    order = np.argsort(values, kind="stable")
    skipped = int(TAIL * len(values))
    return int(order[skipped]), int(order[-1 - skipped])


def estimate_among(values: Floats) -> Estimate:
    """The first candidate's value, inside the interval of them all."""
    low, high = extremes(values)
    return Estimate.holding(float(values[0]), float(values[low]), float(values[high]))


def capacity_among(capacities: Floats) -> Estimate:
    found = estimate_among(capacities)
    return (
        Estimate.holding(found.value, found.low, None)
        if (found.high or 0) > _FARTHEST_END * found.value
        else found
    )


def answered(
    known: Prediction,
    capacities: Floats,
    means: Floats,
    times: Callable[[int, int], Times] | None,
    *,
    bounds: bool,
    unbounded: Notice | None = None,
) -> Prediction:
    """`times` is asked for a candidate's row and a lean. It is None where no time was measured."""
    full = known.rate >= capacities * (1 - 1e-12)
    low, high = extremes(np.where(full, np.inf, means))
    if full[0] and full[low]:
        return replace(known, stable=False, backlog_growth=max(known.rate - float(capacities[0]), 0.0))
    open_ended = (Notice.of("near_capacity"),) if full[high] and bounds else without_upper_bound(unbounded)
    if full[0]:
        known, open_ended = replace(known, stable=None), (Notice.of("may_be_overloaded"),)
    if times is None:
        return replace(known, notices=(*known.notices, Notice.of("times_unknown")))
    value = times(0, 0)
    least = times(0 if full[low] else low, -1) if bounds else value
    if open_ended:
        return with_times(replace(known, notices=(*known.notices, *open_ended)), value, least, None)
    return with_times(known, value, least, times(high, 1) if bounds else value)


def with_times(known: Prediction, value: Times, least: Times, most: Times | None) -> Prediction:
    response, wait = (_estimates(value[at], least[at], most[at] if most else {}) for at in (0, 1))
    unknown = (Notice.of("percentiles_unknown"),) if len(response) < len(wait) else ()
    wait = {name: wait[name] for name in response}
    return replace(known, response=response, wait=wait, notices=known.notices + unknown)


def _estimates(
    value: Mapping[str, float], low: Mapping[str, float], high: Mapping[str, float]
) -> dict[str, Estimate]:
    return {name: Estimate.holding(value[name], low[name], high.get(name)) for name in value}


def times_of(
    outcome: Outcome, spread: TimeDistribution | None, percentiles: Sequence[float], lean: int
) -> Times:
    """`lean` is -1 for the low ends of the intervals, 1 for the high ends, and 0 for the values."""
    outcome = outcome.leaning(lean)
    waits = {statistic_name(percent): outcome.delay.quantile(percent / 100) for percent in percentiles}
    return _response_times(outcome, spread, percentiles, lean), {"mean": outcome.delay.mean} | waits


def _response_times(
    outcome: Outcome, spread: TimeDistribution | None, percentiles: Sequence[float], lean: int
) -> dict[str, float]:
    mean = outcome.unqueued + outcome.delay.mean
    found = {"mean": mean}
    if spread is None:
        return found
    unqueued = (spread.low, spread.value, spread.high)[lean + 1] * outcome.unqueued
    for percent in percentiles:
        if lean > 0 and percent / 100 > spread.reach:
            continue
        # Means do not show the order of service, which moves the percentiles of a long wait.
        doubt = (0.03 + 0.2 * outcome.delay.mean / mean) * (1.5 if percent > 95 else 1.0)
        quantile = response_quantile(unqueued, outcome.delay, percent / 100)
        found[statistic_name(percent)] = quantile * math.exp(lean * doubt)
    return found
