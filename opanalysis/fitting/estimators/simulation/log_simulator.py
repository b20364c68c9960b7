"""Simulates a queue under the log's own counts, with service times tuned to give the log's durations."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.replay.hypothesis import Balancing
from opanalysis.fitting.estimators.simulation.coarse_log import CoarseLog
from opanalysis.fitting.estimators.simulation.summary_statistics import Lines, SummaryStatistics
from opanalysis.fitting.estimators.simulation.traffic import PACED
from opanalysis.fitting.samples.trace import Integers
from opanalysis.models.balanced_queues import assigned_ends, balanced_ends
from opanalysis.models.disciplines import FCFS, Discipline

_EDGES = np.array([0, 0.04, 0.25, 0.6, 0.85, 0.96, 0.992, 1])  # of the shares of requests tuned apart
_MOST_ROUNDS = 8


class QueueSpec(NamedTuple):
    discipline: Discipline
    servers: int | None  # in each queue; None is no limit
    batch: float = 1.0
    balancing: Balancing | None = None  # None is one queue for all backends
    apart: bool = False  # each server has a queue of its own, drawn by chance and not logged


@dataclass(frozen=True, eq=False)
class SimulatedLog:
    service: Floats  # sorted
    marks: Floats
    simulations: int
    distance: float


class _Draw(NamedTuple):
    arrivals: Floats
    ranks: Integers  # which service time each request gets
    backend: Integers  # by chance
    lot: Floats  # from 0 to 1, to pick among servers that are apart


class LogSimulator:
    """Simulates and caches guesses, with common random numbers so that luck does not separate them."""

    def __init__(self, log: CoarseLog) -> None:
        self.log = log
        self.statistics = SummaryStatistics(log.lines, ordered=log.order is not None)
        self.tried: dict[QueueSpec, SimulatedLog] = {}
        self._stays = np.sort(log.lines.stay)
        count = len(self._stays)
        self._cuts = np.unique((_EDGES[:-1] * count).astype(np.intp))
        self._middles = (self._cuts + np.r_[self._cuts[1:], count]) / 2
        self._shares = np.diff(np.r_[self._cuts, count]) / count
        self._wanted = self._levels(self._stays)
        self._draws: dict[tuple[float, int], _Draw] = {}
        busiest = np.quantile(log.traffic.around(5 * log.traffic.cell)[log.traffic.place], 0.95)
        self.busy_rate = max(float(busiest), 1e-9) / log.step
        self._swings = False
        error = 3 * log.traffic.dispersion(log.traffic.cell)[1]
        self.dispersion = self._unevenness(1.0)  # 1 for independent arrivals
        self._swings, self._paced = self.dispersion > 1 + error, self.dispersion < min(0.5, 1 - error)
        self._draws.clear()

    def queues(self, spec: QueueSpec) -> int:
        return self.log.backends if spec.balancing else 1

    def distance(self, spec: QueueSpec, simulations: int = 1) -> float:
        known = self.tried.get(spec)
        if known is None or known.simulations < simulations:
            self.tried[spec] = known = self._simulated_log(spec, simulations)
        return known.distance

    def lines(self, spec: QueueSpec, service: Floats, seed: int = 0) -> Lines:
        return self.log.as_logged(*self._simulate(spec, service, seed))

    @cached_property
    def batch_sizes(self) -> list[float]:
        """The mean batch sizes worth trying: uneven counts may come from batches, or from slower swings."""
        if not self._swings:
            return [1.0, PACED] if self._paced else [1.0]
        batch = (self.dispersion + 1) / 2
        for _ in range(2):
            batch = max(batch * min(self._unevenness(batch) ** 0.8, 2), 1.05)
        return [batch, 1.0] if batch < 2 else [batch, batch * 0.75, batch * 1.3, 1.0]

    def _unevenness(self, batch: float) -> float:
        """The dispersion of the log's counts over that of such batches, seen through the same clock."""
        traffic = self.log.traffic
        runs = [self.lines(QueueSpec(FCFS, None, batch), self._stays, seed) for seed in range(2)]
        simulated = float(np.mean([lines.traffic.dispersion(traffic.cell)[0] for lines in runs]))
        return traffic.dispersion(traffic.cell)[0] / max(simulated, 1e-3)

    def _simulated_log(self, spec: QueueSpec, simulations: int) -> SimulatedLog:
        service = self.log.service if self.log.service is not None else self._tuned(spec, simulations)
        runs = [self.lines(spec, service, seed) for seed in range(simulations)]
        marks = np.mean([self.statistics.by_step(lines).sum(axis=1) for lines in runs], axis=0)
        # Where no service times give the log's durations, the guess is wrong however good its marks.
        miss = np.mean([self._levels(np.sort(lines.stay)) for lines in runs], axis=0) - self._wanted
        misfit = (max(abs(float(self._shares @ miss)) - 0.02, 0) / 0.02) ** 2
        return SimulatedLog(
            service, marks, simulations, self.statistics.distance(marks, simulations) + misfit
        )

    def _tuned(self, spec: QueueSpec, simulations: int) -> Floats:
        """Stretch the service times, share by share, until the simulated durations match the logged ones."""
        if spec.servers is None:
            return self._stays
        service = self._starting_service(spec)
        room = spec.servers * self.queues(spec) / self.busy_rate
        for round_ in range(_MOST_ROUNDS):
            stays = np.concatenate([self._simulate(spec, service, seed)[1] for seed in range(simulations)])
            miss = self._wanted - self._levels(np.sort(stays)[simulations // 2 :: simulations])
            overall = float(self._shares @ miss)
            # Waiting magnifies any change of the mean, and more so near capacity.
            waiting = max(1 - service.mean() / stays.mean(), 0)
            gain = 1 + waiting * (np.sqrt(spec.servers) + 1) / 2 / max(1 - service.mean() / room, 0.15) ** 0.5
            shape = np.interp(np.arange(len(service)), self._middles, np.clip(miss - overall, -0.4, 0.4))
            change = (overall + (1 - waiting) * np.average(shape, weights=service)) / gain
            mean = service.mean() * np.exp(np.clip(change, -0.3, 0.3))
            service = np.sort(service * np.exp(shape), kind="stable")
            service *= mean / service.mean()
            if round_ and abs(overall) < 0.003 and np.abs(miss[:-1]).max() < 0.015:
                break
        return service

    def _starting_service(self, spec: QueueSpec) -> Floats:
        assert spec.servers is not None
        servers = spec.servers * self.queues(spec)

        def remoteness(other: QueueSpec) -> float:
            ratio = (other.servers or 1e6) * self.queues(other) / servers
            return abs(float(np.log(ratio))) + 0.1 * (other._replace(servers=spec.servers) != spec)

        alike = [other for other in self.tried if other.discipline == spec.discipline]
        service = self.tried[min(alike, key=remoteness)].service if alike else self._stays
        return service * min(1.0, 0.8 * servers / self.busy_rate / service.mean())

    def _levels(self, ordered: Floats) -> Floats:
        means: Floats = np.add.reduceat(ordered, self._cuts) / (self._shares * len(ordered))
        return np.log(means + self.log.tick + 0.05 * float(self._stays.mean()))

    def _simulate(self, spec: QueueSpec, service: Floats, seed: int) -> tuple[Floats, Floats, Integers]:
        """In order of arrival: the instants, the stays and the backends."""
        if (spec.batch, seed) not in self._draws:
            random = np.random.default_rng([seed, 7])
            exact = spec.batch == PACED or (spec.batch == 1 and self._swings)
            arrivals = self.log.traffic.instants(spec.batch, random, exact) * self.log.step
            backend = random.integers(self.log.backends, size=len(service))
            ranks = random.permutation(len(service))
            self._draws[spec.batch, seed] = _Draw(arrivals, ranks, backend, random.random(len(service)))
        arrivals, ranks, backend, lot = self._draws[spec.batch, seed]
        work = service[ranks]
        if spec.balancing != "random":
            backend = np.arange(len(work)) % self.log.backends
        if spec.servers is None:
            return arrivals, work, backend
        if spec.apart:
            chosen = (lot * spec.servers).astype(np.int64)
            ends = assigned_ends(arrivals, work, chosen, [1] * spec.servers, spec.discipline, None)
        elif spec.balancing:
            sizes = [spec.servers] * self.log.backends
            ends = assigned_ends(arrivals, work, backend, sizes, spec.discipline, None)
        else:
            ends = balanced_ends(arrivals, work, [spec.servers], spec.discipline, None)
        return arrivals, np.maximum(ends - arrivals, 0), backend
