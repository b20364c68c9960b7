"""Cross-examining processor sharing, which fits almost any log where crowds and slow requests go together."""

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.checks.arrival_effect import arrivals_slow_requests
from opanalysis.fitting.estimators.likelihood.reconstruction import Reconstruction
from opanalysis.fitting.estimators.likelihood.residuals import Effect
from opanalysis.fitting.estimators.likelihood.symptoms import shuffled_waits
from opanalysis.fitting.samples.trace import BLOCKS
from opanalysis.models.disciplines import PS

_REPLAYS = 4
_RUN = 32  # requests


def is_slow_spells(found: Reconstruction) -> bool:
    """Slowness makes the crowds and not the reverse: it comes in runs, and more arrivals do not bring it."""
    if found.best.discipline is not PS or not _comes_in_runs(found.residuals.values):
        return False
    return not arrivals_slow_requests(found.trace)


def is_imitated(found: Reconstruction, replay_gap: Effect) -> bool:
    """Tiers in a chain, or unnamed backends, pass for several shared servers but replay differently."""
    if found.best.discipline is not PS or found.best.servers == 1:
        return False
    if abs(replay_gap.size) > max(0.2, 2 * replay_gap.error):
        return True
    effect = _effect_of_arrivals(found)
    return effect.size < max(min(0.8, 1 - 3 * effect.error), 2 * effect.error)


def _comes_in_runs(values: Floats) -> bool:
    """By ranks, so that a few huge values do not count."""
    runs = len(values) // _RUN
    if runs < 10:
        return False
    ranks = np.argsort(np.argsort(values, kind="stable"))[: runs * _RUN].reshape(runs, _RUN)
    spread = _RUN * ranks.mean(axis=1).var() / ranks.var()  # 1 for independent values
    return bool(spread > 1 + max(0.3, 4 * np.sqrt(2 / runs)))


def _effect_of_arrivals(found: Reconstruction) -> Effect:
    """How much chance bunches of arrivals slow the log's requests, as a share of what they do in a replay."""
    trace, random = found.trace, np.random.default_rng(0)
    # With the service times shuffled, this depends on the arrivals alone.
    pressure = np.sqrt(np.maximum(shuffled_waits(found, random, _REPLAYS)[trace.scored], 0))
    # Fresh shuffles, or their noise would count as an effect.
    replayed = shuffled_waits(found, random, _REPLAYS)[trace.scored]
    seen, expected = (
        np.bincount(trace.block[trace.scored], (pressure - pressure.mean()) * (times - times.mean()), BLOCKS)
        for times in (trace.stay[trace.scored], replayed)
    )
    if expected.sum() <= 0:
        return Effect()
    share = float(seen.sum() / expected.sum())
    return Effect(share, float(np.linalg.norm(seen - share * expected) / expected.sum()))
