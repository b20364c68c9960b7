"""A fixed number of users, each of whom waits for an answer, thinks, and asks again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.model import Estimate, Model, Prediction, Scenario, statistic_name
from opanalysis.models.roots import boundary
from opanalysis.whatif.capacity import capacity_under, unqueued

_LEAST_REQUESTS, _MOST_REQUESTS, _REQUESTS_PER_USER = 200_000, 2_000_000, 40
_NO_MODEL = "Without a model of the queue, the users' rate comes from today's response time."
_APPROXIMATE = (
    "With several queues, a fixed number of users is solved approximately: only the mean is given, and it "
    "may be up to a quarter too high where the system starts to fill."
)


def predict_closed(
    model: Model,
    system: Scenario,
    users: int,
    think: float,
    percentiles: Sequence[float],
    bounds: bool,
    one_station: bool,
) -> Prediction:
    """Its rate is the throughput that the users reach."""
    capacity, floor = capacity_under(model, system), unqueued(model, system, percentiles, bounds)
    if floor.response is None:
        most = min(users / think if think else math.inf, capacity.value if capacity else math.inf)
        return replace(floor, rate=most if most < math.inf else 0.0, stable=None, utilization=None)
    pause = think + floor.response["mean"].value
    servers = system.servers or model.summary.servers
    if capacity is None or servers is None:
        today = model.predict(replace(system, rate=users / max(pause, 1e-9)), percentiles, bounds=bounds)
        return replace(today, warnings=(*today.warnings, _NO_MODEL))
    if one_station and (system.queues or model.summary.queues) == 1:
        loop = _Loop.of(model, system, servers, capacity.value, users, pause)
        response, wait = loop.times(floor, capacity, percentiles, bounds)
        warnings = floor.warnings
    else:
        mean = _by_open_model(model, system, users, think, capacity, bounds)
        response, wait, warnings = {"mean": mean}, None, (*floor.warnings, _APPROXIMATE)
    rate = min(users / (think + response["mean"].value), capacity.value)
    # Of a system, a plain prediction also says which station's servers are meant.
    return Prediction(rate, servers, True, rate / capacity.value, response, wait, warnings=warnings)


class _Delays(NamedTuple):
    """Means, then percentiles."""

    response: Floats  # over that of an empty system
    wait: Floats


@dataclass(frozen=True)
class _Loop:
    work: Floats  # of the requests that take a server
    pooled: float  # their share of all requests
    servers: int
    sharing: bool
    users: int
    pause: float  # from one request to the next, if nobody waited

    @classmethod
    def of(
        cls, model: Model, system: Scenario, servers: int, capacity: float, users: int, pause: float
    ) -> "_Loop":
        summary = model.summary
        count = min(max(_LEAST_REQUESTS, _REQUESTS_PER_USER * users), _MOST_REQUESTS)
        work = model.service_times(count)
        if work is None:
            work = np.random.default_rng(0).exponential(1.0, count)
        pooled = 1.0
        if summary.capacity and summary.servers and summary.service_seconds:
            pooled = min(summary.servers / summary.capacity.value / summary.service_seconds, 1.0)
        service = servers / capacity / pooled
        return cls(work * (service / work.mean()), pooled, servers, summary.discipline == "ps", users, pause)

    def times(
        self, floor: Prediction, capacity: Estimate, percentiles: Sequence[float], bounds: bool
    ) -> tuple[dict[str, Estimate], dict[str, Estimate]]:
        """The delays of a simulation, added to what the model says of an empty system."""
        value = low = high = self._delays(1.0, percentiles)
        if bounds:
            low = self._delays(capacity.value / (capacity.high or 100 * capacity.value), percentiles)
            high = self._delays(capacity.value / capacity.low, percentiles)
        response, wait = {}, {}
        for at, name in enumerate(["mean", *map(statistic_name, percentiles)]):
            if empty := (floor.response or {}).get(name):
                added, waits = (
                    [float(part[at]) for part in parts] for parts in zip(value, low, high, strict=True)
                )
                top = empty.high if capacity.high or not value.wait[0] else None
                response[name] = Estimate(
                    empty.value + added[0], empty.low + min(added), top and top + max(added)
                )
                wait[name] = Estimate(waits[0], min(waits), top and max(waits))
        return response, wait

    def _delays(self, slowdown: float, percentiles: Sequence[float]) -> _Delays:
        from opanalysis.models.kernels import fcfs_closed, ps_closed

        random, work = np.random.default_rng(1), self.work * slowdown
        away = max(self.pause / self.pooled - self.work.mean(), 0.0)
        thinks = random.exponential(1.0, len(work))
        thinks *= away / thinks.mean()
        arrivals, ends = (ps_closed if self.sharing else fcfs_closed)(thinks, work, self.servers, self.users)
        steady = slice(len(work) // 4, -2 * self.users)
        delay, own = (ends - arrivals - work)[steady], self.work[steady]
        delay[delay < 1e-9 * ends[-1] / len(work) + 1e-15 * ends[-1]] = 0
        # The requests that take no server are the quickest, and nothing delays them.
        shares = np.maximum(1 - (1 - np.array(percentiles) / 100) / self.pooled, 0)
        mean = delay.mean() * self.pooled
        added, wait = np.quantile(own + delay, shares) - np.quantile(own, shares), np.quantile(delay, shares)
        return _Delays(np.r_[mean, added * (shares > 0)], np.r_[mean, wait * (shares > 0)])


def _by_open_model(
    model: Model, system: Scenario, users: int, think: float, capacity: Estimate, bounds: bool
) -> Estimate:
    """Schweitzer's approximation: a request meets the load of the other users, as if that were open."""

    def response(end: str, full: float | None) -> float | None:
        def room_for(rate: float) -> bool:
            others = replace(system, rate=rate * max(users - 1, 1e-3) / users)
            seen = model.predict(others, (), bounds=end != "value").response
            seconds = getattr(seen["mean"], end) if seen else None
            return seconds is not None and rate * (think + seconds) <= users

        top = full or 100 * capacity.value
        least = 1e-3 * min(users / (think or 1e-9), capacity.value / 1000)
        if not room_for(least):
            return None
        # Search the time rather than the rate, which a long think time would leave too coarse.
        shortest = max(users / top - think, 1e-9)
        log = boundary(
            lambda x: room_for(users / (think + math.exp(x - 50))),
            50 + math.log(users / least),
            50 + math.log(shortest),
            1e-4,
        )
        return math.exp(log - 50)

    value = response("value", capacity.value) or users / capacity.value
    if not bounds:
        return Estimate(value, value, value)
    low, high = response("low", capacity.high) or value, response("high", capacity.low)
    return Estimate(value, min(low, value), max(high, value) if high and capacity.high else None)
