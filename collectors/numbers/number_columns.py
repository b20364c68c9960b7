"""Whole columns of numbers and durations."""

import math
from collections.abc import Callable

import numpy as np
import polars as pl
from numpy.typing import NDArray

from collectors.errors import InputError
from collectors.numbers.written_numbers import (
    SECONDS_IN,
    decimal_mark,
    has_mark,
    parse_duration,
    parse_number,
)
from collectors.report import ReadReport
from collectors.tables import Floats

_SAMPLE = 2000
_STEPS, _USUAL_STEPS = np.c_[[60.0, 1.0, 0.1, 0.01, 1e-3, 1e-4, 1e-5]], np.c_[[1.0, 1e-3]]
_SUFFIXES = {"ms": 1e-3, "\N{MICRO SIGN}s": 1e-6, "us": 1e-6, "ns": 1e-9, "s": 1.0}


def resolution(seconds: Floats, finest: float = 1e-6) -> float:
    """The step of the clock that wrote these values, which may be instants or durations."""
    sample = seconds[:: len(seconds) // 400 + 1]
    sample = sample[np.isfinite(sample) & (sample != 0) & (np.abs(sample) < 1e12)]
    if not len(sample):
        return 1e-3
    # A few values are often round by chance, so they are held to the usual steps.
    steps = _STEPS if len(set(sample.tolist())) > 8 else _USUAL_STEPS
    slack = 2 * np.spacing(np.abs(sample)) + 1e-12
    fits = (np.abs(sample - np.rint(sample / steps) * steps) <= slack).all(axis=1)
    return float(steps[fits.argmax(), 0]) if fits.any() else finest


class NumberReader:
    """Reads one column, batch after batch. What is not a number becomes NaN.

    `decimal` is the mark that the rest of the table uses, or None where that is not known.
    """

    def __init__(self, source: str, name: str, report: ReadReport, decimal: str | None = ".") -> None:
        self._source, self._name, self._report = source, name, report
        self._expected = decimal
        self._decimal: str | None = None

    def read(self, values: pl.Series) -> Floats:
        numbers = self._plain(values)
        return self._fill(numbers, values, lambda text: parse_number(text, self._decimal or "."))

    def seconds(self, values: pl.Series, unit: str | None) -> Floats:
        """Durations. A unit in the value wins over `unit`; a bare number with no `unit` is NaN."""
        scale = SECONDS_IN[unit] if unit else math.nan
        seconds = self._plain(values)
        if values.dtype != pl.String:
            return seconds * scale
        seconds *= scale
        failed = np.flatnonzero(np.isnan(seconds))
        if len(failed) > _SAMPLE:
            self._suffixed(seconds, values, failed)

        def parse(text: str) -> float | None:
            number = parse_number(text, self._decimal or ".")
            if number is None:
                return parse_duration(text, self._decimal or ".")
            return number and number * scale

        return self._fill(seconds, values, parse)

    def _suffixed(self, seconds: Floats, values: pl.Series, failed: NDArray[np.intp]) -> None:
        """The bulk path for a number and one unit."""
        for suffix, scale in _SUFFIXES.items():
            texts = values.gather(failed)
            marked = texts.str.ends_with(suffix).fill_null(False)
            if marked.any():
                bare = texts.filter(marked).str.strip_suffix(suffix).str.strip_chars_end()
                seconds[failed[marked.to_numpy()]] = self._plain(bare) * scale
                failed = failed[np.isnan(seconds[failed])]

    def _plain(self, values: pl.Series) -> Floats:
        if values.dtype == pl.String:
            self._decimal = self._decimal or self._find_mark(values)
            if self._decimal == ",":
                values = values.str.replace_many([",", "."], [".", "?"])
        numbers = values.cast(pl.Float64, strict=False).to_numpy(writable=True)
        numbers[np.isinf(numbers)] = np.nan
        return numbers

    def _find_mark(self, values: pl.Series) -> str | None:
        if self._expected == "." and not values.head(_SAMPLE).str.contains(",", literal=True).any():
            return "."
        marked = values.filter(values.str.contains(r"\d[.,]\d")).head(_SAMPLE).to_list()
        mark = decimal_mark(marked)
        unclear = next((text for text in marked if has_mark(text)), None)
        if mark is None and unclear is not None:
            mark = self._expected or self._mark_by_shape(values, unclear)
            if "," in unclear or mark == ",":
                meant = "decimals" if mark in unclear else "thousands"
                self._report.assume(
                    f"In {self._name!r}, the mark in values like {unclear} separates {meant}."
                )
        return mark

    def _mark_by_shape(self, values: pl.Series, example: str) -> str:
        """Three digits follow every mark. If all values have one, it is a decimal mark."""
        if not values.str.contains(r"^\s*[1-9]\d*(\s*\pL+)?\s*$").any():
            return "," if "," in example else "."
        raise InputError(
            f"{self._source}: in {self._name!r}, {example!r} could have three decimals or a thousands "
            "separator. Save the column without thousands separators, or with decimals on every value."
        )

    @staticmethod
    def _fill(numbers: Floats, values: pl.Series, parse: Callable[[str], float | None]) -> Floats:
        failed = np.flatnonzero(np.isnan(numbers))
        if len(failed) > values.null_count() and values.dtype == pl.String:
            texts = values.gather(failed)
            known = texts.drop_nulls().unique()
            parsed = pl.Series([parse(text) for text in known], dtype=pl.Float64)
            numbers[failed] = texts.replace_strict(known, parsed, default=None).to_numpy()
        return numbers
