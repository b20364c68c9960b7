"""Detects a closed loop in a coarse log. Its clients queue less, which would pass for more servers."""

import math

import numpy as np

from opanalysis.fitting.estimators.simulation.coarse_log import CoarseLog
from opanalysis.fitting.estimators.simulation.log_simulator import LogSimulator, QueueSpec
from opanalysis.fitting.estimators.simulation.spec_search import FINAL_SIMULATIONS
from opanalysis.fitting.estimators.simulation.summary_statistics import Lines
from opanalysis.fitting.estimators.simulation.traffic import PACED
from opanalysis.fitting.samples.request_sample import RequestSample
from opanalysis.laws.tally import distinct

_LEAST_USERS_WAITING = 0.05  # with a smaller share waiting, users ask as if they were independent
_CLEAR, _CLEAR_TOGETHER = 3.0, 5.0  # standard errors; the two signs are correlated
_NOTABLE = math.log(0.9)  # a long log makes any difference clear
_STAYS_IN_A_CELL = 8


def has_few_users(sample: RequestSample, simulator: LogSimulator) -> bool:
    """Whether the log counts its users, and a notable share of them is waiting at the peak."""
    users = sample.requests.population
    if users is None or not np.isfinite(users).any():
        return False
    crowd = simulator.busy_rate * simulator.log.lines.stay.mean()
    return bool(crowd > _LEAST_USERS_WAITING * np.nanmax(users))


def is_too_steady(simulator: LogSimulator, best: QueueSpec) -> bool:
    """Whether the crowd, or the count of arrivals, swings less than in simulations of the best guess."""
    log, service, cell = simulator.log, simulator.tried[best].service, _cell(simulator.log)
    swing, error = _swing(log.lines, cell)
    simulated = [_swing(simulator.lines(best, service, seed), cell)[0] for seed in range(FINAL_SIMULATIONS)]
    signs = [_shortfall(swing, float(np.mean(simulated)), error)]
    if best.batch != PACED:
        signs.append(_shortfall(simulator.dispersion, 1.0, log.traffic.dispersion(log.traffic.cell)[1]))
    return max(signs) > _CLEAR or sum(signs) > _CLEAR_TOGETHER


def _cell(log: CoarseLog) -> int:
    return max(log.traffic.cell, round(_STAYS_IN_A_CELL * float(log.lines.stay.mean()) / log.step))


def _swing(lines: Lines, cell: int) -> tuple[float, float]:
    """How much the root of the crowd moves from cell to cell, and the relative error of that."""
    cells, which = distinct(lines.traffic.steps // cell)
    moves = np.abs(np.diff(np.sqrt(np.bincount(which, lines.summed(lines.stay)))))[np.diff(cells) == 1]
    if len(moves) < 10 or not moves.any():
        return 0.0, math.inf
    # Neighbouring moves share a cell, and the simulations have noise of their own.
    return float(moves.mean()), float(1.3 * moves.std() / moves.mean() / math.sqrt(len(moves)))


def _shortfall(seen: float, expected: float, error: float) -> float:
    """In standard errors, or zero where it is too small to matter."""
    gap = math.log(max(seen, 1e-9) / max(expected, 1e-9))
    return -gap / max(error, 1e-9) if gap < _NOTABLE else 0.0
