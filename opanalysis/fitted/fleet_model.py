"""Any number of like replicas, from a model of some of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

from collectors.tables import Floats
from opanalysis.fitted.model import (
    ONE_STATION,
    Estimate,
    Model,
    Prediction,
    Scenario,
    Stored,
    Summary,
    not_negative,
)
from opanalysis.fitted.model_registry import from_stored, to_stored


@dataclass(frozen=True, eq=False)
class FleetModel(Model):
    """`model` describes `fitted` replicas. The summary is for the `replicas` that were there at the peak."""

    family: ClassVar[str] = "fleet"
    supports: ClassVar[frozenset[str]] = ONE_STATION | {"replicas"}

    model: Model
    fitted: int
    replicas: int
    replicas_now: int
    peak_rate: float

    @cached_property
    def summary(self) -> Summary:
        own, scale = self.model.summary, self.replicas / self.fitted
        named = replace(own, peak_rate=self.peak_rate, replicas=self.replicas, replicas_now=self.replicas_now)
        if own.capacity is None or (scale, self.peak_rate) == (1, own.peak_rate):
            return named
        queues, (fewest, most) = self._queues(self.replicas), own.servers_range or (0, None)
        return replace(
            named,
            kind=own.kind if queues == 1 else f"{queues} x {own.kind.rpartition(' x ')[2]}",
            servers=own.servers and max(round(own.servers * scale), 1),
            servers_range=own.servers_range and (max(round(fewest * scale), 1), most and round(most * scale)),
            queues=queues,
            utilization=self.model.predict(Scenario(self.peak_rate / scale), (), bounds=False).utilization,
            capacity=scaled(own.capacity, scale),
        )

    def _predict(self, scenario: Scenario, percentiles: Sequence[float], bounds: bool) -> Prediction:
        count, own = scenario.replicas or self.replicas, self.model.summary
        asked, copies = replace(scenario, replicas=None), count / self.fitted
        servers = scenario.servers or (own.servers and max(round(own.servers * copies), 1))
        if copies == 1:
            return self.model.predict(asked, percentiles, bounds=bounds)
        if own.servers and (self.fitted > 1 or scenario.queues):  # the model knows how queues share a load
            queues = scenario.queues or self._queues(count)
            whole = self.model.predict(
                replace(asked, servers=servers, queues=queues), percentiles, bounds=bounds
            )
            said = [each for each in whole.notices if scenario.queues or each.code != "servers_spread"]
            return replace(whole, notices=tuple(said))
        if scenario.servers:  # they may not divide evenly, so each one's share of the load is what is kept
            asked = replace(asked, servers=max(round(scenario.servers / copies), 1))
            copies = scenario.servers / (asked.servers or 1)
        part = self.model.predict(replace(asked, rate=scenario.rate / copies), percentiles, bounds=bounds)
        growth = part.backlog_growth and part.backlog_growth * copies
        return replace(part, rate=scenario.rate, servers=servers, backlog_growth=growth)

    def service_times(self, count: int, seed: int = 0) -> Floats | None:
        return self.model.service_times(count, seed)

    def to_dict(self) -> Stored:
        return {
            "model": to_stored(self.model),
            "fitted": self.fitted,
            "replicas": self.replicas,
            "replicas_now": self.replicas_now,
            "peak_rate": self.peak_rate,
        }

    @classmethod
    def from_dict(cls, stored: Stored) -> Self:
        fitted, replicas, now = (int(stored[key]) for key in ("fitted", "replicas", "replicas_now"))
        if min(fitted, replicas, now) < 1:
            raise ValueError("its fleet has no replica")
        return cls(from_stored(stored["model"]), fitted, replicas, now, not_negative(stored["peak_rate"]))

    def _queues(self, replicas: int) -> int:
        """Replicas that take their requests from one queue do so at any size."""
        own = self.model.summary.queues
        return 1 if own == 1 < self.fitted else max(round(own * replicas / self.fitted), 1)


def scaled(estimate: Estimate, factor: float) -> Estimate:
    return Estimate(estimate.value * factor, estimate.low * factor, estimate.high and estimate.high * factor)
