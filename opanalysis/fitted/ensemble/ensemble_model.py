"""A station as a set of equally likely queues. The first gives the values, and all give the intervals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.ensemble import answers
from opanalysis.fitted.ensemble.answers import Outcome, Times, estimate_among, extremes
from opanalysis.fitted.ensemble.delays import bounded_outcome, open_outcome
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitted.model import (
    Basis,
    Estimate,
    Model,
    Prediction,
    RouteDemand,
    Scenario,
    Stored,
    Summary,
    routes_from_stored,
    routes_to_stored,
    statistic_name,
    stored_basis,
    work_factor,
)
from opanalysis.fitted.time_distribution import TimeDistribution
from opanalysis.models.erlang import MMm
from opanalysis.notices import Notice


@dataclass(frozen=True, eq=False)
class EnsembleModel(Model):
    family: ClassVar[str] = "curve"
    # Real servers stray from any curve. The interval's ends widen by these powers of the load over the peak.
    unforeseen: ClassVar[tuple[float, float]] = (0.3, 0.3)

    queues: Queues
    peak_rate: float
    spread: TimeDistribution | None = None  # None where only means were measured
    textbook: bool = False  # exactly M/M/m
    timed: bool = True  # False where no response time was measured
    routes: Mapping[str, RouteDemand] = field(default_factory=dict)
    unbounded: Notice | None = None  # why there is no upper end for a load past the peak
    basis: Basis = "curve"

    @cached_property
    def summary(self) -> Summary:
        queues = self.queues
        counts = estimate_among(queues.servers)
        servers = whole_servers(counts.value)
        return Summary(
            kind=f"{'M/M' if self.textbook else 'G/G'}/{counts.value:g}",
            discipline="fcfs",
            peak_rate=self.peak_rate,
            servers=servers,
            servers_range=(whole_servers(counts.low), whole_servers(counts.high or counts.value)),
            queues=round(queues.parts[0]),
            service_seconds=float(queues.service[0]),
            service_cv=1.0 if self.textbook else None,
            arrival_cv=1.0 if self.textbook else None,
            outside_seconds=max(float(queues.outside[0]), 0.0) if self.timed else None,
            utilization=float(queues.utilization(self.peak_rate)[0]),
            capacity=answers.capacity_among(queues.capacity),
            routes=self.routes,
            basis=self.basis,
        )

    def _predict(self, scenario: Scenario, percentiles: Sequence[float], bounds: bool) -> Prediction:
        queues, rate, limit = self._changed(scenario), scenario.rate, scenario.queue_limit
        busy = queues.utilization(rate)
        known = Prediction(
            scenario.rate, scenario.servers or self.summary.servers, True, float(busy[0]), None
        )
        if limit is not None:
            return self._bounded(known, queues, rate, limit, percentiles, bounds)

        def times(row: int, lean: int) -> Times:
            full = float(queues.capacity[row])
            spare = math.hypot(max(1 - rate / full, 0), 1 - answers.FULLEST if lean else self._least_spare)
            borne = rate if self.textbook else min(rate, max(1 - spare, min(rate / full, 1) / 2) * full)
            return self._open_times(queues.one(row), borne, percentiles, lean)

        past_peak = rate > self.peak_rate or busy[0] > self.queues.utilization(self.peak_rate)[0]
        # The textbook model is asked for its own verdict on overload, not for the doubt about it.
        capacities = (
            np.full(len(queues), queues.capacity[0]) if self.textbook and busy[0] >= 1 else queues.capacity
        )
        found = answers.answered(
            known,
            capacities,
            queues.unqueued + queues.waits(rate),
            times if self.timed else None,
            bounds=bounds,
            unbounded=self.unbounded if past_peak else None,
        )
        if self.textbook or not bounds or found.response is None:
            return found
        reach = (
            max(float(busy[0] / self.queues.utilization(self.peak_rate)[0]), 1.0) if self.peak_rate else 1.0
        )
        down, up = (reach**power for power in self.unforeseen)
        floor = (
            min(float(queues.unqueued.min()) / found.response["mean"].low, 1)
            if found.response["mean"].low > 0
            else 1
        )
        return replace(
            found,
            response={
                name: Estimate(each.value, each.low * max(1 / down, floor), _widened(each, up))
                for name, each in found.response.items()
            },
        )

    def service_times(self, count: int, seed: int = 0) -> Floats | None:
        service = float(self.queues.service[0])
        if self.textbook:
            return np.random.default_rng(seed).exponential(service, count)
        return None if self.spread is None else self.spread.sample(count, seed) * service

    def to_dict(self) -> Stored:
        return {
            "queues": self.queues.to_dict(),
            "peak_rate": self.peak_rate,
            "spread": self.spread and self.spread.to_dict(),
            "textbook": self.textbook,
            "timed": self.timed,
            "routes": routes_to_stored(self.routes),
            "unbounded": self.unbounded and self.unbounded.to_stored(),
            "basis": self.basis,
        }

    @classmethod
    def from_dict(cls, stored: Stored) -> Self:
        return cls(
            Queues.from_dict(stored["queues"]),
            float(stored["peak_rate"]),
            stored["spread"] and TimeDistribution.from_dict(stored["spread"]),
            bool(stored["textbook"]),
            bool(stored["timed"]),
            routes_from_stored(stored["routes"]),
            Notice.from_stored(stored["unbounded"]) if stored["unbounded"] else None,
            stored_basis(stored),
        )

    def _changed(self, scenario: Scenario) -> Queues:
        queues = self._resized(scenario.servers) if scenario.servers else self.queues
        if scenario.queues and scenario.queues != queues.parts[0]:
            queues = queues.split(scenario.queues)
        factor = work_factor(self.routes, scenario) / scenario.speedup
        # A negative outside time is work done on several cores at once, which speeds up with the rest.
        outside = np.where(queues.outside < 0, queues.outside * factor, queues.outside)
        background = queues.background / scenario.speedup
        return replace(queues, service=queues.service * factor, outside=outside, background=background)

    @cached_property
    def _least_spare(self) -> float:
        """Half the doubt about the capacity. A wait nearer the limit than that would be a guess."""
        return float(
            np.clip(np.log(np.maximum(self.queues.capacity, 1e-12)).std() / 2, 1 - answers.FULLEST, 0.08)
        )

    def _resized(self, servers: int) -> Queues:
        """The queues with that many servers. Today's count, however uncertain, is no change."""
        return self.queues if servers == self.queues.servers[0] else self.queues.with_servers(servers)

    def _open_times(self, queue: Queues, rate: float, percentiles: Sequence[float], lean: int) -> Times:
        parts = float(queue.parts[0])
        if not self.textbook or queue.servers[0] % parts:
            return self._times(open_outcome(queue, rate), percentiles, lean)
        exact = MMm(round(queue.servers[0] / parts), rate / parts, float(queue.service[0]))
        shares = {statistic_name(percent): percent / 100 for percent in percentiles}
        response = {name: exact.response_quantile(share) for name, share in shares.items()}
        wait = {name: exact.wait_quantile(share) for name, share in shares.items()}
        return {"mean": exact.mean_response} | response, {"mean": exact.mean_wait} | wait

    def _times(self, outcome: Outcome, percentiles: Sequence[float], lean: int) -> Times:
        spread, lean = (TimeDistribution.exponential(), 0) if self.textbook else (self.spread, lean)
        return answers.times_of(outcome, spread, percentiles, lean)

    def _bounded(
        self,
        known: Prediction,
        queues: Queues,
        rate: float,
        limit: int,
        percentiles: Sequence[float],
        bounds: bool,
    ) -> Prediction:
        """Predicts for a queue that turns requests away, and so is always stable."""
        rows = range(0, len(queues), max(1, len(queues) // 40)) if bounds else range(1)
        outcomes = [bounded_outcome(queues.one(row), rate, limit) for row in rows]
        loss = estimate_among(np.array([outcome.loss for outcome in outcomes]))
        busy = min(float(queues.utilization(rate)[0]) * (1 - loss.value), 1.0)
        known = replace(known, utilization=busy, loss=loss)
        if not self.timed:
            return replace(known, notices=(Notice.of("times_unknown"),))
        low, high = extremes(np.array([outcome.unqueued + outcome.delay.mean for outcome in outcomes]))
        value, least, most = (
            self._times(outcomes[row], percentiles, lean * bounds)
            for row, lean in ((0, 0), (low, -1), (high, 1))
        )
        return answers.with_times(known, value, least, most)


def _widened(time: Estimate, factor: float) -> float | None:
    """The high end with one more error. Independent errors add as squares, here of logarithms."""
    if not time.high or time.value <= 0:
        return time.high
    return time.value * math.exp(math.hypot(math.log(time.high / time.value), math.log(factor)))


def whole_servers(servers: float) -> int:
    """Rounds up, since a quota of 1.5 cores runs on two."""
    return max(1, math.ceil(servers - 0.05))
