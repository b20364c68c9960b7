"""What is found out about a station."""

from dataclasses import dataclass

from collectors.tables import Floats
from opanalysis.episodes.episode import Episode
from opanalysis.fitting.result import Fit
from opanalysis.laws.timeline import Peak


@dataclass(frozen=True, eq=False)
class ReplicaCounts:
    """How many replicas served in the interval from each `start`: a fraction where one came or went."""

    start: Floats
    count: Floats


@dataclass(frozen=True)
class PoolFit:
    """One of several separate pools. Its model counts only its own requests."""

    name: str
    fit: Fit
    share: float  # its own peak rate over the station's
    backends: tuple[str, ...] = ()

    @property
    def total_capacity(self) -> float | None:
        """The station's rate at which this pool fills."""
        capacity = self.fit.model.summary.capacity
        return capacity.value / self.share if capacity else None


@dataclass(frozen=True)
class Assessment:
    """The fit's notices include those about the episodes, replicas and pools."""

    fit: Fit
    peak: Peak | None  # of real demand
    episodes: tuple[Episode, ...] = ()  # in order of start
    replicas: ReplicaCounts | None = None
    pools: tuple[PoolFit, ...] = ()  # the first to fill comes first; empty for a single pool
