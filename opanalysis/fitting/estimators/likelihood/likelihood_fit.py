"""Fits a request log whose clock is fine enough to reconstruct the queue."""

import math

import numpy as np

from opanalysis.fitted.model import without_upper_bound
from opanalysis.fitted.replay.arrivals import Arrivals
from opanalysis.fitted.replay.hypothesis import Hypothesis
from opanalysis.fitted.replay.replay_model import ReplayModel, Uncertainty
from opanalysis.fitting.estimators.likelihood import symptoms
from opanalysis.fitting.estimators.likelihood.change_evidence import change_in
from opanalysis.fitting.estimators.likelihood.diagnostics import Diagnostics, diagnose, unexplained
from opanalysis.fitting.estimators.likelihood.hypotheses import HypothesisBuilder
from opanalysis.fitting.estimators.likelihood.markov_handover import as_textbook
from opanalysis.fitting.estimators.likelihood.reconstruction import Reconstruction, find_queues
from opanalysis.fitting.estimators.likelihood.structure_search import outside_error, penalized_gain
from opanalysis.fitting.result import Candidate, Check, FitOptions, StructureScore
from opanalysis.fitting.station_data import StationData
from opanalysis.models.disciplines import FCFS
from opanalysis.notices import Notice

_UNSEEN_LIMIT = 0.12  # the doubt about a limit that rests on --servers alone, as `Uncertainty.beyond`
_SERVICE_LEEWAY = 0.1  # as a logarithm, between --service and the log


def fit_likelihood(data: StationData, options: FitOptions) -> Candidate:
    found, peak = find_queues(data.sample, options), data.peak
    candidates, change = _candidates(found), change_in(found)
    why_not = unexplained(found) or (None if found.queueing_seen else Notice.of("no_queueing"))
    if peak is None or (why_not and not options.servers):
        diagnostics = Diagnostics()
        if symptoms.closed_loop(found):
            diagnostics.check("open_arrivals", Notice.of("closed_loop"))
        if found.queueing_seen and found.residuals.crowd.clear:
            diagnostics.checks.append(
                Check("one_queue", False, Notice.of("crowds_unexplained", excess=found.residuals.crowd.size))
            )
        return Candidate(
            None,
            why_not or Notice.of("no_queueing"),
            tuple(diagnostics.notices),
            tuple(diagnostics.checks),
            candidates,
            change,
        )
    builder = HypothesisBuilder(found, peak.seconds)
    builder.pinned_service = options.service
    best = builder.best()
    diagnostics = diagnose(found, best)
    _check_pins(found, options, diagnostics)
    growth = 0.0
    if diagnostics.closed:
        builder.arrivals = Arrivals()
        best = builder.best()
    if diagnostics.growth and not options.service:
        growth = _at_the_peak(builder, diagnostics.growth, peak.rate * best.mix.pooled_share)
        best = builder.best()
    others, uncertainty = builder.others(), _uncertainty(found, best, diagnostics, options)
    model = ReplayModel((best, *others), peak.rate, uncertainty, growth, diagnostics.wait_factor)
    textbook = (
        as_textbook(model, len(found.residuals.values), found.trace.tick)
        if options.family == "auto"
        else None
    )
    reason = _reason(found, best, options)
    return Candidate(
        textbook or model,
        Notice.of("textbook_fits_too", reason=reason) if textbook else reason,
        (*diagnostics.notices, *without_upper_bound(diagnostics.unbounded)),
        tuple(diagnostics.checks),
        candidates,
        change,
        diagnostics.overloaded,
    )


def _at_the_peak(builder: HypothesisBuilder, slope: float, rate: float) -> float:
    """Scale every service time to what it would be at that rate. Returns the model's growth."""
    residuals = builder.found.residuals
    usual = float(np.average(residuals.rates, weights=residuals.counts))
    at_peak = max(1 + slope * (rate - usual), 0.1)
    builder.scale = (
        at_peak / np.maximum(1 + slope * (residuals.rates - usual), 0.1)[builder.found.trace.block]
    )
    return min(slope * rate / at_peak, 0.9)


def _check_pins(found: Reconstruction, options: FitOptions, diagnostics: Diagnostics) -> None:
    if found.unpinned is not None:
        seen = found.unpinned.servers * found.queues or Notice.of("more_and_no_queue")
        trouble = Notice.of("servers_contradicted", given=options.servers or 0, seen=seen)
        diagnostics.check("agrees_with_servers", trouble, unbounds=True)
    elif not found.queueing_seen:
        diagnostics.notices.append(Notice.of("servers_alone"))
        diagnostics.beyond = math.hypot(diagnostics.beyond, _UNSEEN_LIMIT)
    if options.servers and options.servers % found.queues:
        diagnostics.notices.append(
            Notice.of(
                "servers_do_not_divide", given=options.servers, queues=found.queues, each=found.best.servers
            )
        )
    measured = found.residuals.mean
    if (
        options.service
        and abs(math.log(options.service / measured)) > _SERVICE_LEEWAY + 3 * found.residuals.error
    ):
        diagnostics.notices.append(Notice.of("service_contradicted", given=options.service, seen=measured))


def _uncertainty(
    found: Reconstruction, best: Hypothesis, diagnostics: Diagnostics, options: FitOptions
) -> Uncertainty:
    residuals = found.residuals
    count, squares = len(residuals.values), (1 + residuals.values) ** 2
    service = math.hypot(
        residuals.error, outside_error(found.likelihood, found.best, residuals.mean) / residuals.mean
    )
    # Where a request lasts only a few ticks, rounding moves the mean by a part of one.
    service = math.hypot(service, min(0.1 * found.trace.tick / residuals.mean, 0.2))
    # Waits follow the variability of service and of arrivals, which the sample shows only so well.
    bursts = best.arrivals.dispersion
    spread = squares.std() / math.sqrt(count) * (best.discipline is FCFS)
    windows = count / (512 if best.arrivals.lingers else 8 * max(bursts, 1))
    waiting = math.hypot(spread, bursts * math.sqrt(2 / max(windows, 10))) / max(
        bursts + squares.mean() - 1, 0.1
    )
    waiting = math.hypot(waiting, math.log(diagnostics.wait_factor) / 2, 0.15 * best.arrivals.lingers, 0.02)
    return Uncertainty(
        0.0 if options.service else service, waiting, diagnostics.beyond, diagnostics.unbounded
    )


def _candidates(found: Reconstruction) -> tuple[StructureScore, ...]:
    likelihood = found.surveyed
    scores: dict[tuple[int | None, str], float] = {}
    for each in list(likelihood.scores):
        key = (each.servers * found.queues or None, each.discipline.name if each.discipline else "none")
        scores[key] = max(scores.get(key, -math.inf), penalized_gain(likelihood, each))
    ranked = sorted(scores, key=lambda key: -scores[key])
    shown = dict.fromkeys([*ranked[:6], (None, "none")])
    return tuple(StructureScore(*key, scores[key] - scores[ranked[0]]) for key in shown)


def _reason(found: Reconstruction, best: Hypothesis, options: FitOptions) -> Notice:
    queue = Notice.of(f"takes_{best.discipline.name}", servers=best.servers)
    if found.queues > 1:
        queue = Notice.of("in_separate_queues", queue=queue, queues=found.queues, balancing=best.balancing)
    if best.mix.mean_outside > 0.05 * best.mix.mean_service:
        queue = Notice.of("with_time_outside", queue=queue, seconds=best.mix.mean_outside)
    if options.servers:
        return Notice.of("queue_given", queue=queue)
    if found.logged:
        return Notice.of("queue_logged", queue=queue, waited=found.logged.waited)
    delayed = float(np.mean(found.wait[found.trace.scored] > found.trace.tick / 2))
    return Notice.of("queue_reconstructed", queue=queue, delayed=delayed)
