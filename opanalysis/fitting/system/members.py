"""Each station's own fit, and its candidates in requests to the entry point."""

from dataclasses import dataclass, replace

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.ensemble.ensemble_model import EnsembleModel
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitted.model import Model, RouteDemand
from opanalysis.fitted.time_distribution import TimeDistribution
from opanalysis.fitting.blending import queues_of
from opanalysis.fitting.driver import completed, fit_station
from opanalysis.fitting.estimators.ensemble.posterior import DEVIATES, MEMBERS, OTHER_DEVIATES
from opanalysis.fitting.estimators.ensemble.variability import Burstiness, draw_service_scv
from opanalysis.fitting.estimators.utilization_law import by_utilization_law
from opanalysis.fitting.result import Fit, FitOptions
from opanalysis.fitting.samples.demand import Demand, regress_demand
from opanalysis.fitting.samples.measured_times import unknown_model
from opanalysis.fitting.samples.points import latest_servers
from opanalysis.fitting.samples.route_demands import route_demands
from opanalysis.fitting.station_data import StationData
from opanalysis.fitting.system.alignment import Pair, clock_lag, disagreements, from_traces
from opanalysis.fitting.system.concurrency_limit import ConcurrencyLimit, find_concurrency_limit
from opanalysis.laws.intervals import Quantity
from opanalysis.laws.measurements import Measurements
from opanalysis.notices import Notice


@dataclass(frozen=True, eq=False)
class Member:
    """A station, and what is known of it alone."""

    measurements: Measurements
    fit: Fit
    visits: float | None = 1.0
    queues: Queues | None = None  # in requests to the entry point
    demand: Demand | None = None  # by regression on the entry point's requests
    busy_seconds: float | None = None  # for each request to the entry point
    lag: float = 0.0
    aligned: bool = True  # it shares some time with the entry point
    hides_waits: bool = False  # its own times, if it has any, leave out the waiting for it
    by_ceiling: bool = False  # its server count is only the most that it was seen to have in flight
    notices: tuple[Notice, ...] = ()
    is_entry: bool = False

    @property
    def name(self) -> str:
        return self.measurements.name

    @property
    def residence(self) -> float:
        """Its measured time for each request to the entry point, or else its busy time."""
        intervals = self.measurements.intervals
        in_system, rate = intervals.overall("in_system"), intervals.overall("completions")
        response = intervals.overall("response") or (in_system / rate if in_system and rate else None)
        if response and self.visits:
            return response * self.visits
        return 0.0 if self.queues is None else float(self.queues.service[0])

    @property
    def routes(self) -> dict[str, RouteDemand]:
        """Demands for each of the entry point's routes, where they are known."""
        if self.demand is not None and self.demand.classes:
            return self.demand.routes(self.demand.seconds.value)
        if not self.is_entry:
            return {}
        return dict(self.fit.model.summary.routes) or route_demands(self.measurements, self.residence, 0.0)


def entry_member(entry: Measurements, options: FitOptions) -> Member:
    fit = fit_station(entry, options)
    busy, rate = (entry.intervals.overall(quantity) for quantity in ("busy", "completions"))
    visits, queues = 1.0 if entry.peak() else None, queues_of(fit.model)
    return Member(
        entry, fit, visits, queues, busy_seconds=busy / rate if busy and rate else None, is_entry=True
    )


def inner_member(entry: Measurements, station: Measurements, options: FitOptions) -> Member:
    if from_traces(entry, station) and entry.completions:
        return _counting_member(Pair.of(entry, station), options, station.completions / entry.completions)
    peak, lag = entry.peak(), clock_lag(entry, station)
    pair = Pair.of(entry, station, lag)
    if peak is None or not len(pair):
        member = Member(station, fit_station(station, options), None, aligned=False)
    elif station.peak() is not None:
        member = _counting_member(pair, options, pair.visits())
    elif entry.busy_hides_parallelism:  # a disk's requests are not what keeps a CPU busy
        member = Member(station, fit_station(station, options), None)
    else:
        demand = _regressed(pair, "busy")
        fit = (
            completed(
                by_utilization_law(station, options, demand, peak.rate), StationData.of(station), options
            )
            if demand
            else fit_station(station, options)
        )
        queues = _without_curve(fit.model, pair, options)
        busy = demand.seconds.value if demand and demand.follows else None
        member = Member(station, fit, None, queues, demand, busy, hides_waits=True)
    return replace(member, lag=lag, notices=tuple(disagreements(entry, station, pair, lag)) if peak else ())


def _counting_member(pair: Pair, options: FitOptions, visits: float | None) -> Member:
    """A station that counts its own requests."""
    station = pair.second.station
    if not visits:
        return Member(station, Fit(unknown_model(station), Notice.of("served_nothing")), visits)
    ceiling = find_concurrency_limit(station) if options.family == "auto" else None
    if ceiling is not None and options.servers not in (None, ceiling.servers):
        ceiling = None
    fit = fit_station(station, options) if ceiling is None else _ceiling_fit(station, ceiling, options)
    untimed = isinstance(fit.model, EnsembleModel) and not fit.model.timed
    queues = _without_curve(fit.model, pair, options) if untimed else queues_of(fit.model)
    if queues is not None:
        queues = replace(queues, service=queues.service * visits, outside=queues.outside * visits)
    demand = _regressed(pair, "busy" if ceiling is None else "in_system")
    if demand is not None and not fit.class_demands:
        fit = replace(fit, class_demands=demand.classes)
    return Member(
        station,
        fit,
        visits,
        queues,
        demand,
        pair.ratio(pair.second.per_second("busy"), pair.first.rate()),
        hides_waits=untimed or ceiling is not None,
        by_ceiling=ceiling is not None and not options.servers,
    )


def _regressed(pair: Pair, busy: Quantity) -> Demand | None:
    entry = pair.first
    return regress_demand(
        entry.index, pair.seconds, pair.second.per_second(busy), entry.rate(), entry.class_rates()
    )


def _without_curve(model: Model, pair: Pair, options: FitOptions) -> Queues | None:
    """A capacity from busy time, with whatever variability, and server count, it may have."""
    queues = queues_of(model)
    if queues is None:
        return None
    rng = np.random.default_rng(3)
    count = np.ones(len(queues))
    if not (options.servers or latest_servers(pair.second.station.intervals)):
        count[1:] = rng.choice([1, 2, 4, 8, 16, 32], MEMBERS, p=[0.35, 0.2, 0.2, 0.13, 0.08, 0.04])
    arrival_scv = np.r_[1.0, Burstiness.measured(pair.first.station.intervals).draw(rng, MEMBERS)]
    return Queues.of(
        queues.servers * count,
        queues.service * count,
        0.0,
        arrival_scv,
        np.r_[1.0, draw_service_scv(rng, MEMBERS)],
        queues.background * count,
    )


def _ceiling_fit(station: Measurements, ceiling: ConcurrencyLimit, options: FitOptions) -> Fit:
    """Fits a pool whose log holds pure service times. Its callers' curve settles their burstiness."""
    intervals, rng, peak = station.intervals, np.random.default_rng(4), station.peak()
    logged = intervals.overall("response") or 0.0
    scv = max((intervals.overall("response_squared") or 0.0) / logged**2 - 1, 0.0)
    unlogged: Floats = np.r_[0.0, rng.exponential(0.06 * logged, MEMBERS)]
    if ceiling.changeover is not None:
        unlogged = ceiling.changeover * np.exp(0.3 * DEVIATES)
    service = (options.service or logged + unlogged) * np.exp(0.02 * OTHER_DEVIATES)
    # A caller that comes straight back for more makes the queue act as if service were exponential, or worse.
    toward_one = np.r_[0.5, rng.uniform(0, 1.2, MEMBERS)]
    arrival_scv = np.r_[
        1.0, np.where(rng.random(MEMBERS) < 0.6, 1.0, np.exp(rng.uniform(0, 2.3, MEMBERS) ** 2 / 2.3))
    ]
    queues = Queues.of(
        ceiling.servers, service, 0.0, arrival_scv, np.maximum(scv + (1 - scv) * toward_one, 0)
    )
    model = EnsembleModel(
        queues, peak.rate if peak else 0.0, TimeDistribution.measured(intervals), basis="queue"
    )
    return Fit(
        model,
        Notice.of("connections_limit" if ceiling.by_sessions else "concurrency_limit", limit=ceiling.servers),
    )
