"""A load test's own answers, read from its measured intervals and from no model."""

import math
from collections.abc import Mapping, Sequence
from statistics import median

from opanalysis.models.targets import Target
from opanalysis.whatif.baseline import Baseline, Point
from opanalysis.whatif.whatif_schema import LoadLevel, LoadTestDocument

KNEE_SHARE = 0.9  # of the top throughput; what is gained past it costs mostly waiting
_COLLAPSE = 0.8  # of the knee's throughput; less at the heaviest load is a fall, and not noise
_LEAST_SPAN = 2.0  # the heaviest level over the lightest; a narrower test shows no bend
_CLOSED = ("closed_loop", "saturated_by_its_clients")
_LEVEL_RATIO = 1.1  # loads closer than this are one level
_LEAST_SHARE = 0.02  # of the intervals make a level, so that one lucky interval cannot be the answer


def load_test_of(baseline: Baseline, targets: Sequence[Target] = ()) -> LoadTestDocument | None:
    """None unless the source counts its users, is a closed loop, or was seen to saturate."""
    closed = any(notice.code in _CLOSED for notice in baseline.notices)
    closed = closed or any(point.users for point in baseline.points)
    if not (closed or baseline.model.summary.basis == "saturation"):
        return None
    points, capacity = baseline.fitted_points, baseline.model.summary.capacity
    # Users who are paced by a timer say nothing of the load, and then the requests in flight must.
    orders = [[each.users for each in points], [each.concurrency for each in points]]
    if not (found := [levels for loads in orders if (levels := _levels(points, loads))]):
        return None
    limit = capacity.value if capacity else math.inf
    levels = next((each for each in found if _knee(each, limit)), found[0])
    top, knee = max(levels.values(), key=lambda each: each.rate), _knee(levels, limit)
    heaviest = levels[max(levels)]
    judged = bool(targets) and any(_meets(level, targets) is not None for level in levels.values())
    passing = [level for level in levels.values() if judged and _meets(level, targets)]
    return LoadTestDocument(
        closed=closed,
        knee=knee,
        highest=top,
        heaviest=heaviest,
        collapsed=knee is not None and heaviest.rate < _COLLAPSE * knee.rate,
        targets_judged=judged,
        highest_meeting_targets=max(passing, key=lambda each: each.rate, default=None),
    )


def _knee(levels: Mapping[float, LoadLevel], capacity: float) -> LoadLevel | None:
    """The lightest load with nearly the top throughput, if the heaviest had more requests in flight."""
    top = max(each.rate for each in levels.values())
    if top < KNEE_SHARE * capacity or max(levels) < _LEAST_SPAN * min(levels):
        return None
    load = min(load for load, each in levels.items() if each.rate >= KNEE_SHARE * min(top, capacity))
    knee, heaviest = levels[load], levels[max(levels)]
    return knee if (heaviest.in_flight or 0.0) > (knee.in_flight or 0.0) else None


def _levels(points: Sequence[Point], loads: Sequence[float | None]) -> dict[float, LoadLevel]:
    """The median interval at each level of load, by the lightest load that it takes in."""
    placed = [(load, point) for load, point in zip(loads, points, strict=True) if load and load > 0]
    placed.sort(key=lambda pair: pair[0])
    groups: dict[float, list[Point]] = {}
    first = 0.0
    for load, point in placed:
        if not groups or (load > _LEVEL_RATIO * first and len(groups[first]) >= _LEAST_SHARE * len(placed)):
            first = load
        groups.setdefault(first, []).append(point)
    return {
        load: LoadLevel(
            rate=median(each.throughput for each in group),
            users=_typical([each.users for each in group]),
            in_flight=_typical([each.concurrency for each in group]),
            mean_response_seconds=_typical([each.mean_response_seconds for each in group]),
            p95_response_seconds=_typical([each.p95_response_seconds for each in group]),
        )
        for load, group in groups.items()
    }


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
