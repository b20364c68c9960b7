"""One live station: its counters, its recent past and its gauges. Nothing here is slow."""

import logging
import math
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from collectors.tables import CounterSamples, Floats, Outcome, Requests
from opanalysis.episodes.live_monitor import LIVE_KINDS, LiveKind, LiveMonitor, ResponseCurve
from opanalysis.episodes.live_replicas import LiveReplicas
from opanalysis.episodes.recent_seconds import RecentSeconds, Window
from opanalysis.exporter.clock_steps import SteadyClock
from opanalysis.exporter.current_model import CurrentModel, LoadPredictions
from opanalysis.exporter.fit_history import FitHistory
from opanalysis.exporter.load_forecast import LoadForecast, ScaleDownStabilizer, rate_fell, with_reserve
from opanalysis.exporter.serve_options import DEFAULT_INTERVAL, ServeOptions
from opanalysis.exporter.server_sizing import Sizing
from opanalysis.exporter.state_document import StationCheckpoint
from opanalysis.exporter.totals import Totals
from opanalysis.laws.timeline import PEAK_SECONDS
from opanalysis.notices import Notice
from opanalysis.pipeline.settings import Settings
from opanalysis.units import DAY

log = logging.getLogger(__name__)

_SETTLED_SECONDS = 5.0  # the first moments after a restart say less than the saved load
_SILENT_SECONDS, _SILENT_GAPS = 5.0, 10.0  # a silence is longer than both; chance gives 1 gap in 22,000
_BEFORE_LOSS = 60.0  # the seconds that show the rate before a replica stopped answering
_LONGEST_AFTERMATH = 120.0  # seconds after a fault; what is still amiss then is for a fit to explain
_LAGGING_SECONDS = 60.0  # after its last line, a log whose stamps are off is still taken to be in use


@dataclass(frozen=True)
class StationSnapshot:
    """Everything that a scrape shows of one station."""

    station: str
    totals: Totals
    measured: Window
    utilization: float | None
    last_request_at: float | None
    replicas: int | None
    episodes: Mapping[LiveKind, bool]
    notice_codes: tuple[str, ...]
    current: CurrentModel | None
    predictions: LoadPredictions | None
    required_servers: float | None
    required_replicas: float | None
    model_error: float | None
    fit_failures: int


class LiveStation:
    """Methods are called holding `lock`, and given the host's time. A Refitter sets the last attributes."""

    def __init__(self, name: str, settings: Settings, options: ServeOptions, now: float) -> None:
        self.name, self.settings = name, settings
        self.interval = max(settings.measure.interval or DEFAULT_INTERVAL, 1.0)
        self.lock = threading.Lock()
        self.clock = SteadyClock()
        self.totals = Totals()
        self.recent = RecentSeconds(self.interval, settings.measure.sample_rate)
        self.history = FitHistory(name, settings, options.memory)
        self.monitor, self.replicas = LiveMonitor(), LiveReplicas()
        self.load = LoadForecast(self.recent, self.monitor, options.start_up)
        self.behind = True  # still reading what was there before
        self.read_at = -math.inf  # when data last came
        self.fault_span: tuple[float, float] | None = None  # until it has been left out of the history
        self.paused_for = 0.0  # seconds without data, at the last look
        self.gauged_servers: int | None = None
        self._provided = ScaleDownStabilizer(options.scale_down_after)  # the load that servers are asked for
        self._asked: float | None = None  # the latest required servers
        self._watched_since = self.clock.now(now)
        self._late_at = -math.inf  # when new lines last came that were too old for the measured gauges
        self._load_known_until: float | None = None  # None for a finished recording, whose end holds
        self._last_request_at: float | None = None
        self._judged: tuple[float, ResponseCurve | None] = (-math.inf, None)  # to which second, and by what
        self._lost_replica: tuple[float, int] = (-math.inf, 0)  # when, and how many there were
        self._logged: set[str] = set()

        self.current: CurrentModel | None = None
        self.curve: ResponseCurve | None = None
        self.predictions: LoadPredictions | None = None
        self.sizing: Sizing | None = None
        self.unreachable_slo: str | None = None
        self.model_error: float | None = None
        self.fit_failures = 0

    def add_requests(self, origin: str, requests: Requests, now: float) -> None:
        selection, now = self.settings.measure.selection, self.clock.now(now)
        if (inside := selection.in_window(requests.end)) is not None:
            requests = requests[inside]
        hidden = selection.hidden(requests)
        self.totals.add_requests(requests if hidden is None else requests[~hidden])
        if not len(requests):
            return
        requests = self.clock.restamped(origin, requests, now)
        timed = self._believable(requests.end, now) & (requests.duration < DAY)
        if timed.any():
            self.history.add_requests(origin, requests if timed.all() else requests[timed])
        if hidden is not None:
            timed &= ~hidden
        if requests.outcome is not None:
            timed &= requests.outcome != Outcome.LONG_LIVED
        if timed.any():
            requests = requests if timed.all() else requests[timed]
            self.recent.add_requests(requests)
            self.replicas.add("" if self.settings.fit.shared_queue else origin, requests)
            self._last_request_at = self.recent.newest - self.clock.host_offset
            if self.recent.newest < now - self.interval - 1 and not self.behind:
                self._late_at = now
        self._note_data(now)

    def add_counters(self, samples: CounterSamples, now: float) -> None:
        now = self.clock.now(now)
        if samples.completions is not None and np.nansum(samples.completions) > 0:
            self._last_request_at = float(samples.time[-1])
        samples = replace(samples, time=samples.time + self.clock.host_offset)
        self.totals.add_counters(samples)
        self.history.add_counters(samples)
        self.recent.add_counters(samples)
        self._note_data(now)

    def count_servers(self, servers: int, now: float) -> None:
        """Take a gauge's word for the size of the pool."""
        before, self.gauged_servers = self.gauged_servers, servers
        if servers == before:
            return
        if before is not None:
            log.info("%s: resized from %d to %d workers", self.name, before, servers)
            self.totals.changes += 1
            self.history.restart(self.clock.now(now))
            if not self.monitor.is_calm:  # a fit that starts in a backlog would take its waits for service
                self.fault_span = self.fault_span or (self.recent.newest, self.recent.newest)
        if self.current is not None:
            self.current = self.current.with_servers(servers)

    def resume_fault(self, kind: LiveKind, since: float, load_before: float) -> None:
        """Take over an outage or a slowdown that began in the backlog, and the load that came before it."""
        self.monitor.resume(kind, since)
        self.load.base_load = load_before
        self._provided.update(with_reserve(load_before), self.read_at)

    def snapshot(self, now: float, *, up: bool, behind: bool) -> StationSnapshot:
        self.behind, now = behind, self.clock.now(now)
        self.paused_for = now - self.read_at
        if behind:
            self._watched_since = min(self._watched_since, self.recent.first)
        else:
            self._judge()
        if self._load_known_until is not None and now > self._load_known_until:
            self.load.base_load = 0.0
        up_to_date = not behind or now - self.recent.newest < self.interval
        current, (servers, replicas) = self.current, self._required(now, readable=up and up_to_date)
        measured = self._measured(now) if up else Window()
        error = current.backtest_error if self.model_error is None and current else self.model_error
        return StationSnapshot(
            self.name,
            replace(self.totals),
            measured,
            self._utilization(measured),
            self._last_request_at,
            (current.replicas if current else None) or self.replicas.count,
            {kind: self.monitor.kind == kind for kind in LIVE_KINDS} if up else {},
            (*(current.notice_codes if current else ()), *self._logged_codes(now)),
            current,
            self.predictions if up and self.load.base_load else None,
            servers,
            replicas,
            None if error is None else abs(error),
            self.fit_failures,
        )

    def checkpoint(self, feed: str) -> StationCheckpoint:
        offset, monitor = self.clock.host_offset, self.monitor
        return StationCheckpoint(
            feed,
            self.totals,
            self.load.base_load,
            self._load_known_until and self._load_known_until - offset,
            self._last_request_at,
            self.gauged_servers,
            self._provided.value,
            self._asked,
            self.replicas.count,
            (monitor.kind, monitor.since - offset) if monitor.kind else None,
        )

    def restore(self, saved: StationCheckpoint, current: CurrentModel | None) -> None:
        self.totals, self.gauged_servers, self.current = saved.totals, saved.gauged_servers, current
        self._load_known_until, self._last_request_at = saved.load_known_until, saved.last_request_at
        self.load.base_load, self.replicas.count = saved.base_load, saved.replicas
        self._asked = saved.required_servers
        self.load.planned = saved.provided_load or (saved.base_load and with_reserve(saved.base_load))
        if self.load.planned is not None:
            self._provided.update(self.load.planned, self._watched_since)
        if saved.episode:
            self.monitor.resume(*saved.episode)

    def _believable(self, end: Floats, now: float) -> NDArray[np.bool_]:
        """A stray from the future would drag every window after it, so only a gradual lead is followed."""
        horizon = max(now, self.recent.newest)
        if end.max() > horizon + PEAK_SECONDS:
            ahead = np.r_[horizon, np.sort(end[end > horizon]), np.inf]
            horizon = float(ahead[np.argmax(np.diff(ahead) > PEAK_SECONDS)])
        return end <= horizon + PEAK_SECONDS

    def _note_data(self, now: float) -> None:
        on_time = self.recent.newest > now - PEAK_SECONDS
        if not on_time and not self.behind and now - self.read_at < PEAK_SECONDS:
            self._late_at = now
        self._load_known_until = self.recent.newest + PEAK_SECONDS if on_time else None
        self.read_at = now

    def _judge(self) -> None:
        """Bring the replicas, the episode and the loads up to the newest whole second."""
        recent, before = self.recent, self.replicas.count
        self.replicas.recount()
        if before and (self.replicas.count or 0) < before:
            left_at = max(self.replicas.left_at, recent.first)
            earlier = recent.window(max(left_at - _BEFORE_LOSS, recent.first), left_at)
            if rate_fell(earlier, recent.window(left_at, recent.newest)):
                self._lost_replica = (left_at, before)
        if self.current is not None:
            self.current = self.current.with_replicas(self.replicas.count)
        if recent.first == math.inf or (judging := (math.floor(recent.newest), self.curve)) == self._judged:
            return
        monitor = self.monitor
        self._judged, was = judging, monitor.kind
        # A saved model has no curve until the other thread has worked it out.
        if self.curve is not None or not (self.current and self.current.has_capacity):
            monitor.update(recent, self.curve)
            if self.load.base_load is None or recent.span >= _SETTLED_SECONDS:
                self.load.update(self.curve)
        if monitor.kind != was:
            log.info("%s: %s", self.name, f"{monitor.kind} begins" if monitor.kind else f"{was} ends")
        self._leave_out_faults()

    def _leave_out_faults(self) -> None:
        """With the backlog that each leaves. An overload is kept, unless the fit cannot see it build up."""
        monitor, newest, fault = self.monitor, self.recent.newest, self.fault_span
        if monitor.in_fault or (monitor.kind and (fault or monitor.since < self.recent.first)):
            self.fault_span = (fault[0] if fault else monitor.since, newest)
        elif fault and (monitor.is_calm or newest > fault[1] + _LONGEST_AFTERMATH):
            self.history.leave_out(fault[0], newest)
            self.fault_span = None

    def _is_silent(self, now: float) -> bool:
        """Whether a live source has stopped giving requests, for longer than its load explains."""
        if self._load_known_until is None or self._last_request_at is None or not self._provided.value:
            return False
        longest = max(_SILENT_SECONDS, 2 * self.recent.sample_seconds, _SILENT_GAPS / self._provided.value)
        last = self._last_request_at + self.clock.host_offset if self.recent.sample_seconds else self.read_at
        return now - last > longest

    @property
    def is_holding(self) -> bool:
        """In a fault, or short of a replica whose requests are missing until they time out."""
        lost_at, before = self._lost_replica
        short = self.recent.newest < lost_at + PEAK_SECONDS and (self.replicas.count or 0) < before
        return self.monitor.in_fault or short

    def _required(self, now: float, *, readable: bool) -> tuple[float | None, float | None]:
        """Servers and replicas. Neither falls while fewer requests may be finishing than were sent."""
        planned, sizing, current = self.load.planned, self.sizing, self.current
        if planned is None:
            return None, None
        silent = self._is_silent(now)
        if self.is_holding or not readable or (silent and self.recent.sample_seconds):
            planned = max(planned, self._provided.value or 0.0)
        doubtful = silent or any(self.monitor.suspects(kind) for kind in ("outage", "slowdown"))
        load = self._provided.update(planned, now, may_fall=not doubtful)
        if not readable or sizing is None or current is None:
            return None, None
        servers, replicas = sizing.servers_for(load), sizing.replicas_for(load, current.servers)
        # A refit or a restart moves the sizing a little, and that must not lower the answer either.
        if servers and (doubtful or self.is_holding) and (asked := self._asked or 0.0) > servers:
            servers, replicas = asked, replicas * asked / servers
        self._asked = servers
        return servers, None if self.gauged_servers else replicas

    def _notices(self, now: float) -> Iterator[Notice]:
        if now - self._late_at < _LAGGING_SECONDS and self._load_known_until is None:
            yield Notice.of("log_clock_differs")
        if self.clock.log_was_set:
            yield Notice.of("log_clock_stepped")
        if self._load_known_until is not None and now > self._load_known_until and self._is_silent(now):
            yield Notice.of("source_silent")
        if self.is_holding and self.sizing is not None:
            yield Notice.of("scale_down_held")
        if self.unreachable_slo:
            yield Notice.of("slo_has_no_size", slo=self.unreachable_slo)

    def _logged_codes(self, now: float) -> list[str]:
        notices = list(self._notices(now))
        for notice in notices:
            if notice.code not in self._logged:
                log.warning("%s: %s", self.name, notice)
        self._logged = {notice.code for notice in notices}
        return sorted(self._logged)

    def _measured(self, now: float) -> Window:
        recent = self.recent
        if recent.sample_seconds:
            fresh = now - recent.newest < 3 * recent.sample_seconds + 1  # two polls may be missed
            return recent.latest(self.interval) if fresh else Window()
        if self.behind:
            return recent.latest(self.interval)
        end = math.floor(max(now - 1, recent.newest - 1))  # the last second's lines may be on their way
        window = recent.window(max(end - self.interval, math.ceil(self._watched_since)), end)
        lagging = not window.requests and self._late_at == self.read_at > now - _LAGGING_SECONDS
        return Window() if self.totals.requests is None or lagging else window

    def _utilization(self, measured: Window) -> float | None:
        current = self.current
        servers = measured.servers or self.gauged_servers or self.settings.fit.servers
        servers = servers or (current.servers if current else None)
        if measured.busy is not None and servers:
            return min(measured.busy / servers, 1.0)
        if current and current.capacity and measured.served_rate:
            return min(measured.served_rate / current.capacity, 1.0)
        return None
