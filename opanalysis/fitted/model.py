"""What every fitted model can be asked, and what it answers. Unknown is None, never zero or NaN."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self

from collectors.tables import Floats
from opanalysis.notices import Notice

PERCENTILES = (50.0, 95.0, 99.0)
# The evidence for a capacity: it was seen to fill, its queue was reconstructed, or a curve was extrapolated.
Basis = Literal["saturation", "queue", "curve", "none"]


def statistic_name(percent: float) -> str:
    return f"p{percent:g}"


@dataclass(frozen=True)
class Estimate:
    """A value and its 90% interval. `high` is None when the data sets no upper end."""

    value: float
    low: float
    high: float | None


@dataclass(frozen=True)
class Scenario:
    """A load and a system. What is not given stays as it was measured."""

    rate: float  # requests per second, counted as the measurements count them
    servers: int | None = None  # in all, over every queue
    speedup: float = 1.0
    route_shares: Mapping[str, float] = field(default_factory=dict)  # the others keep their proportions
    route_speedups: Mapping[str, float] = field(default_factory=dict)
    queues: int | None = None  # 1 pools the servers; more splits them, and the load, evenly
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
    warnings: tuple[str, ...] = ()

    @property
    def notices(self) -> tuple[Notice, ...]:
        return tuple(Notice.of("saved_warning", text=text) for text in self.warnings)


@dataclass(frozen=True)
class RouteDemand:
    share: float  # of the requests
    service_seconds: float  # mean time on a server for each request; 0 for a route that bypasses the pool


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


class Model(ABC):
    """Plain data that predicts. The same question always gets the same answer."""

    family: ClassVar[str]  # names the class in a saved model

    @property
    @abstractmethod
    def summary(self) -> Summary: ...

    @abstractmethod
    def predict(
        self, scenario: Scenario, percentiles: Sequence[float] = PERCENTILES, *, bounds: bool = True
    ) -> Prediction:
        """Without `bounds` it may save work, and give the same values with low = value = high."""

    @abstractmethod
    def service_times(self, count: int, seed: int = 0) -> Floats | None:
        """A sample of service times, for questions that need a simulation of their own. None if unknown."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Everything needed to predict again, as JSON values."""

    @classmethod
    @abstractmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self: ...
