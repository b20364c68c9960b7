"""Finds outages, slowdowns and overloads in a station's activity.

The edges of each come from a two-sided CUSUM (Page 1954), over failures or over the response time that the
load does not explain. A station that fails or slows while it serves as much as it ever does is overloaded.
That shows its capacity, so it is neither an outage nor a slowdown.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from collectors.tables import Floats
from opanalysis.episodes.activity import Activity
from opanalysis.episodes.episode import Episode
from opanalysis.laws.timeline import joined_spans

OUTAGE_SHARE = 0.2  # of the requests fail, beyond those that always do: one replica in five
SLOWDOWN_FACTOR = 1.75  # a shared machine drifts by less, and so do most deploys
NEW_NORMAL_SECONDS = 6 * 3600.0  # longer than a nightly job
_NEW_NORMAL_SHARE = 0.3  # of the data; by then the earlier time is no longer plainly the usual
_LEAST_FAILURES, _SHORTEST_OUTAGE = 20, 5.0
_SHORTEST_SLOWDOWN = 60.0  # anything shorter is a stall, which belongs to normal service
_LEAST_SERVED = 50  # in it and just before it, to compare their response times
_SHORTEST_IN_RESPONSES = 100  # a queue that one long request builds is gone sooner
_EVIDENCE = 12.0  # requests' worth of it opens or closes a span, which chance does not reach
_LULL = 60.0  # spans closer than this are one
_LONGEST_ONSET = 600.0  # a slowdown shows within this time, and a drift does not
_NEARLY = 0.8  # of the highest load
_UNQUEUED, _QUEUED = 1.25, 3.0  # times the response time of a quiet station
_CLEARLY = 4.0  # standard deviations of the station's own wander
_LOAD_BINS = 16


def find_incidents(activity: Activity, new_normal: float | None = None) -> list[Episode]:
    """Outages and slowdowns. A slowdown that still lasts after `new_normal` seconds is a change instead."""
    if not len(activity):
        return []
    outages = list(_outages(activity))
    working = _timed(outside(activity, outages))
    if not len(working):
        return outages
    if new_normal is None:
        new_normal = min(NEW_NORMAL_SECONDS, _NEW_NORMAL_SHARE * activity.span)
    slowdowns = list(_slowdowns(working, working, new_normal))
    return sorted([*outages, *slowdowns], key=lambda episode: episode.start)


def find_overloads(activity: Activity) -> list[Episode]:
    """When the backlog stood, in the healthy time of a station that is known to have been overloaded."""
    timed = _timed(activity)
    if not len(timed):
        return []
    runs = _queues(timed, np.exp(np.quantile(timed.log_response / timed.served, 0.1))) or [timed]
    worst = max(run.response for run in runs)
    return [
        Episode("overload", float(run.start[0]), _end(run, timed))
        for run in runs
        if run.response >= worst / 2
    ]


def sharpened(episode: Episode, whole: Activity, doubt: float) -> Episode:
    """With its edges, known to within `doubt` seconds, placed by the finer cells of the `whole` station."""

    def edge(instant: float, sign: int) -> float:
        near = whole.between(instant - 1.5 * doubt, instant + 1.5 * doubt)
        if near.width >= doubt or not near.served.any():
            return instant
        sums, weights = (
            (near.failed, near.seconds) if episode.kind == "outage" else (near.log_response, near.served)
        )
        running = np.r_[0, np.cumsum(sums - weights * sums.sum() / weights.sum())[:-1]]
        return float(near.start[np.argmin(sign * running)])

    start, end = edge(episode.start, 1), episode.end and edge(episode.end, -1)
    return replace(episode, start=start, end=end) if end is None or start < end else episode


def outside(activity: Activity, episodes: Sequence[Episode]) -> Activity:
    spans = joined_spans(np.array([(each.start, each.end or np.inf) for each in episodes]).reshape(-1, 2))
    return activity[np.searchsorted(spans.ravel(), activity.start, "right") % 2 == 0]


def _outages(activity: Activity) -> Iterator[Episode]:
    asked = activity.served + activity.failed
    if activity.failed.sum() < _LEAST_FAILURES:
        return
    counts = activity.by_window(asked)
    usual = float(np.quantile(activity.by_window(activity.failed)[counts > 0] / counts[counts > 0], 0.1))
    usual = usual if usual < 0.5 else 0.0  # failing most requests is nobody's habit
    threshold = min(usual + max(OUTAGE_SHARE / 2, usual), (1 + usual) / 2)
    runs = _runs(activity, activity.failed - threshold * asked)
    rest = outside(activity, [Episode("outage", float(run.start[0]), run.end) for run in runs])
    usual = rest.failed.sum() / max((rest.served + rest.failed).sum(), 1)
    top = _top_rate(rest)
    for run in runs:
        failed = float(run.failed.sum())
        share = failed / (failed + float(run.served.sum()))
        if failed < _LEAST_FAILURES or run.span < _SHORTEST_OUTAGE or share < usual + OUTAGE_SHARE:
            continue
        if _opening(run).response > _QUEUED * rest.response:
            full = _opening(run).rate >= _NEARLY * top
        else:  # as at a rate limit, unless the failures came with no rise in the load
            full = _opening(run).rate >= top and not _came_unprovoked(run, activity, usual)
        if full or all(_signs_of_collapse(run, activity)):
            continue
        # A request that timed out is logged long after it was asked.
        opening = run[: int(np.searchsorted(np.cumsum(run.failed), _LEAST_FAILURES)) + 1]
        asked_at = float(run.start[0] - opening.failed_response.sum() // opening.failed.sum())
        yield Episode(
            "outage", max(asked_at, float(activity.start[0])), _end(run, activity), failed_share=share
        )


def _came_unprovoked(run: Activity, activity: Activity, usual: float) -> bool:
    """Whether nearly as much had just been served with no more than the `usual` share of failures."""
    before = _before(run, activity)
    if not before.served.any() or before.rate < np.sqrt(_NEARLY) * _opening(run).rate:
        return False
    return bool(before.failed.sum() / (before.served + before.failed).sum() < usual + OUTAGE_SHARE / 20)


def _slowdowns(part: Activity, whole: Activity, new_normal: float) -> Iterator[Episode]:
    """Those inside `part`, which is judged by its own usual response times."""
    usual = _usual_response(part)
    excess = part.log_response / part.served - usual - np.log(SLOWDOWN_FACTOR) * 0.75
    runs = _runs(part, part.served * excess.clip(-1, 1))
    rest = outside(part, [Episode("slowdown", float(run.start[0]), run.end) for run in runs])
    for run in runs if len(rest) else ():
        expected = float(np.exp(np.median(usual[(part.start >= run.start[0]) & (part.start < run.end)])))
        if run.span < max(_SHORTEST_SLOWDOWN, _SHORTEST_IN_RESPONSES * expected, 2 * run.width):
            continue
        episode = Episode("slowdown", _onset(run, expected), _end(run, whole), factor=run.response / expected)
        deployed = any(begin - _LULL < episode.start < end + _LULL for begin, end in whole.rollouts.tolist())
        if (
            run.response >= max(SLOWDOWN_FACTOR, np.exp(_CLEARLY * _wander(part, usual))) * expected
            and not (episode.end is None and (run.span > new_normal or deployed))
            and _came_suddenly(run, whole)
            and (
                _caught_up(run, whole)
                or (_load_was_ordinary(run, rest) and not any(_signs_of_collapse(run, whole)))
            )
        ):
            yield episode
        else:  # a level of its own, on top of which there may be slowdowns
            yield from _slowdowns(run, whole, new_normal)


def _onset(run: Activity, expected: float) -> float:
    """Halfway to its own level, so that a chance queue just before it is no part of it."""
    level = np.log(expected) + min(np.log(run.response / expected) / 2, np.log(_QUEUED) * 0.75)
    scores = run.served * (run.log_response / run.served - level).clip(-1, 1)
    return float(run.start[np.argmin(np.cumsum(scores) - scores)])


def _usual_response(activity: Activity) -> Floats:
    """For each cell, the logarithm of the least response time that is usual at its load or any higher."""
    counts = activity.by_window(activity.served)
    levels, order = activity.by_window(activity.log_response) / counts, np.argsort(activity.loads)
    bins = np.empty(len(counts), np.intp)
    wanted = min(_LOAD_BINS, max(len(counts) // 4, 1))
    bins[order] = (np.cumsum(counts[order]) - counts[order]) * wanted // counts.sum()
    bins = np.unique(bins, return_inverse=True)[1]
    medians = np.array([np.median(levels[bins == at]) for at in range(bins.max() + 1)])
    usual: Floats = np.minimum.accumulate(medians[::-1])[::-1][bins][activity.window]
    return usual


def _came_suddenly(run: Activity, activity: Activity) -> bool:
    """Servers that are merely slower when idle, as with cold caches, then hold fewer requests, not more."""
    if (
        run.start[0] < activity.start[0] + _SHORTEST_SLOWDOWN / 2
    ):  # its start is not in the data, so see its end
        run, activity = run.backwards(activity.end), activity.backwards(activity.end)
    before, after = _before(run, activity), run.between(0, run.start[0] + max(_LONGEST_ONSET, run.width))
    if min(before.served.sum(), run.served.sum()) < _LEAST_SERVED or before.span < _SHORTEST_SLOWDOWN / 2:
        return False
    silence = max(before.seconds.max(), run.seconds[: len(after) + 1].max()) - run.width
    if silence > max(_LULL, _EVIDENCE / np.median(before.served / before.seconds)):
        return False  # as between the runs of a load test, each of which has a speed of its own
    slower = after.response / before.response
    return slower > SLOWDOWN_FACTOR**0.75 and slower * after.rate > _NEARLY * before.rate


def _caught_up(run: Activity, activity: Activity) -> bool:
    """Whether it ended by working off a backlog far faster than it had served, and so had not been full."""
    before = _before(run, activity)
    if _end(run, activity) is None or not len(before):
        return False
    last = run.between(run.end - max(run.span / 10, _SHORTEST_SLOWDOWN, 2 * run.width), None)
    least = last.load * (1 - 2 / float(np.sqrt(last.served.sum())))
    return _NEARLY * least > max(before.load, _opening(run).load)


def _load_was_ordinary(run: Activity, rest: Activity) -> bool:
    """Whether at other times the station served far more, or as much for far longer and with no queue."""
    opening, loads = _opening(run), rest.loads[rest.window]
    top = np.quantile(loads, 0.95, weights=rest.seconds, method="inverted_cdf")
    if opening.load * (1 + 2 / np.sqrt(opening.served.sum())) < _NEARLY * top:
        return True
    alike = rest[loads >= opening.load]
    return alike.seconds.sum() > 2 * run.span and alike.response < _UNQUEUED * _quiet_response(rest)


def _signs_of_collapse(run: Activity, activity: Activity) -> tuple[bool, bool]:
    """An overload can end with less served than before. Whether a queue at the highest load led up to the
    run, and whether that load had only just been reached, as in a load test.
    """
    earlier = _timed(activity.between(0, run.start[0]))
    if not len(earlier):
        return False, False
    queues = _queues(earlier, _quiet_response(earlier))
    began = float(queues[-1].start[0] if queues and _end(queues[-1], earlier) is None else run.start[0])
    calm = earlier.between(0, began)
    if not len(calm):
        return False, False
    seconds = calm.by_window(calm.seconds)
    rates = calm.by_window(calm.served) / seconds
    if rates[-3:].max() < _NEARLY * _top_rate(activity):
        return False, False
    held = seconds[rates >= _NEARLY * rates[-3:].max()].sum()
    return run.start[0] - began > seconds.mean(), held < min(run.end - began, seconds.sum() / 2)


def _queues(timed: Activity, quiet: float) -> list[Activity]:
    """The spans in which requests took far longer than `quiet`."""
    excess = timed.log_response / timed.served - np.log(_QUEUED * quiet)
    return _runs(timed, timed.served * excess.clip(-1, 1))


def _timed(activity: Activity) -> Activity:
    return activity[(activity.served > 0) & np.isfinite(activity.log_response)]


def _wander(activity: Activity, usual: Floats) -> float:
    """The standard deviation of the log response time between windows, beyond what the load explains."""
    served = activity.by_window(activity.served)
    excess = activity.by_window(activity.log_response - usual * activity.served) / served
    low, middle = np.quantile(excess, [0.07, 0.5], weights=served, method="inverted_cdf")
    return float(middle - low) / 1.476  # of the faster half, which holds no slowdown


def _quiet_response(activity: Activity) -> float:
    """At the lowest loads, unless those are a collapse's."""
    quiet = activity[activity.loads[activity.window] <= np.quantile(activity.loads, 0.25)]
    return min(quiet.response, activity.response)


def _top_rate(activity: Activity) -> float:
    if not activity.served.any():
        return np.inf
    return float(
        np.quantile(activity.by_window(activity.served) / activity.by_window(activity.seconds), 0.95)
    )


def _before(run: Activity, activity: Activity) -> Activity:
    """As long a time as the run's onset, and just before it."""
    earlier = activity.between(0, run.start[0])
    wanted = max(min(run.span, _LONGEST_ONSET), run.width)
    return earlier.between(earlier.end - wanted, None) if len(earlier) else earlier


def _opening(run: Activity) -> Activity:
    """Its first half, which comes before any backlog is worked off."""
    return run[: (len(run) + 1) // 2]


def _end(run: Activity, activity: Activity) -> float | None:
    return None if run.end >= activity.end else run.end


def _runs(activity: Activity, scores: Floats) -> list[Activity]:
    """The spans in which the scores add up: from a low of their running sum to the high that follows."""
    turns = np.r_[0, np.flatnonzero(np.diff(scores > 0)) + 1, len(scores)]
    sums = np.r_[0, np.cumsum(scores)][turns].tolist()
    edges, extreme, sign = [], 0, -1
    for at, total in enumerate(sums):
        if sign * (total - sums[extreme]) >= 0:
            extreme = at
        elif sign * (sums[extreme] - total) >= _EVIDENCE:
            edges.append(int(turns[extreme]))
            extreme, sign = at, -sign
    cells = np.array([*edges, *[len(scores)] * (len(edges) % 2)], np.intp).reshape(-1, 2)
    spans = np.c_[activity.start[cells[:, 0]], activity.start[cells[:, 1] - 1] + activity.width]
    return [activity.between(begin, end) for begin, end in joined_spans(spans, _LULL).tolist()]


def with_periods(episodes: Sequence[Episode]) -> list[Episode]:
    """Marks the episodes of one kind that come at even steps. Two alone must be whole hours apart."""
    result = list(episodes)
    for kind in ("outage", "slowdown"):
        places = np.array([at for at, each in enumerate(result) if each.kind == kind], np.intp)
        starts = np.array([result[at].start for at in places])
        best, period = places[:0], 0.0
        for first, second in zip(*np.triu_indices(min(len(starts), 8), 1), strict=True):
            step = starts[second] - starts[first]
            slack, hours = min(0.05 * step, 900), max(round(step / 3600), 1) * 3600.0
            scheduled = abs(step - hours) < slack / 3
            step = hours if scheduled else step
            turn = (starts - starts[first]) / step
            on_time = abs(turn - turn.round()) * step < slack
            regular = on_time.sum() >= max(3 - scheduled, 0.7 * (np.ptp(turn[on_time]) + 1))
            if regular and on_time.sum() > len(best):
                best, period = places[on_time], float(step)
        for at in best.tolist():
            result[at] = replace(result[at], period=period)
    return result
