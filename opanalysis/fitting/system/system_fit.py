"""Fits a system: each station alone, then all of them against the entry point's response times."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from opanalysis.fitted.ensemble.ensemble_model import EnsembleModel
from opanalysis.fitted.model import Model, without_upper_bound
from opanalysis.fitted.system_model import SystemModel
from opanalysis.fitted.tiers import Tier
from opanalysis.fitted.unknown_model import UnknownModel
from opanalysis.fitting.backtest import backtest
from opanalysis.fitting.driver import fit_station
from opanalysis.fitting.result import Fit, FitOptions
from opanalysis.fitting.samples.measured_times import unknown_model
from opanalysis.fitting.station_data import StationData
from opanalysis.fitting.system.alignment import during
from opanalysis.fitting.system.call_graph import lay_out
from opanalysis.fitting.system.members import Member, entry_member, inner_member
from opanalysis.fitting.system.reconciling import system_model
from opanalysis.laws.measurements import Measurements
from opanalysis.notices import Notice


@dataclass(frozen=True)
class SystemStation:
    name: str
    fit: Fit
    visits: float | None  # for each request to the entry point, as are the next two
    demand_seconds: float | None
    capacity: float | None
    clock_lag: float = 0.0  # how far its clock is ahead of the entry point's


@dataclass(frozen=True)
class SystemFit:
    model: Model  # from end to end
    stations: tuple[SystemStation, ...]  # in the order given
    bottleneck: str | None
    next_bottleneck: str | None
    notices: tuple[Notice, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(f"{each.station}: {each.text}" if each.station else each.text for each in self.notices)


def fit_system(stations: Sequence[Measurements], options: Sequence[FitOptions]) -> SystemFit:
    """The first station is the entry point. Each station has its own options.

    The entry point and the bottleneck carry the backtest, which is of the entry point's response time.
    """
    untested = [replace(each, backtest=False) for each in options]
    system = _fitted(stations, untested)
    if not options[0].backtest:
        return system
    tiers = system.model.tiers if isinstance(system.model, SystemModel) else ()
    inside = {tier.name for tier in tiers if tier.parent is not None}
    rows = [at for at, station in enumerate(stations) if station.name in inside]

    def refit(quiet: StationData) -> Model:
        entry = quiet.measurements
        if not rows:
            return fit_station(entry, untested[0]).model
        inner = [during(stations[at], entry, system.stations[at].clock_lag) for at in rows]
        return _fitted([entry, *inner], [untested[at] for at in (0, *rows)]).model

    reported = system.stations[0].fit
    tested = backtest(
        replace(reported, model=system.model) if rows else reported,
        StationData.of(stations[0]),
        refit,
        options[0],
    ).backtest
    carriers = {stations[0].name} | (inside & {system.bottleneck})
    found = (
        replace(each, fit=replace(each.fit, backtest=tested)) if each.name in carriers else each
        for each in system.stations
    )
    return replace(system, stations=tuple(found))


def _fitted(stations: Sequence[Measurements], options: Sequence[FitOptions]) -> SystemFit:
    entry = entry_member(stations[0], options[0])
    others = [inner_member(stations[0], *each) for each in zip(stations[1:], options[1:], strict=True)]
    layout = lay_out(entry, others)
    notices = [*_folded(others), *layout.notices]
    model: Model = entry.fit.model
    tiers, ranked = layout.tiers, []
    if (peak := stations[0].peak()) is None:
        notices.append(Notice.of("entry_counts_nothing", entry=entry.name))
    elif any(tier.queues for tier in tiers):
        model = system_model(layout, options[0], peak.rate)
        tiers, ranked = list(model.tiers), [tier.name for tier in model.ranked]
        notices += _caveats(model)
    else:
        notices.append(_no_bottleneck(layout.members))
    found = {tier.name: _station(each, tier, tiers) for each, tier in zip(layout.members, tiers, strict=True)}
    first, second, *_ = *ranked, None, None
    return SystemFit(model, tuple(found[each.name] for each in stations), first, second, tuple(notices))


def _folded(members: Sequence[Member]) -> list[Notice]:
    names: dict[Notice, list[str]] = {}
    for member in members:
        for notice in member.notices:
            names.setdefault(notice, []).append(member.name)
    return [notice.about(", ".join(named)) for notice, named in names.items()]


def _station(member: Member, tier: Tier, tiers: Sequence[Tier]) -> SystemStation:
    fit, queues = member.fit, tier.queues
    if queues is None or member.queues is None:
        fit = _without_limit(member, tiers) if queues is None else fit
    elif member.hides_waits and isinstance(fit.model, EnsembleModel):
        if fit.model.timed and member.visits:
            own = replace(queues, service=queues.service / member.visits)
            fit = replace(fit, model=replace(fit.model, queues=own))
        else:
            queues = member.queues  # the utilization law needs no help from the curve
    if queues is not None:
        demand, capacity = float(queues.service[0]), float(queues.capacity[0])
        return SystemStation(member.name, fit, member.visits, demand, capacity, member.lag)
    # Where nobody waited, the time that a log shows is the demand.
    logged = tier.seconds if member.measurements.from_requests and member.visits and tier.weight else None
    return SystemStation(
        member.name, fit, member.visits, member.busy_seconds or logged or None, None, member.lag
    )


def _without_limit(member: Member, tiers: Sequence[Tier]) -> Fit:
    """The station's fit with no capacity, and without the notices that the system gives for it."""
    fit, inner = member.fit, ", ".join(tier.name for tier in tiers if tier.queues and tier.parent is not None)
    if member.by_ceiling:
        reason = Notice.of("limited_by_caller")
    elif member.is_entry and inner and member.residence:
        reason = Notice.of("waits_only_inside", names=inner)
    elif member.is_entry or not member.visits or fit.overloaded:
        return fit
    else:
        reason = fit.reason
    others = tuple(
        each
        for each in fit.notices
        if isinstance(fit.model, UnknownModel) and each != fit.reason and each.code != "capacity_unknown"
    )
    return replace(
        fit,
        model=unknown_model(member.measurements),
        reason=reason,
        notices=others,
        checks=(),
        candidates=(),
    )


def _caveats(model: SystemModel) -> list[Notice]:
    found = list(without_upper_bound(model.unbounded))
    if unseen := [repr(tier.name) for tier in model.tiers if tier.queues is None and tier.weight]:
        found.append(Notice.of("limit_unseen", names=", ".join(unseen), bottleneck=model.ranked[0].name))
    return found


def _no_bottleneck(members: Sequence[Member]) -> Notice:
    disks = [member for member in members if member.measurements.busy_hides_parallelism]
    shares = {disk.name: min(disk.measurements.intervals.overall("busy") or 0.0, 1.0) for disk in disks}
    if not any(shares.values()):
        return Notice.of("no_bottleneck")
    busiest = max(shares, key=lambda name: shares[name])
    return Notice.of("no_bottleneck_among_disks", name=busiest, share=shares[busiest])
