"""The one entry for `analyze`, `serve` and `scan`: a station's fit, with its episodes, replicas and pools."""

from opanalysis.episodes.episode import Episode
from opanalysis.fitting.driver import fit_station
from opanalysis.fitting.fleet.assessment import Assessment
from opanalysis.fitting.result import FitOptions
from opanalysis.laws.measurements import Measurements


def assess(measurements: Measurements, options: FitOptions) -> Assessment:
    """Never raises for poor data."""
    fit = fit_station(measurements, options)
    changes = (Episode(fit.change.kind, fit.change.time, fit.change.time),) if fit.change else ()
    return Assessment(fit, measurements.peak(), changes)
