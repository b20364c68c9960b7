"""A burst of load on top of a steady one: how long the last request of it waits, and when it has drained."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist

from opanalysis.fitted.model import Estimate, Model, Prediction, Scenario
from opanalysis.whatif.capacity import capacity_under

_NORMAL = NormalDist()


@dataclass(frozen=True)
class Surge:
    at_worst: Prediction  # for a request that arrives as the spike ends
    delay: Estimate | None = None  # that request's mean wait
    backlog: Estimate | None = None  # the requests then waiting
    drain: Estimate | None = None  # seconds until waits are as before; None if they never are
    lost: Estimate | None = None  # requests, where the queue is bounded


def surge(model: Model, base: Scenario, rate: float, seconds: float, percentiles: Sequence[float]) -> Surge:
    spiked = replace(base, rate=rate)
    before, held = model.predict(base, percentiles), model.predict(spiked, percentiles)
    capacity, summary = capacity_under(model, base), model.summary
    if capacity is None or not before.stable or before.response is None:
        return Surge(held)
    usual = before.wait["mean"].value if before.wait else 0.0
    steady = held.wait["mean"] if held.stable and held.wait else None
    variability = sum((1.0 if cv is None else cv) ** 2 for cv in (summary.arrival_cv, summary.service_cv))

    def wait(full: float, end: str) -> float:
        built = _reflected_mean(rate / full - 1, rate * variability / full**2, seconds)
        # A queue that would settle never gets further than where it settles.
        settled = getattr(steady, end) if steady else None
        return max(min(usual + built, math.inf if settled is None else settled), usual)

    def estimate(figure: Callable[[float, float], float]) -> Estimate:
        """Of a figure that follows from the capacity and the wait."""
        ends = (
            (capacity.value, "value"),
            (capacity.high or 100 * capacity.value, "low"),
            (capacity.low, "high"),
        )
        value, low, high = (figure(full, wait(full, end)) for full, end in ends)
        return Estimate(value, min(low, value), max(high, value) if math.isfinite(high) else None)

    delay = estimate(lambda full, waited: waited)
    backlog = estimate(lambda full, waited: waited * full)
    drain = None
    if base.rate < capacity.value:
        drain = estimate(
            lambda full, waited: (
                (waited - usual) * full / (full - base.rate) if full > base.rate else math.inf
            )
        )
    lost = None
    if held.loss:
        places = (base.queue_limit or 0) * (base.queues or summary.queues)
        # The queue fills before anyone is turned away.
        ends = (held.loss.value, held.loss.low, held.loss.high or 1.0)
        lost = Estimate(
            *(max(share * rate * seconds - places * (rate > capacity.value), 0) for share in ends)
        )
    if steady and (delay.value >= 0.9 * steady.value or rate <= base.rate):
        return Surge(held if rate > base.rate else before, delay, backlog, drain, lost)
    return Surge(_delayed(before, held, delay, usual, rate / capacity.value), delay, backlog, drain, lost)


def _reflected_mean(drift: float, variance: float, seconds: float) -> float:
    """The mean, after `seconds`, of a Brownian motion that starts at zero and is reflected there."""
    spread = math.sqrt(variance * seconds)
    if not spread:
        return max(drift * seconds, 0.0)
    z = drift * seconds / spread
    reflection = math.erf(z / math.sqrt(2)) / (2 * z) if abs(z) > 1e-9 else _NORMAL.pdf(0)
    return spread * (z * _NORMAL.cdf(z) + _NORMAL.pdf(z) + reflection)


def _delayed(before: Prediction, held: Prediction, delay: Estimate, usual: float, busy: float) -> Prediction:
    """The times before the spike, each longer by the wait that it builds."""

    def later(time: Estimate) -> Estimate:
        high = None if time.high is None or delay.high is None else time.high + delay.high - usual
        return Estimate(time.value + delay.value - usual, time.low + delay.low - usual, high)

    response, wait = (
        times and {name: later(time) for name, time in times.items()}
        for times in (before.response, before.wait)
    )
    return replace(
        before, rate=held.rate, utilization=min(busy, 1.0), response=response, wait=wait, loss=held.loss
    )
