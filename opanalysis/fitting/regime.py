"""Chooses the data to fit: what came after the last deploy or resize that a fit of each side confirms."""

import math
from collections.abc import Callable
from dataclasses import replace

from opanalysis.episodes.change_points import Change
from opanalysis.fitting.checks.agreement import mean_at
from opanalysis.fitting.checks.measured_change import backend_change, response_change
from opanalysis.fitting.result import Fit
from opanalysis.fitting.station_data import StationData
from opanalysis.notices import Notice

_MOST_CHANGES = 4
_SETTLING = 0.04  # of the time after a change is left out too, since its instant is only roughly known
_NO_CHANGE = 0.07  # as a logarithm; both sides of a deploy must differ by more
_SAME_SPEED = 0.15  # as a logarithm; fits of unchanged servers differ by up to this much when idle


def latest_regime(whole: StationData, best_fit: Callable[[StationData], Fit]) -> tuple[StationData, Fit]:
    change = backend_change(whole)
    data = _after(whole, change) if change else whole
    fit = best_fit(data)
    for _ in range(_MOST_CHANGES):
        unexplained = fit.approximate or not data.measurements.from_requests or data.has_coarse_clock
        found = fit.change or (response_change(data) if unexplained else None)
        if found is None:
            break
        rest = _after(data, found)
        before, after = best_fit(StationData.of(data.measurements.between(end=found.time))), best_fit(rest)
        speed = _change_when_idle(before, after, 1e-3 * data.peak_rate)
        if fit.change is None:  # a deploy moves the time of a request that meets no other
            found = replace(found, kind="resize" if speed < _SAME_SPEED else "deploy")
        elif not _confirmed(found, before, after, speed):
            fit = replace(fit, change=None)
            continue
        change, data, fit = found, rest, after
    said = (Notice.of(change.kind, time=change.time),) if change else ()
    return data, replace(fit, change=change, notices=(*said, *fit.notices))


def _after(data: StationData, change: Change) -> StationData:
    end = float(data.measurements.intervals.start[-1])
    return data.since(change.time + _SETTLING * max(end - change.time, 0))


def _change_when_idle(before: Fit, after: Fit, rate: float) -> float:
    old, new = mean_at(before.model, rate), mean_at(after.model, rate)
    return abs(math.log(old.value / new.value)) if old and new and old.value * new.value else math.inf


def _confirmed(change: Change, before: Fit, after: Fit, speed: float) -> bool:
    """A system that fits no structure fits another at each load, and more users slow a whole loop."""
    closed = before.fails("open_arrivals") and after.fails("open_arrivals")
    if before.approximate or after.approximate or closed:
        return False
    if change.kind == "deploy":
        return speed >= _NO_CHANGE
    return before.model.summary.servers != after.model.summary.servers
