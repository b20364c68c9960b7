"""Fits the curve of mean response time against load, by importance sampling over G/G/m queues."""

from opanalysis.fitting.estimators.ensemble.ensemble_fit import fit_ensemble
from opanalysis.fitting.result import NOT_APPLICABLE, Candidate, FitOptions
from opanalysis.fitting.station_data import StationData
from opanalysis.notices import Notice


class EnsembleEstimator:
    """It uses only the intervals' sums, so it can also be asked to take a log."""

    name = "curve"

    def declines(self, data: StationData, options: FitOptions) -> Notice | None:
        # Its formulas are for independent users.
        suits = not data.measurements.from_requests and not (
            data.points.is_closed or (data.plateau and data.plateau.closed)
        )
        wanted = (
            suits
            or options.family == self.name
            or bool(options.service and not data.measurements.from_requests)
        )
        return None if wanted and data.is_timed and len(data.steady_points) else NOT_APPLICABLE

    def fit(self, data: StationData, options: FitOptions) -> Candidate:
        return fit_ensemble(data, options)
