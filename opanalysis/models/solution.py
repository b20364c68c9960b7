"""The steady state of one queue."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from opanalysis.models.distributions import Counts, Times
from opanalysis.models.erlang import Floats
from opanalysis.models.kendall import Queue
from opanalysis.models.results import Result

PERCENTILES = (50, 90, 95, 99)
MEANS = (
    "utilization",
    "throughput",
    "p_empty",
    "p_wait",
    "p_full",
    "p_block",
    "p_abandon",
    "mean_in_system",
    "mean_in_queue",
    "mean_wait_seconds",
    "mean_response_seconds",
)

WaitAndResponse = tuple[Times | None, Times | None]


@dataclass(frozen=True, repr=False, eq=False)
class Solution(Result):
    """What is unknown, or does not exist in overload, is None.

    Times are those of answered requests. `p_block` and `p_abandon` are shares of all arrivals, `p_wait`
    of those let in, and `p_empty` and `p_full` of time. `exact` is about these means and probabilities;
    `exact_spread` is about the distributions `in_system`, `wait` and `response`.
    """

    _queue: Queue | None = None
    stable: bool | None = True
    exact: bool = True
    exact_spread: bool = True
    utilization: float | None = None
    throughput: float | None = None
    p_empty: float | None = None
    p_wait: float | None = None
    p_full: float | None = None
    p_block: float | None = None
    p_abandon: float | None = None
    mean_in_system: float | None = None
    mean_in_queue: float | None = None
    mean_wait_seconds: float | None = None
    mean_response_seconds: float | None = None
    in_system: Counts | None = None
    transition_matrix: Floats | None = None
    slo: dict[str, Any] | None = None
    growth: dict[str, Any] | None = None
    pooling: dict[str, Any] | None = None
    warnings: tuple[str, ...] = ()
    # Put off, since a search for a mean or a loss solves many queues and needs none of their percentiles.
    _find_times: Callable[[], WaitAndResponse] = field(default=lambda: (None, None))

    @cached_property
    def _times(self) -> WaitAndResponse:
        return self._find_times()

    @property
    def wait(self) -> Times | None:
        return self._times[0]

    @property
    def response(self) -> Times | None:
        return self._times[1]

    def to_dict(self) -> dict[str, Any]:
        matrix = None if self.transition_matrix is None else self.transition_matrix.tolist()
        asked = {"transition_matrix": matrix, "slo": self.slo, "growth": self.growth, "pooling": self.pooling}
        return {
            "schema": 1,
            **(self._queue.to_dict() if self._queue else {"model": "birth-death"}),
            "stable": self.stable,
            "exact": self.exact,
            "exact_spread": self.exact_spread,
            **{name: getattr(self, name) for name in MEANS},
            **_spread("wait_seconds", self.wait),
            **_spread("response_seconds", self.response),
            **count_figures(self.in_system, self._queue),
            **{name: answer for name, answer in asked.items() if answer is not None},
            "warnings": list(self.warnings),
        }


def _spread(name: str, law: Counts | Times | None) -> dict[str, Any]:
    percentiles = {f"p{p}_{name}": law.quantile(p / 100) if law else None for p in PERCENTILES}
    return {f"std_{name}": law.std if law else None} | percentiles


def count_figures(counts: Counts | None, queue: Queue | None) -> dict[str, Any]:
    """The spread of the number inside and of the number waiting, and the probability of each state."""
    figures = _spread("in_system", counts) | _spread("in_queue", None)
    if counts and queue:
        servers = queue.servers or len(counts.head)
        figures["std_in_queue"] = counts.beyond(servers)[1]
        figures |= {f"p{p}_in_queue": max(figures[f"p{p}_in_system"] - servers, 0) for p in PERCENTILES}
    first_state, probabilities = counts.listed() if counts else (None, None)
    return figures | {"first_state": first_state, "state_probabilities": probabilities}
