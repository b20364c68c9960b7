"""Whether a prediction meets a target: yes, no, or None when the data cannot tell."""

from collections.abc import Iterable

from opanalysis.fitted.model import Estimate, Prediction, Summary, statistic_name
from opanalysis.models.targets import Target

_ROUNDING = 1 + 1e-9


def percent_of(target: Target) -> float | None:
    """The percentile that decides a target. Under 20% queue exactly when the p80 of the wait is zero."""
    share = 1 - target.limit if target.measure == "queued" else target.share
    return None if share is None else round(share * 100, 9)


def percentiles_of(targets: Iterable[Target]) -> list[float]:
    return sorted({percent for target in targets if (percent := percent_of(target)) is not None})


def limit_of(target: Target) -> float:
    return 0.0 if target.measure == "queued" else target.limit * _ROUNDING


def figure(prediction: Prediction, target: Target, summary: Summary) -> Estimate | None:
    """What `limit_of` the target is held against."""
    if target.measure == "loss":
        return prediction.loss
    if target.measure == "utilization":
        busy, full = prediction.utilization, summary.capacity
        if busy is None or full is None:
            return None
        return Estimate(
            busy, busy * full.value / full.high if full.high else 0.0, busy * full.value / full.low
        )
    times = (prediction.response if target.measure == "response" else prediction.wait) or {}
    percent = percent_of(target)
    return times.get("mean" if percent is None else statistic_name(percent))


def meets(prediction: Prediction, target: Target, summary: Summary) -> bool | None:
    """By the best estimate. An interval with no upper end never passes."""
    if prediction.stable is False:
        return False
    found, limit = figure(prediction, target, summary), limit_of(target)
    if found is None or (summary.discipline == "none" and prediction.stable is None):
        return None
    if found.high is not None:
        return found.value <= limit
    capacity_is_bounded = summary.capacity is not None and summary.capacity.high is not None
    return False if (found.value if capacity_is_bounded else found.low) > limit else None


def within(prediction: Prediction, target: Target, summary: Summary, *, cautious: bool) -> bool:
    """Whether the best estimate is inside the limit or, if `cautious`, the far end of its interval."""
    found = figure(prediction, target, summary)
    if not prediction.stable or found is None:
        return False
    end = found.high if cautious else found.value
    return end is not None and end <= limit_of(target)


def together(verdicts: Iterable[bool | None]) -> bool | None:
    """One miss settles it, whatever else is unknown."""
    seen = set(verdicts)
    return False if False in seen else None if None in seen else True
