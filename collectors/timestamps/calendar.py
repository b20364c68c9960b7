"""Placing written dates in time, where the text alone leaves the zone, the year or the day open."""

import math
import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from collectors.errors import InputError
from collectors.options import ReadOptions
from collectors.report import ReadReport
from collectors.tables import Floats
from collectors.timestamps.spelling import Written, take_apart
from collectors.timestamps.zones import OFFSETS, SHARED_ABBREVIATIONS, find_zone

DAY = 86400
_EPOCH = datetime(1970, 1, 1)
_DISORDER = 300  # seconds by which a line may be out of order without the clock having gone back


class Calendar:
    """Takes the stamps of one column in line order, since each settles what the next one leaves open."""

    def __init__(
        self,
        source: str,
        options: ReadOptions,
        report: ReadReport,
        *,
        utc: bool = False,
        now: float | None = None,
    ) -> None:
        """`utc` says that the format's zoneless stamps are UTC by definition."""
        self._source, self._report, self._utc = source, report, utc
        self._now = time.time() if now is None else now
        self._zone = find_zone(options.timezone) if options.timezone and not utc else None
        self._order: str | None = options.date_order
        self._previous: float | None = None

    def from_wall(self, wall: Floats) -> Floats:
        """Zoneless stamps that were read as if they were UTC, moved to their zone."""
        minutes = np.where((wall > -2.2e9) & (wall < 2.2e11), wall // 60, np.nan)
        firsts = np.flatnonzero(np.diff(minutes, prepend=np.nan) != 0)
        texts = [
            None if math.isnan(minute) else (_EPOCH + timedelta(minutes=minute)).isoformat()
            for minute in minutes[firsts].tolist()
        ]
        placed: Floats = np.repeat(self.place(texts), np.diff(firsts, append=len(wall)))
        placed += wall - minutes * 60
        return placed

    def place(self, texts: Sequence[str | None]) -> list[float]:
        """The instant of each written date and time, or NaN."""
        written = {text: take_apart(text) for text in dict.fromkeys(texts) if text}
        self._order = self._order or self._find_order(written)
        settled: dict[str | None, float] = {None: math.nan, "": math.nan}
        instants = []
        for text in texts:
            if (instant := settled.get(text)) is None:
                stamp = written[text or ""]
                choices = self._choices(stamp) if stamp else []
                instant = self._choose(choices, stamp) if stamp and choices else math.nan
                # The first minutes of an hour are looked at every time, to notice a clock that was set back.
                if len(choices) < 2 and not (stamp and stamp.seconds % 3600 < 180):
                    settled[text] = instant
            if not math.isnan(instant):
                self._previous = instant
            instants.append(instant)
        return instants

    def _find_order(self, written: dict[str, Written | None]) -> str | None:
        open_dates = {text: date for text, date in written.items() if date and date.either_order}
        day_first = sum(date.day <= 12 < date.month for date in open_dates.values())
        month_first = sum(date.month <= 12 < date.day for date in open_dates.values())
        if day_first or month_first:
            return "dmy" if day_first > month_first else "mdy"
        for text, date in open_dates.items():
            if date.day != date.month and 0 < date.day <= 12 and 0 < date.month <= 12:
                raise InputError(
                    f"{self._source}: the date {text.split()[0]!r} could have the day or the month first. "
                    "Add --date-order dmy or --date-order mdy."
                )
        return None

    def _choices(self, stamp: Written) -> list[float]:
        """Every instant that the stamp could mean, earliest first."""
        month, day = stamp.month, stamp.day
        if stamp.either_order and self._order == "dmy":
            month, day = day, month
        near = self._now if self._previous is None else self._previous
        if stamp.year:
            dates = [(stamp.year, month, day)]
        elif month:
            self._report.assume("The timestamps have no year: the latest that is not in the future is used.")
            year = datetime.fromtimestamp(near, UTC).year
            back = 4 if (month, day) == (2, 29) else 1
            dates = [(other, month, day) for other in range(year - back, year + 2)]
        else:
            self._report.assume("The timestamps have no date: the log is taken to begin on 2000-01-01.")
            today = datetime(2000, 1, 1) if self._previous is None else _EPOCH + timedelta(seconds=near)
            shifts = (0,) if self._previous is None else (-1, 0, 1)
            dates = [(today + timedelta(days=shift)).timetuple()[:3] for shift in shifts]
        choices: list[float] = []
        for date in dates:
            try:
                wall = datetime(*date) + timedelta(seconds=stamp.seconds)
                if 1900 <= wall.year < 9000:
                    choices += [(wall - _EPOCH).total_seconds() - east for east in self._offsets(stamp, wall)]
            except (ValueError, OverflowError):
                continue
        return choices

    def _choose(self, choices: list[float], stamp: Written) -> float:
        previous = self._previous
        if previous is None:
            past = [choice for choice in choices if choice <= self._now + DAY]
            return past[-1] if past and not stamp.year else choices[0]
        nearest = min(choices, key=lambda choice: abs(choice - previous))
        same_day = [choice for choice in choices if abs(choice - nearest) <= 7200]
        # In the hour that the autumn change repeats, time does not run backwards.
        return next((choice for choice in same_day if choice >= previous - _DISORDER), same_day[-1])

    def _offsets(self, stamp: Written, wall: datetime) -> list[float]:
        if stamp.offset is not None:
            return [stamp.offset]
        local = [wall.replace(tzinfo=self._zone, fold=fold) for fold in (0, 1)] if self._zone else []
        named = [moment for moment in local if moment.tzname() == stamp.zone]
        if not named and stamp.zone in OFFSETS:
            if stamp.zone in SHARED_ABBREVIATIONS:
                hours = OFFSETS[stamp.zone] / 3600
                self._report.assume(
                    f"{stamp.zone} is taken as UTC{hours:+g}; --timezone chooses another zone."
                )
            return [OFFSETS[stamp.zone]]
        if local:
            offsets = [(moment.utcoffset() or timedelta()).total_seconds() for moment in named or local]
            return offsets if offsets[0] > offsets[-1] else offsets[:1]
        if not self._utc:
            self._assume_utc((wall - _EPOCH).total_seconds(), wall)
        return [0]

    def _assume_utc(self, instant: float, wall: datetime) -> None:
        self._report.assume("The timestamps name no known zone and are read as UTC; --timezone changes that.")
        step = 0.0 if self._previous is None else instant - self._previous
        if wall.weekday() == 6 and wall.hour <= 4 and wall.minute < 3 and 3420 <= abs(step) <= 3780:
            self._report.warn(
                f"The log's clock jumps by an hour at {wall:%Y-%m-%d %H:%M}, as at a daylight-saving change. "
                "Give the server's zone with --timezone, or that hour shows a false gap or burst."
            )
