"""The one entry for `analyze`, `serve` and `scan`: a station's fit, with its episodes, replicas and pools."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from opanalysis.episodes.activity import Activity
from opanalysis.episodes.change_points import Change
from opanalysis.episodes.episode import Episode
from opanalysis.episodes.fleet_changes import find_resizes, last_change_of_speed
from opanalysis.episodes.incidents import find_incidents, find_overloads, outside, sharpened, with_periods
from opanalysis.episodes.peers import odd_replicas, warm_up
from opanalysis.episodes.pools import Pool, find_pools
from opanalysis.episodes.replicas import Replicas
from opanalysis.fitted.fleet_model import FleetModel
from opanalysis.fitted.pools_model import Member, PoolsModel
from opanalysis.fitted.unknown_model import UnknownModel
from opanalysis.fitting.driver import fit_station
from opanalysis.fitting.fleet.assessment import Assessment, PoolFit, ReplicaCounts
from opanalysis.fitting.fleet.constant_fleet import constant_fleet, measured
from opanalysis.fitting.fleet.episode_notices import about_incidents, about_pools, about_replicas
from opanalysis.fitting.fleet.slowed_capacity import with_capacity
from opanalysis.fitting.result import Fit, FitOptions
from opanalysis.laws.measurements import Measurements
from opanalysis.laws.timeline import Peak, joined_spans
from opanalysis.notices import Notice

_MARGIN = 5.0  # seconds beside an incident that are left out too, since its edges are only roughly known
_MOST_POOLS = 12  # each takes a fit of its own
_SAME_CHANGE = 900.0  # seconds of fitted time within which a change in the fit is a rollout's doing
_CHANCE = 4.0  # standard deviations by which the busiest of many windows can stand out


@dataclass(frozen=True, eq=False)
class _History:
    """What happened to one pool."""

    measurements: Measurements
    replicas: Replicas | None
    activity: Activity
    incidents: list[Episode]
    healthy: Measurements
    peak: Peak | None
    is_part: bool  # of a station; its measurements then have little but their rows

    @classmethod
    def of(cls, measurements: Measurements, new_normal: float | None, whole: Activity | None = None) -> Self:
        replicas = Replicas.of(measurements)
        activity = Activity.of(measurements, replicas)
        incidents = find_incidents(activity, new_normal)
        if whole is not None:
            incidents = [sharpened(each, whole, activity.width) for each in incidents]
        usual = healthy(measurements, incidents)
        return cls(
            measurements, replicas, activity, with_periods(incidents), usual, usual.peak(), bool(whole)
        )


def assess(measurements: Measurements, options: FitOptions, *, new_normal: float | None = None) -> Assessment:
    """Never raises for poor data. `new_normal` is how long a slowdown must last to count as a change."""
    pools = [] if options.shared_queue or options.servers else find_pools(measurements)
    found = _of_pools(measurements, pools, options, new_normal) if pools else None
    return found or _of_one_pool(_History.of(measurements, new_normal), options)


def healthy(measurements: Measurements, incidents: Sequence[Episode]) -> Measurements:
    """Without the intervals that outages and slowdowns touch."""
    spans = [(each.start, each.end or math.inf) for each in incidents if each.kind in ("outage", "slowdown")]
    if not spans:
        return measurements
    width, padded = measurements.intervals.width, np.add(spans, [-_MARGIN, _MARGIN])
    edges = np.c_[np.floor(padded[:, 0] / width), np.ceil(padded[:, 1] / width)] * width
    return measurements.outside(joined_spans(edges))


def healthy_tiers(tiers: Sequence[Measurements]) -> tuple[list[Measurements], list[Episode]]:
    """The stations of a system without the time of its entry point's incidents, and those incidents."""
    entry = _History.of(tiers[0], None)
    usual = [entry.healthy, *(healthy(each, entry.incidents) for each in tiers[1:])]
    return usual if all(len(each.intervals) for each in usual) else list(tiers), entry.incidents


def _of_one_pool(history: _History, options: FitOptions) -> Assessment:
    activity, incidents, peak = history.activity, history.incidents, history.peak
    if incidents and (peak is None or not history.healthy.completions):
        reason = Notice.of("no_healthy_time")
        fit = Fit(UnknownModel(0.0, keeps_up=False), reason, (*about_incidents(incidents), reason))
        return Assessment(fit, None, tuple(incidents))
    at_peak = peak and (activity.between(peak.start, peak.start + peak.seconds) or activity).mean_replicas
    if peak and at_peak:
        found = _of_fleet(history, options, peak, max(round(at_peak), 1))
    else:
        fit = fit_station(_fittable(history), options)
        found = Assessment(fit, peak, _change(fit))
    fit = found.fit
    episodes = [*with_capacity(incidents, fit.model, activity, history.measurements), *found.episodes]
    episodes += find_overloads(outside(activity, incidents)) if fit.overloaded else []
    episodes.sort(key=lambda episode: episode.start)
    fit = replace(fit, notices=(*about_incidents(episodes), *fit.notices))
    return replace(found, fit=fit, episodes=tuple(episodes))


def _fittable(history: _History) -> Measurements:
    data = history.healthy
    return measured(data.stretches.rows(), data) if history.is_part else data


def _change(fit: Fit) -> tuple[Episode, ...]:
    return (Episode(fit.change.kind, fit.change.time, fit.change.time),) if fit.change else ()


def _of_fleet(history: _History, options: FitOptions, peak: Peak, at_peak: int) -> Assessment:
    """Its episodes are only the deploys and the resizes."""
    replicas, activity = history.replicas, history.activity
    cold, slower = warm_up(replicas) if replicas else (0.0, 1.0)
    deployed = last_change_of_speed(outside(activity, history.incidents))
    if replicas is None:
        data, size = history.healthy.per_replica(), 1
    elif replicas.constant:
        data, size = _fittable(history), at_peak
    else:
        data, size = constant_fleet(history.healthy, replicas, cold, deployed)
    pinned = options.servers and max(round(options.servers * size / at_peak), 1)
    fit = _at_rates(fit_station(data, replace(options, servers=pinned)), at_peak / size)

    known = activity[activity.replicas > 0]
    now = max(round(float(np.median(known.between(known.end - 3 * known.width, None).replicas))), 1)
    counts = ReplicaCounts(*((replicas.start, replicas.count) if replicas else (known.start, known.replicas)))
    changes = [Episode("deploy", *span) for span in activity.rollouts.tolist()]
    outages = [each for each in history.incidents if each.kind == "outage"]
    changes += find_resizes(outside(known, [*changes, *outages]))
    notices = [*about_replicas(counts, changes, at_peak), *(odd_replicas(replicas) if replicas else ())]
    notices += [Notice.of("warm_up", seconds=cold, factor=slower)] if cold else []
    if fit.change and not _came_with_a_rollout(fit.change.time, activity, data):
        changes += _change(fit)
    if deployed and not fit.change:
        fit = replace(
            fit, change=Change(deployed, "deploy"), notices=(Notice.of("deploy", time=deployed), *fit.notices)
        )
    model = FleetModel(fit.model, size, at_peak, now, peak.rate)
    return Assessment(
        replace(fit, model=model, notices=(*fit.notices, *notices)), peak, tuple(changes), counts
    )


def _at_rates(fit: Fit, scale: float) -> Fit:
    """With the backtest's rates for `scale` times as many replicas."""
    if not (test := fit.backtest):
        return fit
    return replace(
        fit, backtest=replace(test, train_rate=test.train_rate * scale, test_rate=test.test_rate * scale)
    )


def _came_with_a_rollout(time: float, activity: Activity, fitted: Measurements) -> bool:
    coverage, (begins, ends) = fitted.intervals.coverage, activity.rollouts.T
    if coverage is None:
        return False
    return bool((coverage.within(np.minimum(ends, time), np.maximum(begins, time)) < _SAME_CHANGE).any())


def _of_pools(
    measurements: Measurements, pools: list[Pool], options: FitOptions, new_normal: float | None
) -> Assessment | None:
    """None where there is no time at which all were up."""
    activity = Activity.of(measurements)
    parts = (measurements.part(pool.dimension, set(pool.members)) for pool in pools[:_MOST_POOLS])
    histories = [_History.of(part, new_normal, activity) for part in parts]
    whole = healthy(
        measurements, [each for own in histories for each in own.incidents if each.kind == "outage"]
    )
    if (peak := whole.peak()) is None:
        return None
    found, episodes = [], []
    for pool, history in zip(pools, histories, strict=False):
        own_peak = _peak_of_part(history, whole, peak)
        one = _of_one_pool(replace(history, peak=own_peak), options)
        backends = pool.members if pool.dimension == "backend" else ()
        found.append(PoolFit(pool.name, one.fit, own_peak.rate / peak.rate, backends))
        episodes += [replace(each, pool=pool.name) for each in one.episodes]
    found.sort(key=lambda pool: pool.total_capacity or math.inf)
    model = PoolsModel(tuple(Member(pool.name, pool.fit.model, pool.share) for pool in found), peak.rate)
    notices = [*about_pools(found, len(pools))]
    notices += [notice.about(pool.name) for pool in found for notice in pool.fit.notices]
    fit = replace(_at_rates(found[0].fit, 1 / found[0].share), model=model, notices=tuple(notices))
    return Assessment(fit, peak, tuple(sorted(episodes, key=lambda each: each.start)), pools=tuple(found))


def _peak_of_part(history: _History, whole: Measurements, peak: Peak) -> Peak:
    """A small pool's busiest window is partly luck, so its share of the peak stands in where it can."""
    part, own = history.measurements.intervals, history.peak
    done = part.total("completions")[np.isin(part.index, whole.intervals.index)].sum()
    expected = peak.rate * max(float(done), 1) / whole.completions
    if own and abs(own.rate - expected) * own.seconds > _CHANCE * math.sqrt(expected * own.seconds):
        return own
    return replace(peak, rate=expected)
