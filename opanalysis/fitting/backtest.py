"""Fits the quieter intervals, predicts the busiest, and shows how far off that was."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace

from opanalysis.fitted.model import Model
from opanalysis.fitting.checks.agreement import mean_at
from opanalysis.fitting.estimators.markov import MarkovEstimator
from opanalysis.fitting.result import Backtest, Fit, FitOptions
from opanalysis.fitting.samples.measured_times import unknown_model
from opanalysis.fitting.station_data import StationData
from opanalysis.notices import Notice

_TELLING_RISE = 1.15  # with less, a model that knew nothing of queues would pass too
_LARGE_LOG = 500_000  # requests; reading them has loaded the compiler, which two threads should not both do


def refit_ahead(data: StationData, refit: Callable[[StationData], Model]) -> Callable[[StationData], Model]:
    """`refit` for this data's backtest. For a large log it is begun now, beside the fit, on its own copy."""
    if data.measurements.completions < _LARGE_LOG or not data.measurements.from_requests or not data.holdout:
        return refit
    quiet = StationData.of(data.measurements.outside(data.holdout.left_out))
    pool = ThreadPoolExecutor(1, "backtest")
    begun = pool.submit(copy_context().run, refit, quiet)
    pool.shutdown(wait=False)
    return lambda _: begun.result()


def backtest(fit: Fit, data: StationData, refit: Callable[[StationData], Model], options: FitOptions) -> Fit:
    """`fit` with its backtest, where the quieter intervals are enough to give the same kind of model."""
    # At a limit, and in a loop, the rate does not set the response time.
    if data.holdout is None or data.plateau or data.points.is_closed or fit.fails("open_arrivals"):
        return fit
    quieter, busiest, quiet = (
        data.holdout.quieter,
        data.holdout.busiest,
        StationData.of(data.holdout.training),
    )
    model, has_limit = refit(quiet), fit.model.summary.capacity is not None
    if (model.summary.capacity is not None) != has_limit:
        return replace(fit, notices=fit.notices + (Notice.of("not_backtested"),) * has_limit)
    predicted = {"model": mean_at(model, busiest.rate, bounds=True)}
    for peer in (MarkovEstimator("mm1", servers=1), MarkovEstimator("mmm")):
        textbook = peer.fit(quiet, replace(options, servers=peer.servers or options.servers)).model
        predicted[peer.name] = mean_at(textbook or unknown_model(quiet.measurements), busiest.rate)
    errors = {
        name: None if each is None else each.value / busiest.response - 1 for name, each in predicted.items()
    }
    errors["nothing_changes"] = quieter.response / busiest.response - 1
    informative = has_limit and busiest.response > _TELLING_RISE * quieter.response
    tested = Backtest(
        data.holdout.train_rate, busiest.rate, busiest.response, predicted["model"], errors, informative
    )
    return replace(fit, backtest=tested)
