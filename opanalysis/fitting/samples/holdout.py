"""Splits a station's time into its quieter part and its busiest, to hold a model against either."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Floats
from opanalysis.laws.measurements import Measurements

_WINDOWS, _FEWEST_WINDOWS = 24, 6
_LONGEST_WINDOW = 1800.0
_TESTED_SHARE = 0.125  # of the windows
_QUIETER = 0.85  # of the tested rate
_LEAST_TRAINED_SHARE = 0.4  # of the windows, however even the load
_LEAST_REQUESTS = 20  # on either side


class Level(NamedTuple):
    """The means over some windows."""

    rate: float
    response: float
    error: float  # of the response time, as a share of it


@dataclass(frozen=True, eq=False)
class Holdout:
    measurements: Measurements
    quieter: Level
    busiest: Level
    top: Level  # the busiest hundredth, where a long log has so many windows
    train_rate: float  # the highest in the quieter part
    left_out: Floats  # the spans of time that are not in it

    @classmethod
    def of(cls, measurements: Measurements) -> Self | None:
        """None when there are too few intervals, or no response times."""
        narrow = measurements.intervals
        # Wide windows would average a daily cycle away, and narrow ones would mistake chance for load.
        longest = max(_LONGEST_WINDOW, 50 * (narrow.overall("response") or 0))
        windows = narrow.widened(narrow.width * max(1, min(len(narrow) // _WINDOWS, longest // narrow.width)))
        seconds, timed, spent = (
            windows.base("completions"),
            windows.base("response"),
            windows.total("response"),
        )
        if not timed.any():  # by Little's law
            spent, timed = (
                windows.total("in_system"),
                windows.total("completions") * (windows.base("in_system") > 0),
            )
        usable = np.flatnonzero((seconds > 0.5 * seconds.max(initial=0)) & (timed > 0))
        if len(usable) < _FEWEST_WINDOWS:
            return None
        done = windows.total("completions") / measurements.options.sample_rate
        ranked = usable[np.argsort(done[usable] / seconds[usable], kind="stable")]
        rates = done[ranked] / seconds[ranked]

        def level(rows: NDArray[np.intp]) -> Level:
            mean = float(spent[rows].sum() / timed[rows].sum())
            error = float(np.linalg.norm(spent[rows] - mean * timed[rows]) / max(spent[rows].sum(), 1e-300))
            return Level(float(done[rows].sum() / seconds[rows].sum()), mean, error)

        tested = ranked[-max(1, round(_TESTED_SHARE * len(ranked))) :]
        busiest = level(tested)
        count = max(int(np.sum(rates <= _QUIETER * busiest.rate)), round(_LEAST_TRAINED_SHARE * len(ranked)))
        trained = ranked[: min(count, len(ranked) - len(tested))]
        if busiest.response <= 0 or min(timed[tested].sum(), timed[trained].sum()) < _LEAST_REQUESTS:
            return None
        index = np.delete(windows.index, trained)
        runs = np.split(index, np.flatnonzero(np.diff(index) > 1) + 1)
        spans = np.array([[run[0], run[-1] + 1] for run in runs], np.float64) * windows.width
        return cls(
            measurements,
            level(trained),
            busiest,
            level(ranked[-max(len(ranked) // 100, min(len(tested), 3)) :]),
            float(rates[len(trained) - 1]),
            spans,
        )

    @cached_property
    def training(self) -> Measurements:
        return self.measurements.outside(self.left_out)
