"""Hands over to M/M/m, whose answers are exact, when a log meets all of its assumptions."""

import numpy as np

from opanalysis.fitted.ensemble.ensemble_model import EnsembleModel
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitted.replay.replay_model import DEVIATES, ReplayModel
from opanalysis.models.disciplines import FCFS

_SHARES = np.array([0.1, 0.25, 0.5, 0.75, 0.9, 0.99])
_USUAL_QUESTION = 0.85  # the formulas' doubt cannot grow with the load, so it is that at this utilization


def as_textbook(model: ReplayModel, requests: int, tick: float) -> EnsembleModel | None:
    best, doubt = model.hypotheses[0], model.uncertainty
    plain = all(each.service and each.counted for each in best.mix.classes) and len(best.queues) == 1
    trusted = not (doubt.unbounded or model.growth) and model.wait_factor == 1 and doubt.beyond < 0.05
    if not (plain and trusted and best.discipline is FCFS and best.arrivals.poisson):
        return None
    mean, sample = best.mix.mean_service, model.service_times(50_000)
    if sample is None or abs(best.mix.mean_outside) > 0.01 * mean:
        return None
    below = np.searchsorted(np.sort(sample), -mean * np.log1p(-_SHARES)) / len(sample)
    chance = 1 / np.sqrt(requests)
    if np.abs(below - _SHARES).max() > 0.008 + 1.5 * chance + tick / mean / 2:
        return None
    if abs(best.mix.service_variability - 1) > 0.02 + 6 * chance:
        return None
    weights = np.cumsum([each.weight for each in model.hypotheses])
    # The golden ratio pairs the hypotheses evenly with the errors of the service time.
    drawn = np.searchsorted(weights / weights[-1], np.arange(len(DEVIATES)) * 0.6180339887 % 1)
    rivals = [best, *(model.hypotheses[at] for at in drawn)]
    errors = np.exp(np.r_[0, DEVIATES] * model.service_spread(_USUAL_QUESTION, best.servers))
    servers = np.array([float(each.servers) for each in rivals])
    services = errors * [each.mix.mean_service for each in rivals]
    return EnsembleModel(
        Queues.of(servers, services), model.peak_rate, textbook=True, routes=best.mix.routes(), basis="queue"
    )
