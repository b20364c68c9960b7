"""From a pool's requests to its queues: which structure, on which reading of the log, and since when."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.bypass import other_readings, without_bypassing_routes
from opanalysis.fitting.likelihood import Judge, Structure
from opanalysis.fitting.logged import Logged, logged_queue
from opanalysis.fitting.residuals import Residuals
from opanalysis.fitting.result import FitOptions
from opanalysis.fitting.search import ENOUGH, merit, refine, scan, survey
from opanalysis.fitting.trace import Integers, Pool, Trace

_LEAST_PER_BACKEND = 30
_MOST_SIZED_APART = 16


@dataclass(frozen=True, eq=False)
class Finding:
    pool: Pool
    surveyed: Judge  # holds every structure that was tried
    judge: Judge  # holds the finalists
    best: Structure
    queue: Integers | None = None  # each of the pool's rows' own, where there are several
    sizes: tuple[int, ...] = ()  # of the queues, where they differ
    logged: Logged | None = None
    unpinned: Structure | None = None  # what the data would say, where it contradicts --servers

    @property
    def trace(self) -> Trace:
        return self.judge.trace

    @property
    def queues(self) -> int:
        return 1 if self.queue is None else int(self.queue.max()) + 1

    @property
    def evidence(self) -> float:
        return merit(self.judge, self.best)

    @property
    def queueing_seen(self) -> bool:
        return bool(self.logged or self.sizes) or self.evidence >= ENOUGH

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
        return Residuals.of(self.pool, self.trace, self.service, self.queue)

    def service_under(self, structure: Structure) -> Floats:
        return self.judge.times(structure) - structure.outside


def find_queues(pool: Pool, options: FitOptions) -> Finding:
    pool = without_bypassing_routes(pool)
    queue = None if options.shared_queue else backends(pool)
    shared = _find(pool, None, options.servers, rough=queue is not None)
    if queue is None or (shared.logged and not shared.residuals.crowd.clear):
        return shared if queue is None else _find(pool, None, options.servers)
    count = int(queue.max()) + 1
    separate = _sized_apart(
        _find(pool, queue, options.servers and max(round(options.servers / count), 1)), options
    )
    if not separate.queueing_seen and not shared.queueing_seen:
        return separate  # which matters only to --servers, and is the cautious choice
    if separate.queueing_seen and not _one_line(shared, separate):
        return separate
    return _find(pool, None, options.servers)


def backends(pool: Pool) -> Integers | None:
    """Each row's backend, numbered from 0. The odd ones, such as retries, go with the largest."""
    labels = pool.requests.backend
    if labels is None:
        return None
    counts = labels[pool.pooled].counts()
    regular = np.flatnonzero(counts >= max(_LEAST_PER_BACKEND, counts.max(initial=0) / 50))
    if len(regular) < 2 or counts[regular].sum() < 0.9 * pool.pooled.sum():
        return None
    lookup = np.zeros(len(counts) + 1, np.int64)
    lookup[sorted(regular, key=lambda at: (-counts[at], labels.names[at]))] = np.arange(len(regular))
    return lookup[labels.codes]


def _find(pool: Pool, queue: Integers | None, servers: int | None, rough: bool = False) -> Finding:
    surveyed, best = survey(pool.trace(queue))
    for other in [] if rough else other_readings(pool, surveyed.trace):
        judge, rival = survey(other.trace(queue))
        plausible = rival.discipline == "fcfs" or other.pooled is pool.pooled
        if plausible and judge.gain(rival) > 1.05 * surveyed.gain(best) + ENOUGH:
            pool, surveyed, best = other, judge, rival
    found = Finding(pool, surveyed, *((surveyed, best) if rough else refine(surveyed, best)), queue)
    logged = logged_queue(pool, surveyed.trace)
    if logged and servers in (None, logged.servers):
        direct = replace(found, best=Structure("fcfs", logged.servers), logged=logged)
        # The log may show a proxy's queue while a smaller pool hides behind it.
        if not direct.residuals.crowd.clear or found.residuals.crowd.clear:
            return direct
    if servers is None:
        return found
    judge, pinned = refine(surveyed, found.best, servers)
    lost = merit(surveyed, found.best) - merit(surveyed, pinned)
    contradicted = found.best.servers != servers and lost > 3 * ENOUGH + 0.02 * found.evidence
    unpinned = (found.best if found.queueing_seen else Structure("none")) if contradicted else None
    return Finding(pool, surveyed, judge, pinned, queue, unpinned=unpinned)


def _one_line(shared: Finding, separate: Finding) -> bool:
    """One line for all backends also looks like a line at each, but then it accounts for all the waiting."""
    if not shared.queueing_seen:
        return False
    if shared.evidence > 1.1 * separate.evidence:
        return True
    total = sum(separate.sizes) or separate.best.servers * separate.queues
    plain = replace(separate, best=separate.best._replace(outside=0.0), logged=None)
    waits = [float(each.wait[each.trace.scored].mean()) for each in (shared, plain)]
    return shared.best.servers == total and waits[0] > 0.95 * waits[1]


def _sized_apart(found: Finding, options: FitOptions) -> Finding:
    """Give each queue a size of its own, where one size does not fit all."""
    if found.queue is None or options.servers or found.queues > _MOST_SIZED_APART:
        return found
    trace, queue = found.trace, found.queue[found.trace.rows]
    like, sizes, gained = Structure("fcfs", blur=found.best.blur), [], 0.0
    if found.evidence >= ENOUGH and not found.residuals.crowd.clear:
        like = found.best
    for part in (trace[queue == at] for at in range(found.queues)):
        if part.scored.sum() < _LEAST_PER_BACKEND:
            return found
        judge = Judge(part)
        own = scan(judge, like)
        better = judge.gain(own) - judge.gain(found.best)
        sizes.append(own.servers if better > ENOUGH else found.best.servers)
        gained += max(judge.gain(own), 0) if better > ENOUGH else judge.gain(found.best)
    if len(set(sizes)) == 1 or gained < max(found.evidence, 0) + 2 * ENOUGH:
        return found
    return replace(found, best=like._replace(servers=found.best.servers), sizes=tuple(sizes), logged=None)
