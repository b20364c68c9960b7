"""The one entry for fitting a station, from its log or from its counters."""

from opanalysis.fitting.result import Fit, FitOptions
from opanalysis.fitting.unknown import unknown_fit
from opanalysis.laws.measurements import Measurements


def fit_station(measurements: Measurements, options: FitOptions) -> Fit:
    """Never raises for poor data: the model then has the discipline "none", and the fit says why."""
    try:
        if not measurements.from_requests:
            from opanalysis.fitting.counters import fit_counters

            return fit_counters(measurements, options)
        from opanalysis.fitting.markov import fit_markov
    except ModuleNotFoundError:
        return unknown_fit(measurements, "No model was fitted.")
    return fit_markov(measurements, options)
