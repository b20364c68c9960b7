"""The growth of the daily peaks, from the history itself.

Each day is compared only with the same weekday of other weeks, and the median of those slopes is the trend,
so neither the week's rhythm nor one day's sale moves it. This is the seasonal Kendall slope (Hirsch, Slack
and Smith, 1982), with Sen's interval.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Self

import numpy as np

from collectors.tables import Floats
from opanalysis.episodes.episode import Episode
from opanalysis.fitted.model import Estimate
from opanalysis.laws.timeline import PEAK_SECONDS
from opanalysis.models.growth import Growth
from opanalysis.notices import Notice

if TYPE_CHECKING:
    from opanalysis.laws.measurements import Measurements

DAY = 86400
WEEK = 7 * DAY
_FEWEST_PAIRS = 5  # with fewer, all can rise or all fall by chance more than one time in ten
FEWEST_DAYS = 7 + _FEWEST_PAIRS
_DEVIATES = 1.645  # of a 90% interval
_PEAK_HOURS = 2  # a day's peak is the mean of so many, which varies far less by chance than five minutes do
_BUSY_HOURS, _SEEN_SHARE = 4, 0.75  # a day counts if this share of the usually busiest hours was seen


@dataclass(frozen=True)
class Trend:
    weekly: Estimate  # the factor by which the daily peaks change in a week
    days: int

    @property
    def growth(self) -> Growth | None:
        """None unless the whole interval shows growth."""
        return Growth(self.weekly.value, WEEK) if self.weekly.low > 1 else None

    @property
    def notice(self) -> Notice:
        weekly = self.weekly
        shares = {"value": weekly.value - 1, "low": weekly.low - 1, "high": (weekly.high or weekly.value) - 1}
        return Notice.of("growth_from_history", days=self.days, **shares)

    def to_stored(self) -> dict[str, float | None]:
        weekly = self.weekly
        return {"weekly": weekly.value, "low": weekly.low, "high": weekly.high, "days": self.days}

    @classmethod
    def from_stored(cls, stored: Mapping[str, float]) -> Self:
        value, low, high = (float(stored[key]) for key in ("weekly", "low", "high"))
        if not 0 < low <= value <= high:
            raise ValueError("the trend lies outside its own interval")
        return cls(Estimate(value, low, high), int(stored["days"]))


def daily_trend(measurements: "Measurements", episodes: Iterable[Episode] = ()) -> Trend | None:
    """None where the history is too short to say. An outage's failures and retries are no demand."""
    intervals = measurements.intervals
    if not len(intervals) or np.ptp(intervals.start) < (FEWEST_DAYS - 2) * DAY or intervals.width > DAY:
        return None
    intervals = intervals.widened(intervals.width * max(PEAK_SECONDS // intervals.width, 1))
    seconds = intervals.base("completions")
    seen = seconds >= intervals.width / 2
    for outage in (each for each in episodes if each.kind == "outage"):
        seen &= (intervals.start + intervals.width <= outage.start) | (
            intervals.start >= (outage.end or np.inf)
        )
    rates = intervals.total("completions")[seen] / seconds[seen]
    return trend_of(daily_peaks(intervals.start[seen], rates, intervals.width))


def daily_peaks(starts: Floats, rates: Floats, width: float) -> dict[int, float]:
    """By the day's number. Days are centred on the usually busiest hour, so that no peak is cut in two."""
    if not len(starts):
        return {}
    hours = (starts % DAY // 3600).astype(np.intp)
    busiest = (np.bincount(hours, rates) / np.maximum(np.bincount(hours), 1)).argmax()
    days, since_dawn = np.divmod(starts - 3600 * (busiest + 0.5) + DAY / 2, DAY)
    is_busy = np.abs(since_dawn - DAY / 2) <= 3600 * _BUSY_HOURS / 2
    seen = {int(day): int(is_busy[days == day].sum()) for day in np.unique(days)}
    enough = _SEEN_SHARE * max(seen.values())
    rows = max(round(_PEAK_HOURS * 3600 / width), 1)
    peaks = {day: float(np.sort(rates[days == day])[-rows:].mean()) for day in seen if seen[day] >= enough}
    return {day: peak for day, peak in peaks.items() if peak > 0}


def trend_of(peaks: dict[int, float]) -> Trend | None:
    weekdays = [sorted(day for day in peaks if day % 7 == weekday) for weekday in range(7)]
    slopes = sorted(
        7 * math.log(peaks[late] / peaks[early]) / (late - early)
        for days in weekdays
        for early, late in combinations(days, 2)
    )
    if len(slopes) < _FEWEST_PAIRS:
        return None
    variance = sum(count * (count - 1) * (2 * count + 5) / 18 for count in map(len, weekdays))
    middle, reach = (len(slopes) - 1) / 2, (_DEVIATES * math.sqrt(variance) + 1) / 2
    value, low, high = np.exp(np.interp([middle, middle - reach, middle + reach], range(len(slopes)), slopes))
    return Trend(Estimate(float(value), float(low), float(high)), len(peaks))
