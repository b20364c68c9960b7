"""Fitting a system: each station alone, then all of them against the entry point's response times."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.backtest import backtest
from opanalysis.fitting.curve.blocks import Blocks
from opanalysis.fitting.curve.ensemble import Knowledge, weigh_if_queueing
from opanalysis.fitting.curve.model import CurveModel
from opanalysis.fitting.curve.points import Points, latest_servers
from opanalysis.fitting.curve.posterior import (
    CLEAR_GAIN,
    MEMBERS,
    POOR_FIT,
    fit_check,
)
from opanalysis.fitting.curve.queues import Queues
from opanalysis.fitting.curve.spread import Spread
from opanalysis.fitting.curve.variability import Burstiness
from opanalysis.fitting.model import Model
from opanalysis.fitting.result import Fit, FitOptions
from opanalysis.fitting.station import fit_station
from opanalysis.fitting.system.alignment import during
from opanalysis.fitting.system.calibration import Calibration, calibrate, entry_waits, measured_curve
from opanalysis.fitting.system.layout import Layout, lay_out
from opanalysis.fitting.system.model import SystemModel
from opanalysis.fitting.system.stations import Member, entry_member, inner_member
from opanalysis.fitting.system.tiers import Tier, admitted_waits
from opanalysis.fitting.unknown import UnknownModel
from opanalysis.laws.measurements import Measurements

_SAME_QUEUE = 1.2  # capacities within this factor may be one queue seen from two places


@dataclass(frozen=True)
class SystemStation:
    name: str
    fit: Fit
    visits: float | None  # for each request to the entry point, as are the next two
    demand_seconds: float | None
    capacity: float | None


@dataclass(frozen=True)
class SystemFit:
    model: Model  # from end to end
    stations: tuple[SystemStation, ...]  # in the order given
    bottleneck: str | None
    next_bottleneck: str | None
    warnings: tuple[str, ...]


def fit_system(stations: Sequence[Measurements], options: Sequence[FitOptions]) -> SystemFit:
    """The first station is the entry point. Each station has its own options.

    The entry point's backtest is that of the whole system.
    """
    untested = [replace(each, backtest=False) for each in options]
    system, lags = _fit_system(stations, untested)
    if not options[0].backtest:
        return system

    def fit_quiet(entry: Measurements, _: FitOptions) -> Fit:
        inner = [during(each, entry, lag) for each, lag in zip(stations[1:], lags, strict=True)]
        related = isinstance(system.model, SystemModel) and any(
            tier.parent is not None for tier in system.model.tiers
        )
        return (
            Fit(_fit_system([entry, *inner], untested)[0].model, "")
            if related
            else fit_station(entry, untested[0])
        )

    first = system.stations[0]
    tested = replace(first.fit, backtest=backtest(stations[0], options[0], fit_quiet))
    return replace(system, stations=(replace(first, fit=tested), *system.stations[1:]))


def _fit_system(
    stations: Sequence[Measurements], options: Sequence[FitOptions]
) -> tuple[SystemFit, list[float]]:
    """The fit, and how far each inner station's clock is ahead."""
    entry = entry_member(stations[0], options[0])
    others = [inner_member(stations[0], *each) for each in zip(stations[1:], options[1:], strict=True)]
    layout = lay_out(entry, others)
    warnings = [*(text for member in others for text in member.warnings), *layout.warnings]
    model: Model = entry.fit.model
    tiers, ranked = layout.tiers, []
    if (peak := stations[0].peak()) is None:
        warnings.append(
            f"{entry.name} counts no requests, so visits and demands are unknown. Name a source that counts "
            "requests first."
        )
    elif any(tier.queues for tier in tiers):
        model = _system_model(layout, options[0], peak.rate)
        tiers, ranked = list(model.tiers), [tier.name for tier in model.ranked]
        warnings += _caveats(model)
    else:
        warnings += _no_bottleneck([entry, *others])
    found = {
        tier.name: _station(member, tier, tiers) for member, tier in zip(layout.members, tiers, strict=True)
    }
    first, second, *_ = *ranked, None, None
    system = SystemFit(model, tuple(found[each.name] for each in stations), first, second, tuple(warnings))
    return system, [member.lag for member in others]


def _system_model(layout: Layout, options: FitOptions, peak_rate: float) -> SystemModel:
    entry = layout.members[0].measurements
    points = Points.of(Blocks.settled(entry.intervals), entry.options.sample_rate)
    if not len(points) or points.mean_response <= 0:
        return SystemModel(tuple(layout.tiers), peak_rate, None)
    found = _with_entry_queue(layout, options, points)
    unqueued, spread = found.unqueued, Spread.when_quiet(entry.intervals, points)
    for member, tier, relation in zip(layout.members, found.tiers, layout.relations, strict=True):
        if relation == "after":
            added = _unqueued(member, tier)
            later = Spread.measured(member.measurements.intervals)
            share = float(added[0] / (added[0] + unqueued[0]))
            unqueued, spread = unqueued + added, spread and later and spread.followed_by(later, share)
    poorly = fit_check(found.misfit, "The model of the whole system")[1]
    return SystemModel(tuple(found.tiers), peak_rate, unqueued, spread, poorly[0] if poorly else None)


def _unqueued(member: Member, tier: Tier) -> Floats:
    return np.full(MEMBERS + 1, member.residence) if tier.queues is None else tier.queues.unqueued


def _with_entry_queue(layout: Layout, options: FitOptions, points: Points) -> Calibration:
    """The entry point's own fit saw every wait inside it. Keep a queue there only for what is left over."""
    entry, inner = layout.members[0], layout.tiers[1:]
    without = [replace(layout.tiers[0], queues=None), *inner]
    curve = measured_curve(points, _inside(layout.tiers))
    own = entry.queues
    if own is not None and not any(tier.queues and tier.parent is not None for tier in inner):
        return calibrate(layout.tiers, curve)
    alone = calibrate(without, curve)
    if own is not None:
        kept_tiers = [_less_inner_waits(layout.tiers, points), *inner]
        kept = calibrate(kept_tiers, curve)
        given = options.servers or options.service or latest_servers(entry.measurements.intervals)
        echo = any(_same_queue(own, tier) for tier in inner if tier.parent is not None)
        # Only a pool makes requests end in the order that they came, whatever goes on behind it.
        reconstructed = (
            not isinstance(entry.fit.model, CurveModel) and entry.fit.model.summary.discipline == "fcfs"
        )
        needed = alone.chi_squared - kept.chi_squared > CLEAR_GAIN and kept.misfit < POOR_FIT
        not_worse = kept.chi_squared - alone.chi_squared < CLEAR_GAIN
        if given or needed or (reconstructed and not_worse and not echo):
            return calibrate(_without_borrowed_ceilings(kept_tiers, layout.members), curve)
    if alone.misfit > POOR_FIT / 2 and (queues := _left_over_queue(entry, alone, points)):
        return calibrate([replace(layout.tiers[0], queues=queues, holds=False), *inner], curve)
    return alone


def _without_borrowed_ceilings(tiers: Sequence[Tier], members: Sequence[Member]) -> list[Tier]:
    """Four workers never send a fifth query at once, which says nothing of the database."""
    own = tiers[0].queues
    most = float(own.servers[0]) if own is not None and tiers[0].holds else None
    return [
        replace(tier, queues=None)
        if member.by_ceiling and tier.parent is not None and tier.queues and tier.queues.servers[0] == most
        else tier
        for tier, member in zip(tiers, members, strict=True)
    ]


def _inside(tiers: Sequence[Tier]) -> list[Tier]:
    return [tiers[0], *(tier for tier in tiers[1:] if tier.parent is not None)]


def _same_queue(own: Queues, tier: Tier) -> bool:
    return (
        tier.queues is not None and 1 / _SAME_QUEUE < tier.queues.capacity[0] / own.capacity[0] < _SAME_QUEUE
    )


def _less_inner_waits(tiers: Sequence[Tier], points: Points) -> Tier:
    """A pool's service time was measured with the waits inside it, which the model adds again by load."""
    entry = tiers[0]
    assert entry.queues is not None
    if not entry.holds:
        return entry
    rate = float(np.average(points.rate, weights=points.count))
    typical = [tier.members(slice(0, 1)) for tier in tiers]
    waited = float(admitted_waits(typical, 0, rate, 1)[0])
    service = np.maximum(entry.queues.service - waited, 0.2 * entry.queues.service)
    return replace(entry, queues=replace(entry.queues, service=service))


def _left_over_queue(entry: Member, alone: Calibration, points: Points) -> Queues | None:
    """A queue that no source shows, fitted to the part of the curve that the others do not explain."""
    rates = np.linspace(points.rate.min(), points.rate.max(), 12)
    explained = entry_waits([tier.members(slice(0, 1)) for tier in alone.tiers], rates, 1)[0]
    rest = points.response - np.interp(points.rate, rates, explained)
    left = replace(points, response=np.maximum(rest, 0.05 * points.response))
    found = weigh_if_queueing(left, Burstiness.measured(entry.measurements.intervals), Knowledge())
    return found and found.queues


def _station(member: Member, tier: Tier, tiers: Sequence[Tier]) -> SystemStation:
    fit, queues = member.fit, tier.queues
    if queues is None:
        explained = tier is tiers[0] and any(each.queues and each.parent is not None for each in tiers)
        if member.queues is not None or (explained and member.residence):
            fit = _waits_elsewhere(member, tiers)
        demand = member.demand.seconds.value if member.demand else None
        if (
            demand is None
            and member.visits
            and tier.weight
            and tier.seconds
            and member.measurements.from_requests
        ):
            demand = tier.seconds
        return SystemStation(member.name, fit, member.visits, demand, None)
    if member.hides_waits and isinstance(fit.model, CurveModel) and fit.model.timed and member.visits:
        own = replace(queues, service=queues.service / member.visits)
        fit = replace(fit, model=replace(fit.model, queues=own))
    if member.hides_waits and isinstance(fit.model, CurveModel) and not fit.model.timed:
        assert member.queues is not None
        queues = member.queues  # the utilization law needs no help from the curve
    return SystemStation(member.name, fit, member.visits, float(queues.service[0]), float(queues.capacity[0]))


def _waits_elsewhere(member: Member, tiers: Sequence[Tier]) -> Fit:
    """For a station that alone seemed to have a limit, which turned out to be another's."""
    limited = ", ".join(tier.name for tier in tiers if tier.queues and tier.parent is not None)
    reason = f"It shows no queue of its own beyond the waiting for {limited}."
    if member.by_ceiling:
        reason = f"It never has more at once than {tiers[0].name} has servers, so its limit is unknown."
    return Fit(UnknownModel.measured(member.measurements), reason, change=member.fit.change)


def _caveats(model: SystemModel) -> list[str]:
    found = [model.unbounded] if model.unbounded else []
    if unseen := [tier.name for tier in model.tiers if tier.queues is None and tier.weight]:
        found.append(
            f"No queueing was seen at {', '.join(unseen)}, so where that fills is unknown. The capacity "
            f"assumes that {model.ranked[0].name} fills first."
        )
    return found


def _no_bottleneck(members: Sequence[Member]) -> list[str]:
    said = "No station shows where it fills, so the bottleneck is unknown."
    disks = [member for member in members if member.measurements.busy_hides_parallelism]
    shares = {disk.name: min(disk.measurements.intervals.overall("busy") or 0.0, 1.0) for disk in disks}
    if any(shares.values()):
        busiest = max(shares, key=lambda name: shares[name])
        said += f" The busiest disk is {busiest}, with something in flight {shares[busiest]:.0%} of the time."
    return [said]
