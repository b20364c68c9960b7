"""Separate pools behind one proxy, each of which gets a fixed share of the requests."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from opanalysis.errors import ParameterError
from opanalysis.fitted.fleet_model import scaled
from opanalysis.fitted.model import (
    Estimate,
    Model,
    Prediction,
    Scenario,
    Stored,
    Summary,
    not_negative,
    statistic_name,
)
from opanalysis.fitted.model_registry import from_stored, to_stored

# The percentiles at which each pool's distribution is read, to mix them.
_GRID = (0.1, 2, *range(5, 90, 5), 90, 92.5, 95, 96.5, 98, 99, 99.5, 99.8, 99.9, 99.97, 99.99)


@dataclass(frozen=True)
class Member:
    name: str
    model: Model  # which counts only the pool's own requests
    share: float


@dataclass(frozen=True, eq=False)
class PoolsModel(Model):
    """The first pool is the first to fill. The summary's servers and replicas, and a scenario's, are its."""

    family: ClassVar[str] = "pools"
    supports: ClassVar[frozenset[str]] = frozenset(
        {"servers", "replicas", "queues", "speedup", "station_servers", "station_speedups"}
    )

    pools: tuple[Member, ...]
    peak_rate: float

    @cached_property
    def summary(self) -> Summary:
        first = self.pools[0]
        own = replace(first.model.summary, peak_rate=self.peak_rate, routes={})
        limits = [
            scaled(limit, 1 / each.share) for each in self.pools if (limit := each.model.summary.capacity)
        ]
        if own.capacity is None:
            return own
        high = min(math.inf if each.high is None else each.high for each in limits)
        capacity = Estimate.holding(limits[0].value, min(each.low for each in limits), high)
        return replace(own, capacity=capacity, first_full_pool=first.name)

    def _predict(self, scenario: Scenario, percentiles: Sequence[float], bounds: bool) -> Prediction:
        names = [each.name for each in self.pools]
        for name in {*scenario.station_servers, *scenario.station_speedups} - set(names):
            raise ParameterError(f"There is no pool {name!r}. The pools are {', '.join(names)}.")
        grid = sorted({*_GRID, *percentiles}) if len(percentiles) else []
        parts = [
            each.model.predict(self.scenario_of(each, scenario), grid, bounds=bounds) for each in self.pools
        ]
        shares, stable = [each.share for each in self.pools], [part.stable for part in parts]
        return Prediction(
            scenario.rate,
            parts[0].servers,
            False if False in stable else None if None in stable else True,
            max((part.utilization for part in parts if part.utilization is not None), default=None),
            _mixed([part.response for part in parts], shares, grid, percentiles),
            _mixed([part.wait for part in parts], shares, grid, percentiles),
            backlog_growth=sum(part.backlog_growth or 0 for part in parts) or None,
            notices=tuple(
                notice.about(name) for name, part in zip(names, parts, strict=True) for notice in part.notices
            ),
        )

    def to_dict(self) -> Stored:
        pools = [
            {"name": each.name, "model": to_stored(each.model), "share": each.share} for each in self.pools
        ]
        return {"pools": pools, "peak_rate": self.peak_rate}

    @classmethod
    def from_dict(cls, stored: Stored) -> Self:
        pools = tuple(
            Member(str(each["name"]), from_stored(each["model"]), float(each["share"]))
            for each in stored["pools"]
        )
        if not min(each.share for each in pools) > 0:
            raise ValueError("one of its pools gets no requests")
        return cls(pools, not_negative(stored["peak_rate"]))

    def scenario_of(self, pool: Member, scenario: Scenario) -> Scenario:
        own = scenario if pool is self.pools[0] else Scenario(scenario.rate)
        return Scenario(
            scenario.rate * pool.share,
            scenario.station_servers.get(pool.name, own.servers),
            scenario.speedup * scenario.station_speedups.get(pool.name, 1.0),
            queues=own.queues,
            replicas=own.replicas,
        )


def _mixed(
    parts: Sequence[Mapping[str, Estimate] | None],
    shares: Sequence[float],
    grid: Sequence[float],
    percentiles: Sequence[float],
) -> dict[str, Estimate] | None:
    """The statistics of all requests together, and the same of the pools' low and of their high ends."""
    known = [part for part in parts if part]
    if len(known) < len(parts):
        return None
    grid = [percent for percent in grid if all(statistic_name(percent) in part for part in known)]
    percentiles = [percent for percent in percentiles if percent in grid]
    ends = []
    for end in ("value", "low", "high"):
        names = ["mean", *map(statistic_name, grid)]
        table = np.array([[getattr(part[name], end) for name in names] for part in known], np.float64)
        found = [np.average(table[:, 0], weights=shares)]
        if percentiles:
            rising, times = np.maximum.accumulate(table[:, 1:], axis=1), np.unique(table[:, 1:])
            below = np.average([np.interp(times, row, grid, 0, 100) for row in rising], 0, shares)
            found += list(np.interp(percentiles, below, times))
        ends.append([math.inf] * len(found) if np.isnan(table).any() else list(map(float, found)))
    names = ["mean", *map(statistic_name, percentiles)]
    return {name: Estimate.holding(*each) for name, *each in zip(names, *ends, strict=True)}
