"""From what each candidate predicts to one answer with its interval."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.curve.spread import Delay, Spread, response_quantile
from opanalysis.fitting.model import Estimate, statistic_name

TAIL = 0.05  # outside each end of a 90% interval
NO_PERCENTILES = (
    "The source has means but no histogram buckets, so percentiles are unknown. "
    "Export a histogram, or give a request log."
)
MAY_OVERLOAD = (
    "This load is probably past capacity, but the data cannot settle it, so the response time is only a "
    "lower bound. Give --servers, or data from a busier period."
)
NEAR_CAPACITY = "This load may be past capacity, so the response time has no upper bound."


@dataclass(frozen=True)
class Outcome:
    """What one candidate predicts."""

    unqueued: float
    delay: Delay
    loss: float = 0.0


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


def estimates(
    value: Mapping[str, float], low: Mapping[str, float], high: Mapping[str, float] | None
) -> dict[str, Estimate]:
    return {name: estimate(value[name], low[name], high.get(name) if high else None) for name in value}


def wait_times(outcome: Outcome, percentiles: Sequence[float]) -> dict[str, float]:
    found = {statistic_name(percent): outcome.delay.quantile(percent / 100) for percent in percentiles}
    return {"mean": outcome.delay.mean} | found


def response_times(
    outcome: Outcome, spread: Spread | None, percentiles: Sequence[float], lean: int = 0
) -> dict[str, float]:
    """The mean, and the percentiles that can be known. `lean` is -1 for their low ends and 1 for the high."""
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
