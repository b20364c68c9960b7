"""Reconstructs a log's queues: which structure, on which reading of the log, for one line or several."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.estimators.likelihood.bypass import other_readings, without_bypassing_routes
from opanalysis.fitting.estimators.likelihood.logged_waits import Logged, logged_queue
from opanalysis.fitting.estimators.likelihood.profile_likelihood import NO_QUEUE, Likelihood, Structure
from opanalysis.fitting.estimators.likelihood.residuals import Residuals
from opanalysis.fitting.estimators.likelihood.structure_search import (
    QUEUE_EVIDENCE,
    penalized_gain,
    refine,
    scan,
    survey,
)
from opanalysis.fitting.result import FitOptions
from opanalysis.fitting.samples.request_sample import LEAST_PER_BACKEND, RequestSample
from opanalysis.fitting.samples.trace import Integers, Trace
from opanalysis.models.disciplines import FCFS, Discipline

_MOST_SIZED_APART = 16
_BETTER_READING = 1.05  # readings score different rows, so a small gain proves nothing
_BETTER_SHARED = 1.1  # one queue and several score alike where backends do share one


@dataclass(frozen=True, eq=False)
class Reconstruction:
    sample: RequestSample
    surveyed: Likelihood  # holds every structure that was tried
    likelihood: Likelihood  # holds the finalists
    best: Structure
    queue: Integers | None = None  # each of the pool's rows' own, where there are several
    sizes: tuple[int, ...] = ()  # of the queues, where they differ
    logged: Logged | None = None
    unpinned: Structure | None = None  # what the data would say, where it contradicts --servers

    @property
    def trace(self) -> Trace:
        return self.likelihood.trace

    @property
    def queues(self) -> int:
        return 1 if self.queue is None else int(self.queue.max()) + 1

    @property
    def evidence(self) -> float:
        return penalized_gain(self.likelihood, self.best)

    @property
    def queueing_seen(self) -> bool:
        return bool(self.logged or self.sizes) or self.evidence >= QUEUE_EVIDENCE

    @property
    def discipline(self) -> Discipline:
        return self.best.discipline or FCFS

    @cached_property
    def service(self) -> Floats:
        """In the trace's order. Rounding and misfit can make one negative."""
        if self.logged:
            return self.logged.service
        if self.queue is None or not self.sizes:
            return self.service_under(self.best)
        under = {size: self.service_under(self.best._replace(servers=size)) for size in set(self.sizes)}
        own = np.array(self.sizes)[self.queue[self.trace.rows]]
        return np.select([own == size for size in under], list(under.values()))

    @property
    def outside(self) -> Floats | float:
        return self.logged.outside if self.logged else self.best.outside

    @cached_property
    def wait(self) -> Floats:
        return self.trace.stay - self.service - self.outside

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals.of(self.sample, self.trace, self.service, self.queue)

    def service_under(self, structure: Structure) -> Floats:
        return self.likelihood.times(structure) - structure.outside


def find_queues(sample: RequestSample, options: FitOptions) -> Reconstruction:
    sample = without_bypassing_routes(sample)
    queue = None if options.shared_queue else sample.backends()
    shared = _find(sample, None, options.servers, rough=queue is not None)
    if queue is None or (shared.logged and not shared.residuals.crowd.clear):
        return shared if queue is None else _find(sample, None, options.servers)
    count = int(queue.max()) + 1
    separate = _sized_apart(
        _find(sample, queue, options.servers and max(round(options.servers / count), 1)), options
    )
    if not separate.queueing_seen and not shared.queueing_seen:
        return separate  # which matters only to --servers, and is the cautious choice
    if separate.queueing_seen and not _one_line(shared, separate):
        return separate
    return _find(sample, None, options.servers)


def _find(
    sample: RequestSample, queue: Integers | None, servers: int | None, rough: bool = False
) -> Reconstruction:
    surveyed, best = survey(sample.trace(queue))
    for other in [] if rough else other_readings(sample, surveyed.trace):
        likelihood, rival = survey(other.trace(queue))
        plausible = rival.discipline is FCFS or other.pooled is sample.pooled
        if plausible and likelihood.gain(rival) > _BETTER_READING * surveyed.gain(best) + QUEUE_EVIDENCE:
            sample, surveyed, best = other, likelihood, rival
    found = Reconstruction(sample, surveyed, *((surveyed, best) if rough else refine(surveyed, best)), queue)
    logged = logged_queue(sample, surveyed.trace)
    if logged and servers in (None, logged.servers):
        direct = replace(found, best=Structure(FCFS, logged.servers), logged=logged)
        # The log may show a proxy's queue while a smaller pool hides behind it.
        if not direct.residuals.crowd.clear or found.residuals.crowd.clear:
            return direct
    if servers is None:
        return found
    likelihood, pinned = refine(surveyed, found.best, servers)
    lost = penalized_gain(surveyed, found.best) - penalized_gain(surveyed, pinned)
    contradicted = found.best.servers != servers and lost > 3 * QUEUE_EVIDENCE + 0.02 * found.evidence
    unpinned = (found.best if found.queueing_seen else NO_QUEUE) if contradicted else None
    return Reconstruction(sample, surveyed, likelihood, pinned, queue, unpinned=unpinned)


def _one_line(shared: Reconstruction, separate: Reconstruction) -> bool:
    """Whether the backends share one queue, which then accounts for all the waiting at each."""
    if not shared.queueing_seen:
        return False
    if shared.evidence > _BETTER_SHARED * separate.evidence:
        return True
    total = sum(separate.sizes) or separate.best.servers * separate.queues
    plain = replace(separate, best=separate.best._replace(outside=0.0), logged=None)
    waits = [float(each.wait[each.trace.scored].mean()) for each in (shared, plain)]
    return shared.best.servers == total and waits[0] > 0.95 * waits[1]


def _sized_apart(found: Reconstruction, options: FitOptions) -> Reconstruction:
    """Give each queue a size of its own, where one size does not fit all."""
    if found.queue is None or options.servers or found.queues > _MOST_SIZED_APART:
        return found
    trace, queue = found.trace, found.queue[found.trace.rows]
    like, sizes, gained = Structure(FCFS, blur=found.best.blur), [], 0.0
    if found.evidence >= QUEUE_EVIDENCE and not found.residuals.crowd.clear:
        like = found.best
    for part in (trace[queue == at] for at in range(found.queues)):
        if part.scored.sum() < LEAST_PER_BACKEND:
            return found
        likelihood = Likelihood(part)
        own = scan(likelihood, like)
        better = likelihood.gain(own) - likelihood.gain(found.best)
        sizes.append(own.servers if better > QUEUE_EVIDENCE else found.best.servers)
        gained += max(likelihood.gain(own), 0) if better > QUEUE_EVIDENCE else likelihood.gain(found.best)
    if len(set(sizes)) == 1 or gained < max(found.evidence, 0) + 2 * QUEUE_EVIDENCE:
        return found
    return replace(found, best=like._replace(servers=found.best.servers), sizes=tuple(sizes), logged=None)
