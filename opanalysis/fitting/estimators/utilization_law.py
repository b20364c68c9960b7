"""A capacity from busy time alone, by the utilization law, for a source that times no request."""

import numpy as np

from opanalysis.fitted.ensemble.ensemble_model import EnsembleModel
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitting.estimators.ensemble.posterior import DEVIATES, busy_time_reason
from opanalysis.fitting.estimators.ensemble.queue_posterior import Known
from opanalysis.fitting.result import NOT_APPLICABLE, Candidate, FitOptions
from opanalysis.fitting.samples.demand import UNRELATED, Demand
from opanalysis.fitting.station_data import StationData
from opanalysis.laws.measurements import Measurements
from opanalysis.notices import Notice


class UtilizationLawEstimator:
    name = "curve"

    def declines(self, data: StationData, options: FitOptions) -> Notice | None:
        if data.is_timed or (data.measurements.from_requests and options.family != self.name):
            return NOT_APPLICABLE
        if np.nansum(data.blocks.rate()) > 0:
            return None
        return Notice.of("no_requests" if data.blocks.base("completions").any() else "requests_not_counted")

    def fit(self, data: StationData, options: FitOptions) -> Candidate:
        return by_utilization_law(data.measurements, options, data.demand, data.peak_rate)


def by_utilization_law(
    measurements: Measurements, options: FitOptions, demand: Demand | None, peak_rate: float
) -> Candidate:
    """`demand` and `peak_rate` may be in another station's requests."""
    known = Known.of(measurements, options, demand)
    classes, notices = (demand.classes, demand.notices) if demand else ({}, ())
    if known.demand is None:
        reason = Notice.of("disk_hides_parallelism") if measurements.busy_hides_parallelism else UNRELATED
        return Candidate(None, reason if demand else Notice.of("untimed"), class_demands=classes)
    service, background = known.demand(DEVIATES)
    if not known.limit:
        return Candidate(
            None, Notice.of("servers_not_counted", service=service[0]), notices, class_demands=classes
        )
    servers = known.servers or 1.0
    scale = servers if known.demand_is_share else 1.0
    queues = Queues.of(servers, service * scale, background=background * scale)
    if known.servers is None:
        notices += (Notice.of("taken_as_one_server"),)
    model = EnsembleModel(
        queues, peak_rate, timed=False, routes=demand.routes(queues.service[0]) if demand else {}
    )
    return Candidate(model, busy_time_reason(queues), notices, class_demands=classes)
