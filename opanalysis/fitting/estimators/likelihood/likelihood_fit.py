"""Fits a request log whose clock is fine enough to reconstruct the queue."""

import math

import numpy as np

from opanalysis.fitted.model import without_upper_bound
from opanalysis.fitted.replay.hypothesis import Hypothesis
from opanalysis.fitted.replay.replay_model import ReplayModel, Uncertainty
from opanalysis.fitting.estimators.likelihood import sharing, symptoms
from opanalysis.fitting.estimators.likelihood.change_evidence import change_in
from opanalysis.fitting.estimators.likelihood.diagnostics import Diagnostics, diagnose
from opanalysis.fitting.estimators.likelihood.hypotheses import HypothesisBuilder
from opanalysis.fitting.estimators.likelihood.markov_handover import as_textbook
from opanalysis.fitting.estimators.likelihood.reconstruction import Reconstruction, find_queues
from opanalysis.fitting.estimators.likelihood.structure_search import penalized_gain
from opanalysis.fitting.result import Candidate, Check, FitOptions, StructureScore
from opanalysis.fitting.station_data import StationData
from opanalysis.models.disciplines import FCFS
from opanalysis.notices import Notice

_UNSEEN_LIMIT = 0.12  # the doubt about a limit that rests on --servers alone, as `Uncertainty.beyond`
_LATER_DRIFT = 1.5  # times the drift within a log; a speed that wanders goes further with time
_SERVICE_LEEWAY = 0.1  # as a logarithm, between --service and the log


def fit_likelihood(data: StationData, options: FitOptions) -> Candidate:
    found, peak = find_queues(data.sample, options), data.peak
    candidates, change, closed = _candidates(found), change_in(found), symptoms.closed_loop(found)
    in_spells = found.queueing_seen and not found.logged and sharing.is_slow_spells(found)
    if peak is None or ((in_spells or not found.queueing_seen) and not options.servers):
        loop = (Check("open_arrivals", False, Notice.of("closed_loop")),) * closed
        reason = Notice.of("slow_spells" if in_spells else "no_queueing")
        return Candidate(
            None,
            reason,
            tuple(each.finding for each in loop),
            loop,
            candidates,
            change,
            approximate=in_spells,
        )
    builder = HypothesisBuilder(found, peak.seconds, options.service, closed=closed)
    best = builder.best()
    diagnostics = diagnose(found, best, closed=closed, overloaded=data.plateau is not None)
    _check_pins(found, options, diagnostics)
    uncertainty = _uncertainty(found, best, diagnostics, options)
    model = ReplayModel(
        (best, *builder.others()), peak.rate, uncertainty, wait_factor=diagnostics.wait_factor
    )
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
        approximate=diagnostics.is_approximate,
    )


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
    # Where a request lasts only a few ticks, rounding moves the mean by a part of one.
    service = math.hypot(
        residuals.error, _LATER_DRIFT * residuals.drift, min(0.1 * found.trace.tick / residuals.mean, 0.2)
    )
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
