"""What is said about a station's episodes, replicas and pools."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

import numpy as np

from opanalysis.episodes.episode import Episode
from opanalysis.fitting.fleet.assessment import PoolFit, ReplicaCounts
from opanalysis.notices import Notice
from opanalysis.units import DAY

_MOST_NAMED = 3  # of each kind: the latest


def about_incidents(episodes: Sequence[Episode]) -> Iterator[Notice]:
    for kind in ("outage", "slowdown"):
        own = [each for each in episodes if each.kind == kind]
        recurring = [each for each in own if each.period]
        if recurring:
            typical = sorted(recurring[-8:], key=lambda each: (each.end is not None, each.factor or 0))
            yield _described(typical[(len(typical) - 1 + (typical[0].end is None)) // 2], len(recurring))
        single = [each for each in own if not each.period or each.end is None]
        yield from map(_described, single[-_MOST_NAMED:])
        if len(single) > _MOST_NAMED:
            yield Notice.of("more_episodes", count=len(single) - _MOST_NAMED, kind=kind)


def about_replicas(counts: ReplicaCounts, changes: Sequence[Episode], at_peak: int) -> Iterator[Notice]:
    rollouts = [each for each in changes if each.kind == "deploy"]
    if rollouts:
        yield Notice.of("rollout", when=_when(rollouts[-1]))
    fewest, most = (round(float(size)) for size in np.quantile(counts.count, [0.01, 0.99]))
    fewest, most = max(min(fewest, at_peak), 1), max(most, at_peak)
    if fewest < most:
        yield Notice.of("replicas_varied", fewest=fewest, most=most, at_peak=at_peak)


def about_pools(pools: Sequence[PoolFit], count: int) -> Iterator[Notice]:
    first, names = pools[0], ", ".join(pool.name for pool in pools)
    limit = first.total_capacity
    yield Notice.of(
        "separate_pools",
        count=count,
        names=names if count == len(pools) else Notice.of("largest_pools", names=names),
        first=Notice.of("first_full_pool", name=first.name, rate=limit) if limit else "",
    )


def _described(episode: Episode, times: int = 1) -> Notice:
    when = _when(episode)
    if times > 1 and episode.period and episode.end:
        clock = datetime.fromtimestamp(episode.start, UTC)
        code = "every_day" if episode.period == DAY else "every_period"
        seconds = episode.end - episode.start
        when = Notice.of(code, period=episode.period, time=f"{clock:%H:%M}", seconds=seconds, times=times)
    if episode.kind == "outage":
        return Notice.of("outage", when=when, share=episode.failed_share or 0)
    left = Notice.of("capacity_left", capacity=episode.capacity) if episode.capacity else ""
    return Notice.of("slowdown", when=when, factor=episode.factor or 1, left=left)


def _when(episode: Episode) -> Notice:
    if episode.end is None:
        return Notice.of("from_then_on", start=episode.start)
    return Notice.of("from_then_for", start=episode.start, seconds=episode.end - episode.start)
