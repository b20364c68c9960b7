"""From what each candidate predicts to one answer with its interval."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.model import Estimate, Prediction, statistic_name
from opanalysis.fitting.curve.spread import Delay, Spread, response_quantile

TAIL = 0.05  # outside each end of a 90% interval
_FORMULA_ERROR = 1.08
Times = tuple[dict[str, float], dict[str, float]]  # of the response, and of the wait
UNTIMED = (
    "The source shows how busy the station is but not how long requests take, so response times are "
    "unknown. Add a request log or a request histogram."
)
_NO_PERCENTILES = (
    "The source has means but no histogram buckets, so percentiles are unknown. "
    "Export a histogram, or give a request log."
)
_MAY_OVERLOAD = (
    "This load is probably past capacity, but the data cannot settle it, so the response time is only a "
    "lower bound. Give --servers, or data from a busier period."
)
_NEAR_CAPACITY = "This load may be past capacity, so the response time has no upper bound."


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


def estimate(value: float, low: float, high: float | None) -> Estimate:
    """An interval that holds its value. An infinite end is no end."""
    bounded = high is not None and math.isfinite(high)
    return Estimate(value, min(low, value), max(high, value) if high is not None and bounded else None)


def estimate_among(values: Floats) -> Estimate:
    """The first candidate's value, inside the interval of them all."""
    low, high = extremes(values)
    return estimate(float(values[0]), float(values[low]), float(values[high]))


def capacity_among(capacities: Floats) -> Estimate:
    """An upper end many times the value is an accident of the candidates drawn, not a finding."""
    found = estimate_among(capacities)
    return estimate(found.value, found.low, None) if (found.high or 0) > 5 * found.value else found


def answered(
    known: Prediction,
    capacities: Floats,
    means: Floats,
    times: Callable[[int, int], Times] | None,
    *,
    bounds: bool,
    unbounded: str | None = None,
) -> Prediction:
    """`times` is asked for a candidate's row and a lean. It is None where no time was measured."""
    full = known.rate >= capacities * (1 - 1e-12)
    low, high = extremes(np.where(full, np.inf, means))
    if full[0] and full[low]:
        return replace(known, stable=False, backlog_growth=max(known.rate - float(capacities[0]), 0.0))
    open_ended = _NEAR_CAPACITY if full[high] and bounds else unbounded
    if full[0]:
        known, open_ended = replace(known, stable=None), _MAY_OVERLOAD
    if times is None:
        return replace(known, warnings=(*known.warnings, UNTIMED))
    value = times(low if full[0] else 0, 0)
    least = times(0 if full[low] else low, -1) if bounds else value
    if open_ended:
        return with_times(replace(known, warnings=(*known.warnings, open_ended)), value, least, None)
    return with_times(known, value, least, times(high, 1) if bounds else value)


def with_times(known: Prediction, value: Times, least: Times, most: Times | None) -> Prediction:
    response, wait = (_estimates(value[at], least[at], most[at] if most else {}) for at in (0, 1))
    unknown = (_NO_PERCENTILES,) if len(response) < len(wait) else ()
    wait = {name: wait[name] for name in response}
    return replace(known, response=response, wait=wait, warnings=known.warnings + unknown)


def _estimates(
    value: Mapping[str, float], low: Mapping[str, float], high: Mapping[str, float]
) -> dict[str, Estimate]:
    return {name: estimate(value[name], low[name], high.get(name)) for name in value}


def times_of(outcome: Outcome, spread: Spread | None, percentiles: Sequence[float], lean: int) -> Times:
    """`lean` is -1 for the low ends of the intervals, 1 for the high ends, and 0 for the values."""
    outcome = outcome.leaning(lean)
    waits = {statistic_name(percent): outcome.delay.quantile(percent / 100) for percent in percentiles}
    return _response_times(outcome, spread, percentiles, lean), {"mean": outcome.delay.mean} | waits


def _response_times(
    outcome: Outcome, spread: Spread | None, percentiles: Sequence[float], lean: int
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
