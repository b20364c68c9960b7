"""One live station: its counters, its recent past and its gauges. Nothing here is slow."""

import logging
import math
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from collectors.tables import CounterSamples, Floats, Outcome, Requests
from opanalysis.exporter.current_model import CurrentModel, LoadPredictions
from opanalysis.exporter.fit_history import FitHistory
from opanalysis.exporter.recent_seconds import RecentSeconds, Window
from opanalysis.exporter.serve_options import DEFAULT_INTERVAL, ServeOptions
from opanalysis.exporter.server_sizing import ScaleDownStabilizer, Sizing
from opanalysis.exporter.totals import Totals
from opanalysis.laws.timeline import PEAK_SECONDS
from opanalysis.pipeline.settings import Settings
from opanalysis.units import DAY

log = logging.getLogger(__name__)

_SATURATED = 0.9  # of capacity: from here on, completions may understate arrivals
_DRAIN_SECONDS = 30.0  # the time in which a backlog should be worked off
_MOST_OVERLOAD = 4.0
_RESERVE = 1.15
_LEAD_SECONDS, _MOST_RISE = 20.0, 0.3  # how far a rising load is followed ahead, and by what share at most


@dataclass(frozen=True)
class StationSnapshot:
    """Everything that a scrape shows of one station."""

    station: str
    totals: Totals
    measured: Window
    utilization: float | None
    last_request_at: float | None
    belief: CurrentModel | None
    outlook: LoadPredictions | None
    required_servers: float | None
    model_error: float | None
    fit_failures: int


class LiveStation:
    """The reading thread calls every method, holding `lock`. A Refitter fills in the last few attributes."""

    def __init__(self, name: str, settings: Settings, options: ServeOptions, now: float) -> None:
        self.name, self.settings = name, settings
        self.interval = max(settings.measure.interval or DEFAULT_INTERVAL, 1.0)
        self.lock = threading.Lock()
        self.totals = Totals()
        self.recent = RecentSeconds(self.interval, settings.measure.sample_rate)
        self.history = FitHistory(name, settings, options.memory)
        self.behind = True  # still reading what was there before
        self.read_at = -math.inf  # when data last came
        self.base_load: float | None = None
        self.gauged_servers: int | None = None
        self._watched_since = now
        self._on_time_at = -math.inf  # when data last came whose times agreed with the clock
        self._load_known_until: float | None = None  # None for a finished recording, whose end holds
        self._last_request_at: float | None = None
        self._loads_until = -math.inf  # the last whole second that went into the loads
        self._demand: float | None = None
        self._required = ScaleDownStabilizer(options.scale_down_after)
        self._warned_of_clock = False

        self.belief: CurrentModel | None = None
        self.outlook: LoadPredictions | None = None
        self.sizing: Sizing | None = None
        self.model_error: float | None = None
        self.fit_failures = 0

    def add_requests(self, origin: str, requests: Requests, now: float) -> None:
        selection = self.settings.measure.selection
        if (inside := selection.in_window(requests.end)) is not None:
            requests = requests[inside]
        hidden = selection.hidden(requests)
        self.totals.add_requests(requests if hidden is None else requests[~hidden])
        if not len(requests):
            return
        timed = self._believable(requests.end, now) & (requests.duration < DAY)
        if timed.any():
            self.history.add_requests(origin, requests if timed.all() else requests[timed])
        if hidden is not None:
            timed &= ~hidden
        if requests.outcome is not None:
            timed &= requests.outcome != Outcome.LONG_LIVED
        if timed.any():
            self.recent.add_requests(requests if timed.all() else requests[timed])
            self._last_request_at = self.recent.newest
        self._note_data(now)

    def add_counters(self, samples: CounterSamples, now: float) -> None:
        self.totals.add_counters(samples)
        self.history.add_counters(samples)
        self.recent.add_counters(samples)
        if samples.completions is not None and np.nansum(samples.completions) > 0:
            self._last_request_at = self.recent.newest
        self._note_data(now)

    def count_servers(self, servers: int, now: float) -> None:
        """Take a gauge's word for the size of the pool."""
        before, self.gauged_servers = self.gauged_servers, servers
        if servers == before:
            return
        if before is not None:
            log.info("%s: resized from %d to %d workers", self.name, before, servers)
            self.totals.changes += 1
            self.history.restart(now)
        if self.belief is not None:
            self.belief = self.belief.resized(servers)

    def reading(self, now: float, *, up: bool, behind: bool) -> StationSnapshot:
        self.behind = behind
        if behind:
            self._watched_since = min(self._watched_since, self.recent.first)
        self._update_loads(now)
        measured = self._measured(now) if up else Window()
        required = None
        if up and not behind and self.sizing is not None and self._demand is not None:
            required = self._required.update(self.sizing.servers_for(self._demand), now)
        error = self.model_error
        if error is None and self.belief is not None:
            error = self.belief.backtest_error
        return StationSnapshot(
            self.name,
            replace(self.totals),
            measured,
            self._utilization(measured),
            self._last_request_at,
            self.belief,
            self.outlook if up and self.base_load else None,
            required,
            None if error is None else abs(error),
            self.fit_failures,
        )

    def checkpoint(self) -> dict[str, Any]:
        return {
            "totals": vars(self.totals),
            "base_load": self.base_load,
            "load_known_until": self._load_known_until,
            "last_request_at": self._last_request_at,
            "gauged_servers": self.gauged_servers,
        }

    def restore(self, stored: Mapping[str, Any]) -> None:
        self.totals = Totals(**stored["totals"])
        self.base_load = stored["base_load"]
        self._demand = self.base_load and self.base_load * _RESERVE
        self._load_known_until, self._last_request_at = stored["load_known_until"], stored["last_request_at"]
        self.gauged_servers = stored["gauged_servers"]

    def _believable(self, end: Floats, now: float) -> NDArray[np.bool_]:
        """A stray from the future would drag every window after it, so only a gradual lead is followed."""
        horizon = max(now, self.recent.newest)
        if end.max() > horizon + PEAK_SECONDS:
            ahead = np.r_[horizon, np.sort(end[end > horizon]), np.inf]
            horizon = float(ahead[np.argmax(np.diff(ahead) > PEAK_SECONDS)])
        return end <= horizon + PEAK_SECONDS

    def _note_data(self, now: float) -> None:
        if on_time := self.recent.newest > now - PEAK_SECONDS:
            self._on_time_at = now
        elif not self.behind and now - self.read_at < PEAK_SECONDS and not self._warned_of_clock:
            self._warned_of_clock = True
            log.warning(
                "%s: new lines are stamped more than five minutes from this host's clock, so there are no "
                "measured gauges. If the log is in local time, give --timezone.",
                self.name,
            )
        self._load_known_until = self.recent.newest + PEAK_SECONDS if on_time else None
        self.read_at = now

    def _update_loads(self, now: float) -> None:
        """In a silence they hold for five minutes, since a hung service must not be taken for an idle one."""
        if self.recent.newest >= self._loads_until + 1 and self.recent.first < math.inf:
            self._loads_until = math.floor(self.recent.newest)
            base, current = self.recent.base(), self.recent.current()
            # The first moments after a restart say less than the saved load.
            settled = self.base_load is None or self.recent.newest - self.recent.first >= 5
            if settled and base.throughput is not None and current.throughput is not None:
                overload, backlog = self._overload(current)
                planned = self._with_reserve(current.throughput * overload, current.seconds)
                self._demand = planned + backlog / _DRAIN_SECONDS
                self.base_load = current.throughput * overload if overload > 1 else base.throughput
        if self._load_known_until is not None and now > self._load_known_until:
            self.base_load = self._demand = 0.0

    def _with_reserve(self, rate: float, measured_over: float) -> float:
        """A pool sized for just the past rate would miss its objective half the time, and on any ramp."""
        rise = self.recent.rate_slope() * (measured_over / 2 + _LEAD_SECONDS)
        return (rate + min(rise, _MOST_RISE * rate)) * _RESERVE

    def _overload(self, current: Window) -> tuple[float, float]:
        """Arrivals for each completion, and the requests waiting.

        A full pool completes no more than its capacity, whatever arrives. The excess shows in response
        times, which then grow by 1 - completions / arrivals each second.
        """
        belief, latest = self.belief, self.recent.latest(5)
        if belief is None or belief.capacity is None or not current.throughput or not latest.response:
            return 1.0, 0.0
        unqueued = belief.unqueued
        if current.throughput < _SATURATED * belief.capacity or latest.response < 3 * unqueued:
            return 1.0, 0.0
        slope = min(max(self.recent.response_slope(), 0.0), 1 - 1 / _MOST_OVERLOAD)
        overload = 1 / (1 - slope)
        return overload, current.throughput * overload * min(latest.response - unqueued, _DRAIN_SECONDS)

    def _measured(self, now: float) -> Window:
        recent = self.recent
        if recent.sample_seconds:
            fresh = now - recent.newest < 3 * recent.sample_seconds + 1
            return recent.latest(self.interval) if fresh else Window()
        if self.behind:
            return recent.latest(self.interval)
        if self.totals.requests is None or (
            self._warned_of_clock and self._on_time_at < self.read_at > now - 60
        ):
            return Window()
        end = math.floor(max(now - 1, recent.newest - 1))  # the last second's lines may be on their way
        return recent.window(max(end - self.interval, math.ceil(self._watched_since)), end)

    def _utilization(self, measured: Window) -> float | None:
        belief = self.belief
        servers = measured.servers or self.gauged_servers or self.settings.fit.servers
        servers = servers or (belief.servers if belief else None)
        if measured.busy is not None and servers:
            return min(measured.busy / servers, 1.0)
        if belief and belief.capacity and measured.throughput:
            return min(measured.throughput / belief.capacity, 1.0)
        return None
