"""From a request rate to the number of workers that the objective needs."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from opanalysis.fitted.model import Model, Scenario
from opanalysis.models.targets import Target
from opanalysis.whatif.slo import ROUGH, highest_rate

FEWEST = 0.1  # never 0, which would read as "unknown" or "switch it off"
_FALL = 0.85  # a smaller drop is taken for noise


@dataclass(frozen=True)
class Sizing:
    """The highest rate within the objective for a few pool sizes, so that any rate is a look-up."""

    rates: Mapping[int, float]  # by servers, both rising

    @classmethod
    def of(cls, model: Model, servers: int, targets: Sequence[Target]) -> Self | None:
        """None when no number of servers meets the targets."""
        queues = model.summary.queues
        smaller = {queues * max(servers // queues // divisor, 1) for divisor in (2, 4, servers)}
        rates: dict[int, float] = {}
        for count in sorted({servers} | {count for count in smaller if count < servers}):
            rate = highest_rate(model, targets, Scenario(1.0, count), tolerance=ROUGH) or 0.0
            if rate > max(rates.values(), default=0.0):
                rates[count] = rate
        return cls(rates) if rates else None

    def servers_for(self, rate: float) -> float:
        """Safe both for more pods of today's size and for one pool that is resized.

        Above today's size the need grows in proportion, as it does when pods are added. Below it, the
        look-up allows for a small pool having to run emptier than a large one.
        """
        largest = max(self.rates)
        pooled = float(np.interp(rate, [0.0, *self.rates.values()], [0, *self.rates]))
        return max(pooled, largest * rate / self.rates[largest], FEWEST)


class ScaleDownStabilizer:
    """Rises at once. Falls only when the need has been clearly lower for a whole `hold`."""

    def __init__(self, hold: float) -> None:
        self.value: float | None = None
        self._hold = hold
        self._peaks: deque[tuple[float, float]] = deque()  # (time, need), needs falling

    def update(self, need: float, now: float) -> float:
        while self._peaks and (self._peaks[-1][1] <= need):
            self._peaks.pop()
        self._peaks.append((now, need))
        while self._peaks[0][0] < now - self._hold:
            self._peaks.popleft()
        highest = self._peaks[0][1]
        if self.value is None or not _FALL * self.value <= highest <= self.value:
            self.value = highest
        return self.value
