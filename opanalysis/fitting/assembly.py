"""Builds hypotheses from a finding."""

from dataclasses import replace

import numpy as np

from collectors.tables import Floats, Outcome
from opanalysis.fitting.arrivals import Arrivals
from opanalysis.fitting.balancing import detect_balancing
from opanalysis.fitting.finding import Finding
from opanalysis.fitting.hypothesis import Balancing, Discipline, Hypothesis, Mix, Queue
from opanalysis.fitting.likelihood import Structure
from opanalysis.fitting.search import rivals
from opanalysis.fitting.symptoms import rejected_by_queue


class Assembly:
    def __init__(self, found: Finding, peak_seconds: float) -> None:
        self.found, self.pool = found, found.pool
        if self.pool.turned_away.any() and not rejected_by_queue(found):
            self.pool = replace(self.pool, turned_away=np.zeros_like(self.pool.turned_away))
        # A rate is a mean over the peak's window, so swings much quicker than that are part of the pattern.
        shortest_step = min(peak_seconds / 3, max(30.0, 300 * found.residuals.mean))
        self.arrivals = Arrivals.observed(self.pool.arrivals(), self.pool.tick, shortest_step)
        self.balancing = self._balancing()
        self.scale: Floats | float = 1.0  # of each service time in the trace
        self.pinned_service: float | None = None

    def best(self) -> Hypothesis:
        found = self.found
        return self._hypothesis(found.best, found.service, found.outside, 1.0)

    def others(self) -> list[Hypothesis]:
        found = self.found
        if found.logged or found.sizes:
            return []
        weights = rivals(found.judge, found.best)
        if not found.queueing_seen:
            # Nothing shows how much of the time that every request takes is spent on a server.
            floor = float(np.quantile(found.service[found.trace.scored], 0.005))
            weights[found.best._replace(outside=min(floor, 0.5 * found.residuals.mean))] = 0.25
        return [
            self._hypothesis(each, found.service_under(each), each.outside, weight)
            for each, weight in weights.items()
            if each != found.best
        ]

    def _hypothesis(
        self, structure: Structure, service: Floats, outside: Floats | float, weight: float
    ) -> Hypothesis:
        queues = self._queues(structure.servers)
        service = service * self.scale
        if self.found.queue is not None:
            service = (
                service
                / np.array([each.slowness for each in queues])[self.found.queue[self.found.trace.rows]]
            )
        discipline: Discipline = "ps" if structure.discipline == "ps" else "fcfs"
        return Hypothesis(
            discipline, queues, self._mix(service, outside), self.arrivals, self.balancing, weight
        )

    def _mix(self, service: Floats, outside: Floats | float) -> Mix:
        pool, trace = self.pool, self.found.trace
        # One that gave up while it waited shows nothing of its service time.
        told = ~(pool.ended(Outcome.TIMED_OUT, Outcome.ABANDONED)[trace.rows] & (service <= trace.tick))
        usable = told & pool.inner[trace.rows]
        mean = max(float(service[usable].mean()), trace.tick / 100)
        service = np.maximum(service, 0) + 1e-9
        wanted = self.pinned_service or mean
        service *= wanted / service[usable].mean()
        by_row, away = np.full(len(pool.requests), np.nan), np.zeros(len(pool.requests))
        by_row[trace.rows[told]] = service[told]
        away[trace.rows] = outside + max(mean - wanted, 0)
        return pool.mix(by_row, away)

    def _queues(self, servers: int) -> tuple[Queue, ...]:
        found = self.found
        if found.queue is None:
            return (Queue(servers),)
        queue, service = found.queue[found.trace.rows], found.service
        counts = np.maximum(np.bincount(queue, minlength=found.queues), 1)
        shares, slowness = (
            counts / counts.sum(),
            np.bincount(queue, service, found.queues) / counts / service.mean(),
        )
        # Differences that chance explains would make the luckiest queue set the capacity.
        if (np.abs(counts - counts.mean()) < np.maximum(4 * np.sqrt(counts.mean()), 0.02 * counts)).all():
            shares = np.full(found.queues, 1 / found.queues)
        chance = np.maximum(4 * service.std() / service.mean() / np.sqrt(counts), 0.03)
        if (np.abs(slowness - 1) < chance).all() or self.balancing == "least connections":
            slowness = np.ones(found.queues)
        sizes = found.sizes or (servers,) * found.queues
        return tuple(map(Queue, sizes, shares.tolist(), np.maximum(slowness, 1e-3).tolist()))

    def _balancing(self) -> Balancing:
        if self.found.queue is None:
            return "round robin"
        whole = self.pool.trace()
        return detect_balancing(whole.arrival, whole.end, self.found.queue[whole.rows], whole.tick)
