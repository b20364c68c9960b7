"""Says second by second whether a live station is failing, slowed or overloaded.

`incidents` judges a record against its own usual times. A sidecar must react before it has a record of the
incident, and after a restart it has no record of the time before, so this judges against the fitted model.
"""

import math
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from opanalysis.episodes.incidents import OUTAGE_SHARE, SLOWDOWN_FACTOR
from opanalysis.episodes.recent_seconds import RecentSeconds, Window

LiveKind = Literal["outage", "slowdown", "overload"]
LIVE_KINDS: tuple[LiveKind, ...] = ("outage", "slowdown", "overload")
SATURATED = 0.9  # of the capacity: from here on, completions may understate arrivals
UTILIZATIONS = (0.05, 0.3, 0.5, 0.65, 0.8, 0.9, 0.96)  # closer together where the response bends
_RECORD_LOAD = 1.1  # of the fitted peak. Slowness beyond it shows the capacity, and is no slowdown
_WINDOW_REQUESTS = 40  # their mean is seldom 75% off by chance, and hardly ever three times running
_FEWEST_REQUESTS = 5  # fewer neither open nor close an episode
_SHORTEST_WINDOW, _LONGEST_WINDOW = 5.0, 200.0  # three of the longest are all that is kept
# An episode shows in so many windows running, of at least so many seconds. Less is a blip or a stall.
_EVIDENCE: dict[LiveKind, tuple[int, float]] = {"outage": (2, 5), "slowdown": (3, 20), "overload": (3, 5)}
_RECOVERED = 0.5  # of the way to an episode's threshold, so that one near the threshold does not flap


class ResponseCurve:
    """A model's mean response time by rate, from its predictions at `UTILIZATIONS`."""

    def __init__(self, capacity: float, peak_rate: float, responses: Sequence[float]) -> None:
        self.capacity, self.peak_rate = capacity, peak_rate
        known = np.array(UTILIZATIONS[: len(responses)])
        self._utilization = np.linspace(0, known[-1], 97)
        # A queue's response is close to a power of the room that is left.
        logs = np.interp(-np.log1p(-self._utilization), -np.log1p(-known), np.log(responses))
        self._response = np.maximum.accumulate(np.exp(logs))
        self._in_system = capacity * self._utilization * self._response

    @property
    def unqueued(self) -> float:
        return float(self._response[0])

    def response_at(self, rate: float) -> float | None:
        """None next to the capacity and beyond."""
        found = float(np.interp(rate / self.capacity, self._utilization, self._response, right=np.nan))
        return None if math.isnan(found) else found

    def implied_utilization(self, window: Window) -> float:
        """The utilization at which the model holds as many requests as the window did, by Little's law."""
        in_system = window.served_rate * (window.served_response or 0.0)
        return float(np.interp(in_system, self._in_system, self._utilization, right=1.0))

    def slowdown(self, window: Window) -> float:
        """How many times slower the servers must be to give the window's response at its throughput.

        A long queue before servers that finish as much as ever gives 1, however slow the responses are.
        """
        if not (window.served_rate and window.served_response):
            return 1.0
        return self.implied_utilization(window) * self.capacity / window.served_rate


class LiveMonitor:
    """A doubt arises from one window. An episode takes several, and lasts until one shows recovery."""

    def __init__(self) -> None:
        self.kind: LiveKind | None = None
        self.since = -math.inf  # the earliest that the latest episode may have begun, on the data's clock
        self.recovered_at = -math.inf  # when the latest outage or slowdown ended
        self.is_calm = True  # the latest window is nowhere near an episode
        self._doubt: LiveKind | None = None

    @property
    def in_fault(self) -> bool:
        """An outage or a slowdown. What is served then says nothing of the demand or the capacity."""
        return self.kind in ("outage", "slowdown")

    def suspects(self, kind: LiveKind) -> bool:
        return kind in (self.kind, self._doubt)

    def resume(self, kind: LiveKind, since: float) -> None:
        """Take over an episode that began before this monitor could see it."""
        self.kind, self.since = kind, since

    def update(self, recent: RecentSeconds, curve: ResponseCurve | None) -> None:
        seconds = recent.seconds_holding(_WINDOW_REQUESTS, _SHORTEST_WINDOW, _LONGEST_WINDOW)
        latest = recent.latest(seconds)
        severities = {kind: _SEVERITY[kind](latest, curve) for kind in LIVE_KINDS}
        self._doubt = next((kind for kind, severity in severities.items() if severity >= 1), None)
        queued = curve is not None and curve.implied_utilization(latest) >= 1
        self.is_calm = max(severities.values()) < _RECOVERED and not queued
        if self.kind == "slowdown" and self._doubt == "overload":
            return  # it lasts until its backlog is worked off
        if self.kind and self.kind != self._doubt and self._has_recovered(self.kind, recent, seconds, curve):
            self.recovered_at = recent.newest if self.in_fault else self.recovered_at
            self.kind = None
        if self._doubt and self._doubt != self.kind:
            count, shortest = _EVIDENCE[self._doubt]
            windows = recent.consecutive(max(seconds, shortest), count)
            if windows and all(
                each.requests >= _FEWEST_REQUESTS and _SEVERITY[self._doubt](each, curve) >= 1
                for each in windows
            ):
                began = recent.newest - (count + 1) * windows[0].seconds - (windows[0].response or 0.0)
                self.resume(self._doubt, self.since if self.in_fault else began)

    @staticmethod
    def _has_recovered(
        kind: LiveKind, recent: RecentSeconds, seconds: float, curve: ResponseCurve | None
    ) -> bool:
        windows = recent.consecutive(max(seconds, _EVIDENCE[kind][1]), 1)
        if not windows or windows[0].requests < _FEWEST_REQUESTS:
            return False
        queued = kind == "slowdown" and _overload(windows[0], curve)
        return _SEVERITY[kind](windows[0], curve) < _RECOVERED and not queued


def _is_full(window: Window, curve: ResponseCurve | None) -> bool:
    return curve is not None and window.served_rate >= SATURATED * curve.capacity


def _outage(window: Window, curve: ResponseCurve | None) -> float:
    return 0.0 if _is_full(window, curve) else window.failed_share / OUTAGE_SHARE


def _slowdown(window: Window, curve: ResponseCurve | None) -> float:
    if curve is None or window.served_rate > _RECORD_LOAD * curve.peak_rate + _chance(window):
        return 0.0
    return (curve.slowdown(window) - 1) / (SLOWDOWN_FACTOR - 1)


def _overload(window: Window, curve: ResponseCurve | None) -> float:
    if curve is None or not _is_full(window, curve):
        return 0.0
    return float(curve.implied_utilization(window) >= 1 or window.failed_share >= OUTAGE_SHARE)


def _chance(window: Window) -> float:
    """Three standard errors of the window's rate."""
    return 3 * window.served_rate / math.sqrt(max(window.requests, 1))


# How far a window has gone toward each kind of episode: 0 is healthy, and 1 is the threshold.
_SEVERITY: dict[LiveKind, Callable[[Window, ResponseCurve | None], float]] = {
    "outage": _outage,
    "slowdown": _slowdown,
    "overload": _overload,
}
