"""The one entry for `analyze`, `serve` and `scan`: a station's fit, with its episodes, replicas and pools."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opanalysis.episodes.activity import Activity
from opanalysis.episodes.episode import Episode
from opanalysis.episodes.incidents import find_incidents, find_overloads, outside, with_periods
from opanalysis.episodes.peers import odd_replicas, warm_up
from opanalysis.episodes.pools import Pool, find_pools
from opanalysis.episodes.replicas import Replicas
from opanalysis.episodes.resizes import find_resizes
from opanalysis.fitted.fleet_model import FleetModel
from opanalysis.fitted.pools_model import Member, PoolsModel
from opanalysis.fitted.unknown_model import UnknownModel
from opanalysis.fitting.driver import fit_station
from opanalysis.fitting.fleet.assessment import Assessment, PoolFit, ReplicaCounts
from opanalysis.fitting.fleet.constant_fleet import constant_fleet, kept_rows, measured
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


def assess(measurements: Measurements, options: FitOptions, *, new_normal: float | None = None) -> Assessment:
    """Never raises for poor data. `new_normal` is how long a slowdown must last to count as a change."""
    pools = [] if options.shared_queue or options.servers else find_pools(measurements)
    if pools:
        return _of_pools(measurements, pools, options, new_normal)
    return _of_one_pool(measurements, options, new_normal)


def healthy(measurements: Measurements, incidents: Sequence[Episode]) -> Measurements:
    """Without the intervals that outages and slowdowns touch."""
    spans = [(each.start, each.end or math.inf) for each in incidents if each.kind in ("outage", "slowdown")]
    if not spans:
        return measurements
    width, padded = measurements.intervals.width, np.add(spans, [-_MARGIN, _MARGIN])
    edges = np.c_[np.floor(padded[:, 0] / width), np.ceil(padded[:, 1] / width)] * width
    return measurements.outside(joined_spans(edges))


def _of_one_pool(
    measurements: Measurements, options: FitOptions, new_normal: float | None, peak: Peak | None = None
) -> Assessment:
    """`peak` is given for one of several pools, whose measurements have little but their rows."""
    replicas, is_part = Replicas.of(measurements), peak is not None
    activity = Activity.of(measurements, replicas)
    incidents = with_periods(find_incidents(activity, new_normal))
    data, usual = healthy(measurements, incidents), outside(activity, incidents)
    peak = peak or data.peak()
    if incidents and (peak is None or not data.completions):
        reason = Notice.of("no_healthy_time")
        fit = Fit(UnknownModel(0.0, keeps_up=False), reason, (*about_incidents(incidents), reason))
        return Assessment(fit, None, tuple(incidents))
    at_peak = peak and (activity.between(peak.start, peak.start + peak.seconds) or activity).mean_replicas
    notices, episodes, counts = [], list(incidents), None
    if peak is None or not at_peak:
        fit = fit_station(measured(kept_rows(data), data) if is_part else data, options)
    else:
        cold, slower = warm_up(replicas) if replicas else (0.0, 1.0)
        size, count = 1, max(round(at_peak), 1)
        if replicas is None:
            data = data.per_replica()
        elif replicas.constant:
            data, size = measured(kept_rows(data), data) if is_part else data, count
        else:
            data, size = constant_fleet(data, replicas, cold)
        pinned = options.servers and max(round(options.servers * size / count), 1)
        fit = _at_rates(fit_station(data, replace(options, servers=pinned)), count / size)
        known = activity[activity.replicas > 0]
        now = max(round(float(np.median(known.between(known.end - 3 * known.width, None).replicas))), 1)
        fit = replace(fit, model=FleetModel(fit.model, size, count, now, peak.rate))
        counts = ReplicaCounts(
            *((replicas.start, replicas.count) if replicas else (known.start, known.replicas))
        )
        changes = [Episode("deploy", *span) for span in activity.rollouts.tolist()]
        changes += find_resizes(
            outside(known, [*changes, *(each for each in incidents if each.kind == "outage")])
        )
        notices = [*about_replicas(counts, changes, count), *(odd_replicas(replicas) if replicas else ())]
        notices += [Notice.of("warm_up", seconds=cold, factor=slower)] if cold else []
        episodes += changes
    episodes = with_capacity(episodes, fit.model, activity, measurements)
    if fit.change and not _came_with_a_rollout(fit.change.time, activity, data):
        episodes.append(Episode(fit.change.kind, fit.change.time, fit.change.time))
    episodes += find_overloads(usual) if fit.overloaded else []
    episodes.sort(key=lambda episode: episode.start)
    fit = replace(fit, notices=(*about_incidents(episodes), *fit.notices, *notices))
    return Assessment(fit, peak, tuple(episodes), counts)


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
) -> Assessment:
    parts = [measurements.part(pool.dimension, set(pool.members)) for pool in pools[:_MOST_POOLS]]
    incidents = [find_incidents(Activity.of(part), new_normal) for part in parts]
    whole = healthy(measurements, [each for own in incidents for each in own if each.kind == "outage"])
    if (peak := whole.peak()) is None:
        return _of_one_pool(measurements, options, new_normal)
    found, episodes = [], []
    for pool, part, own in zip(pools, parts, incidents, strict=False):
        own_peak = _peak_of_part(healthy(part, own), part, whole, peak)
        one = _of_one_pool(part, options, new_normal, own_peak)
        backends = pool.members if pool.dimension == "backend" else ()
        found.append(PoolFit(pool.name, one.fit, own_peak.rate / peak.rate, backends))
        episodes += [replace(each, pool=pool.name) for each in one.episodes]
    found.sort(key=lambda pool: pool.total_capacity or math.inf)
    model = PoolsModel(tuple(Member(pool.name, pool.fit.model, pool.share) for pool in found), peak.rate)
    notices = [*about_pools(found, len(pools))]
    notices += [notice.about(pool.name) for pool in found for notice in pool.fit.notices]
    fit = replace(_at_rates(found[0].fit, 1 / found[0].share), model=model, notices=tuple(notices))
    return Assessment(fit, peak, tuple(sorted(episodes, key=lambda each: each.start)), pools=tuple(found))


def _peak_of_part(usual: Measurements, part: Measurements, whole: Measurements, peak: Peak) -> Peak:
    """A small pool's busiest window is partly luck, so its share of the peak stands in where it can."""
    done = part.intervals.total("completions")[np.isin(part.intervals.index, whole.intervals.index)].sum()
    expected, own = peak.rate * max(float(done), 1) / whole.completions, usual.peak()
    if own and abs(own.rate - expected) * own.seconds > _CHANCE * math.sqrt(expected * own.seconds):
        return own
    return replace(peak, rate=expected)
