"""The marks that a queue leaves on a coarse log, as numbers that a log and a simulation can be compared by.

Without a queue, durations are unrelated to the load and to those on neighbouring lines. With one, they rise
with the load and long ones come together: how much and for how many lines tells the number of servers.
"""

from dataclasses import dataclass

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.estimators.simulation.traffic import Traffic
from opanalysis.fitting.samples.trace import Integers

_RUNS = (1, 4, 16, 64)  # lines to look back over
_LEEWAY, _RUN_LEEWAYS = 0.08, (0.3, 0.2, 0.1, 0.08)
_BLOCKS = 128
_SHRINKAGE = 0.15  # near-duplicate marks must not turn their tiny differences into evidence
_GRID = 2048
_LOAD_MARKS = 4


@dataclass(frozen=True, eq=False)
class Lines:
    """Requests as a log lists them, one backend after another."""

    stay: Floats
    traffic: Traffic

    def summed(self, values: Floats) -> Floats:
        """Over the lines that arrived in each step."""
        return np.bincount(self.traffic.place, values).astype(np.float64)


class SummaryStatistics:
    def __init__(self, observed: Lines, ordered: bool) -> None:
        """Unless the lines are `ordered`, their order within a step is taken to mean nothing."""
        self._runs = _RUNS if ordered else ()
        traffic = observed.traffic
        self._reach = 5 * traffic.cell
        self._scale = float(np.median(observed.stay)) or float(observed.stay.mean())
        self._scores = self._score_tables(observed.stay)
        by_step = self.by_step(observed)
        self.observed = by_step.sum(axis=1)
        block = (np.cumsum(traffic.counts) - 1) * _BLOCKS // traffic.counts.sum()
        blocks = np.array([np.bincount(block, mark)[np.unique(block)] for mark in by_step])
        # Differences of neighbouring blocks leave out what the slow changes of load add.
        steps = np.diff(blocks, axis=1)
        covariance = steps @ steps.T / 2 + np.eye(len(steps)) * 1e-9
        self._errors = np.sqrt(np.diag(covariance))
        # Real schedulers and proxies differ from any model, and most in what they do to the nearest lines.
        leeway = np.tile(
            [*[_LEEWAY] * (_LOAD_MARKS + 1), *_RUN_LEEWAYS[: len(self._runs)]], len(self._scores)
        )
        covariance += np.diag((leeway * self.observed) ** 2)
        # A covariance from few blocks is itself noisy, which inflates every distance.
        self._precision = np.linalg.inv(covariance + _SHRINKAGE * np.diag(np.diag(covariance)))
        self._precision *= max(1 - (len(steps) + 1) / max(steps.shape[1] * 2 / 3, 1), 0.05)

    def __len__(self) -> int:
        return len(self.observed)

    @property
    def rise_with_load(self) -> float:
        """In standard errors."""
        marks = (self.observed / self._errors).reshape(len(self._scores), -1)
        return float(marks[:, :_LOAD_MARKS].max())

    def distance(self, marks: Floats, simulations: int) -> float:
        """Chi-squared, for marks that are the mean of that many simulations."""
        miss = marks - self.observed
        return float(miss @ self._precision @ miss) / (1 + 1 / simulations)

    def by_step(self, lines: Lines) -> Floats:
        """Each mark's part in each step of the clock."""
        counts = lines.traffic.counts
        loads = [
            _standard(load, counts) for load in (counts.astype(np.float64), lines.traffic.around(self._reach))
        ]
        loads += [_standard(np.maximum(load, 0) ** 2, counts) for load in loads]
        marks = []
        for score in self.scores(lines.stay):
            score -= score.mean()
            sums = lines.summed(score)
            marks += [*(load * sums for load in loads), (sums**2 - lines.summed(score**2)) / np.sqrt(counts)]
            running, nearer = np.r_[np.zeros(_RUNS[-1] + 1), np.cumsum(score)], 0
            for run in self._runs:
                before = (
                    running[_RUNS[-1] - nearer :][: len(score)] - running[_RUNS[-1] - run :][: len(score)]
                )
                marks.append(lines.summed(score * before))
                nearer = run
        return np.array(marks)

    def scores(self, stay: Floats) -> list[Floats]:
        """Two views of each duration: its rank shows short waits, and its size shows long ones."""
        cell = (stay / (stay + self._scale) * _GRID).astype(np.intp)
        return [table[cell] for table in self._scores]

    def _score_tables(self, stay: Floats) -> list[Floats]:
        share = (np.arange(_GRID + 1) + 0.5) / (_GRID + 1)
        grid, ordered = self._scale * share / (1 - share), np.sort(stay)
        # Ranks are blurred by a twentieth, so that a spike of equal durations is not split by a hair.
        ranks = np.mean(
            [np.searchsorted(ordered, grid * factor) for factor in np.linspace(0.95, 1.05, 9)], axis=0
        )
        return [ranks / len(stay), np.sqrt(np.minimum(grid, ordered[int(0.995 * len(stay))]) / self._scale)]


def _standard(values: Floats, weights: Integers) -> Floats:
    centred = values - np.average(values, weights=weights)
    return centred / (float(np.sqrt(np.average(centred**2, weights=weights))) or 1.0)
