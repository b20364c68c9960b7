"""Queueing disciplines: the ways in which servers take the requests before them."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

import numpy as np

from opanalysis.models.erlang import Floats


class Discipline(ABC):
    """The simulator runs these. Their kernels load on first use, since Numba is slow to import."""

    name: ClassVar[Literal["fcfs", "ps"]]
    kendall_suffix: ClassVar[str]

    @abstractmethod
    def ends(self, arrivals: Floats, work: Floats, servers: int, capacity: int | None = None) -> Floats:
        """When each request ends, and NaN for one that finds `capacity` requests inside."""

    @abstractmethod
    def closed_loop(self, thinks: Floats, work: Floats, servers: int, users: int) -> tuple[Floats, Floats]:
        """Arrivals and ends, when each user thinks between an answer and the next request."""

    @abstractmethod
    def delay_factor(self, arrival_scv: float, service_scv: float) -> float:
        """The mean delay in heavy traffic, over that of M/M/m."""

    def lengthened(self, delays: Floats, extra: float) -> Floats:
        """The delays of a fuller queue, longer by `extra` in the mean. Near capacity they are exponential."""
        return self.lengthened_by(delays, -extra * np.log1p(-(np.arange(len(delays)) + 0.5) / len(delays)))

    def lengthened_by(self, delays: Floats, extras: Floats) -> Floats:
        """The delays of a fuller queue, given the further work in it at each rank, from the emptiest up."""
        longer = delays.copy()
        longer[np.argsort(delays)] += extras
        return longer

    def __repr__(self) -> str:
        return self.name


class FirstComeFirstServed(Discipline):
    name, kendall_suffix = "fcfs", ""

    def ends(self, arrivals: Floats, work: Floats, servers: int, capacity: int | None = None) -> Floats:
        from opanalysis.models.kernels import fcfs_bounded_ends

        return fcfs_bounded_ends(arrivals, work, servers, capacity or servers + len(arrivals))

    def closed_loop(self, thinks: Floats, work: Floats, servers: int, users: int) -> tuple[Floats, Floats]:
        from opanalysis.models.kernels import fcfs_closed

        return fcfs_closed(thinks, work, servers, users)

    def delay_factor(self, arrival_scv: float, service_scv: float) -> float:
        return (arrival_scv + service_scv) / 2


class ProcessorSharing(Discipline):
    name, kendall_suffix = "ps", "-PS"

    def ends(self, arrivals: Floats, work: Floats, servers: int, capacity: int | None = None) -> Floats:
        from opanalysis.models.kernels import ps_bounded_ends

        return ps_bounded_ends(arrivals, work, servers, capacity or servers + len(arrivals))

    def closed_loop(self, thinks: Floats, work: Floats, servers: int, users: int) -> tuple[Floats, Floats]:
        from opanalysis.models.kernels import ps_closed

        return ps_closed(thinks, work, servers, users)

    def delay_factor(self, arrival_scv: float, service_scv: float) -> float:
        return (arrival_scv + service_scv) / (1 + service_scv)

    def lengthened_by(self, delays: Floats, extras: Floats) -> Floats:
        """Sharing slows every request in proportion."""
        if not delays.any():
            return super().lengthened_by(delays, extras)
        return delays * (1 + float(extras.mean() / delays.mean()))


FCFS, PS = FirstComeFirstServed(), ProcessorSharing()
DISCIPLINES: dict[str, Discipline] = {each.name: each for each in (FCFS, PS)}
