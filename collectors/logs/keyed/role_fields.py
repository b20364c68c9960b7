"""The fields that play a role, and their values in a sample."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import polars as pl

from collectors.logs.keyed.schema import Values
from collectors.options import ReadOptions
from collectors.report import ReadReport
from collectors.tables import Floats
from collectors.text import printable
from collectors.timestamps.time_columns import TimestampReader


@dataclass(frozen=True)
class Field:
    names: tuple[str, ...]  # several are joined (a date and a time) or added (durations)
    unit: str | None = None

    def __str__(self) -> str:
        return printable("+".join(self.names))


Roles = dict[str, tuple[Field, ...]]  # a row takes the first of a role's fields that it has


def instants_of(stamp: Field, values: Values, source: str, options: ReadOptions) -> Floats:
    """A sample's stamps, good for differences even where the order of day and month is still open."""
    options = replace(options, date_order=options.date_order or "dmy")
    reader = TimestampReader(source, options, ReadReport(), unit=stamp.unit)
    return reader.read(joined(sample_frame(stamp.names, values), stamp))


def sample_frame(names: Collection[str], values: Values) -> pl.DataFrame:
    return pl.DataFrame({name: values[name] for name in names}, schema=dict.fromkeys(names, pl.String))


def joined(frame: pl.DataFrame, stamp: Field) -> pl.Series:
    if len(stamp.names) == 1:
        return frame[stamp.names[0]]
    date, *others = (pl.col(name).cast(pl.String) for name in stamp.names)
    return frame.select(pl.concat_str(date.str.strip_suffix(" 00:00:00"), *others, separator=" ")).to_series()
