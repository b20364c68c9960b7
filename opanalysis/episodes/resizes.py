"""The moments at which the number of replicas changed."""

import numpy as np

from opanalysis.episodes.activity import Activity
from opanalysis.episodes.episode import Episode

MOST_RESIZES = 4  # a fleet that changes more often autoscales, and each step is no news
_SHORTEST_SIZE = 30.0  # seconds; a briefer one is a replacement or a scrape that was missed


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
