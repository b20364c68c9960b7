"""A fixed number of users, each of whom waits for an answer, thinks, and asks again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.model import Estimate, Model, Prediction, Scenario, statistic_name
from opanalysis.models.disciplines import DISCIPLINES, Discipline
from opanalysis.models.roots import boundary
from opanalysis.notices import Notice
from opanalysis.whatif.capacity import capacity_under, unqueued

_LEAST_REQUESTS, _MOST_REQUESTS, _REQUESTS_PER_USER = 200_000, 2_000_000, 40
_NO_UPPER_END = 100  # stands in, as a multiple of the capacity
_MOST_EXCESS = 1.25  # of Schweitzer's approximation over the exact mean, for 1 to 64 servers


class Users(NamedTuple):
    number: int
    think: float

    def rate(self, response: float) -> float:
        """The interactive response time law."""
        return self.number / max(self.think + response, 1e-9)


def predict_closed(
    model: Model, system: Scenario, users: Users, percentiles: Sequence[float], bounds: bool
) -> Prediction:
    """Its rate is the throughput that the users reach, or 0 if that is unknown."""
    capacity, floor = capacity_under(model, system), unqueued(model, system, percentiles, bounds)
    servers = model.predict(replace(system, rate=floor.rate), (), bounds=False).servers
    if floor.response is None:
        return Prediction(0.0, servers, None, None, None, notices=floor.notices)
    empty = floor.response["mean"]
    if mean := model.closed_loop_response(system, users.number, users.think):
        rate = users.rate(mean.value)
        times = {name: _delayed(time, empty, mean) for name, time in floor.response.items()}
        notices = floor.notices if capacity else (*floor.notices, Notice.of("closed_loop_without_limit"))
        return Prediction(
            rate,
            servers,
            True,
            min(rate / capacity.value, 1.0) if capacity else None,
            times | {"mean": mean},
            notices=notices,
        )
    if capacity is None:
        today = model.predict(replace(system, rate=users.rate(empty.value)), percentiles, bounds=bounds)
        return replace(today, notices=(*today.notices, Notice.of("closed_loop_without_model")))
    if servers and "queues" in model.supports and (system.queues or model.summary.queues) == 1:
        loop = _Loop.of(model, servers, capacity.value, users.number, users.think + empty.value)
        response, wait = loop.times(floor, capacity, percentiles, bounds)
        notices = floor.notices
    else:
        response, wait = {"mean": _by_open_model(model, system, users, capacity, empty, bounds)}, None
        notices = (*floor.notices, Notice.of("closed_loop_approximated"))
    rate = min(users.rate(response["mean"].value), capacity.value)
    return Prediction(rate, servers, True, rate / capacity.value, response, wait, notices=notices)


def _delayed(time: Estimate, empty: Estimate, mean: Estimate) -> Estimate:
    """A queue adds the same to every request, and sharing slows each in proportion. Either may hold."""

    def both(response: float) -> list[float]:
        return sorted([max(time.value + response - empty.value, 0), time.value * response / empty.value])

    return Estimate.holding(
        sum(both(mean.value)) / 2, both(mean.low)[0], mean.high and time.high and both(mean.high)[1]
    )


class _Delays(NamedTuple):
    """Means, then percentiles."""

    response: Floats  # over that of an empty system
    wait: Floats


@dataclass(frozen=True)
class _Loop:
    """One queue. Only the requests that take a server go round it; the others lengthen the pause."""

    service: float
    work: Floats | None  # a sample with a mean of 1; None for exponential
    pooled: float  # the share of requests that take a server
    servers: int
    discipline: Discipline
    users: int
    pause: float  # from one request to the next, if nobody waited

    @classmethod
    def of(cls, model: Model, servers: int, capacity: float, users: int, pause: float) -> "_Loop":
        summary = model.summary
        count = min(max(_LEAST_REQUESTS, _REQUESTS_PER_USER * users), _MOST_REQUESTS)
        work = None if summary.kind.startswith("M/M/") else model.service_times(count)
        pooled = 1.0
        if summary.capacity and summary.servers and summary.service_seconds:
            pooled = min(summary.servers / summary.capacity.value / summary.service_seconds, 1.0)
        shape = None if work is None else work / work.mean()
        return cls(
            servers / capacity / pooled, shape, pooled, servers, DISCIPLINES[summary.discipline], users, pause
        )

    def times(
        self, floor: Prediction, capacity: Estimate, percentiles: Sequence[float], bounds: bool
    ) -> tuple[dict[str, Estimate], dict[str, Estimate]]:
        """The loop's delays, added to what the model says of an empty system."""
        fastest = capacity.value / capacity.high if capacity.high else 1 / _NO_UPPER_END
        slowdowns = (1.0, fastest, capacity.value / capacity.low) if bounds else (1.0,)
        runs = [self._delays(slowdown, percentiles) for slowdown in dict.fromkeys(slowdowns)]
        response, wait = {}, {}
        for at, name in enumerate(["mean", *map(statistic_name, percentiles)]):
            if empty := (floor.response or {}).get(name):
                added, waits = (
                    [float(run.response[at]) for run in runs],
                    [float(run.wait[at]) for run in runs],
                )
                top = empty.high if capacity.high or not max(added) else None
                response[name] = Estimate(
                    empty.value + added[0], empty.low + min(added), top and top + max(added)
                )
                wait[name] = Estimate(waits[0], min(waits), top and max(waits))
        return response, wait

    def _delays(self, slowdown: float, percentiles: Sequence[float]) -> _Delays:
        away = max(self.pause / self.pooled - self.service, 0.0)
        # The requests that take no server are the quickest, and nothing delays them.
        shares = np.maximum(1 - (1 - np.array(percentiles) / 100) / self.pooled, 1e-9)
        if self.work is None:
            mean, added, wait = self._solved(self.service * slowdown, away, shares)
        else:
            mean, added, wait = self._simulated(self.work * self.service, slowdown, away, shares)
        return _Delays(np.r_[mean * self.pooled, np.maximum(added, 0)], np.r_[mean * self.pooled, wait])

    def _solved(self, service: float, away: float, shares: Floats) -> tuple[float, Floats, Floats]:
        from opanalysis.models.questions import solve

        exact = solve("M/M/m", servers=self.servers, users=self.users, think=round(away, 12), service=service)
        response, wait = (
            np.array([times.quantile(share) if times else 0.0 for share in shares])
            for times in ((exact.response, exact.wait) if len(shares) else (None, None))
        )
        return exact.mean_wait_seconds or 0.0, response + service * np.log1p(-shares), wait

    def _simulated(
        self, own: Floats, slowdown: float, away: float, shares: Floats
    ) -> tuple[float, Floats, Floats]:
        work, thinks = own * slowdown, np.random.default_rng(1).exponential(1.0, len(own))
        thinks *= away / thinks.mean()
        arrivals, ends = self.discipline.closed_loop(thinks, work, self.servers, self.users)
        steady = slice(len(work) // 4, -2 * self.users)
        delay, own = (ends - arrivals - work)[steady], own[steady]
        delay[delay < 1e-13 * ends[-1]] = 0  # rounding
        if not len(shares):
            return float(delay.mean()), shares, shares
        added = np.quantile(own + delay, shares) - np.quantile(own, shares)
        return float(delay.mean()), added, np.quantile(delay, shares)


def _by_open_model(
    model: Model, system: Scenario, users: Users, capacity: Estimate, empty: Estimate, bounds: bool
) -> Estimate:
    """Schweitzer's approximation: a request meets the load of the other users, as if that were open."""
    others = max(users.number - 1, 1e-3) / users.number

    def shortest(full: float | None) -> float:
        return max(users.number / full - users.think if full else 0.0, empty.low, 1e-9)

    def response(end: str, full: float | None) -> float | None:
        def long_enough(seconds: float) -> bool:
            scenario = replace(system, rate=users.rate(seconds) * others)
            seen = model.predict(scenario, (), bounds=end != "value").response
            predicted = getattr(seen["mean"], end) if seen else None
            return predicted is not None and predicted <= seconds

        least = shortest(full)
        enough = next((least * 4**step for step in range(1, 8) if long_enough(least * 4**step)), None)
        return enough and boundary(long_enough, enough, least, 1e-3)

    value = response("value", capacity.value) or shortest(capacity.value)
    if not bounds:
        return Estimate(value, value, value)
    low = max((response("low", capacity.high) or value) / _MOST_EXCESS, shortest(capacity.high))
    # Where the open model stops vouching for a bound, the search would stop too, and give a false one.
    vouched = model.predict(replace(system, rate=users.rate(value) * others), (), bounds=False).response
    high = response("high", capacity.low) if capacity.high and vouched and vouched["mean"].high else None
    return Estimate(value, min(low, value), high and max(high, value))
