"""Signs in a log that an open, steady, patient queue is the wrong model."""

import numpy as np

from collectors.tables import Floats, Outcome
from opanalysis.fitting.finding import Finding
from opanalysis.fitting.residuals import Effect
from opanalysis.fitting.trace import BLOCKS, Mask, Pool, Trace
from opanalysis.models.kernels import fcfs_ends, ps_ends
from opanalysis.units import format_seconds

NOTABLE_SHARE = 0.005
_ENDINGS = {
    Outcome.TIMED_OUT: "timed out, so the slowest times are cut short",
    Outcome.REJECTED: "were rejected without being served",
    Outcome.ABANDONED: "were given up by the client",
}


def timed_out(pool: Pool) -> Mask:
    """By their status, or by ending at one and the same longest time without a good one."""
    cut = pool.ended(Outcome.TIMED_OUT)
    stay = pool.stay[pool.pooled]
    if len(stay) < 100:
        return cut
    limit = float(np.partition(stay, -5)[-5])
    band = max(2 * pool.tick, 0.003 * limit)
    at_limit = pool.pooled & (np.abs(pool.stay - limit) <= band)
    below = np.count_nonzero((stay < limit - band) & (stay > limit - 3 * band))
    if (
        limit > 3 * np.median(stay)
        and at_limit.sum() >= max(20, 4 * below)
        and np.sum(stay > limit / 2) > at_limit.sum()
    ):
        return cut | (at_limit & ~pool.ended(Outcome.SERVED))
    return cut


def lost_requests(pool: Pool) -> list[str]:
    """A warning for each way of ending unserved that is common enough to matter."""
    shares = {outcome: pool.ended(outcome) for outcome in _ENDINGS} | {Outcome.TIMED_OUT: timed_out(pool)}
    return [
        f"{rows.mean():.1%} of requests {_ENDINGS[outcome]}. The log then looks faster than its load would "
        "make it; predictions are for a system that serves everyone."
        for outcome, rows in shares.items()
        if rows.sum() > max(NOTABLE_SHARE * len(rows), 2)
    ]


def rejected_by_queue(found: Finding) -> bool:
    """Whether rejections come when the pool is crowded, and not from a rate limit or a rule."""
    pool = found.pool
    entered, left = np.sort(pool.entered[pool.pooled]), np.sort((pool.entered + pool.stay)[pool.pooled])
    met = [
        np.mean(np.searchsorted(entered, instants) - np.searchsorted(left, instants))
        for instants in (pool.entered[pool.turned_away] - pool.tick / 2, entered - pool.tick / 2)
    ]
    return bool(met[0] > met[1] + 0.5 and met[0] > 0.8 * found.best.servers * found.queues)


def overload(found: Finding, variability: float) -> str | None:
    """A backlog that climbed further than chance takes even a full queue."""
    trace = found.trace
    crowd = trace.crowd(found.best.outside)
    top, servers = int(crowd.argmax()), max(found.sizes, default=found.best.servers)
    calm = np.flatnonzero(crowd[:top] <= servers)
    climb = top - (int(calm[-1]) if len(calm) else 0)
    variability = max(variability, 1.0)
    if climb < 60 * variability or crowd[top] - servers < max(
        3 * np.sqrt(climb * variability), 20 * variability
    ):
        return None
    seconds, longest = trace.arrival[top] - trace.arrival[top - climb], float(found.wait.max())
    return (
        f"The system was overloaded: for {format_seconds(seconds)} requests came faster than it could finish "
        f"them, and waits grew to {format_seconds(longest)}. The rate in the log is then its capacity, and "
        "the real demand was higher."
    )


def closed_loop(found: Finding) -> bool:
    """Whether clients wait for an answer before they ask again, as a load test's do."""
    pool = found.pool
    trace = found.trace if found.queue is None else pool.trace()
    if (users := pool.requests.population) is not None and np.isfinite(users[trace.rows]).any():
        return bool(np.nanmedian(trace.crowd() / np.maximum(users[trace.rows], 1)) > 0.05)
    if _asks_on_answers(trace):
        return True
    service = np.empty(len(pool.requests))
    service[found.trace.rows] = found.service
    return _crowds_deter(trace) and _slow_answers_deter(trace, service[trace.rows])


def shuffled_waits(found: Finding, random: np.random.Generator, replays: int) -> Floats:
    """Each arrival's mean wait over replays with the service times shuffled."""
    trace, best = found.trace, found.best
    serve = fcfs_ends if best.discipline == "fcfs" else ps_ends
    service, waits = np.maximum(found.service, 0), np.zeros(len(trace))
    for work in (random.permutation(service) for _ in range(replays)):
        waits += (serve(trace.arrival, work, best.servers) - trace.arrival - work) / replays
    return waits


def replay_gap(found: Finding) -> Effect:
    """The logarithm of the log's waits over those of its own arrivals with the service times shuffled."""
    trace, replayed = found.trace, shuffled_waits(found, np.random.default_rng(0), 2)
    sums = [np.bincount(trace.block, each * trace.scored, BLOCKS) for each in (found.wait, replayed)]
    # Waits too short to matter, or for the clock to show, prove nothing.
    floor = (0.005 * found.residuals.mean + trace.tick / 8) * found.residuals.counts
    seen, again = np.maximum(sums, 0) + floor
    error = np.sqrt(((seen / seen.sum() - again / again.sum()) ** 2).sum())
    return Effect(float(np.log(seen.sum() / again.sum())), float(error))


def _asks_on_answers(trace: Trace) -> bool:
    """Nearly every arrival comes at the instant of an end, where chance would put few."""
    ends, reach = trace.end[trace.by_end], 2.5 * trace.tick
    follows = [
        np.mean(np.searchsorted(ends, instants + trace.tick / 2) > np.searchsorted(ends, instants - reach))
        for instants in (trace.arrival, trace.arrival + np.resize(np.arange(4, 21), len(trace)) * trace.tick)
    ]
    return bool(follows[0] > 0.8 and 1 - follows[0] < 0.25 * (1 - follows[1]) - 0.01)


def _crowds_deter(trace: Trace) -> bool:
    """Independent arrivals meet the average crowd. A closed loop's meet less, or always the same."""
    ends, fewer, swing = trace.end[trace.by_end], [], []
    for times in np.array_split(trace.arrival[trace.scored] - trace.tick / 2, BLOCKS):
        if len(times) < 2:
            return False
        even = np.linspace(times[0], times[-1], len(times))
        seen, always = (
            np.searchsorted(trace.arrival, at) - np.searchsorted(ends, at) for at in (times, even)
        )
        fewer.append(seen.mean() < always.mean())
        swing.append(seen.var() / max(seen.mean(), 0.1))
    return bool(np.mean(fewer) > 0.75 or np.median(swing) < 0.1)


def _slow_answers_deter(trace: Trace, service: Floats) -> bool:
    """Paced arrivals also avoid crowds, but take no notice of how long a request's own work was."""
    counts = np.maximum(np.bincount(trace.block), 1)

    def centred(values: Floats) -> Floats:
        return (values - (np.bincount(trace.block, values) / counts)[trace.block]) * trace.scored

    work = centred(np.minimum(service, np.quantile(service, 0.98)))
    already = np.searchsorted(trace.arrival, trace.arrival + 1.5 * trace.tick).astype(np.float64)
    for window in trace.stay.mean() * np.array([1, 3, 10, 30]):
        products = work * centred(
            np.searchsorted(trace.arrival, trace.arrival + window + 2 * trace.tick) - already
        )
        if products.sum() < -4.5 * np.sqrt(products @ products):
            return True
    return False
