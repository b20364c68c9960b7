"""The load that predictions start from, and the load to provide servers for."""

import math
from collections import deque

from opanalysis.episodes.live_monitor import SATURATED, LiveMonitor, ResponseCurve
from opanalysis.episodes.recent_seconds import RecentSeconds, Window
from opanalysis.laws.timeline import PEAK_SECONDS

_BASE_REQUESTS = 50  # for a base load, where five minutes hold so many
_LEVEL_WINDOWS = (5, 10, 20, 40, 80)  # seconds
_LEVEL_SIGMAS = 2.5  # ten pairs of windows are compared each second, so less would fire by chance
_TREND_WINDOWS = (15, 45, 135)  # seconds in each of the two halves that give a slope
_TREND_SIGMAS = 1.5  # taken off a slope; a false rise costs only a few servers for a minute
_MOST_RISE = 0.3  # of the rate, since a step looks like the start of a steep ramp
_RESERVE = 0.05  # for the error of the model
_RESERVE_SIGMAS = 1.0  # of a minute's rate, for chance
_DEADBAND = 0.03  # a smaller fall is taken for noise
_QUEUED = 3.0  # times the unqueued response: from here on, a full pool has a backlog
_DRAIN_SECONDS = 30.0  # the time in which a backlog should be worked off
_MOST_OVERLOAD = 4.0  # arrivals for each completion; the estimate is unbounded as the slope nears 1


class ScaleDownStabilizer:
    """Rises at once, and falls to the highest value of the last `window`, as Kubernetes' autoscaler does."""

    def __init__(self, window: float) -> None:
        self.value: float | None = None
        self._window = window
        self._peaks: deque[tuple[float, float]] = deque()  # (time, value), values falling

    def update(self, value: float, now: float, *, may_fall: bool = True) -> float:
        while self._peaks and (self._peaks[-1][1] <= value):
            self._peaks.pop()
        self._peaks.append((now, value))
        while self._peaks[0][0] < now - self._window:
            self._peaks.popleft()
        highest = self._peaks[0][1]
        if (
            self.value is None
            or highest > self.value
            or (may_fall and highest < (1 - _DEADBAND) * self.value)
        ):
            self.value = highest
        return self.value


class LoadForecast:
    """Estimates the demand from what was served. `lead` is how far ahead a rising load is followed."""

    def __init__(self, recent: RecentSeconds, monitor: LiveMonitor, lead: float) -> None:
        self.base_load: float | None = None
        self.planned: float | None = None  # with the reserve, the trend and any backlog
        self._recent, self._monitor, self._lead = recent, monitor, lead

    def update(self, curve: ResponseCurve | None) -> None:
        monitor, level = self._monitor, self._level()
        if level.throughput is None or not level.seconds:
            return
        if monitor.in_fault or monitor.suspects("outage") or monitor.suspects("slowdown"):
            # Failures come with their retries, and slow servers finish less than is asked of them.
            self.planned = with_reserve(self._recent.latest(_LEVEL_WINDOWS[-1]).served_rate)
            if self.base_load is None or not monitor.in_fault:
                self.base_load = self.base_load or self._base().served_rate
            return
        rate = level.served_rate if monitor.suspects("overload") else level.throughput
        overload, backlog = self._overload(rate, curve)
        rise = min(self._slope() * (level.seconds / 2 + self._lead), _MOST_RISE * rate * overload)
        self.planned = with_reserve(rate * overload + rise) + backlog / _DRAIN_SECONDS
        self.base_load = rate * overload if overload > 1 else self._base().throughput

    @property
    def _healthy_seconds(self) -> float:
        """How far back a window may reach without taking in an outage or a slowdown."""
        return max(self._recent.newest - self._monitor.recovered_at, _LEVEL_WINDOWS[0])

    def _base(self) -> Window:
        """The latest five minutes, or the latest tenth of less than fifty."""
        longest = min(PEAK_SECONDS, self._healthy_seconds)
        shortest = min(max(round(self._recent.span / 10), 1), longest)
        return self._recent.latest(self._recent.seconds_holding(_BASE_REQUESTS, shortest, longest))

    def _level(self) -> Window:
        """The longest window that no shorter one contradicts: calm in steady traffic, quick on a ramp.

        Lepski's (1990) choice of bandwidth.
        """
        agreed: list[Window] = []
        for seconds in _LEVEL_WINDOWS:
            window = self._recent.latest(seconds)
            if seconds > self._healthy_seconds or any(_differs(shorter, window) for shorter in agreed):
                break
            agreed.append(window)
        return agreed[-1]

    def _slope(self) -> float:
        """Requests a second gained each second, beyond what chance would give. Never negative."""
        slopes = [0.0]
        for half in _TREND_WINDOWS:
            if 2 * half <= self._healthy_seconds and (halves := self._recent.consecutive(half, 2)):
                before, after = halves
                if before.throughput and after.throughput and after.requests:
                    chance = _TREND_SIGMAS * after.throughput * math.sqrt(2 / after.requests)
                    slopes.append((after.throughput - before.throughput - chance) / after.seconds)
        return max(slopes)

    def _overload(self, rate: float, curve: ResponseCurve | None) -> tuple[float, float]:
        """Arrivals for each completion, and the requests waiting.

        A full pool completes no more than its capacity, whatever arrives. The excess shows in response
        times, which then grow by 1 - completions / arrivals each second.
        """
        halves = self._recent.consecutive(_LEVEL_WINDOWS[0], 2)
        if curve is None or not halves or rate < SATURATED * curve.capacity:
            return 1.0, 0.0
        before, after = (each.served_response for each in halves)
        if not (before and after) or after < _QUEUED * curve.unqueued:
            return 1.0, 0.0
        slope = min(max((after - before) / halves[1].seconds, 0.0), 1 - 1 / _MOST_OVERLOAD)
        overload = 1 / (1 - slope)
        return overload, rate * overload * min(after - curve.unqueued, _DRAIN_SECONDS)


def with_reserve(rate: float) -> float:
    """A pool sized for just the mean rate would miss its objective in every other minute."""
    return rate * (1 + _RESERVE) + _RESERVE_SIGMAS * math.sqrt(rate / 60)


def rate_fell(before: Window, after: Window) -> bool:
    """Whether fewer requests were finished after than before, beyond chance."""
    seconds, requests = before.seconds + after.seconds, before.requests + after.requests
    if not (before.seconds and after.seconds):
        return False
    whole = Window(seconds, requests, requests / seconds)
    return after.served_rate < before.served_rate and _differs(
        Window(after.seconds, after.requests, after.requests / after.seconds), whole
    )


def _differs(shorter: Window, longer: Window) -> bool:
    """Whether the two rates are further apart than chance arrivals would put them: a binomial test."""
    if shorter.throughput is None or not longer.throughput or not longer.requests:
        return False
    share = shorter.seconds / longer.seconds
    excess = abs(shorter.throughput / longer.throughput - 1) * share * longer.requests
    return excess > _LEVEL_SIGMAS * math.sqrt(longer.requests * share * (1 - share)) + 1
