"""Names a change by comparing an old model with new data, where no record of requests spans the change."""

import math

from opanalysis.episodes.change_points import Change
from opanalysis.laws.measurements import Measurements

SAME_SPEED = 0.15  # fits of unchanged servers differ by up to this share
_OTHER_SPEED = 0.25  # well clear of that


def change_in_service(before: float, after: float, instant: float) -> Change | None:
    """From the service times of two fits, as when the sidecar restarts with the deploy."""
    return Change(instant, "deploy") if abs(after / before - 1) > _OTHER_SPEED else None


def change_without_queue(unqueued: float, data: Measurements, instant: float) -> Change:
    """Nobody waits after the change. If requests take the old `unqueued` time, only the pool has grown."""
    after = data.between(instant).intervals.overall("response") or 0.0
    return Change(instant, "resize" if math.isclose(after, unqueued, rel_tol=SAME_SPEED) else "deploy")
