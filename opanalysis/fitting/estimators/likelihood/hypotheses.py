"""Builds the hypotheses of a replay from a reconstructed queue."""

from dataclasses import replace

import numpy as np

from collectors.tables import Floats, Outcome
from opanalysis.fitted.replay.arrivals import Arrivals
from opanalysis.fitted.replay.hypothesis import Balancing, Hypothesis, Mix, Queue
from opanalysis.fitting.estimators.likelihood.balancer import detect_balancing
from opanalysis.fitting.estimators.likelihood.profile_likelihood import Structure
from opanalysis.fitting.estimators.likelihood.reconstruction import Reconstruction
from opanalysis.fitting.estimators.likelihood.structure_search import rivals
from opanalysis.fitting.estimators.likelihood.symptoms import rejected_by_queue
from opanalysis.fitting.samples.arrival_pattern import observed_arrivals
from opanalysis.models.disciplines import FCFS


class HypothesisBuilder:
    def __init__(
        self, found: Reconstruction, peak_seconds: float, pinned_service: float | None, *, closed: bool
    ) -> None:
        """A closed loop's arrivals are replaced by those of independent users."""
        self.pinned_service = pinned_service
        self.found, self.sample = found, found.sample
        if self.sample.turned_away.any() and not rejected_by_queue(found):
            self.sample = replace(self.sample, turned_away=np.zeros_like(self.sample.turned_away))
        # A rate is a mean over the peak's window, so swings much quicker than that are part of the pattern.
        shortest_step = min(peak_seconds / 3, max(30.0, 300 * found.residuals.mean))
        self.arrivals = (
            Arrivals()
            if closed
            else observed_arrivals(self.sample.arrivals(), self.sample.tick, shortest_step)
        )
        self.balancing = self._balancing()

    def best(self) -> Hypothesis:
        found = self.found
        return self._hypothesis(found.best, found.service, found.outside, 1.0)

    def others(self) -> list[Hypothesis]:
        found = self.found
        if found.logged or found.sizes:
            return []
        weights = rivals(found.likelihood, found.best)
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
        if self.found.queue is not None:
            service = (
                service
                / np.array([each.slowness for each in queues])[self.found.queue[self.found.trace.rows]]
            )
        discipline = structure.discipline or FCFS
        return Hypothesis(
            discipline, queues, self._mix(service, outside), self.arrivals, self.balancing, weight
        )

    def _mix(self, service: Floats, outside: Floats | float) -> Mix:
        sample, trace = self.sample, self.found.trace
        # One that gave up while it waited shows nothing of its service time.
        told = ~(sample.ended(Outcome.TIMED_OUT, Outcome.ABANDONED)[trace.rows] & (service <= trace.tick))
        usable = told & sample.inner[trace.rows]
        mean = max(float(service[usable].mean()), trace.tick / 100)
        service = np.maximum(service, 0) + 1e-9
        wanted = self.pinned_service or mean
        service *= wanted / service[usable].mean()
        by_row, away = np.full(len(sample.requests), np.nan), np.zeros(len(sample.requests))
        by_row[trace.rows[told]] = service[told]
        away[trace.rows] = outside + max(mean - wanted, 0)
        return sample.mix(by_row, away)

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
        whole = self.sample.trace()
        return detect_balancing(whole.arrival, whole.end, self.found.queue[whole.rows], whole.tick)
