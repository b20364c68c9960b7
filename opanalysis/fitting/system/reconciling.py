"""One model from stations that were fitted alone, though each one's times take in those inside it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opanalysis.fitted.ensemble.ensemble_model import EnsembleModel
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitted.system_model import SystemModel
from opanalysis.fitted.tiers import Tier, admitted_waits
from opanalysis.fitted.time_distribution import TimeDistribution
from opanalysis.fitting.estimators.ensemble.posterior import CLEAR_GAIN, MEMBERS, POOR_FIT, fit_check
from opanalysis.fitting.result import FitOptions
from opanalysis.fitting.samples.points import Points, latest_servers
from opanalysis.fitting.station_data import StationData
from opanalysis.fitting.system.calibration import Calibration, calibrate, measured_curve
from opanalysis.fitting.system.call_graph import CallGraph
from opanalysis.fitting.system.members import Member

_SAME_QUEUE = 1.2  # capacities within this factor may be one queue seen from two places
_SHARES = np.linspace(0, 1, MEMBERS + 1)


def system_model(layout: CallGraph, options: FitOptions, peak_rate: float) -> SystemModel:
    """At least one tier must have a known limit."""
    entry = layout.members[0]
    regime = entry.measurements.between(entry.fit.change.time) if entry.fit.change else entry.measurements
    data = StationData.of(regime)
    points = data.steady_points
    if not len(points) or points.mean_response <= 0:
        return SystemModel(tuple(layout.tiers), peak_rate, None)
    found = _reconciled(layout, options, points)
    tiers, unqueued, spread = found.tiers, found.unqueued, points.quiet_times(regime.intervals)
    if tiers[0].queues is None:
        called = sum(
            tier.weight * _own_time(layout, at, tiers) for at, tier in enumerate(tiers) if tier.parent == 0
        )
        tiers[0] = replace(tiers[0], seconds=max(float(unqueued[0] - called), 0.0))
    for at, relation in enumerate(layout.relations):
        added = _own_time(layout, at, tiers)
        if relation == "after":
            later = TimeDistribution.measured(layout.members[at].measurements.intervals)
            spread = spread and later and spread.followed_by(later, added / (added + float(unqueued[0])))
            unqueued = unqueued + added
        elif relation == "perhaps inside":
            # One member in four has it follow, with its waits, which the entry point's curve then lacked.
            unqueued = (
                unqueued + 2 * layout.members[at].residence * (np.arange(MEMBERS + 1) % 4 == 1) * _SHARES
            )
    poorly = fit_check(found.misfit)[1]
    return SystemModel(tuple(tiers), peak_rate, unqueued, spread, poorly[0] if poorly else None)


def _own_time(layout: CallGraph, at: int, tiers: Sequence[Tier]) -> float:
    """A tier's time with no waiting."""
    queues = tiers[at].queues
    return layout.members[at].residence if queues is None else float(queues.unqueued[0])


def _reconciled(layout: CallGraph, options: FitOptions, points: Points) -> Calibration:
    """Calibrates the tiers, with a queue at the entry point only for waits that no inner tier explains."""
    entry, rate = layout.members[0], float(np.average(points.rate, weights=points.count))
    inner = [tier for tier in layout.tiers if tier.parent is not None]
    curve = measured_curve(points, [layout.tiers[0], *inner])

    def with_entry(queues: Queues | None) -> Calibration:
        first = replace(layout.tiers[0], queues=queues)
        tiers = _without_borrowed_ceilings([first, *layout.tiers[1:]], layout.members)
        return calibrate(_less_inner_waits(tiers, rate), curve)

    related = zip(layout.tiers[1:], layout.relations[1:], strict=True)
    surely_inner = any(tier.queues for tier, relation in related if relation == "inside")
    if entry.queues is not None and (_told(entry, options) or not surely_inner):
        return with_entry(entry.queues)
    alone = with_entry(None)
    if entry.queues is not None:
        kept = with_entry(entry.queues)
        gain = alone.chi_squared - kept.chi_squared
        echo = any(_same_queue(entry.queues, tier) for tier in inner)
        if (gain > CLEAR_GAIN and kept.misfit < POOR_FIT) or (
            _in_order(entry) and gain > -CLEAR_GAIN and not echo
        ):
            return kept
    return alone


def _told(entry: Member, options: FitOptions) -> bool:
    station = entry.measurements
    return bool(
        options.servers or options.service or latest_servers(station.intervals) or station.busy_is_share
    )


def _in_order(entry: Member) -> bool:
    """Whether the entry point starts requests in the order of earlier ends, as only its own pool can."""
    model = entry.fit.model
    return not isinstance(model, EnsembleModel) and model.summary.discipline == "fcfs"


def _same_queue(own: Queues, tier: Tier) -> bool:
    ratio = float(tier.queues.capacity[0] / own.capacity[0]) if tier.queues else 0.0
    return 1 / _SAME_QUEUE < ratio < _SAME_QUEUE


def _without_borrowed_ceilings(tiers: Sequence[Tier], members: Sequence[Member]) -> list[Tier]:
    """Drops a ceiling that equals its caller's servers: four workers never send a fifth query at once."""

    def borrowed(servers: float, parent: int | None) -> bool:
        if parent is None:
            return False
        caller = tiers[parent]
        same = caller.holds and caller.queues is not None and caller.queues.servers[0] == servers
        return same or borrowed(servers, caller.parent)

    return [
        replace(tier, queues=None)
        if member.by_ceiling and tier.queues and borrowed(float(tier.queues.servers[0]), tier.parent)
        else tier
        for tier, member in zip(tiers, members, strict=True)
    ]


def _less_inner_waits(tiers: Sequence[Tier], rate: float) -> list[Tier]:
    """Takes the inner tiers' waits out of each pool's service time, since the model adds them by load."""
    changed = list(tiers)
    for at, tier in reversed(list(enumerate(tiers))):
        if tier.holds and tier.queues is not None:
            waited = float(admitted_waits([each.members(slice(0, 1)) for each in changed], at, rate, 1)[0])
            service = np.maximum(tier.queues.service - waited, 0.2 * tier.queues.service)
            changed[at] = replace(tier, queues=replace(tier.queues, service=service))
    return changed
