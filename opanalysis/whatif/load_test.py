"""A load test's own answers, read from its measured intervals and from no model."""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from opanalysis.models.targets import Target
from opanalysis.whatif.baseline import Baseline, Point
from opanalysis.whatif.whatif_schema import LoadLevel, LoadTestDocument

KNEE_SHARE = 0.9  # of the top throughput; what is gained past it costs mostly waiting
_COLLAPSE = 0.8  # of the top throughput; less at the heaviest load is a fall, and not noise
_LEAST_SPAN = 2.0  # the heaviest level over the lightest; a narrower test shows no bend
_CLOSED = ("closed_loop", "saturated_by_its_clients")
_MOST_LEVELS = 25  # more are merged, so that one lucky interval cannot be the answer


def load_test_of(baseline: Baseline, targets: Sequence[Target] = ()) -> LoadTestDocument | None:
    """None unless the source counts its users, is a closed loop, or was seen to saturate."""
    closed = any(notice.code in _CLOSED for notice in baseline.notices)
    closed = closed or any(point.users for point in baseline.points)
    if not (closed or baseline.model.summary.basis == "saturation"):
        return None
    if not (levels := _levels(baseline.fitted_points)):
        return None
    top, capacity = max(levels, key=lambda each: each.rate), baseline.model.summary.capacity
    lightest, heaviest = (each.users or each.in_flight or 0.0 for each in (levels[0], levels[-1]))
    knee = None
    if capacity and top.rate >= KNEE_SHARE * capacity.value and heaviest >= _LEAST_SPAN * lightest:
        knee = next(each for each in levels if each.rate >= KNEE_SHARE * min(top.rate, capacity.value))
    verdicts = [_meets(level, targets) for level in levels]
    judged = bool(targets) and any(verdict is not None for verdict in verdicts)
    passing = [level for level, verdict in zip(levels, verdicts, strict=True) if verdict] if judged else []
    return LoadTestDocument(
        closed=closed,
        knee=None if knee is levels[-1] else knee,
        highest=top,
        heaviest=levels[-1],
        collapsed=knee is not None and levels[-1].rate < _COLLAPSE * top.rate,
        targets_judged=judged,
        highest_meeting_targets=max(passing, key=lambda each: each.rate, default=None),
    )


class _Placed(NamedTuple):
    load: float
    point: Point


def _levels(points: Sequence[Point]) -> list[LoadLevel]:
    """The median interval at each number of users, or else of requests in flight, lightest first."""
    by_users = any(point.users for point in points)
    loads = (point.users if by_users else point.concurrency for point in points)
    placed = [_Placed(x, point) for x, point in zip(loads, points, strict=True) if x and x > 0]
    placed.sort(key=lambda each: each.load)
    if not placed:
        return []
    # Equal ratios, since the knee may lie at 5 users or at 5,000.
    edges = np.geomspace(placed[0].load, placed[-1].load * 1.001, _MOST_LEVELS + 1)
    groups: dict[int, list[Point]] = {}
    for load, point in placed:
        groups.setdefault(int(np.searchsorted(edges, load, side="right")), []).append(point)
    return [
        LoadLevel(
            rate=median(each.throughput for each in group),
            users=_typical([each.users for each in group]),
            in_flight=_typical([each.concurrency for each in group]),
            mean_response_seconds=_typical([each.mean_response_seconds for each in group]),
            p95_response_seconds=_typical([each.p95_response_seconds for each in group]),
        )
        for group in groups.values()
    ]


def _typical(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return median(known) if known else None


def _meets(level: LoadLevel, targets: Sequence[Target]) -> bool | None:
    """None where a target names a figure that the intervals do not keep."""
    kept = {None: level.mean_response_seconds, 0.95: level.p95_response_seconds}
    seen = [kept.get(each.share) if each.measure == "response" else None for each in targets]
    if None in seen:
        return None
    return all((time or 0.0) <= target.limit for time, target in zip(seen, targets, strict=True))
