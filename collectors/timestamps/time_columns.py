"""Whole columns of timestamps. Each distinct minute is worked out once, and the seconds added in bulk."""

import math
import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from collectors.errors import InputError
from collectors.numbers import SECONDS_IN, parse_number
from collectors.numbers.number_columns import NumberReader, resolution
from collectors.options import ReadOptions
from collectors.report import ReadReport
from collectors.tables import Floats
from collectors.timestamps.calendar import DAY, Calendar
from collectors.timestamps.spelling import LONGEST, is_timestamp

_AROUND_SECONDS = r"^(?P<head>.*\d:\d\d:)(?P<seconds>\d\d(?:[.,:]\d+)?)(?P<tail>\D.*|)$"
_EARLIEST_EPOCH = 1e8  # 1973: a smaller number counts from the start of a run
_LATEST = 2.5e11  # the year 9892
_SERIAL_DAYS = (36526, 55153)  # 2000 to 2050 as spreadsheets count days
_SERIAL_1970 = 25569
_COMPACT_DATES = (1.97e13, 2.1e13)  # 20240310120001, which as milliseconds would be after the year 2594
# An epoch as a spreadsheet's narrow cell shows it, and that written out again.
_ROUNDED = re.compile(r"\d(?:[.,]\d{1,6})?[Ee]\+?\d\d?|1\d{4}[1-9]0{7}(?:000)*")


def refuse_rounded(stamps: Sequence[str | None], source: str, name: str) -> None:
    """Raises if a column of epochs has lost the digits that tell its rows apart."""
    texts = [text for text in stamps[:200] if text]
    repeated = 2 * len(set(texts)) <= len(texts)
    rounded = [text for text in texts if _ROUNDED.fullmatch(text) and is_timestamp(text)]
    if repeated and 2 * len(rounded) > len(texts):  # the rest may be a row of totals
        raise InputError(
            f"{source}: the timestamps in {name} were rounded to {rounded[0]}, as a spreadsheet saves long "
            "numbers, so the rate cannot be known. Use the original file, or give that column a number "
            "format with no decimals before saving."
        )


class TimestampReader:
    """Reads one column of one source, batch after batch and in line order. What is unreadable becomes NaN.

    `unit` is that of numeric stamps; without it their size decides. `utc` and `now` are
    as for Calendar. `resolution` is the finest step seen so far.
    """

    def __init__(
        self,
        source: str,
        options: ReadOptions,
        report: ReadReport,
        *,
        unit: str | None = None,
        utc: bool = False,
        now: float | None = None,
    ) -> None:
        self._report, self._unit = report, unit
        self._calendar = Calendar(source, options, report, utc=utc, now=now)
        self._numbers = NumberReader(source, "the timestamps", report)
        self._serial: bool | None = None
        self._step = math.inf

    @property
    def resolution(self) -> float:
        return self._step if math.isfinite(self._step) else 1.0

    def read(self, values: pl.Series) -> Floats:
        instants: Floats
        if isinstance(values.dtype, pl.Datetime) and values.dtype.time_zone:
            instants = values.dt.epoch("us").cast(pl.Float64).to_numpy() / 1e6
        elif values.dtype.is_numeric():
            instants = self._counted(self._numbers.read(values))
        else:
            instants = self._from_text(values.cast(pl.String))
        if not np.isnan(instants).all():
            self._step = min(self._step, resolution(instants))
        return instants

    def _from_text(self, texts: pl.Series) -> Floats:
        present = texts.drop_nulls()
        sample = present.gather_every(len(present) // 7 + 1).to_list()
        numeric = sum((parse_number(text) or parse_number(text, ",")) is not None for text in sample)
        if 2 * numeric > len(sample):
            return self._counted(self._numbers.read(texts))
        instants = self._written(texts, sample)
        failed = np.flatnonzero(np.isnan(instants))
        if len(failed) > texts.null_count():
            epochs = texts.gather(failed).cast(pl.Float64, strict=False).to_numpy()
            instants[failed] = _by_size(np.where(epochs >= _EARLIEST_EPOCH, epochs, np.nan))
        return instants

    def _counted(self, numbers: Floats) -> Floats:
        known = numbers[:: len(numbers) // 1000 + 1]
        known = known[~np.isnan(known)]
        typical = float(np.sort(known)[len(known) // 2]) if len(known) else math.inf
        if self._unit:
            return _in_range(numbers * SECONDS_IN[self._unit])
        if _COMPACT_DATES[0] < typical < _COMPACT_DATES[1]:
            return self._written(pl.Series(numbers).cast(pl.Int64, strict=False).cast(pl.String), [])
        if typical >= _EARLIEST_EPOCH:
            return _by_size(numbers)
        if self._serial is None:
            dates = _SERIAL_DAYS[0] < known.min() and known.max() < _SERIAL_DAYS[1]
            self._serial = bool(dates and resolution(known) < 1e-4 and np.ptp(known) < 400)
        if self._serial:
            self._report.assume("The timestamps are spreadsheet day numbers, counted from 1900.")
            return self._calendar.from_wall(np.round((numbers - _SERIAL_1970) * DAY, 3))
        self._report.assume(
            "The times are too small to be dates, and are read as seconds since the run began. "
            "For another unit, end their --column with it, as in --column start=NAME:ms."
        )
        return _in_range(numbers)

    def _written(self, texts: pl.Series, sample: list[str]) -> Floats:
        if not len(texts):
            return np.empty(0)
        parts = _split_at_seconds(texts, sample)
        changes = (pl.col("head").ne_missing(pl.col("head").shift())) | (
            pl.col("tail").ne_missing(pl.col("tail").shift())
        )
        runs = parts.with_row_index().filter(changes | (pl.col("index") == 0))
        minutes = runs.select(
            pl.when(pl.col("tail").is_null()).then("head").otherwise(pl.col("head") + "00" + pl.col("tail"))
        )
        lengths = np.diff([*runs["index"].to_list(), len(texts)]).astype(np.intp)
        placed = np.array(self._calendar.place(minutes.to_series().to_list()))
        seconds = parts["seconds"].to_numpy()
        instants: Floats = placed.repeat(lengths) + np.where(seconds < 61, seconds, np.nan)
        return instants


def _split_at_seconds(texts: pl.Series, sample: list[str]) -> pl.DataFrame:
    """The text before the seconds, their value, and the text after. With no seconds, the tail is null."""
    match = next(filter(None, (re.match(_AROUND_SECONDS, text[:LONGEST]) for text in sample)), None)
    if match is None:
        return _split_by_pattern(texts)
    # Most columns have their seconds at one position, and slicing is several times faster than a pattern.
    rest = texts.str.slice(match.start("seconds"))
    tail = rest.str.strip_chars_start("0123456789.:,")
    seconds = rest.str.head(rest.str.len_chars() - tail.str.len_chars())
    if "," in match["seconds"]:
        seconds = seconds.str.replace(",", ".", literal=True)
    head = texts.str.head(match.start("seconds"))
    parts = pl.DataFrame({"head": head, "seconds": seconds.cast(pl.Float64, strict=False), "tail": tail})
    fits = head.str.ends_with(":") & (seconds.str.len_bytes() >= 2) & parts["seconds"].is_not_null()
    misfits = (~fits).arg_true()
    if not len(misfits):
        return parts
    mended = _split_by_pattern(texts.gather(misfits))
    rows = np.arange(len(texts))
    rows[misfits.to_numpy()] = len(texts) + np.arange(len(misfits))
    return pl.concat([parts, mended])[rows]


def _split_by_pattern(texts: pl.Series) -> pl.DataFrame:
    parts = texts.str.extract_groups(_AROUND_SECONDS).struct.unnest()
    return parts.with_columns(
        pl.col("head").fill_null(texts),
        pl.col("seconds").str.replace("[,:]", ".").cast(pl.Float64, strict=False).fill_null(0.0),
    )


def _by_size(numbers: Floats) -> Floats:
    if numbers.max(initial=0) < 1e11:
        return _in_range(numbers)
    return _in_range(numbers / np.array([1, 1e3, 1e6, 1e9])[np.searchsorted([1e11, 1e14, 1e17], numbers)])


def _in_range(instants: Floats) -> Floats:
    return np.where((instants > -2.2e9) & (instants < _LATEST), instants, np.nan)
