"""Fits a log with whole-second timestamps, by finding the queue whose simulated log looks like it."""

import math
from dataclasses import replace

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.arrivals import Arrivals
from opanalysis.fitting.changes import describe
from opanalysis.fitting.coarse.change import sudden_change
from opanalysis.fitting.coarse.closed import has_few_users, is_too_steady, saturated_service
from opanalysis.fitting.coarse.imitation import Guess, Imitator
from opanalysis.fitting.coarse.log import CoarseLog
from opanalysis.fitting.coarse.search import FINAL_SIMULATIONS, finalists, unlimited, unnamed_queues
from opanalysis.fitting.coarse.traffic import PACED
from opanalysis.fitting.diagnosis import CLOSED_LOOP
from opanalysis.fitting.hypothesis import Hypothesis, Queue
from opanalysis.fitting.replay import Doubt, ReplayModel
from opanalysis.fitting.result import Candidate, Check, Fit, FitOptions
from opanalysis.fitting.trace import Pool
from opanalysis.fitting.unknown import unknown_fit
from opanalysis.laws.measurements import Measurements
from opanalysis.units import format_seconds

_MOST_ROWS = 32_000
_LEAST_ROWS, _LEAST_STEPS = 500, 20
_ENOUGH = 9.0  # the chi-squared by which a queue must beat none
_LEAST_RISE = 2.5  # standard errors; slow spells that ignore the load are no queue
_POOR_FIT = 4.0  # times the usual distance of a right guess
_UNEXPLAINED = "No single queue explains this log's durations, so there is no upper bound above the peak."
_PACED = (
    "Requests arrive more evenly than independent users would, as a load test's do. If clients wait for "
    "an answer before they ask again, use whatif --users and --think."
)
_TOO_STEADY = (
    "The traffic is steadier than that of independent users, as a load test's or a closed loop's is. Without "
    "milliseconds in the log that would pass for more servers than there are, so the capacity is unknown."
)
_UNNAMED = (
    "Servers with a queue each would leave the same log, and have more capacity. The figures are for one "
    "shared queue, and the intervals hold both. Log the backend to settle it."
)
_OVERLOADED = "The system was overloaded: at times requests came faster than it could finish them."


def fit_coarse(measurements: Measurements, options: FitOptions) -> Fit:
    assert measurements.clock is not None
    fit = _fit(measurements, measurements, options, look_for_change=True)
    hint = (
        f"Timestamps come in steps of {format_seconds(measurements.clock.stamp_resolution)}, which widens "
        "the intervals and can hide light queueing. Log milliseconds: $msec in nginx, %{msec}t in Apache."
    )
    return replace(fit, warnings=(*fit.warnings, hint))


def _fit(whole: Measurements, regime: Measurements, options: FitOptions, look_for_change: bool) -> Fit:
    pool, peak = _without_instant_routes(Pool.of(regime, _MOST_ROWS)), whole.peak()
    if peak is None or pool.pooled.sum() < _LEAST_ROWS or pool.stay[pool.pooled].mean() < 1e-9:
        return unknown_fit(regime, "Too few timed requests to find a queue with timestamps this coarse.")
    log = CoarseLog.of(pool)
    if len(log.traffic.steps) < _LEAST_STEPS:
        return unknown_fit(regime, "The log is too short to find a queue with timestamps this coarse.")
    imitator = Imitator(log)
    guesses = finalists(imitator, options.servers, options.shared_queue)
    closed = _is_closed(pool, imitator, guesses[0], options)
    change = sudden_change(imitator, guesses[0]) if look_for_change else None
    # More users in a closed loop look like a deploy, and a deploy can look like a loop until it is cut out.
    if change and not (closed and _stays_closed(regime.between(change.time), options)):
        fit = _fit(whole, regime.between(change.time), options, look_for_change=False)
        return replace(fit, change=change, warnings=(describe(change), *fit.warnings))
    distances = np.array([imitator.distance(guess, FINAL_SIMULATIONS) for guess in guesses])
    # When even the best guess is far off, the noise is larger than thought, and differences mean less.
    misfit = max(float(distances[0]) / (0.7 * len(imitator.signature)), 1.0)
    scores = (distances[0] - np.r_[distances, unlimited(imitator)]) / misfit / 2
    candidates = _candidates(imitator, guesses, scores)
    seen = -2 * scores[-1] > _ENOUGH and imitator.signature.rise_with_load > _LEAST_RISE
    if not seen and not options.servers:
        reason = "No queueing was seen: requests took no longer under load, so the capacity is unknown."
        return replace(unknown_fit(regime, reason), candidates=candidates)
    service = options.service
    if closed:
        if not options.servers:
            return unknown_fit(regime, _TOO_STEADY)
        service = service or saturated_service(log, options.servers)
    # The tails of the likelihood are heavier than its chi-squared says, so rivals get the benefit.
    weights = np.exp(scores[:-1] / 2)
    rival = None if options.shared_queue or closed else unnamed_queues(imitator, guesses[0], options.servers)
    if rival:  # never the leader: where it is wrong, it promises far too much
        guesses, weights = [*guesses, rival], np.r_[weights, weights.sum()]
    patterns = {guess.batch: Arrivals() if closed else _arrivals(imitator, guess.batch) for guess in guesses}
    hypotheses = tuple(
        _hypothesis(pool, imitator, guess, patterns[guess.batch], float(weight), service)
        for guess, weight in zip(guesses, weights, strict=True)
        if weight > 0.01
    )
    doubt = _doubt(imitator, hypotheses[0], misfit, seen)
    model = ReplayModel(hypotheses, peak.rate, replace(doubt, unbounded=CLOSED_LOOP) if closed else doubt)
    return _described(model, imitator, guesses[0], misfit, seen, options, candidates)


def _is_closed(pool: Pool, imitator: Imitator, best: Guess, options: FitOptions) -> bool:
    if has_few_users(pool, imitator):
        return True
    # Too low a --servers also swings more than the log, so the log's own best count has the last word.
    return is_too_steady(imitator, best) and (
        not options.servers or is_too_steady(imitator, finalists(imitator, None, options.shared_queue)[0])
    )


def _stays_closed(regime: Measurements, options: FitOptions) -> bool:
    pool = _without_instant_routes(Pool.of(regime, _MOST_ROWS))
    if pool.pooled.sum() < _LEAST_ROWS or pool.stay[pool.pooled].mean() < 1e-9:
        return True
    imitator = Imitator(CoarseLog.of(pool))
    return _is_closed(pool, imitator, finalists(imitator, options.servers, options.shared_queue)[0], options)


def _described(
    model: ReplayModel,
    imitator: Imitator,
    best: Guess,
    misfit: float,
    seen: bool,
    options: FitOptions,
    candidates: tuple[Candidate, ...],
) -> Fit:
    servers = model.hypotheses[0].servers
    reason = "The server count was given."
    if not options.servers:
        reason = f"Of all counts, a simulation of {servers} best matches how durations rise with the load."
    closed = model.doubt.unbounded == CLOSED_LOOP
    overloaded = not closed and imitator.busy_rate * imitator.tried[best].service.mean() > servers
    said = {
        CLOSED_LOOP: closed,
        _UNEXPLAINED: misfit > _POOR_FIT and not closed,
        _UNNAMED: len(model.hypotheses[-1].queues) > imitator.log.backends,
        _PACED: PACED in imitator.batch_sizes and not closed,
        _OVERLOADED: overloaded,
        "No queueing was seen, so the prediction rests on --servers alone.": not seen,
    }
    counts = f"Counts vary {imitator.dispersion:.1f} times as much as by chance; the prediction keeps that."
    checks = (
        Check(
            "One queue explains the durations",
            misfit <= _POOR_FIT,
            f"The best simulation misses the log by {math.sqrt(misfit):.1f} times the noise.",
        ),
        Check(
            "Requests arrive independently",
            imitator.batch_sizes == [1.0] and not closed,
            CLOSED_LOOP if closed else counts,
        ),
    )
    warnings = tuple(text for text, applies in said.items() if applies)
    return Fit(model, reason, warnings, checks, candidates, overloaded=bool(overloaded))


def _without_instant_routes(pool: Pool) -> Pool:
    """A route that is nearly always instant, where others are not, is answered before the pool."""
    routes, tick = pool.routes[0], pool.requests.clock.duration_resolution
    if not pool.pooled.any():
        return pool
    instant = pool.stay < max(1.5 * tick, 0.02 * pool.stay[pool.pooled].mean())
    apart = (np.bincount(routes, instant) > 0.6 * np.bincount(routes))[routes]
    return pool.without(apart) if (pool.pooled & ~apart).sum() >= _LEAST_ROWS else pool


def _arrivals(imitator: Imitator, batch: float) -> Arrivals:
    if imitator.batch_sizes == [1.0] or batch > 1:
        return Arrivals.batches(batch)
    traffic = imitator.log.traffic
    return Arrivals.observed(
        [traffic.instants(batch, np.random.default_rng(0), True)], 1e-6, 10 * traffic.cell
    )


def _hypothesis(
    pool: Pool, imitator: Imitator, guess: Guess, arrivals: Arrivals, weight: float, pinned: float | None
) -> Hypothesis:
    assert guess.servers is not None
    tuned = imitator.tried[guess].service
    # Which request had which service time is lost; going by rank keeps slow routes slow.
    service = np.full(len(pool.stay), np.nan)
    rows = np.flatnonzero(pool.pooled)
    service[rows[np.argsort(pool.stay[rows], kind="stable")]] = tuned * (
        pinned / tuned.mean() if pinned else 1
    )
    size, count = (1, guess.servers) if guess.apart else (guess.servers, imitator.queues(guess))
    balancing = "random" if guess.apart else guess.balancing or "round robin"
    queues = (Queue(size, 1 / count),) * count
    return Hypothesis(guess.discipline, queues, pool.mix(service), arrivals, balancing, weight)


def _doubt(imitator: Imitator, best: Hypothesis, misfit: float, seen: bool) -> Doubt:
    spread = math.sqrt((best.mix.service_variability + 1) / len(imitator.log.lines.stay))
    return Doubt(
        service=math.hypot(spread * math.sqrt(misfit), 0.012),
        waiting=0.08 if imitator.batch_sizes == [1.0] else 0.2,
        # A delay outside the queue cannot be told from service here, and moves the capacity.
        beyond=0.1 * math.sqrt(misfit) if seen else 0.2,
        unbounded=_UNEXPLAINED if misfit > _POOR_FIT else None,
    )


def _candidates(imitator: Imitator, guesses: list[Guess], scores: Floats) -> tuple[Candidate, ...]:
    best: dict[tuple[int | None, str], float] = {}
    for guess, score in zip(guesses, scores.tolist(), strict=False):
        best.setdefault(((guess.servers or 0) * imitator.queues(guess), guess.discipline), score)
    best[None, "none"] = float(scores[-1])
    return tuple(Candidate(*key, score - max(best.values())) for key, score in best.items())
