"""A station as a set of equally likely queues. The first gives the values, and all give the intervals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from collectors.tables import Floats
from opanalysis.errors import ParameterError
from opanalysis.fitting.curve import answers
from opanalysis.fitting.curve.answers import Outcome, estimate_among, estimates, extremes
from opanalysis.fitting.curve.outcomes import bounded_outcome, open_outcome
from opanalysis.fitting.curve.queues import Queues
from opanalysis.fitting.curve.routes import work_factor
from opanalysis.fitting.curve.spread import Spread
from opanalysis.fitting.model import (
    PERCENTILES,
    Model,
    Prediction,
    RouteDemand,
    Scenario,
    Summary,
    statistic_name,
)
from opanalysis.models.erlang import MMm

Times = tuple[dict[str, float], dict[str, float]]  # of the response, and of the wait
_UNTIMED = (
    "The source shows how busy the station is but not how long requests take, so response times are "
    "unknown. Add a request log or a request histogram."
)


@dataclass(frozen=True, eq=False)
class CurveModel(Model):
    family: ClassVar[str] = "curve"

    queues: Queues
    peak_rate: float
    spread: Spread | None = None  # None where only means were measured
    textbook: bool = False  # exactly M/M/m
    timed: bool = True  # False where no response time was measured
    routes: Mapping[str, RouteDemand] = field(default_factory=dict)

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
            service_seconds=float(queues.service[0]),
            service_cv=1.0 if self.textbook else None,
            arrival_cv=1.0 if self.textbook else None,
            outside_seconds=max(float(queues.outside[0]), 0.0) if self.timed else None,
            utilization=float(queues.utilization(self.peak_rate)[0]),
            capacity=answers.capacity_among(queues.capacity),
            routes=self.routes,
        )

    def predict(
        self, scenario: Scenario, percentiles: Sequence[float] = PERCENTILES, *, bounds: bool = True
    ) -> Prediction:
        queues, rate, limit = (
            self._changed(scenario),
            scenario.rate / (scenario.queues or 1),
            scenario.queue_limit,
        )
        busy = queues.utilization(rate)
        known = Prediction(
            scenario.rate, scenario.servers or self.summary.servers, True, float(busy[0]), None
        )
        if limit is not None:
            return self._bounded(known, queues, rate, limit, percentiles, bounds)
        low, high = extremes(queues.unqueued + queues.waits(rate))
        if busy[0] >= 1 and (busy[low] >= 1 or self.textbook):
            growth = scenario.rate - float(queues.capacity[0]) * (scenario.queues or 1)
            return replace(known, stable=False, backlog_growth=max(growth, 0.0))
        warnings: tuple[str, ...] = ()
        if busy[0] >= 1:
            known, warnings = replace(known, stable=None), (answers.MAY_OVERLOAD,)
        elif busy[high] >= 1 and bounds:
            warnings = (answers.NEAR_CAPACITY,)
        if not self.timed:
            return replace(known, warnings=(_UNTIMED,))

        def times(row: int, lean: int) -> Times:
            return self._open_times(queues.one(row), rate, percentiles, lean)

        value = times(0 if busy[0] < 1 else low, 0)
        least = times(low if busy[low] < 1 else 0, -1) if bounds else value
        most = None if max(busy[0], busy[high] * bounds) >= 1 else times(high, 1) if bounds else value
        return self._with_times(replace(known, warnings=warnings), percentiles, value, least, most)

    def service_times(self, count: int, seed: int = 0) -> Floats | None:
        service = float(self.queues.service[0])
        if self.textbook:
            return np.random.default_rng(seed).exponential(service, count)
        return None if self.spread is None else self.spread.sample(count, seed) * service

    def to_dict(self) -> dict[str, Any]:
        return {
            "queues": self.queues.to_dict(),
            "peak_rate": self.peak_rate,
            "spread": self.spread and self.spread.to_dict(),
            "textbook": self.textbook,
            "timed": self.timed,
            "routes": {name: asdict(route) for name, route in self.routes.items()},
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        return cls(
            Queues.from_dict(stored["queues"]),
            float(stored["peak_rate"]),
            stored["spread"] and Spread.from_dict(stored["spread"]),
            bool(stored["textbook"]),
            bool(stored["timed"]),
            {name: RouteDemand(**route) for name, route in stored["routes"].items()},
        )

    def _changed(self, scenario: Scenario) -> Queues:
        """One of the scenario's queues, for each candidate."""
        if scenario.station_servers or scenario.station_speedups:
            raise ParameterError(
                "This model has one station, so give the servers or speed-up without a name."
            )
        queues, parts = self.queues, scenario.queues or 1
        if scenario.servers not in (
            None,
            queues.servers[0],
        ):  # today's count, however uncertain, is no change
            queues = queues.with_servers(scenario.servers or 1)
        servers = whole_servers(float(queues.servers[0]))
        if servers % parts:
            raise ParameterError(f"{servers} servers cannot be split evenly into {parts} queues.")
        return replace(
            queues,
            servers=np.maximum(np.round(queues.servers / parts), 1) if parts > 1 else queues.servers,
            service=queues.service * work_factor(self.routes, scenario) / scenario.speedup,
            arrival_scv=1 + (queues.arrival_scv - 1) / parts,
            background=queues.background / parts / scenario.speedup,
        )

    def _open_times(self, queue: Queues, rate: float, percentiles: Sequence[float], lean: int) -> Times:
        if not self.textbook:
            return self._times(open_outcome(queue, rate), percentiles, lean)
        exact = MMm(round(float(queue.servers[0])), rate, float(queue.service[0]))
        shares = {statistic_name(percent): percent / 100 for percent in percentiles}
        response = {name: exact.response_quantile(share) for name, share in shares.items()}
        wait = {name: exact.wait_quantile(share) for name, share in shares.items()}
        return {"mean": exact.mean_response} | response, {"mean": exact.mean_wait} | wait

    def _times(self, outcome: Outcome, percentiles: Sequence[float], lean: int) -> Times:
        spread, lean = (Spread.exponential(), 0) if self.textbook else (self.spread, lean)
        response = answers.response_times(outcome, spread, percentiles, lean)
        return response, answers.wait_times(outcome, percentiles if spread else ())

    def _bounded(
        self,
        known: Prediction,
        queues: Queues,
        rate: float,
        limit: int,
        percentiles: Sequence[float],
        bounds: bool,
    ) -> Prediction:
        """A queue that turns requests away is always stable."""
        rows = range(0, len(queues), max(1, len(queues) // 40)) if bounds else range(1)
        outcomes = [bounded_outcome(queues.one(row), rate, limit) for row in rows]
        loss = estimate_among(np.array([outcome.loss for outcome in outcomes]))
        busy = min(float(queues.utilization(rate)[0]) * (1 - loss.value), 1.0)
        known = replace(known, utilization=busy, loss=loss)
        if not self.timed:
            return replace(known, warnings=(_UNTIMED,))
        low, high = extremes(np.array([outcome.unqueued + outcome.delay.mean for outcome in outcomes]))
        value, least, most = (
            self._times(outcomes[row], percentiles, lean * bounds)
            for row, lean in ((0, 0), (low, -1), (high, 1))
        )
        return self._with_times(known, percentiles, value, least, most)

    def _with_times(
        self, known: Prediction, percentiles: Sequence[float], value: Times, least: Times, most: Times | None
    ) -> Prediction:
        unknown = percentiles and self.spread is None and not self.textbook
        return replace(
            known,
            response=estimates(value[0], least[0], most[0] if most else None),
            wait=estimates(value[1], least[1], most[1] if most else None),
            warnings=(*known.warnings, answers.NO_PERCENTILES) if unknown else known.warnings,
        )


def whole_servers(servers: float) -> int:
    """A quota of 1.5 cores runs on two."""
    return max(1, math.ceil(servers - 0.05))
