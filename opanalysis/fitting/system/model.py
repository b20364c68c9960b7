"""The model of a whole system, from end to end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from collectors.tables import Floats
from opanalysis.errors import ParameterError
from opanalysis.fitted.model import PERCENTILES, Model, Prediction, RouteDemand, Scenario, Summary
from opanalysis.fitting.curve import answers
from opanalysis.fitting.curve.answers import Outcome, Times
from opanalysis.fitting.curve.model import whole_servers
from opanalysis.fitting.curve.queues import Queues
from opanalysis.fitting.curve.routes import work_factor
from opanalysis.fitting.curve.spread import Delay, Spread
from opanalysis.fitting.system.tiers import Tier, sped_up, waits

_TRUSTED_REACH = 2.0  # times the peak, for a station whose limit was never seen


@dataclass(frozen=True, eq=False)
class SystemModel(Model):
    """Equally likely systems. The first gives the values, and all give the intervals.

    The summary is the bottleneck's, in requests to the entry point. At least one tier has a known limit.
    """

    family: ClassVar[str] = "system"

    tiers: tuple[Tier, ...]  # callers before the tiers that they call
    peak_rate: float
    unqueued: Floats | None  # each member's time from end to end with no waiting; None if never measured
    spread: Spread | None = None
    unbounded: str | None = None  # why there is no upper end for a load past the peak

    @cached_property
    def ranked(self) -> list[Tier]:
        """The tiers whose limit is known, the bottleneck first."""
        return _by_capacity(self.tiers)

    @cached_property
    def summary(self) -> Summary:
        tightest = self.ranked[0]
        queues = _queues(tightest)
        counts = answers.estimate_among(queues.servers)
        capacity = answers.capacity_among(_capacities(self.tiers))
        return Summary(
            kind=f"network of {len(self.tiers)}",
            discipline="fcfs",
            peak_rate=self.peak_rate,
            servers=whole_servers(counts.value),
            servers_range=(whole_servers(counts.low), whole_servers(counts.high or counts.value)),
            queues=round(queues.parts[0]),
            service_seconds=float(queues.service[0]),
            outside_seconds=None
            if self.unqueued is None
            else max(float(self.unqueued[0] - queues.service[0]), 0),
            utilization=float(queues.utilization(self.peak_rate)[0]),
            capacity=capacity,
            routes=tightest.routes,
        )

    def predict(
        self, scenario: Scenario, percentiles: Sequence[float] = PERCENTILES, *, bounds: bool = True
    ) -> Prediction:
        tiers, saved, notes = self._changed(scenario)
        rate, capacities = scenario.rate, _capacities(tiers)
        busiest = max(float(_queues(tier).utilization(rate)[0]) for tier in _by_capacity(tiers))
        servers = _queues(next(tier for tier in tiers if tier.name == self.ranked[0].name)).servers
        known = Prediction(rate, whole_servers(float(servers[0])), True, busiest, None, warnings=notes)
        if (tightest := _by_capacity(tiers)[0].name) != self.ranked[0].name:
            known = replace(known, warnings=(*notes, f"With this change the bottleneck moves to {tightest}."))
        total = waits(tiers, rate, len(capacities))
        unqueued = np.zeros(len(capacities)) if self.unqueued is None else self.unqueued
        unqueued = np.maximum(unqueued - saved, 0.01 * unqueued)

        def times(row: int, lean: int) -> Times:
            chance, mean = float(total.chance[row]), float(total.mean[row])
            scv = (float(total.variance[row]) / mean**2 + 1) * chance - 1 if mean > 1e-100 else 1.0
            delay = Delay(chance, mean, 1.0 if abs(scv - 1) < 0.15 else max(scv, 0.05))
            return answers.times_of(Outcome(float(unqueued[row]), delay), self.spread, percentiles, lean)

        return answers.answered(
            known,
            capacities,
            unqueued + total.mean,
            None if self.unqueued is None else times,
            bounds=bounds,
            unbounded=self._unbounded(rate),
        )

    def service_times(self, count: int, seed: int = 0) -> Floats | None:
        return None  # no single queue stands for the system

    def to_dict(self) -> dict[str, Any]:
        return {
            "tiers": [tier.to_dict() for tier in self.tiers],
            "peak_rate": self.peak_rate,
            "unqueued": None if self.unqueued is None else self.unqueued.tolist(),
            "spread": self.spread and self.spread.to_dict(),
            "unbounded": self.unbounded,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        return cls(
            tuple(Tier.from_dict(tier) for tier in stored["tiers"]),
            float(stored["peak_rate"]),
            None if stored["unqueued"] is None else np.array(stored["unqueued"], np.float64),
            stored["spread"] and Spread.from_dict(stored["spread"]),
            stored["unbounded"],
        )

    def _unbounded(self, rate: float) -> str | None:
        if self.unbounded and rate > self.peak_rate:
            return self.unbounded
        unseen = [tier.name for tier in self.tiers if tier.queues is None and tier.weight]
        if not unseen or rate <= _TRUSTED_REACH * self.peak_rate:
            return None
        return (
            f"The limit of {', '.join(unseen[:5])} was never seen. At more than {_TRUSTED_REACH:g} times the "
            "peak it may fill first, so there is no upper bound."
        )

    def _changed(self, scenario: Scenario) -> tuple[list[Tier], float, tuple[str, ...]]:
        """The scenario's tiers, the seconds of work that it saves, and what had to be assumed."""
        if scenario.queues or scenario.queue_limit is not None:
            raise ParameterError("Splitting or limiting a queue needs one station. Give only its source.")
        names, bottleneck = [tier.name for tier in self.tiers], self.ranked[0].name
        for name in (*scenario.station_servers, *scenario.station_speedups):
            if name not in names:
                raise ParameterError(f"There is no station {name!r}. The stations are {', '.join(names)}.")
        counts = ({bottleneck: scenario.servers} if scenario.servers else {}) | dict(scenario.station_servers)
        tiers, notes = [], []
        for tier in self.tiers:
            count = counts.get(tier.name)
            if count and tier.queues is None:
                notes.append(
                    f"No queueing was seen at {tier.name}, so {count} servers are taken to be enough."
                )
            if count and tier.queues is not None and count != tier.queues.servers[0]:
                tier = replace(tier, queues=tier.queues.with_servers(count))
            tiers.append(tier)
        speedups = [
            scenario.station_speedups.get(tier.name, 1.0)
            * (scenario.speedup if tier.name == bottleneck else 1.0)
            for tier in tiers
        ]
        mixes = [work_factor(self._routes(tier, scenario), scenario) for tier in tiers]
        return *sped_up(tiers, speedups, mixes), tuple(notes)

    def _routes(self, tier: Tier, scenario: Scenario) -> Mapping[str, RouteDemand]:
        """Where a tier's own demands by route are unknown, it is taken to follow the entry point's."""
        named = {*scenario.route_shares, *scenario.route_speedups}
        return tier.routes if tier.routes and named <= set(tier.routes) else self.tiers[0].routes


def _queues(tier: Tier) -> Queues:
    assert tier.queues is not None
    return tier.queues


def _by_capacity(tiers: Sequence[Tier]) -> list[Tier]:
    limited = (tier for tier in tiers if tier.queues is not None)
    return sorted(limited, key=lambda tier: float(_queues(tier).capacity[0]))


def _capacities(tiers: Sequence[Tier]) -> Floats:
    least: Floats = np.min([_queues(tier).capacity for tier in _by_capacity(tiers)], axis=0)
    return least
