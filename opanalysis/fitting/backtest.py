"""Fits the quieter intervals, predicts the busiest, and shows how far off that was. For logs and counters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Floats
from opanalysis.fitted.model import Estimate, Model, Scenario
from opanalysis.fitting.estimators.markov import MarkovEstimator
from opanalysis.fitting.result import Backtest, Fit, FitOptions
from opanalysis.fitting.samples.measured_times import unknown_model
from opanalysis.fitting.station_data import StationData
from opanalysis.laws.measurements import Measurements
from opanalysis.notices import Notice

_WINDOWS, _FEWEST_WINDOWS = 24, 6
_LONGEST_WINDOW = 1800.0
_TESTED_SHARE = 0.125  # of the windows
_QUIETER = 0.85  # of the tested rate
_LEAST_TRAINED_SHARE = 0.4  # of the windows, however even the load
_LEAST_REQUESTS = 20  # on either side
_TELLING_RISE = 1.15  # with less, a model that knew nothing of queues would pass too


def backtest(
    fit: Fit, measurements: Measurements, refit: Callable[[Measurements], Model], options: FitOptions
) -> Fit:
    """`fit` with its backtest, where the quieter intervals are enough to give the same kind of model."""
    narrow = measurements.intervals
    # Wide windows would average a daily cycle away, and narrow ones would mistake chance for load.
    longest = max(_LONGEST_WINDOW, 50 * (narrow.overall("response") or 0))
    windows = narrow.widened(narrow.width * max(1, min(len(narrow) // _WINDOWS, longest // narrow.width)))
    seconds, timed = windows.base("completions"), windows.base("response")
    spent = windows.total("response")
    if not timed.any():  # by Little's law
        spent, timed = (
            windows.total("in_system"),
            windows.total("completions") * (windows.base("in_system") > 0),
        )
    usable = np.flatnonzero((seconds > 0.5 * seconds.max(initial=0)) & (timed > 0))
    if len(usable) < _FEWEST_WINDOWS:
        return fit
    done = windows.total("completions") / measurements.options.sample_rate
    ranked = usable[np.argsort(done[usable] / seconds[usable], kind="stable")]
    rates = done[ranked] / seconds[ranked]
    tested = ranked[-max(1, round(_TESTED_SHARE * len(ranked))) :]
    rate = float(done[tested].sum() / seconds[tested].sum())
    trained = ranked[: max(int(np.sum(rates <= _QUIETER * rate)), round(_LEAST_TRAINED_SHARE * len(ranked)))]
    trained = trained[: len(ranked) - len(tested)]
    measured, before = (float(spent[at].sum() / timed[at].sum()) for at in (tested, trained))
    if measured <= 0 or min(timed[tested].sum(), timed[trained].sum()) < _LEAST_REQUESTS:
        return fit
    left_out = np.setdiff1d(np.arange(len(windows)), trained)
    quiet = measurements.outside(_spans(windows.index[left_out], windows.width))
    model = refit(quiet)
    if (model.summary.capacity is None) != (fit.model.summary.capacity is None):
        return replace(
            fit,
            notices=(*fit.notices, Notice.of("not_backtested"))
            if fit.model.summary.capacity
            else fit.notices,
        )
    predicted = _mean(model, rate, bounds=True)
    values, data = {"model": predicted.value if predicted else None}, StationData.of(quiet)
    for peer in (MarkovEstimator("mm1", servers=1), MarkovEstimator("mmm")):
        textbook = peer.fit(data, replace(options, servers=peer.servers or options.servers)).model
        baseline = _mean(textbook or unknown_model(quiet), rate)
        values[peer.name] = baseline.value if baseline else None
    errors = {
        name: None if value is None else value / measured - 1
        for name, value in (values | {"nothing_changes": before}).items()
    }
    informative = model.summary.capacity is not None and measured > _TELLING_RISE * before
    return replace(
        fit, backtest=Backtest(float(rates[len(trained) - 1]), rate, measured, predicted, errors, informative)
    )


def _mean(model: Model, rate: float, bounds: bool = False) -> Estimate | None:
    response = model.predict(Scenario(rate), (), bounds=bounds).response
    return response["mean"] if response else None


def _spans(index: NDArray[np.int64], width: float) -> Floats:
    runs = np.split(index, np.flatnonzero(np.diff(index) > 1) + 1)
    return np.array([[run[0] * width, (run[-1] + 1) * width] for run in runs], np.float64)
