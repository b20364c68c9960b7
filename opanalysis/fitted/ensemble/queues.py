"""Many candidate queues at once, and the mean wait of each."""

import math
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from collectors.tables import Floats, Rows
from opanalysis.fitted.model import Stored, not_negative

_STORED_KEYS = ("servers", "service", "outside", "arrival_scv", "service_scv", "background", "parts")
_DEVIATES = np.linspace(0, 8, 161)
_NORMAL_BELOW = np.array([(1 + math.erf(deviate / math.sqrt(2))) / 2 for deviate in _DEVIATES])


@dataclass(frozen=True, eq=False)
class Queues:
    """Each column has one entry for each candidate. An `scv` is a variance over a squared mean."""

    servers: Floats  # may be fractional, as a CPU quota is
    service: Floats  # seconds on a server, averaged over all requests
    outside: Floats  # seconds neither on a server nor waiting for one
    arrival_scv: Floats
    service_scv: Floats
    background: Floats  # servers kept busy by other work
    parts: Floats  # the queues among which servers and load are split; the scvs are those of one

    @classmethod
    def of(
        cls,
        servers: Floats | float,
        service: Floats | float,
        outside: Floats | float = 0.0,
        arrival_scv: Floats | float = 1.0,
        service_scv: Floats | float = 1.0,
        background: Floats | float = 0.0,
        parts: Floats | float = 1.0,
    ) -> Self:
        """M/M/m unless told otherwise."""
        columns = np.broadcast_arrays(servers, service, outside, arrival_scv, service_scv, background, parts)
        return cls(*(np.array(column, np.float64).ravel() for column in columns))

    def __len__(self) -> int:
        return len(self.servers)

    def __getitem__(self, rows: Rows) -> Self:
        return type(self)(*(column[rows] for column in self._columns()))

    def one(self, row: int) -> Self:
        return self[row : row + 1]

    def with_servers(self, servers: float) -> Self:
        return replace(
            self, servers=np.full(len(self), float(servers)), parts=np.minimum(self.parts, servers)
        )

    def with_capacity(self, capacity: Floats, rate: float) -> Self:
        """The same times when idle and at that rate, on the way to another limit."""
        service = (self.servers - self.background) / capacity
        moved = replace(self, service=service, outside=self.unqueued - service)
        at = np.minimum(rate, 0.9 * np.minimum(capacity, self.capacity))
        return moved.slowed(1.0, np.clip(self.waits(at) / np.maximum(moved.waits(at), 1e-300), 0.1, 10))

    def slowed(self, unqueued: Floats | float, waits: Floats) -> Self:
        """With about those multiples of the time without waiting, and of the waits."""
        variability = self.variability * waits
        arrival_scv = np.minimum(self.arrival_scv, variability)
        return replace(
            self,
            outside=self.unqueued * unqueued - self.service,
            arrival_scv=arrival_scv,
            service_scv=2 * variability - arrival_scv,
        )

    def split(self, parts: int) -> Self:
        """The same servers behind `parts` queues. Steady arrivals show a balancer that rotates."""
        rotates = (self.parts > 1) & (self.arrival_scv < 1)
        ratio = self.parts / np.minimum(parts, np.ceil(self.servers))
        arrival_scv = np.where(rotates, self.arrival_scv * ratio, 1 + (self.arrival_scv - 1) * ratio)
        return replace(self, parts=self.parts / ratio, arrival_scv=arrival_scv)

    @property
    def unqueued(self) -> Floats:
        """The response time of a request that does not wait."""
        return self.service + self.outside

    @property
    def variability(self) -> Floats:
        """The wait near capacity, over that of M/M/m."""
        return (self.arrival_scv + self.service_scv) / 2

    @property
    def capacity(self) -> Floats:
        return np.maximum(self.servers - self.background, 0) / self.service

    def utilization(self, rate: Floats | float, size: Floats | float = 1.0) -> Floats:
        return (self.background + rate * self.service) / (self.servers * size)

    def wait_chance(self, utilization: Floats, size: Floats | float = 1.0) -> Floats:
        """The chance of waiting: Erlang C with Hayward's peakedness, and the rest of one's burst as load."""
        servers = self.servers * size / self.parts
        company = np.maximum(self.arrival_scv - 1, 0) / 2
        peakedness = np.maximum(1 + (self.arrival_scv - 1) / (1.3 + 0.7 * self.service_scv**0.5), 0.3)
        pool = np.maximum((servers + company / 2) / peakedness, np.minimum(servers, 1))
        return _erlang_c(pool, 1 - (1 - utilization) * servers / (servers + company))

    def wait_if_waiting(self, utilization: Floats, size: Floats | float = 1.0) -> Floats:
        """The Allen-Cunneen wait, with Kimura's correction for many servers. Needs utilization below 1."""
        servers = self.servers * size / self.parts
        pooling = np.maximum(1 - 1 / servers, 0) * (np.sqrt(4 + 5 * servers) - 2) / 16
        pooling /= np.maximum(self.arrival_scv, 1)
        steadier = 1 + np.minimum(pooling * (1 - utilization) / np.maximum(utilization, 1e-9), 1)
        correction = self.service_scv + (1 - self.service_scv) / steadier
        wait: Floats = self.variability / correction * self.service / (servers * (1 - utilization))
        return wait

    def waits(self, rate: Floats | float) -> Floats:
        """Mean waits in the steady state: infinite in overload."""
        utilization = self.utilization(rate)
        stable = np.where(utilization < 1, utilization, 0.5)
        return np.where(utilization < 1, self.wait_chance(stable) * self.wait_if_waiting(stable), np.inf)

    def waits_during(self, rate: Floats, size: Floats, count: Floats) -> Floats:
        """Mean waits of each candidate (row) in blocks of `count` requests (columns)."""
        busy = self._busy_during(rate, size, count)
        return (self.wait_chance(busy, size[:, None]) * self.wait_if_waiting(busy, size[:, None])).T

    def noise_during(self, rate: Floats, size: Floats, count: Floats) -> Floats:
        """The standard deviation of a block's mean response time. Waits come in runs, so they add most."""
        busy, size = self._busy_during(rate, size, count), size[:, None]
        waiting = self.wait_if_waiting(busy, size) * np.sqrt(self.wait_chance(busy, size)) / (1 - busy)
        own = np.hypot(self.service * np.sqrt(self.service_scv), 0.1 * self.unqueued)
        steady = np.hypot(own + 0.7 * waiting, 1.2 * waiting) / np.sqrt(count[:, None])
        # Near capacity a block is too short for the swings that the steady state would have.
        most = 0.4 * (self.unqueued + self.waits_during(rate, size[:, 0], count).T)
        noise: Floats = steady / np.hypot(1, steady / most)
        return noise.T

    def to_dict(self) -> Stored:
        return {key: column.tolist() for key, column in zip(_STORED_KEYS, self._columns(), strict=True)}

    @classmethod
    def from_dict(cls, stored: Stored) -> Self:
        queues = cls.of(*(np.array(stored[key], np.float64) for key in _STORED_KEYS))
        not_negative(np.min(replace(queues, outside=queues.service)._columns()))
        return queues

    def _columns(self) -> list[Floats]:
        return [getattr(self, column.name) for column in fields(self)]

    def _busy_during(self, rate: Floats, size: Floats, count: Floats) -> Floats:
        # A block is too short for the queue of a utilization nearer 1 than this to build up.
        most = np.maximum(1 - 1 / np.sqrt(count), 0.9)
        return np.minimum(self.utilization(rate[:, None], size[:, None]), most[:, None])


def _erlang_c(servers: Floats, utilization: Floats) -> Floats:
    """Erlang C to about 1% for any real number of servers, by the normal expansion of the Poisson sum."""
    busy = np.clip(utilization, 1e-12, 1)
    deviate = np.sqrt(np.clip(-2 * servers * (1 - busy + np.log(busy)), 0, 1000))
    ratio = np.interp(deviate, _DEVIATES, _NORMAL_BELOW) * np.exp(deviate**2 / 2) * math.sqrt(2 * math.pi)
    inverse_loss = ratio * np.sqrt(servers) * (1 + 1 / (12 * servers)) + 2 / 3 * (1 - 0.12 / np.sqrt(servers))
    return np.where(servers > 1, 1 / (busy + (1 - busy) * inverse_loss), busy ** np.minimum(servers, 1))
