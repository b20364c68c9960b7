"""What every fitted model can be asked, and what it answers. Unknown is None, never zero or NaN."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Literal, Self, get_args

from collectors.tables import Floats
from opanalysis.errors import ParameterError
from opanalysis.notices import Notice

PERCENTILES = (50.0, 95.0, 99.0)
Z90 = 1.645  # standard deviations to each end of a 90% interval
Stored = Mapping[str, Any]  # JSON values, which only the codecs look into
# The evidence for a capacity: it was seen to fill, its queue was reconstructed, or a curve was extrapolated.
Basis = Literal["saturation", "queue", "curve", "none"]


def not_negative(stored: Any) -> float:
    if not float(stored) >= 0:
        raise ValueError("it holds a negative size")
    return float(stored)


def stored_basis(stored: Stored) -> Basis:
    """Version 1 had none, and its ensembles came from curves."""
    basis: Basis = stored.get("basis", "curve")
    if basis not in get_args(Basis):
        raise ValueError("it names no known basis")
    return basis


def statistic_name(percent: float) -> str:
    return f"p{percent:g}"


@dataclass(frozen=True)
class Estimate:
    """A value and its 90% interval. `high` is None when the data sets no upper end."""

    value: float
    low: float
    high: float | None

    @classmethod
    def holding(cls, value: float, low: float, high: float | None) -> Self:
        """Widened to hold its value. An infinite end is no end."""
        return cls(value, min(low, value), None if high is None or math.isinf(high) else max(high, value))


@dataclass(frozen=True)
class Scenario:
    """A load and a system. What is not given stays as it was measured.

    `queues` spreads the servers over that many queues as evenly as it can, and the load in proportion. Queues
    that were already apart keep their balancer, and one queue is split at random.
    """

    rate: float  # requests per second, counted as the measurements count them
    servers: int | None = None  # in all, over every queue
    speedup: float = 1.0
    route_shares: Mapping[str, float] = field(default_factory=dict)  # the others keep their proportions
    route_speedups: Mapping[str, float] = field(default_factory=dict)
    queues: int | None = None
    queue_limit: int | None = None  # places to wait in each queue; an arrival that finds none is lost
    # In a system of several stations, by name. `servers` and `speedup` above then mean the bottleneck's.
    station_servers: Mapping[str, int] = field(default_factory=dict)
    station_speedups: Mapping[str, float] = field(default_factory=dict)
    replicas: int | None = None  # each like today's; the default is as many as there were at the peak


@dataclass(frozen=True)
class Prediction:
    """`response` and `wait` are keyed "mean", "p50" and so on. Both are None in overload."""

    rate: float
    servers: int | None
    stable: bool | None
    utilization: float | None
    response: Mapping[str, Estimate] | None
    wait: Mapping[str, Estimate] | None = None
    loss: Estimate | None = None  # the share turned away, where the queue is bounded
    backlog_growth: float | None = None  # requests per second, in overload
    notices: tuple[Notice, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(notice.text for notice in self.notices)


def without_upper_bound(cause: Notice | None) -> tuple[Notice, ...]:
    return () if cause is None else (cause, Notice.of("no_upper_bound"))


@dataclass(frozen=True)
class RouteDemand:
    share: float  # of the requests
    service_seconds: float  # mean time on a server for each request; 0 for a route that bypasses the pool


def routes_to_stored(routes: Mapping[str, RouteDemand]) -> Stored:
    return {
        name: {"share": each.share, "service_seconds": each.service_seconds} for name, each in routes.items()
    }


def routes_from_stored(stored: Stored) -> dict[str, RouteDemand]:
    return {
        name: RouteDemand(not_negative(each["share"]), not_negative(each["service_seconds"]))
        for name, each in stored.items()
    }


def changed_shares(routes: Mapping[str, RouteDemand], scenario: Scenario) -> dict[str, float]:
    """Each route's share of the requests. Those that the scenario does not name keep their proportions."""
    for name in (*scenario.route_shares, *scenario.route_speedups):
        if name not in routes:
            largest = sorted(routes, key=lambda route: -routes[route].share)[:12]
            known = f"The routes are {', '.join(largest)}." if routes else "The data names no routes."
            raise ParameterError(f"There is no route {name!r}. {known}")
    left = 1 - sum(scenario.route_shares.values())
    others = sum(route.share for name, route in routes.items() if name not in scenario.route_shares)
    if left < -1e-9 or (left > 1e-6 and others < 1e-6):
        raise ParameterError(f"The routes' shares add up to {1 - left:.0%}, and must come to 100%.")
    scale = max(left, 0) / max(others, 1e-6)
    return {name: scenario.route_shares.get(name, route.share * scale) for name, route in routes.items()}


def work_factor(routes: Mapping[str, RouteDemand], scenario: Scenario) -> float:
    """The scenario's mean work for each request, over today's."""
    if not (scenario.route_shares or scenario.route_speedups):
        return 1.0
    then = sum(
        share * routes[name].service_seconds / scenario.route_speedups.get(name, 1.0)
        for name, share in changed_shares(routes, scenario).items()
    )
    now = sum(route.share * route.service_seconds for route in routes.values())
    return max(then / now, 1e-9) if now else 1.0


@dataclass(frozen=True)
class Summary:
    """A model in the numbers that people read."""

    kind: str  # "M/G/4", or "none"
    discipline: Literal["fcfs", "ps", "none"]  # "none": no queueing was seen
    peak_rate: float  # the base load
    servers: int | None = None  # in all, over every queue
    servers_range: tuple[int, int | None] | None = None  # the counts that the data allows
    queues: int = 1
    service_seconds: float | None = None  # of a request that takes a server
    service_cv: float | None = None
    arrival_cv: float | None = None  # 1 for Poisson arrivals, more for bursts
    outside_seconds: float | None = None  # mean time outside the queue and its servers
    utilization: float | None = None  # at the peak
    capacity: Estimate | None = None  # requests per second
    routes: Mapping[str, RouteDemand] = field(default_factory=dict)
    basis: Basis = "none"
    replicas: int | None = None  # at the peak; `capacity`, `servers` and `utilization` are for these
    replicas_now: int | None = None
    first_full_pool: str | None = None


ONE_STATION = frozenset({"servers", "speedup", "route_shares", "route_speedups", "queues", "queue_limit"})
_REMEDIES = {
    "replicas": "change the replicas, since the data names none. Log the backend, or change the servers",
    "queues": "split a queue. That needs one station with a queue, so give only its source",
    "queue_limit": "limit a queue. That needs one station with a queue, so give only its source",
    "station_servers": "change a station by name. It has one station, so give the servers without a name",
    "station_speedups": "change a station by name. It has one station, so give the speed-up without a name",
}


class Model(ABC):
    """Plain data that predicts. The same question always gets the same answer."""

    family: ClassVar[str]  # names the class in a saved model
    supports: ClassVar[frozenset[str]] = ONE_STATION  # the fields of a Scenario that may be set

    @property
    @abstractmethod
    def summary(self) -> Summary: ...

    def predict(
        self, scenario: Scenario, percentiles: Sequence[float] = PERCENTILES, *, bounds: bool = True
    ) -> Prediction:
        """Without `bounds` it may save work, and give the same values with low = value = high."""
        unchanged = Scenario(scenario.rate)
        for name in (each.name for each in fields(scenario) if each.name not in self.supports):
            if getattr(scenario, name) != getattr(unchanged, name):
                raise ParameterError(f"This model cannot {_REMEDIES.get(name, f'change {name}')}.")
        return self._predict(scenario, percentiles, bounds)

    @abstractmethod
    def _predict(self, scenario: Scenario, percentiles: Sequence[float], bounds: bool) -> Prediction: ...

    def service_times(self, count: int, seed: int = 0) -> Floats | None:
        """A sample of service times, for questions that need a simulation of their own. None if unknown."""
        return None

    def closed_loop_response(self, scenario: Scenario, users: int, think: float) -> Estimate | None:
        """The mean for users who each wait for an answer and then think. None leaves it to a simulation."""
        return None

    @abstractmethod
    def to_dict(self) -> Stored:
        """Everything needed to predict again. Keys are spelled out, so renaming a field changes no file."""

    @classmethod
    @abstractmethod
    def from_dict(cls, stored: Stored) -> Self: ...
