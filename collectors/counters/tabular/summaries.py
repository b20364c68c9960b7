"""A load test's summary table, which has no times: its users, its classes and how long its runs lasted."""

import re
from collections.abc import Mapping

import polars as pl

from collectors.counters.load_levels import USERS_IN_A_NAME, users_in_name
from collectors.counters.source_registry import Context
from collectors.counters.tabular.headers import is_from_a_tester, plain, run_length_column

SUM_NAMES = ["aggregated", "total", "totals", "overall", "all", "sum"]
LABELS = ("name", "label", "sampler label", "transaction")
# The likeliest first: wrk has threads beside its connections.
_USER_WORDS = ("user|vus?\\b|client", "connection|conns|concurren", "thread")


def users_column(frame: pl.DataFrame, names: list[str]) -> str | None:
    """Of the columns that could count users, the one that the test varied."""
    ranks = {
        name: (-frame[name].n_unique(), rank)
        for name in names
        for rank, pattern in reversed(list(enumerate(_USER_WORDS)))
        if re.search(pattern, plain(name)) and not frame[name].str.contains(r"[.,]\d?\d?[1-9]").any()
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
        own = frame.filter(~frame[name].str.to_lowercase().str.strip_chars().is_in(SUM_NAMES))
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
    if not {"Type", "Name"} <= {*frame.columns}:
        return frame
    shared = (pl.col("Type").n_unique().over("Name") > 1) & ~pl.col("Name").str.to_lowercase().is_in(
        SUM_NAMES
    )
    return frame.with_columns(Name=pl.when(shared).then(pl.format("{} {}", "Type", "Name")).otherwise("Name"))
