"""Tests a fit of processor sharing, which suits almost any log where crowds go with slow requests."""

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.checks.arrival_effect import arrivals_slow_requests
from opanalysis.fitting.estimators.likelihood.reconstruction import Reconstruction
from opanalysis.fitting.estimators.likelihood.residuals import Effect
from opanalysis.models.disciplines import PS

_RUN = 32  # requests
_REPLAY_GAP = 0.2  # as a logarithm; true sharing replays its own waits more closely


def is_slow_spells(found: Reconstruction) -> bool:
    """Whether slowness makes the crowds: it comes in runs, and more arrivals do not bring it."""
    if found.best.discipline is not PS or not _comes_in_runs(found.residuals.values):
        return False
    return not arrivals_slow_requests(found.trace)


def is_imitated(found: Reconstruction, replay_gap: Effect) -> bool:
    """Whether a replay of shared servers differs from the log, as it does for tiers or unnamed backends."""
    if found.best.discipline is not PS or found.best.servers == 1:
        return False
    return abs(replay_gap.size) > max(_REPLAY_GAP, 2 * replay_gap.error)


def _comes_in_runs(values: Floats) -> bool:
    """Whether neighbours are alike, by the variance ratio of their ranks, which ignores huge values."""
    runs = len(values) // _RUN
    if runs < 10:
        return False
    ranks = np.argsort(np.argsort(values, kind="stable"))[: runs * _RUN].reshape(runs, _RUN)
    spread = _RUN * ranks.mean(axis=1).var() / ranks.var()  # 1 for independent values
    return bool(spread > 1 + max(0.3, 4 * np.sqrt(2 / runs)))
