"""Keeps a station's time running evenly when this host's clock or a log's clock is set."""

import math
from dataclasses import dataclass, replace

import numpy as np

from collectors.tables import Requests
from opanalysis.laws.timeline import PEAK_SECONDS

_STEP = PEAK_SECONDS  # a buffered log's lines can be late by minutes, so less is no step of the clock
_ZONE_STEP = 900.0  # time zones differ by multiples of this
_SLACK = 30.0  # between a line's stamp and the moment that it is read
_MOST_ORIGINS = 256


@dataclass
class _LogClock:
    offset: float = 0.0
    newest: float = -math.inf  # with the offset
    read_at: float = -math.inf


class SteadyClock:
    """Its time is the host's until a clock is set. The windows and the fit then go on without a gap."""

    def __init__(self) -> None:
        self.host_offset = 0.0  # steady time less the host's
        self._now = -math.inf
        self._usual_gap = 0.0  # between two looks at the clock
        self._logs: dict[str, _LogClock] = {}

    @property
    def log_was_set(self) -> bool:
        """Whether a log's clock has moved against the host's."""
        return any(abs(each.offset - self.host_offset) > _SLACK for each in self._logs.values())

    def now(self, host_time: float) -> float:
        elapsed = host_time + self.host_offset - self._now
        if 0 < elapsed < _SLACK:
            self._usual_gap = elapsed
        elif elapsed < -1:
            setback = self._usual_gap - elapsed
            self.host_offset += setback
            for each in self._logs.values():
                each.offset += setback
        self._now = host_time + self.host_offset
        return self._now

    def restamped(self, origin: str, requests: Requests, now: float) -> Requests:
        """A step is a jump in a log that was on time, to lines that span no more time than has passed."""
        if origin not in self._logs and len(self._logs) >= _MOST_ORIGINS:
            del self._logs[min(self._logs, key=lambda name: self._logs[name].read_at)]
        log = self._logs.setdefault(origin, _LogClock(self.host_offset))
        end = requests.end + log.offset
        offsets = np.full(len(requests), log.offset)
        if abs(log.read_at - log.newest) < _STEP:
            moved = (end < min(log.newest, now) - _STEP) | (end > max(log.newest, now) + _STEP)
            moved &= abs(end - end[-1]) < _STEP
            if moved[-1] and np.ptp(end[moved]) < now - log.read_at + _SLACK:
                step = now - float(end[moved].max())
                zones = round(step / _ZONE_STEP) * _ZONE_STEP
                log.offset += zones if abs(step - zones) < _SLACK else step
                offsets[moved] = log.offset
        if offsets.any():
            requests = replace(requests, start=requests.start + offsets)
            end = requests.end
        log.newest, log.read_at = float(end[-1]), now
        return requests
