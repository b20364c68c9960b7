"""Tables whose cells already have types: a pandas DataFrame, Parquet, a workbook."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any

import polars as pl

from collectors.errors import InputError
from collectors.logs.keyed.build import Plan, plan_or_advise
from collectors.logs.keyed.keyed_parser import read_frames
from collectors.logs.keyed.schema_formats import table_schema
from collectors.logs.keyed.syntax import SAMPLE_LINES
from collectors.numbers import decimal_mark
from collectors.options import ReadOptions
from collectors.report import ReadReport
from collectors.tables import Requests

if TYPE_CHECKING:
    import pandas as pd

_SOURCE = "the DataFrame"


def read_frame(frame: "pd.DataFrame", options: ReadOptions, report: ReadReport) -> Requests:
    """Columns are found as in a CSV file. An index of times counts as a column."""
    if frame.index.dtype.kind == "M" or any(frame.index.names):
        index = frame.index.to_frame(index=False)
        index.columns = [name or "timestamp" for name in frame.index.names]
        named = chain(index.items(), frame.items())
    else:
        named = chain(frame.items())
    columns = {str(name): _series(column) for name, column in named}
    report.format = report.format or "dataframe"
    return Requests.concat(list(read_typed([pl.DataFrame(columns)], _SOURCE, options, report)))


def read_typed(
    frames: Iterable[pl.DataFrame], source: str, options: ReadOptions, report: ReadReport
) -> Iterator[Requests]:
    frames = map(flattened, frames)
    first = next(frames, None)
    if first is None or not first.height:
        raise InputError(f"{source} has no rows.")
    plan = plan_for(first, source, options, report)
    return read_frames((frame[list(plan.names)] for frame in chain([first], frames)), plan, report)


def plan_for(frame: pl.DataFrame, source: str, options: ReadOptions, report: ReadReport) -> Plan:
    values = {column.name: _texts(column) for column in frame.head(SAMPLE_LINES)}
    typed = (name for name, dtype in frame.schema.items() if dtype == pl.String)
    decimal = decimal_mark(text for name in typed for text in values[name][:50] if text) or "."
    return plan_or_advise(table_schema(values), source, values, options, report, decimal)


def flattened(frame: pl.DataFrame) -> pl.DataFrame:
    """Nested fields under dotted names, and without the lists and bytes that play no role."""
    columns, waiting = {}, frame.get_columns()
    while waiting:
        column = waiting.pop(0)
        if isinstance(column.dtype, pl.Struct):
            waiting[:0] = [inner.alias(f"{column.name}.{inner.name}") for inner in column.struct.unnest()]
        elif isinstance(column.dtype, pl.Categorical | pl.Enum | pl.Null):
            columns[column.name] = column.cast(pl.String)
        elif not column.dtype.is_nested() and column.dtype not in (pl.Binary, pl.Object):
            columns[column.name] = column.fill_nan(None) if column.dtype.is_float() else column
    return pl.DataFrame(columns)


def _texts(column: pl.Series) -> list[str | None]:
    if isinstance(column.dtype, pl.Duration):
        return [None if nanos is None else f"{nanos}ns" for nanos in column.dt.total_nanoseconds()]
    return column.cast(pl.String).to_list()


def _series(column: "pd.Series[Any]") -> pl.Series:
    """By way of NumPy, which needs no PyArrow."""
    import numpy as np

    kind = column.dtype.kind
    if kind == "M" and column.dt.tz is not None:
        return pl.Series(column.dt.tz_convert(None).to_numpy("datetime64[us]")).dt.replace_time_zone("UTC")
    if kind in "Mm":
        return pl.Series(column.to_numpy("datetime64[us]" if kind == "M" else "timedelta64[ns]"))
    if kind in "iuf":
        return pl.Series(column.to_numpy(np.float64, na_value=np.nan))
    texts = [None if absent else str(value) for value, absent in zip(column, column.isna(), strict=True)]
    return pl.Series(texts, dtype=pl.String)
