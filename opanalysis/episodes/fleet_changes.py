"""The moments at which the number of replicas, or their speed, changed."""

import numpy as np

from opanalysis.episodes.activity import Activity
from opanalysis.episodes.episode import Episode

MOST_RESIZES = 4  # a fleet that changes more often autoscales, and each step is no news
_SHORTEST_SIZE = 30.0  # seconds; a briefer one is a replacement or a scrape that was missed
_OTHER_SPEED = 0.1  # as a logarithm; like machines differ by less
_LEAST_COMPARED = 500  # requests on each side, whose typical time is then known to about 3%
_LOAD_STEP = 0.25  # as a logarithm; only loads this alike are compared


def find_resizes(activity: Activity) -> list[Episode]:
    """Empty for a fleet that autoscales. Every cell must count its replicas."""
    if not len(activity):
        return []
    sizes = np.round(activity.replicas)
    firsts = np.flatnonzero(np.diff(sizes, prepend=-1))
    lasting = np.add.reduceat(activity.seconds, firsts) >= max(_SHORTEST_SIZE, 1.5 * activity.width)
    firsts = firsts[lasting]
    times = activity.start[firsts[1:][np.diff(sizes[firsts]) != 0]].tolist()
    return [Episode("resize", time, time) for time in times] if len(times) <= MOST_RESIZES else []


def last_change_of_speed(activity: Activity) -> float | None:
    """The end of the last rollout after which requests took another time at the same load."""
    if not len(activity.rollouts) or not activity.served.any():
        return None
    bins = np.unique(np.log(activity.loads + 1e-9) // _LOAD_STEP, return_inverse=True)[1][activity.window]
    ends = [-np.inf, *activity.rollouts[:, 1].tolist()]
    for at, (begin, end) in reversed(list(enumerate(activity.rollouts.tolist()))):
        sides = ((activity.start >= ends[at]) & (activity.start < begin), activity.start >= end)
        counts, logs = (
            np.array([np.bincount(bins, column * side) for side in sides])
            for column in (activity.served, activity.log_response)
        )
        weights, steps = counts.min(axis=0), np.diff(logs / np.maximum(counts, 1), axis=0)[0]
        if weights.sum() >= _LEAST_COMPARED and abs(np.average(steps, weights=weights)) > _OTHER_SPEED:
            return float(end)
    return None
