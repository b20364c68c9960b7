"""From a request rate to the servers or replicas that the objective needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from opanalysis.exporter.current_model import CurrentModel
from opanalysis.fitted.model import Scenario
from opanalysis.models.targets import Target
from opanalysis.whatif.slo import ROUGH, highest_rate

_FEWEST = 0.1  # never 0, which would read as "unknown" or "switch it off"


@dataclass(frozen=True)
class Sizing:
    """The highest rate within the objective at a few sizes, so that any rate is a look-up.

    A size counts a fleet's replicas, or else a pool's servers. Where neither is known, today's size is 1.
    """

    rates: Mapping[int, float]  # by size, both rising
    servers_in_unit: float | None
    unit_is_replica: bool

    @classmethod
    def of(cls, current: CurrentModel, targets: Sequence[Target], *, grows_in_place: bool) -> Self | None:
        """None when no size meets the targets.

        A larger pool can run fuller, but more pods of one size cannot. So sizes above today's are tried
        only for a pool that is known to grow in place. Past the largest, the need grows in proportion.
        """
        servers, replicas = current.servers, current.replicas
        if replicas:
            scenarios = {count: Scenario(1.0, replicas=count) for count in _around(replicas, larger=True)}
        elif servers:
            queues = current.model.summary.queues
            counts = (queues * each for each in _around(max(servers // queues, 1), larger=grows_in_place))
            scenarios = {count: Scenario(1.0, count) for count in sorted({servers, *counts})}
        else:
            scenarios = {1: Scenario(1.0)}
        rates: dict[int, float] = {}
        for size, scenario in scenarios.items():
            rate = highest_rate(current.model, targets, scenario, tolerance=ROUGH) or 0.0
            if rate > max(rates.values(), default=0.0):
                rates[size] = rate
        if not rates:
            return None
        return cls(rates, servers / (replicas or servers) if servers else None, bool(replicas or not servers))

    def servers_for(self, rate: float) -> float | None:
        if self.servers_in_unit is None:
            return None
        return max(self._size_for(rate) * self.servers_in_unit, _FEWEST)

    def replicas_for(self, rate: float, servers_now: int | None) -> float:
        """A station that names no replicas counts as one."""
        return max(self._size_for(rate) / (1 if self.unit_is_replica else servers_now or 1), _FEWEST)

    def _size_for(self, rate: float) -> float:
        largest = max(self.rates)
        within = float(np.interp(rate, [0.0, *self.rates.values()], [0, *self.rates]))
        return max(within, largest * rate / self.rates[largest])


def _around(size: int, *, larger: bool) -> list[int]:
    return sorted({1, max(size // 4, 1), max(size // 2, 1), size, *((2 * size, 4 * size) if larger else ())})
