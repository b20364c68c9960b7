"""Fits the curve of mean response time against load, by importance sampling over G/G/m queues."""

from opanalysis.fitting.estimators.ensemble.ensemble_fit import fit_ensemble
from opanalysis.fitting.result import NOT_APPLICABLE, Candidate, FitOptions
from opanalysis.fitting.station_data import StationData
from opanalysis.notices import Notice


class EnsembleEstimator:
    """It uses only the intervals' sums, so it can also be asked to take a log."""

    name = "curve"

    def declines(self, data: StationData, options: FitOptions) -> Notice | None:
        wanted = options.family == self.name or not data.measurements.from_requests
        return None if wanted and data.is_timed else NOT_APPLICABLE

    def fit(self, data: StationData, options: FitOptions) -> Candidate:
        return fit_ensemble(data, options)
