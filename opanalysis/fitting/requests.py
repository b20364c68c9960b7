"""Fits a request log whose clock is fine enough to reconstruct the queue."""

import math
from dataclasses import replace

import numpy as np

from opanalysis.fitting import symptoms
from opanalysis.fitting.arrivals import Arrivals
from opanalysis.fitting.assembly import Assembly
from opanalysis.fitting.changes import describe, latest_regime
from opanalysis.fitting.diagnosis import CLOSED_LOOP, Diagnosis, diagnose, unexplained
from opanalysis.fitting.finding import Finding
from opanalysis.fitting.hypothesis import Hypothesis
from opanalysis.fitting.replay import Doubt, ReplayModel
from opanalysis.fitting.result import Candidate, Fit, FitOptions
from opanalysis.fitting.search import merit, outside_error
from opanalysis.fitting.textbook import as_textbook
from opanalysis.fitting.trace import Pool
from opanalysis.fitting.unknown import unknown_fit
from opanalysis.laws.measurements import Measurements
from opanalysis.units import format_seconds

_NO_QUEUEING = "No queueing was seen: requests took no longer in a crowd, so the capacity is unknown."
_ONLY_GIVEN = (
    "No queueing was seen, so the prediction rests on --servers alone. It assumes that a request holds a "
    "server for all of its time, and that nothing else fills first."
)
_MANNERS = {"fcfs": "in order of arrival", "ps": "all at once, sharing their time"}


def fit_requests(measurements: Measurements, pool: Pool, options: FitOptions) -> Fit:
    found, change = latest_regime(pool, options)
    if change is None:
        assert found is not None
        return _fit(measurements, measurements, found, options)
    since = measurements.between(change.time)
    if found is None:
        fit = unknown_fit(since, "Too few requests have come since the system changed to fit it again.")
    else:
        fit = _fit(measurements, since, found, options)
    return replace(fit, change=change, warnings=(describe(change), *fit.warnings))


def _fit(measurements: Measurements, regime: Measurements, found: Finding, options: FitOptions) -> Fit:
    candidates, peak = _candidates(found), measurements.peak()
    why_not = unexplained(found) or (None if found.queueing_seen else _NO_QUEUEING)
    if peak is None or (why_not and not options.servers):
        warnings = [*symptoms.lost_requests(found.pool), *([CLOSED_LOOP] * symptoms.closed_loop(found))]
        return replace(unknown_fit(regime, why_not or _NO_QUEUEING, warnings), candidates=candidates)
    assembly = Assembly(found, peak.seconds)
    assembly.pinned_service = options.service
    best = assembly.best()
    diagnosis = diagnose(found, best)
    _check_pins(found, options, diagnosis)
    growth = 0.0
    if diagnosis.closed:
        assembly.arrivals = Arrivals()
        best = assembly.best()
    if diagnosis.growth and not options.service:
        growth = _at_the_peak(assembly, diagnosis.growth, peak.rate * best.mix.pooled_share)
        best = assembly.best()
    others, doubt = assembly.others(), _doubt(found, best, diagnosis, options)
    model = ReplayModel((best, *others), peak.rate, doubt, growth, diagnosis.wait_factor)
    textbook = (
        as_textbook(model, len(found.residuals.values), found.trace.tick)
        if options.family == "auto"
        else None
    )
    reason = _reason(found, best, options) + " The textbook formulas fit as well as a replay." * bool(
        textbook
    )
    warnings, checks = diagnosis.warnings, tuple(diagnosis.checks)
    return Fit(
        textbook or model, reason, tuple(warnings), checks, candidates, overloaded=diagnosis.overloaded
    )


def _at_the_peak(assembly: Assembly, slope: float, rate: float) -> float:
    """Scale every service time to what it would be at that rate. Returns the model's growth."""
    residuals = assembly.found.residuals
    usual = float(np.average(residuals.rates, weights=residuals.counts))
    at_peak = max(1 + slope * (rate - usual), 0.1)
    assembly.scale = (
        at_peak / np.maximum(1 + slope * (residuals.rates - usual), 0.1)[assembly.found.trace.block]
    )
    return min(slope * rate / at_peak, 0.9)


def _check_pins(found: Finding, options: FitOptions, diagnosis: Diagnosis) -> None:
    if found.unpinned is not None:
        seen = f"{found.unpinned.servers * found.queues}" if found.unpinned.servers else "more, and no queue"
        trouble = f"--servers says {options.servers}, but the log behaves as if there were {seen}."
        diagnosis.note("The log agrees with --servers", trouble, "", unbounds=True)
    elif not found.queueing_seen:
        diagnosis.warnings.append(_ONLY_GIVEN)
        diagnosis.beyond = math.hypot(diagnosis.beyond, 0.12)
    if options.servers and options.servers % found.queues:
        each = found.best.servers
        diagnosis.warnings.append(
            f"--servers {options.servers} does not divide among {found.queues} backends, so each has {each}."
        )
    measured = found.residuals.mean
    if options.service and abs(math.log(options.service / measured)) > 0.1 + 3 * found.residuals.error:
        diagnosis.warnings.append(
            f"--service says {format_seconds(options.service)}, but the log shows "
            f"{format_seconds(measured)}. The given time is used."
        )


def _doubt(found: Finding, best: Hypothesis, diagnosis: Diagnosis, options: FitOptions) -> Doubt:
    residuals = found.residuals
    count, squares = len(residuals.values), (1 + residuals.values) ** 2
    service = math.hypot(
        residuals.error, outside_error(found.judge, found.best, residuals.mean) / residuals.mean
    )
    # Where a request lasts only a few ticks, rounding moves the mean by a part of one.
    service = math.hypot(service, min(0.1 * found.trace.tick / residuals.mean, 0.2))
    # Waits follow the variability of service and of arrivals, which the sample shows only so well.
    bursts = best.arrivals.dispersion
    spread = squares.std() / math.sqrt(count) * (best.discipline == "fcfs")
    windows = count / (512 if best.arrivals.lingers else 8 * max(bursts, 1))
    waiting = math.hypot(spread, bursts * math.sqrt(2 / max(windows, 10))) / max(
        bursts + squares.mean() - 1, 0.1
    )
    waiting = math.hypot(waiting, math.log(diagnosis.wait_factor) / 2, 0.15 * best.arrivals.lingers, 0.02)
    return Doubt(0.0 if options.service else service, waiting, diagnosis.beyond, diagnosis.unbounded)


def _candidates(found: Finding) -> tuple[Candidate, ...]:
    judge = found.surveyed
    scores: dict[tuple[int | None, str], float] = {}
    for each in list(judge.scores):
        key = (each.servers * found.queues or None, each.discipline)
        scores[key] = max(scores.get(key, -math.inf), merit(judge, each))
    ranked = sorted(scores, key=lambda key: -scores[key])
    shown = dict.fromkeys([*ranked[:6], (None, "none")])
    return tuple(Candidate(*key, scores[key] - scores[ranked[0]]) for key in shown)


def _reason(found: Finding, best: Hypothesis, options: FitOptions) -> str:
    servers = "1 server takes" if best.servers == 1 else f"{best.servers} servers take"
    said = f"{servers} requests {_MANNERS[best.discipline]}"
    if found.queues > 1:
        said += f", in {found.queues} separate queues ({best.balancing})"
    if best.mix.mean_outside > 0.05 * best.mix.mean_service:
        said += f", with {format_seconds(best.mix.mean_outside)} a request spent elsewhere"
    if options.servers:
        return f"{said}. The server count was given."
    if found.logged:
        return f"{said}. That many were busy whenever a request waited, as {found.logged.waited:,} did."
    delayed = float(np.mean(found.wait[found.trace.scored] > found.trace.tick / 2))
    return f"{said}. Of all counts, that best explains when requests ended; {delayed:.1%} were delayed."
