"""When a station is worth fitting again: only when its data has something new to teach."""

import math
from dataclasses import dataclass

from opanalysis.exporter.live_station import LiveStation

DRIFTED = 0.25  # an error in the mean response time that chance and a sound model do not give
REFUTED = 1.0  # stands for the error of a model whose capacity was plainly exceeded
_IMPERFECT = 0.1  # an error that a small deploy gives, but chance may too
# Work rests this many times as long as it took, which bounds its share of a core.
URGENT_REST, DOUBTFUL_REST, SETTLED_REST = 3.0, 100.0, 2000.0
_LONGEST_REST = 3600.0  # seconds
_MOST_COST = 5.0  # CPU seconds; beyond this the time went on compiling, which happens once
_FEWEST_ROWS = {"log": 30, "counters": 10}  # for any model at all
_FEWEST_TO_REPLACE = {"log": 1000, "counters": 30}  # an inherited model that knows the capacity
PLENTY_OF_ROWS = 12_000  # from here on, more of the same load adds little
_BACKLOG_ROWS = 300_000  # a backlog that is longer gets a model before it has all been read
RECORD_LOAD = 1.15  # times the highest load so far, which shows a part of the curve that was not seen
_BACKLOG_SECONDS = 30.0  # data that advances by this much more than the clock was read from a backlog


@dataclass(frozen=True)
class _LastFit:
    at: float = -math.inf
    cost: float = 0.0  # CPU seconds
    rows: int = 0
    newest: float = -math.inf
    top_load: float = 0.0


class RefitSchedule:
    def __init__(self, station: LiveStation) -> None:
        self.misfit: float | None = None  # the present model's running error
        self.unsettled = False  # the last fit ended inside an episode
        self._station = station
        self._last = _LastFit()
        self._top_load = 0.0  # for each replica
        self._drift_rest = URGENT_REST  # grows while refits do not cure the error

    @property
    def drifted(self) -> bool:
        return abs(self.misfit or 0) > DRIFTED

    def is_due(self, now: float) -> bool:
        station, last = self._station, self._last
        rows, current = station.history.rows, station.current
        has_capacity = bool(current and current.has_capacity)
        fewest = _FEWEST_TO_REPLACE if current and has_capacity and current.inherited else _FEWEST_ROWS
        if rows == last.rows or rows < fewest["counters" if station.recent.sample_seconds else "log"]:
            return False
        if station.monitor.kind == "overload" and self.misfit != REFUTED:
            return False  # the servers finish what the model says that they can
        self._top_load = max(self._top_load, (station.load.base_load or 0.0) / (station.replicas.count or 1))
        rested = abs(now - last.at)  # the host's clock may have been set back
        if rested >= max(6 * station.interval, min(self._routine_rest() * last.cost, _LONGEST_REST)):
            return not station.behind or rows > _BACKLOG_ROWS
        if station.behind or rested < URGENT_REST * min(last.cost, 1):
            return False
        paused = station.paused_for > 2 + station.recent.sample_seconds
        return (
            rows < last.rows
            or (last.rows < PLENTY_OF_ROWS and rows >= last.rows * (2 if has_capacity else 1.3))
            or (self.drifted and rested >= self._drift_rest * last.cost)
            or station.recent.newest - last.newest > rested + _BACKLOG_SECONDS
            or (paused and rows > 1.05 * last.rows)
        )

    def begin(self, now: float) -> None:
        self._drift_rest = min(3 * self._drift_rest, DOUBTFUL_REST) if self.drifted else URGENT_REST
        self._last = _LastFit(
            now, 0.0, self._station.history.rows, self._station.recent.newest, self._top_load
        )

    def finish(self, cost: float) -> None:
        last, rows = self._last, self._station.history.rows
        self._last = _LastFit(
            last.at, min(cost, _MOST_COST), min(last.rows, rows), last.newest, last.top_load
        )

    def _routine_rest(self) -> float:
        station, current = self._station, self._station.current
        in_doubt = (
            current is None
            or self.unsettled
            or self._last.rows < PLENTY_OF_ROWS
            or abs(self.misfit or 0) > _IMPERFECT
            or self._top_load > RECORD_LOAD * self._last.top_load
            or ((station.replicas.count or 0) > 1 and current.has_capacity and not current.replicas)
        )
        return DOUBTFUL_REST if in_doubt else SETTLED_REST
