"""A load test's summary table, which has no times: its users, its classes and how long its runs lasted."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from collectors.counters.load_levels import USERS_IN_A_NAME, users_in_name
from collectors.counters.source_registry import Context
from collectors.counters.tabular.headers import is_from_a_tester, plain, run_length_column
from collectors.tables import Floats

_SUM_NAMES = ["aggregated", "total", "totals", "overall", "all", "sum", "gesamt", "总体", "合計", "итого"]
LABELS = ("name", "label", "sampler label", "transaction")
# The likeliest first: wrk has threads beside its connections.
_USER_WORDS = ("user|vus?\\b|client", "connection|conns|concurren", "thread")


def users_column(frame: pl.DataFrame, names: list[str]) -> str | None:
    """Of the columns that could count users, the one that the test varied."""
    ranks = {
        name: (-frame[name].n_unique(), rank)
        for name in names
        for rank, pattern in reversed(list(enumerate(_USER_WORDS)))
        if re.search(pattern, plain(name)) and not frame[name].str.contains(r"[.,]\d?\d?[1-9]\d*$").any()
    }
    return min(ranks, key=ranks.__getitem__, default=None)


def length_column(frame: pl.DataFrame, roles: Mapping[str, str | None]) -> str | None:
    """A bare "duration" is the run's where it never changes, or beside another response time."""
    name = run_length_column(list(roles))
    others = [other for other, role in roles.items() if role == "response" and other != name]
    return name if name and (others or frame[name].n_unique() == 1 < frame.height) else None


def with_named_users(frame: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Add the users that only the rows' labels or the file's name give, as in "50 users"."""
    for name in (name for name in frame.columns if plain(name) in (*LABELS, "test", "run", "scenario")):
        own = frame.filter(~named_sums(frame, name))
        for pattern in USERS_IN_A_NAME:
            if own.height and own[name].str.contains(pattern).all():
                context.report.assume(f"The number of users is taken from each row's {name}.")
                rest = pl.col(name).str.replace(pattern, "").str.strip_chars(" :-_")
                return frame.with_columns(rest, users=pl.col(name).str.extract(pattern))
    if is_from_a_tester(frame.columns) and (users := users_in_name(context.source)):
        context.report.assume("The number of users is taken from the file's name.")
        return frame.with_columns(users=pl.lit(f"{users:.0f}"))
    return frame


def with_methods(frame: pl.DataFrame) -> pl.DataFrame:
    """Locust has a row for each method of a name."""
    spelled = {plain(name): name for name in frame.columns}
    if not {"type", "name"} <= spelled.keys() or not is_from_a_tester(frame.columns):
        return frame
    method, name = pl.col(spelled["type"]), pl.col(spelled["name"])
    shared = (method.n_unique().over(name) > 1) & pl.Series(~named_sums(frame, spelled["name"]))
    return frame.with_columns(
        pl.when(shared).then(method + " " + name).otherwise(name).alias(spelled["name"])
    )


def named_sums(frame: pl.DataFrame, label: str) -> NDArray[np.bool_]:
    """The rows that are called a total, by their label or in the first column."""
    called = (
        pl.col(name).str.strip_chars(" .:*").str.to_lowercase().is_in(_SUM_NAMES)
        for name in {label, frame.columns[0]}
    )
    return frame.select(pl.any_horizontal(called).fill_null(False)).to_series().to_numpy().copy()


def ends_in_sum(counts: Floats) -> bool:
    """JMeter names its total in the user's language."""
    return len(counts) > 2 and bool(counts[-1] == counts[:-1].sum())
