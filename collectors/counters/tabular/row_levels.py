"""Each row's own rates and means, also where a table keeps running totals, as Locust's history does."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from collectors.counters.counter_settings import LEVEL_ROLES
from collectors.counters.source_registry import Context
from collectors.counters.tabular.column_roles import Columns
from collectors.counters.tabular.headers import is_called_total
from collectors.options import Column
from collectors.tables import Floats

# The rate beside a running total may be a sliding mean, so the two agree only roughly.
_AGREEMENT = 0.3
# With no rate to check against, a count for each interval is unlikely to rise in so many rows by chance.
_FEWEST_RISES = 5
_MEAN, _RATE, _COUNT = (
    re.compile(p, re.IGNORECASE) for p in ("average|avg|mean", "/|per", "count|total|num")
)


class RowLevels:
    """`values` has an array for each column of each role. Failures are per second, like the throughput."""

    def __init__(
        self, columns: Columns, times: Floats, seconds: Floats, series: Sequence[Hashable], context: Context
    ) -> None:
        self._columns, self._report, self.seconds = columns, context.report, seconds
        self.values = {
            role: [columns.values(column, seconds) for column in columns.roles[role]]
            for role in LEVEL_ROLES
            if role in columns.roles
        }
        self.opens_totals = np.zeros(len(times), dtype=bool)  # rows that only say where the totals stood
        if users := columns.extras.get("users"):
            self.values["users"] = [columns.values(users, seconds)]
        if len(self.values.get("throughput", ())) != 1:
            return
        self._counts_failures = False
        self._add_failures()
        order = _Order(times, series)
        if (counts := self._running_counts(order)) is not None:
            self._take_differences(counts, order, alone=len(set(series)) == 1)
        elif (name := self._running_response()) and _MEAN.search(name):
            self._report.warn(
                f"{name} may be a mean since the start of the run, which would hide the slow times. "
                "With a running count of requests beside it, each interval's own mean could be worked out."
            )

    def _add_failures(self) -> None:
        """A bare "errors" is a count beside a count. Beside a rate it could be either, and is not read."""
        if (column := self._columns.extras.get("failures")) is None:
            return
        if (shares := self._columns.shares(column)) is not None:
            self.values["failures"] = [shares * self.values["throughput"][0]]
            return
        failures, count = self._columns.values(column, self.seconds), self._columns.extras.get("count")
        is_rate = (
            column.unit != "count"
            if column.unit
            else _RATE.search(column.name) or self._cells_are_rates(column)
        )
        if is_rate:
            self.values["failures"] = [failures]
        elif "rate" in column.name.lower() and not column.unit:
            self._ask_unit(column)
        elif count and "time" not in self._columns.roles:
            requests = self._columns.values(count, self.seconds)
            share = failures / np.where(requests > 0, requests, np.inf)
            self.values["failures"] = [share * self.values["throughput"][0]]
        elif (
            column.unit or _COUNT.search(column.name) or self._columns.roles["throughput"][0].unit == "count"
        ):
            self.values["failures"], self._counts_failures = [failures / self.seconds], True
        else:
            self._ask_unit(column)

    def _cells_are_rates(self, column: Column) -> bool:
        return bool(self._columns.frame[column.name].str.contains("/|ps$").any())

    def _ask_unit(self, column: Column) -> None:
        if (self._columns.values(column, self.seconds) > 0).any():
            self._report.warn(
                f"{column.name} may be a count, a rate or a share, so no failures are read. "
                f"Add --column 'failures={column.name}:count', or :/s, :% or :ratio."
            )

    def _running_response(self) -> str | None:
        return next(
            (c.name for c in self._columns.roles.get("response", ()) if is_called_total(c.name)), None
        )

    def _running_counts(self, order: "_Order") -> Floats | None:
        if (column := self._columns.extras.get("count")) is None or "time" not in self._columns.roles:
            return None
        counts = self._columns.values(column, self.seconds)
        steps = counts - order.previous(counts)
        rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
        if column.name == self._columns.roles["throughput"][0].name:
            runs = is_called_total(column.name) and rises >= _FEWEST_RISES
        else:
            expected = np.nansum(self.values["throughput"][0] * order.seconds)
            later = np.isfinite(steps)
            running, own = (abs(c[later].sum() - expected) for c in (order.gains(counts, counts), counts))
            runs = running < own and running <= _AGREEMENT * expected
        if not runs or falls > rises / 10:
            return None
        self._report.assume(
            f"{column.name} is read as a running total. "
            f"If each row counts only its own interval, add --column 'throughput={column.name}:count'."
        )
        return counts

    def _take_differences(self, counts: Floats, order: "_Order", alone: bool) -> None:
        gained, spans = order.gains(counts, counts), np.where(order.seconds > 0, order.seconds, self.seconds)
        self.values["throughput"] = [gained / spans]
        self.opens_totals = np.isnan(gained) & np.isfinite(counts)
        if self._counts_failures:
            totals = self.values["failures"][0] * self.seconds
            runs = is_called_total(self._columns.extras["failures"].name)
            self.values["failures"] = [(order.gains(totals, counts) if runs else totals) / spans]
        if name := self._running_response():
            totals = self.values["response"][0]
            totals = np.where(counts > 0, totals * counts, 0.0) if _MEAN.search(name) else totals
            self.values["response"] = [order.gains(totals, counts) / np.where(gained > 0, gained, np.inf)]
        if alone:  # a total spans a missed row, which a rate does not
            self.seconds = spans


class _Order:
    """Which row comes before each, among those of its own series."""

    def __init__(self, times: Floats, series: Sequence[Hashable]) -> None:
        self._before = np.full(len(times), -1)
        last: dict[Hashable, int] = defaultdict(lambda: -1)
        for row in np.argsort(times, kind="stable")[: np.isfinite(times).sum()].tolist():
            self._before[row], last[series[row]] = last[series[row]], row
        self.seconds = times - self.previous(times)
        self._joins_late = (self._before < 0) & (times > np.nanmin(times))

    def previous(self, values: Floats) -> Floats:
        return np.where(self._before >= 0, values[self._before], np.nan)

    def gains(self, totals: Floats, counts: Floats) -> Floats:
        """A series that joins late, or whose count falls, begins at zero. The very first row is unknown."""
        from_zero = self._joins_late | (counts < self.previous(counts))
        return np.where(from_zero, totals, totals - self.previous(totals)).clip(0)
