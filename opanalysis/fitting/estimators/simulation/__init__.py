"""Fits a log with whole-second stamps by indirect inference (Gourieroux, Monfort and Renault 1993):
the queue whose simulated log has the same summary statistics.
"""

from opanalysis.fitting.result import NOT_APPLICABLE, Candidate, FitOptions
from opanalysis.fitting.station_data import StationData
from opanalysis.notices import Notice

_LEAST_REQUESTS = 500  # with fewer, the statistics are all noise


class SimulationEstimator:
    name = "replay"

    def declines(self, data: StationData, options: FitOptions) -> Notice | None:
        if not data.measurements.from_requests or data.measurements.sampled or not data.has_coarse_clock:
            return NOT_APPLICABLE
        stays = data.sample.stay[data.sample.pooled]
        return (
            Notice.of("too_short_for_its_clock")
            if len(stays) < _LEAST_REQUESTS or stays.mean() < 1e-9
            else None
        )

    def fit(self, data: StationData, options: FitOptions) -> Candidate:
        from opanalysis.fitting.estimators.simulation.simulation_fit import fit_by_simulation

        return fit_by_simulation(data, options)
