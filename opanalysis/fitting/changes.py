"""A deploy or a resize in the middle of a log, after which alone the model should be fitted."""

from datetime import UTC, datetime

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.finding import Finding, backends, find_queues
from opanalysis.fitting.likelihood import NO_QUEUE
from opanalysis.fitting.residuals import Residuals
from opanalysis.fitting.result import Change, FitOptions
from opanalysis.fitting.trace import BLOCKS, Pool

LEAST_REQUESTS = 200
_MOST_CHANGES = 4
_LEAST_DEPLOY = 0.08  # of the mean service time
_RESIZE_EVIDENCE = 20.0


def latest_regime(pool: Pool, options: FitOptions) -> tuple[Finding | None, Change | None]:
    """The finding is None when too little came after the change."""
    change = _backends_changed(pool)
    if change:
        pool = _settled(pool, change)
        if pool.informative < LEAST_REQUESTS:
            return None, change
    found = find_queues(pool, options)
    for _ in range(_MOST_CHANGES):
        later = _change_in(found)
        if later is None:
            break
        rest = _settled(pool, later)
        if rest.informative < LEAST_REQUESTS:
            return None, later
        after = find_queues(rest, options)
        # A system that fits no structure fits a different one at each load.
        if later.kind == "resize" and after.queueing_seen and after.residuals.crowd.clear:
            break
        pool, found, change = rest, after, later
    return found, change


def describe(change: Change) -> str:
    when = datetime.fromtimestamp(change.time, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
    what = "Service times changed, as after a deploy,"
    if change.kind == "resize":
        what = "The pool seems to have been resized"
    return f"{what} at about {when}. Only what came after is fitted."


def _settled(pool: Pool, change: Change) -> Pool:
    """The instant is only roughly known, so a little more is left out."""
    later = np.sort(pool.entered[pool.entered >= change.time])
    return pool.after(float(later[len(later) // 25]) if len(later) else change.time)


def _backends_changed(pool: Pool) -> Change | None:
    """The last time that a backend joined or left, going by absences too long for chance."""
    queue = backends(pool)
    if queue is None:
        return None
    rows = np.flatnonzero(pool.pooled)
    rows = rows[np.argsort(pool.entered[rows], kind="stable")]
    latest = 0
    for backend in range(int(queue.max()) + 1):
        turns = np.flatnonzero(queue[rows] == backend)
        absence = max(50 * (turns[-1] - turns[0]) / len(turns), 3 * np.diff(turns).max(), len(rows) / 50)
        latest = max(latest, turns[0] * (turns[0] > absence), turns[-1] * (len(rows) - turns[-1] > absence))
    return Change(float(pool.entered[rows[latest]]), "resize") if latest else None


def _change_in(found: Finding) -> Change | None:
    if len(found.residuals.values) < 4 * LEAST_REQUESTS:
        return None
    return _resize(found) or _deploy(found.residuals)


def _resize(found: Finding) -> Change | None:
    """The border at which one structure before and another after beat any one throughout."""
    judge = found.surveyed
    structures = list(judge.scores)
    before, after = np.array([judge.score(each).sides for each in structures]).transpose(1, 0, 2)
    apart, together = before.max(axis=0) + after.max(axis=0), (before + after).max(axis=0)
    border = int(apart.argmax())
    old, new = structures[before[:, border].argmax()], structures[after[:, border].argmax()]
    needed = _RESIZE_EVIDENCE + 0.01 * (together[border] - judge.score(NO_QUEUE).sides[:, border].sum())
    if abs(old.outside - new.outside) > 0.05 * found.residuals.mean:
        needed *= 3  # a resize leaves the delay alone, whereas a wrong structure trades it for servers
    if old.servers == new.servers or apart[border] - together[border] < needed or found.sizes:
        return None
    favour = judge.each(old, slice(border + 1)) - judge.each(new, slice(border + 1, None))
    instants = found.pool.entered[judge.trace.rows]
    order = np.argsort(instants, kind="stable")
    return Change(float(instants[order[_last_near_top(np.cumsum(favour[order]))]]), "resize")


def _deploy(residuals: Residuals) -> Change | None:
    """A step in the service times that the load does not explain as well."""
    steps = [
        residuals.regressed((np.arange(BLOCKS) >= border).astype(np.float64)) for border in range(1, BLOCKS)
    ]
    step, left = min(steps, key=lambda fitted: fitted[1])
    slope, left_by_load = residuals.trend
    if abs(step.size) < max(_LEAST_DEPLOY, 5.5 * step.error):
        return None
    if slope.size > 0 and left_by_load - left < 8 * max(left / BLOCKS, 1):
        return None
    values = np.minimum(residuals.values, np.quantile(residuals.values, 0.995))
    done = np.arange(1, len(values))
    contrast = np.cumsum(values - values.mean())[:-1] ** 2 / (done * (len(values) - done))
    edge = len(values) // (2 * BLOCKS)
    return Change(float(residuals.instants[edge + int(contrast[edge:-edge].argmax())]), "deploy")


def _last_near_top(likelihood: Floats) -> int:
    return int(np.flatnonzero(likelihood > likelihood.max() - 1)[-1])
