"""The one entry for fitting a station, from its log or from its counters."""

from dataclasses import replace

from opanalysis.fitting.backtest import backtest
from opanalysis.fitting.markov import fit_markov
from opanalysis.fitting.result import Fit, FitOptions
from opanalysis.fitting.trace import Pool
from opanalysis.fitting.unknown import unknown_fit
from opanalysis.laws.measurements import Measurements

_MOST_ROWS = 48_000
_LEAST_REQUESTS, _LEAST_WITH_SERVERS = 200, 30
_TICKS_IN_A_STAY = 4  # fewer, and a stamp cannot place a request among the others
_SAMPLED = (
    "The log holds only some of the requests, so the queue cannot be reconstructed from it. "
    "Log every request for a few busy minutes."
)


def fit_station(measurements: Measurements, options: FitOptions) -> Fit:
    """Never raises for poor data: the model then has the discipline "none", and the fit says why."""
    fit = _fit(measurements, options)
    if not options.backtest:
        return fit
    regime = measurements.between(fit.change.time) if fit.change else measurements
    return replace(fit, backtest=backtest(regime, options, _fit))


def _fit(measurements: Measurements, options: FitOptions) -> Fit:
    if options.family in ("mm1", "mmm"):
        return fit_markov(measurements, options)
    if options.family == "curve" or not measurements.from_requests:
        from opanalysis.fitting.counters import fit_counters

        return fit_counters(measurements, options)
    if measurements.sampled:
        return _unreconstructed(measurements, options, _SAMPLED, enough=bool(options.servers))
    pool = Pool.of(measurements, _MOST_ROWS)
    if pool.informative < (_LEAST_WITH_SERVERS if options.servers else _LEAST_REQUESTS):
        reason = (
            f"Too few requests to find a queue: {pool.informative:,} can be used, and it takes "
            f"{_LEAST_REQUESTS} at the least and some thousands for a close answer."
        )
        return _unreconstructed(
            measurements, options, reason, enough=bool(options.servers and options.service)
        )
    clock, stay = pool.requests.clock, float(pool.stay[pool.pooled].mean())
    if clock.stamp_resolution > max(stay / _TICKS_IN_A_STAY, 0.01):
        return _fit_coarse(measurements, pool, options)
    if stay < pool.tick:
        reason = "Most requests take less time than the log's clock can show. Log durations in microseconds."
        return _unreconstructed(
            measurements, options, reason, enough=bool(options.servers and options.service)
        )
    from opanalysis.fitting.requests import fit_requests

    return fit_requests(measurements, pool, options)


def _fit_coarse(measurements: Measurements, pool: Pool, options: FitOptions) -> Fit:
    from opanalysis.fitting.coarse import fit_coarse
    from opanalysis.fitting.symptoms import lost_requests

    fit = fit_coarse(measurements, options)
    return replace(fit, warnings=(*fit.warnings, *lost_requests(pool)))


def _unreconstructed(measurements: Measurements, options: FitOptions, reason: str, enough: bool) -> Fit:
    """`enough` says that the user has pinned enough for the textbook model to stand in."""
    if not enough:
        return unknown_fit(measurements, reason)
    fit = fit_markov(measurements, options)
    stand_in = f"{reason} The prediction is the textbook's, for independent arrivals and exponential service."
    return replace(fit, warnings=(stand_in, *fit.warnings))
