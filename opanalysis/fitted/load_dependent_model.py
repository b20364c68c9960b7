"""A server whose rate depends on the number in flight, as a set of equally likely response curves.

Each curve is that of a G/G/m queue, whose servers only give it its shape and stand for nothing in the system.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from opanalysis.fitted.ensemble import answers
from opanalysis.fitted.ensemble.ensemble_model import EnsembleModel
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitted.model import Estimate, Prediction, Scenario, Stored, Summary
from opanalysis.notices import Notice


@dataclass(frozen=True, eq=False)
class LoadDependentModel(EnsembleModel):
    family: ClassVar[str] = "load-dependent"
    unforeseen: ClassVar[tuple[float, float]] = (0.0, 1.5)

    servers: int | None = None  # today's, where they are known. The capacity is taken to follow them

    @cached_property
    def summary(self) -> Summary:
        capacity = answers.capacity_among(self.queues.capacity)
        return Summary(
            kind="load-dependent",
            discipline="ps",
            peak_rate=self.peak_rate,
            servers=self.servers,
            servers_range=(self.servers, self.servers) if self.servers else None,
            service_seconds=float(self.queues.unqueued[0]),
            utilization=self.peak_rate / capacity.value,
            capacity=capacity,
            routes=self.routes,
            basis=self.basis,
        )

    def _predict(self, scenario: Scenario, percentiles: Sequence[float], bounds: bool) -> Prediction:
        changes_servers = scenario.servers not in (None, self.servers) or scenario.queues not in (None, 1)
        if changes_servers and not self.servers:
            today = self._predict(replace(scenario, servers=None, queues=None), percentiles, bounds).response
            unknown = today and {name: Estimate(each.value, 0.0, None) for name, each in today.items()}
            return Prediction(
                scenario.rate, scenario.servers, None, None, unknown, notices=(Notice.of("servers_unknown"),)
            )
        found = super()._predict(scenario, percentiles, bounds)
        if not (found.response and changes_servers and scenario.rate > self.peak_rate):
            return found
        response = {name: replace(each, high=None) for name, each in found.response.items()}
        return replace(found, response=response, notices=(*found.notices, Notice.of("servers_may_not_help")))

    def closed_loop_response(self, scenario: Scenario, users: int, think: float) -> Estimate:
        """Solves the interactive response time law on each curve, with Schweitzer's (N - 1) / N."""
        queues = self._changed(scenario)
        least, most = np.zeros(len(queues)), queues.capacity
        for _ in range(40):
            rate = (least + most) / 2
            too_high = rate * (queues.unqueued + queues.waits(rate * (users - 1) / users) + think) > users
            least, most = np.where(too_high, least, rate), np.where(too_high, rate, most)
        return answers.estimate_among(users / most - think)

    def _resized(self, servers: int) -> Queues:
        return replace(self.queues, servers=self.queues.servers * servers / (self.servers or servers))

    def to_dict(self) -> Stored:
        return {**super().to_dict(), "servers": self.servers}

    @classmethod
    def from_dict(cls, stored: Stored) -> Self:
        return replace(super().from_dict(stored), servers=stored["servers"] and int(stored["servers"]))
