"""The model of a whole system, from end to end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from collectors.tables import Floats
from opanalysis.errors import ParameterError
from opanalysis.fitted.ensemble import answers
from opanalysis.fitted.ensemble.answers import Outcome, Times
from opanalysis.fitted.ensemble.ensemble_model import whole_servers
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitted.model import (
    ONE_STATION,
    Model,
    Prediction,
    RouteDemand,
    Scenario,
    Stored,
    Summary,
    work_factor,
)
from opanalysis.fitted.tiers import Tier, sped_up, waits
from opanalysis.fitted.time_distribution import Delay, TimeDistribution
from opanalysis.notices import Notice

_TRUSTED_REACH = 2.0  # times the peak, for a station whose limit was never seen


@dataclass(frozen=True, eq=False)
class SystemModel(Model):
    """Equally likely systems. The first gives the values, and all give the intervals.

    The summary is the bottleneck's, in requests to the entry point. At least one tier has a known limit.
    """

    family: ClassVar[str] = "system"
    supports = ONE_STATION - {"queues", "queue_limit"} | {"station_servers", "station_speedups"}

    tiers: tuple[Tier, ...]  # callers before the tiers that they call
    peak_rate: float
    unqueued: Floats | None  # each member's time from end to end with no waiting; None if never measured
    spread: TimeDistribution | None = None
    unbounded: Notice | None = None  # why there is no upper end for a load past the peak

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
            basis="curve",
        )

    def _predict(self, scenario: Scenario, percentiles: Sequence[float], bounds: bool) -> Prediction:
        tiers, saved, notes = self._changed(scenario)
        rate, capacities = scenario.rate, _capacities(tiers)
        busiest = max(float(_queues(tier).utilization(rate)[0]) for tier in _by_capacity(tiers))
        servers = _queues(next(tier for tier in tiers if tier.name == self.ranked[0].name)).servers
        known = Prediction(rate, whole_servers(float(servers[0])), True, busiest, None, notices=notes)
        if (tightest := _by_capacity(tiers)[0].name) != self.ranked[0].name:
            known = replace(known, notices=(*notes, Notice.of("bottleneck_moves", name=tightest)))
        total = waits(tiers, np.minimum(rate, answers.FULLEST * capacities), len(capacities))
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

    def to_dict(self) -> Stored:
        return {
            "tiers": [tier.to_dict() for tier in self.tiers],
            "peak_rate": self.peak_rate,
            "unqueued": None if self.unqueued is None else self.unqueued.tolist(),
            "spread": self.spread and self.spread.to_dict(),
            "unbounded": self.unbounded and self.unbounded.to_stored(),
        }

    @classmethod
    def from_dict(cls, stored: Stored) -> Self:
        return cls(
            tuple(Tier.from_dict(tier) for tier in stored["tiers"]),
            float(stored["peak_rate"]),
            None if stored["unqueued"] is None else np.array(stored["unqueued"], np.float64),
            stored["spread"] and TimeDistribution.from_dict(stored["spread"]),
            Notice.from_stored(stored["unbounded"]) if stored["unbounded"] else None,
        )

    def _unbounded(self, rate: float) -> Notice | None:
        if self.unbounded and rate > self.peak_rate:
            return self.unbounded
        unseen = [tier.name for tier in self.tiers if tier.queues is None and tier.weight]
        if not unseen or rate <= _TRUSTED_REACH * self.peak_rate:
            return None
        return Notice.of("unseen_limit_may_fill", names=", ".join(unseen[:5]), reach=_TRUSTED_REACH)

    def _changed(self, scenario: Scenario) -> tuple[list[Tier], float, tuple[Notice, ...]]:
        """The scenario's tiers, the seconds of work that it saves, and what had to be assumed."""
        names, bottleneck = [tier.name for tier in self.tiers], self.ranked[0].name
        for name in (*scenario.station_servers, *scenario.station_speedups):
            if name not in names:
                raise ParameterError(f"There is no station {name!r}. The stations are {', '.join(names)}.")
        counts = ({bottleneck: scenario.servers} if scenario.servers else {}) | dict(scenario.station_servers)
        tiers, notes = [], []
        for tier in self.tiers:
            count = counts.get(tier.name)
            if count and tier.queues is None:
                notes.append(Notice.of("servers_taken_as_enough", name=tier.name, servers=count))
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
