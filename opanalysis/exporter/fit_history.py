"""What the fit may look at: a bounded record of one station since its last change."""

import copy
import math
from dataclasses import replace

from collectors.report import ReadReport
from collectors.tables import CounterSamples, Requests
from opanalysis.episodes.episode import Episode
from opanalysis.fitting.fleet.assessing import healthy
from opanalysis.laws.measurements import Measurements
from opanalysis.pipeline.hosts import Hosts, mostly_overlap
from opanalysis.pipeline.settings import Settings

_STRETCH_ROWS = 60_000
_BATCH_ROWS = 20_000  # measuring has a cost per call, so small reads wait for company
_BATCH_READS = 60
_MOST_PARTS = 16
_SILENT_SECONDS = 600.0


class FitHistory:
    """One part for each file or sender, since those that overlap in time are hosts with a queue each.

    Measurements keep the busiest stretches as well as the latest, so a quiet night leaves the peak in place.
    """

    def __init__(self, name: str, settings: Settings, memory: float) -> None:
        self.rows = 0  # requests or samples since the last change
        self._name, self._memory = name, memory
        self._shared_queue = settings.fit.shared_queue
        self._options = replace(settings.measure, interval=None, stretch_rows=_STRETCH_ROWS)
        self._parts: dict[str, Measurements] = {}
        self._waiting: dict[str, list[Requests]] = {}
        self._begin = math.inf
        self._left_out: list[Episode] = []

    def add_requests(self, origin: str, requests: Requests) -> None:
        origin = "" if self._shared_queue else origin
        waiting = self._waiting.setdefault(origin, [])
        waiting.append(requests)
        self.rows += len(requests)
        if len(waiting) >= _BATCH_READS or sum(map(len, waiting)) >= _BATCH_ROWS:
            self._measure(origin)

    def add_counters(self, samples: CounterSamples) -> None:
        self._part("").add_counters(samples)
        self.rows += len(samples)
        self._expire(float(samples.time[-1]))

    def copy(self) -> Measurements | None:
        """Everything, as data of the caller's own."""
        self._measure_all()
        hosts = Hosts(self._shared_queue)
        parts = {origin: part for origin, part in self._parts.items() if len(part.intervals)}
        for origin, part in parts.items():
            hosts.add(origin, copy.deepcopy(part))
        if not parts:
            return None
        data = healthy(hosts.whole(self._name, ReadReport()), self._left_out)
        return data if len(data.intervals) else None

    def leave_out(self, begin: float, end: float) -> None:
        """Keep a span that was seen to be a fault from every later fit."""
        self._measure_all()
        kept = [each for each in self._left_out if each.start > end - 2 * self._memory]
        self._left_out = [*kept, Episode("outage", begin, end)]
        self._recount()

    def restart(self, instant: float) -> None:
        """Keep only what came after a change."""
        self._measure_all()
        self._parts = {origin: self._after(part, instant) for origin, part in self._parts.items()}
        self._recount()

    def _recount(self) -> None:
        parts = (healthy(part, self._left_out) for part in self._parts.values() if len(part.intervals))
        self.rows = sum(
            int(part.completions) if part.from_requests else len(part.intervals) for part in parts
        )

    def _after(self, part: Measurements, instant: float) -> Measurements:
        if part.intervals.width <= 10:
            return part.between(instant)
        # Intervals that have widened over days would stay too coarse for the little that is left.
        fresh = Measurements(self._name, self._options)
        for stretch in part.stretches.between(instant, math.inf).split()[-1:]:
            fresh.add_requests(stretch.requests)
        return fresh

    def _measure_all(self) -> None:
        for origin in list(self._waiting):
            self._measure(origin)

    def _measure(self, origin: str) -> None:
        requests = Requests.concat(self._waiting.pop(origin))
        self._part(origin).add_requests(requests)
        self._expire(newest := float(requests.end.max()))
        self._fold_silent_parts(origin, newest)

    def _part(self, origin: str) -> Measurements:
        return self._parts.setdefault(origin, Measurements(self._name, self._options))

    def _expire(self, newest: float) -> None:
        self._begin = min(self._begin, newest)
        if newest - self._begin > 1.1 * self._memory:
            self._begin = newest - self._memory
            self._parts = {origin: part.between(self._begin) for origin, part in self._parts.items()}

    def _fold_silent_parts(self, origin: str, newest: float) -> None:
        """A file that has ended joins the one that came after it, so that parts follow hosts and not days."""
        for name, part in sorted(self._parts.items(), key=lambda item: item[1].timeline.last):
            if name == origin or part.timeline.last > newest - _SILENT_SECONDS:
                continue
            if not mostly_overlap(part, self._parts[origin]):
                self._parts[origin].merge(self._parts.pop(name))
            elif len(self._parts) > _MOST_PARTS:
                del self._parts[name]
