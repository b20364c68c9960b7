"""The model in force for a station, at its present size. Immutable, so that threads can share it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

from opanalysis.episodes.live_monitor import UTILIZATIONS, ResponseCurve
from opanalysis.fitted.model import Model, Prediction, Scenario


@dataclass(frozen=True)
class CurrentModel:
    model: Model
    fitted_at: float
    backtest_error: float | None = None
    resized_to: int | None = None  # the servers that a gauge counts, where the fit had another number
    replicas: int | None = None  # those that serve now, where the model is of a fleet
    notice_codes: tuple[str, ...] = ()  # of the fit
    inherited: bool = False  # its data is gone, with a restart or a resize

    @property
    def has_capacity(self) -> bool:
        return self.model.summary.capacity is not None

    @property
    def scale(self) -> float:
        """The present size over the size that the model's summary describes."""
        summary = self.model.summary
        if self.resized_to and summary.servers:
            return self.resized_to / summary.servers
        return self.replicas / summary.replicas if self.replicas and summary.replicas else 1.0

    @property
    def servers(self) -> int | None:
        servers = self.model.summary.servers
        return max(round(servers * self.scale), 1) if servers and self.has_capacity else None

    @property
    def capacity(self) -> float | None:
        capacity = self.model.summary.capacity
        return capacity.value * self.scale if capacity else None

    @property
    def capacity_per_replica(self) -> float | None:
        return self.capacity / self.replicas if self.capacity and self.replicas else None

    @property
    def unqueued(self) -> float:
        """The mean response time if nobody had to wait."""
        summary = self.model.summary
        return (summary.service_seconds or 0.0) + (summary.outside_seconds or 0.0)

    def with_servers(self, servers: int) -> Self:
        """A resize changes nothing but the count, so the service times stay."""
        changed = self.servers is not None and servers != self.model.summary.servers
        return replace(self, resized_to=servers if changed else None, inherited=True)

    def with_replicas(self, replicas: int | None) -> Self:
        """Among several pools only a fit can tell whose replicas they are."""
        follows = self.replicas and replicas and not self.model.summary.first_full_pool
        return replace(self, replicas=replicas) if follows and replicas != self.replicas else self

    def predict(self, rate: float, *, bounds: bool = True) -> Prediction:
        replicas = None if self.resized_to or not self.has_capacity else self.replicas
        scenario = Scenario(rate, self.resized_to, replicas=replicas)
        return self.model.predict(scenario, (95.0, 99.0) if bounds else (), bounds=bounds)

    def response_curve(self) -> ResponseCurve | None:
        if not (capacity := self.capacity):
            return None
        responses: list[float] = []
        for utilization in UTILIZATIONS:
            response = self.predict(utilization * capacity, bounds=False).response
            if not response or response["mean"].value <= 0:
                break
            responses.append(response["mean"].value)
        peak_rate = self.model.summary.peak_rate * self.scale
        return ResponseCurve(capacity, peak_rate, responses) if responses else None


@dataclass(frozen=True)
class LoadPredictions:
    """A model's predictions at multiples of one base load."""

    source: CurrentModel
    base_load: float
    by_factor: Mapping[float, Prediction]
