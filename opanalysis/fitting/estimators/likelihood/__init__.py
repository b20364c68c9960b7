"""Reconstructs the queue from a log with a fine clock, by the likelihood of its service times."""

from opanalysis.fitting.result import NOT_APPLICABLE, Candidate, FitOptions
from opanalysis.fitting.station_data import StationData
from opanalysis.notices import Notice

_LEAST_REQUESTS, _LEAST_WITH_SERVERS = 200, 30  # to find a queue, and to time a given one


class LikelihoodEstimator:
    name = "replay"

    def declines(self, data: StationData, options: FitOptions) -> Notice | None:
        if not data.measurements.from_requests:
            return NOT_APPLICABLE
        if data.measurements.sampled:
            return Notice.of("sampled_log")
        sample = data.sample
        if sample.informative < (_LEAST_WITH_SERVERS if options.servers else _LEAST_REQUESTS):
            return Notice.of("too_few_requests", usable=sample.informative, least=_LEAST_REQUESTS)
        if data.has_coarse_clock:
            return NOT_APPLICABLE
        return Notice.of("durations_too_coarse") if sample.stay[sample.pooled].mean() < sample.tick else None

    def fit(self, data: StationData, options: FitOptions) -> Candidate:
        from opanalysis.fitting.estimators.likelihood.likelihood_fit import fit_likelihood

        return fit_likelihood(data, options)
