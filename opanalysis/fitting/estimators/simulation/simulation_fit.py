"""Fits a log with whole-second timestamps, by finding the queue whose simulated log looks like it."""

import math
from dataclasses import replace

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.model import without_upper_bound
from opanalysis.fitted.replay.arrivals import Arrivals
from opanalysis.fitted.replay.hypothesis import Hypothesis, Queue
from opanalysis.fitted.replay.replay_model import ReplayModel, Uncertainty
from opanalysis.fitting.estimators.simulation.coarse_log import CoarseLog
from opanalysis.fitting.estimators.simulation.log_simulator import LogSimulator, QueueSpec
from opanalysis.fitting.estimators.simulation.spec_search import (
    FINAL_SIMULATIONS,
    finalists,
    unlimited,
    unnamed_queues,
)
from opanalysis.fitting.estimators.simulation.steady_traffic import has_few_users, is_too_steady
from opanalysis.fitting.estimators.simulation.traffic import PACED
from opanalysis.fitting.result import Candidate, Check, FitOptions, StructureScore
from opanalysis.fitting.samples.arrival_pattern import observed_arrivals
from opanalysis.fitting.samples.request_sample import RequestSample
from opanalysis.fitting.station_data import StationData
from opanalysis.notices import Notice

_MOST_ROWS = 32_000
_LEAST_ROWS, _LEAST_STEPS = 500, 20
_QUEUE_EVIDENCE = 9.0  # the chi-squared by which a queue must beat none
_LEAST_RISE = 2.5  # standard errors; slow spells that ignore the load are no queue
_POOR_FIT = 4.0  # times the usual distance of the true queue


def fit_by_simulation(data: StationData, options: FitOptions) -> Candidate:
    """A queue that the usual sample only hints at, as in a large fleet, is looked for in all the rows."""
    found = _fitted(data, options, _MOST_ROWS)
    hinted = any(each.servers is None and -2 * each.score > _QUEUE_EVIDENCE / 2 for each in found.candidates)
    kept = len(data.measurements.stretches)
    return _fitted(data, options, kept) if hinted and not found.model and kept > 1.5 * _MOST_ROWS else found


def _fitted(data: StationData, options: FitOptions, rows: int) -> Candidate:
    sample = _without_instant_routes(RequestSample.of(data.measurements, rows))
    log = CoarseLog.of(sample)
    coarse = Notice.of("coarse_timestamps", step=log.step)
    if data.peak is None or len(log.traffic.steps) < _LEAST_STEPS:
        return Candidate(None, Notice.of("too_short_for_its_clock"), (coarse,))
    simulator = LogSimulator(log)
    specs = finalists(simulator, options.servers, options.shared_queue)
    closed = _is_closed(sample, simulator, specs[0], options)
    found = _weighed(sample, simulator, specs, data.peak.rate, closed, options)
    loop = (Check("open_arrivals", False, Notice.of("closed_loop")),) if closed else ()
    return replace(
        found,
        notices=tuple(dict.fromkeys([*found.notices, *(each.finding for each in loop), coarse])),
        checks=(*found.checks, *loop),
    )


def _weighed(
    sample: RequestSample,
    simulator: LogSimulator,
    specs: list[QueueSpec],
    peak_rate: float,
    closed: bool,
    options: FitOptions,
) -> Candidate:
    distances = np.array([simulator.distance(spec, FINAL_SIMULATIONS) for spec in specs])
    # When even the best guess is far off, the noise is larger than thought, and differences mean less.
    misfit = max(float(distances[0]) / (0.7 * len(simulator.statistics)), 1.0)
    scores = (distances[0] - np.r_[distances, unlimited(simulator)]) / misfit / 2
    candidates = _candidates(simulator, specs, scores)
    seen = -2 * scores[-1] > _QUEUE_EVIDENCE and simulator.statistics.rise_with_load > _LEAST_RISE
    if not seen and not options.servers:
        return Candidate(None, Notice.of("no_queueing"), candidates=candidates)
    if closed and not options.servers:
        return Candidate(None, Notice.of("too_steady"))
    # The tails of the likelihood are heavier than its chi-squared says, so rivals get the benefit.
    weights = np.exp(scores[:-1] / 2)
    rival = None if options.shared_queue or closed else unnamed_queues(simulator, specs[0], options.servers)
    if rival:  # never the leader: where it is wrong, it promises far too much
        specs, weights = [*specs, rival], np.r_[weights, weights.sum()]
    patterns = {spec.batch: Arrivals() if closed else _arrivals(simulator, spec.batch) for spec in specs}
    hypotheses = tuple(
        _hypothesis(sample, simulator, spec, patterns[spec.batch], float(weight), options.service)
        for spec, weight in zip(specs, weights, strict=True)
        if weight > 0.01
    )
    uncertainty = _uncertainty(simulator, hypotheses[0], misfit, seen)
    if closed:
        uncertainty = replace(uncertainty, unbounded=Notice.of("closed_loop"))
    servers = hypotheses[0].servers
    applies = {
        "unnamed_queues": rival is not None,
        "paced_arrivals": PACED in simulator.batch_sizes and not closed,
        "servers_alone": not seen,
    }
    counts = Notice.of("counts_vary", dispersion=simulator.dispersion)
    return Candidate(
        ReplayModel(hypotheses, peak_rate, uncertainty),
        Notice.of("servers_given" if options.servers else "queue_simulated", servers=servers),
        (
            *without_upper_bound(uncertainty.unbounded),
            *(Notice.of(code) for code in applies if applies[code]),
        ),
        (
            Check("one_queue", misfit <= _POOR_FIT, Notice.of("misses_by", noises=math.sqrt(misfit))),
            Check("independent_arrivals", simulator.batch_sizes == [1.0] and not closed, counts),
        ),
        candidates,
        approximate=uncertainty.unbounded is not None,
    )


def _is_closed(sample: RequestSample, simulator: LogSimulator, best: QueueSpec, options: FitOptions) -> bool:
    if has_few_users(sample, simulator):
        return True
    # Too low a --servers also swings more than the log, so the log's own best count has the last word.
    return is_too_steady(simulator, best) and (
        not options.servers or is_too_steady(simulator, finalists(simulator, None, options.shared_queue)[0])
    )


def _without_instant_routes(sample: RequestSample) -> RequestSample:
    """Leaves out of the pool the routes that are nearly always instant, where others are not."""
    routes, tick = sample.routes[0], sample.requests.clock.duration_resolution
    if not sample.pooled.any():
        return sample
    instant = sample.stay < max(1.5 * tick, 0.02 * sample.stay[sample.pooled].mean())
    apart = (np.bincount(routes, instant) > 0.6 * np.bincount(routes))[routes]
    return sample.without(apart) if (sample.pooled & ~apart).sum() >= _LEAST_ROWS else sample


def _arrivals(simulator: LogSimulator, batch: float) -> Arrivals:
    if simulator.batch_sizes == [1.0] or batch > 1:
        return Arrivals.batches(batch)
    traffic = simulator.log.traffic
    return observed_arrivals(
        [traffic.instants(batch, np.random.default_rng(0), True)], 1e-6, 10 * traffic.cell
    )


def _hypothesis(
    sample: RequestSample,
    simulator: LogSimulator,
    spec: QueueSpec,
    arrivals: Arrivals,
    weight: float,
    pinned: float | None,
) -> Hypothesis:
    assert spec.servers is not None
    tuned = simulator.tried[spec].service
    # Which request had which service time is lost; going by rank keeps slow routes slow.
    service = np.full(len(sample.stay), np.nan)
    rows = np.flatnonzero(sample.pooled)
    service[rows[np.argsort(sample.stay[rows], kind="stable")]] = tuned * (
        pinned / tuned.mean() if pinned else 1
    )
    size, count = (1, spec.servers) if spec.apart else (spec.servers, simulator.queues(spec))
    balancing = "random" if spec.apart else spec.balancing or "round robin"
    queues = (Queue(size, 1 / count),) * count
    return Hypothesis(spec.discipline, queues, sample.mix(service), arrivals, balancing, weight)


def _uncertainty(simulator: LogSimulator, best: Hypothesis, misfit: float, seen: bool) -> Uncertainty:
    spread = math.sqrt((best.mix.service_variability + 1) / len(simulator.log.lines.stay))
    return Uncertainty(
        service=math.hypot(spread * math.sqrt(misfit), 0.012),
        waiting=0.08 if simulator.batch_sizes == [1.0] else 0.2,
        # A delay outside the queue cannot be told from service here, and moves the capacity.
        beyond=0.1 * math.sqrt(misfit) if seen else 0.2,
        unbounded=Notice.of("no_queue_explains") if misfit > _POOR_FIT else None,
    )


def _candidates(
    simulator: LogSimulator, specs: list[QueueSpec], scores: Floats
) -> tuple[StructureScore, ...]:
    best: dict[tuple[int | None, str], float] = {}
    for spec, score in zip(specs, scores.tolist(), strict=False):
        best.setdefault(((spec.servers or 0) * simulator.queues(spec), spec.discipline.name), score)
    best[None, "none"] = float(scores[-1])
    return tuple(StructureScore(*key, score - max(best.values())) for key, score in best.items())
