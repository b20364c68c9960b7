"""Sums for each route, backend, status or class of a station."""

from collections.abc import Collection

import numpy as np

from collectors.tables import OTHER, CounterSamples, Floats, Labels
from opanalysis.laws.health import HEALTH
from opanalysis.laws.histogram import Histograms
from opanalysis.laws.intervals import Intervals
from opanalysis.laws.tally import Columns, Keys, Tally, summed
from opanalysis.laws.timeline import interval_of

MOST_GROUPS = 2048
MOST_TRACKED = 64  # the groups that are also followed through time
MOST_REPLICAS = 8192  # all are followed, since few of a week's pods live at once
_MOST_SUMS = 1_000_000  # by interval and group; past that only the first MOST_TRACKED are followed
NONE = "(none)"
_UNTRACKED = MOST_REPLICAS + 1
_SLOTS = _UNTRACKED + 1


class Groups:
    """Totals for every group, and per-interval sums for the first groups met, largest first."""

    def __init__(self, width: float, tracked: int = MOST_TRACKED) -> None:
        self.width = width
        self.tracked = tracked
        self._codes: dict[str, int] = {}
        self.totals = Tally()  # by code: completions, response, and work, the time spent holding a server
        self.histograms = Histograms()  # by code
        self._series = Tally()  # by interval and code: completions and response

    @property
    def names(self) -> list[str]:
        """In the order of `totals`."""
        names = list(self._codes)
        return [names[code] for code in self.totals.keys]

    def add_requests(self, labels: Labels, last: Keys, bins: Keys, columns: Columns) -> None:
        """`last` holds the intervals in which they ended, and `bins` their places in a histogram.

        `columns` has their response and work, and perhaps their health.
        """
        names, own = (NONE, *labels.names), labels.codes.astype(np.int64) + 1
        keys, sums = summed(last * len(names) + own, {"completions": None, **columns})
        index, which = np.divmod(keys, len(names))
        counts = np.bincount(which, sums["completions"], len(names))
        lookup = np.zeros(len(names), np.int64)
        for at in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
            lookup[at] = self._code(names[at])
        self.totals.add(lookup[which], sums)
        self.histograms.add(lookup[own], bins)
        del sums["work"]
        self._series.add(self._key(index, lookup[which]), sums)
        self._bound()

    def add_counters(self, name: str, samples: CounterSamples) -> None:
        if samples.completions is None:
            return
        codes = np.full(len(samples), self._code(name))
        columns = {"completions": np.nan_to_num(samples.completions)}
        if samples.response_sum is not None:
            columns["response"] = columns["work"] = np.nan_to_num(samples.response_sum)
        self.totals.add(codes, columns)
        self._series.add(
            self._key(interval_of(samples.time - samples.seconds / 2, self.width), codes), columns
        )

    def add_whole(self, name: str, intervals: Intervals) -> None:
        """Take all of `intervals` as one group."""
        code = self._code(name)
        codes = np.full(len(intervals), code)
        columns = {"completions": intervals.total("completions"), "response": intervals.total("response")}
        self.totals.add(codes, columns | {"work": columns["response"]})
        self.histograms.merge(intervals.histograms, lambda rows: np.full_like(rows, code))
        columns |= {name: intervals.sums[name] for name in HEALTH if name in intervals.sums}
        self._series.add(self._key(intervals.index // round(self.width / intervals.width), codes), columns)
        self._bound()

    def sums(self) -> tuple[Keys, Keys, dict[str, Floats]]:
        """The interval, the code and the sums of each tracked group wherever it had requests."""
        index, codes = np.divmod(self._series.keys, _SLOTS)
        known = codes < _UNTRACKED
        return index[known], codes[known], {name: col[known] for name, col in self._series.columns.items()}

    @property
    def codes(self) -> dict[str, int]:
        return self._codes

    def series(self, index: Keys, column: str = "completions") -> dict[str, Floats]:
        """The first groups' sums in the intervals `index`. The rest are summed under OTHER."""
        keys, names = self._series.keys, [*list(self._codes)[:MOST_TRACKED], OTHER]
        rows, codes = keys // _SLOTS, np.minimum(keys % _SLOTS, MOST_TRACKED)
        wanted = np.isin(rows, index)
        table = np.zeros((MOST_TRACKED + 1, len(index)))
        np.add.at(table, (codes[wanted], np.searchsorted(index, rows[wanted])), self._series[column][wanted])
        result: dict[str, Floats] = {}
        for code in np.unique(codes).tolist():
            result[names[code]] = result.get(names[code], 0) + table[code]
        return result

    def merge(self, other: "Groups") -> None:
        """Add `other`, whose width divides this one's."""
        lookup = np.array([self._code(name) for name in other._codes], np.int64)
        self.totals.merge(other.totals, lambda codes: lookup[codes])
        self.histograms.merge(other.histograms, lambda codes: lookup[codes])
        moved, factor = np.r_[lookup, _UNTRACKED], round(self.width / other.width)
        self._series.merge(
            other._series,
            lambda keys: self._key(keys // _SLOTS // factor, moved[np.minimum(keys % _SLOTS, len(lookup))]),
        )
        self._bound()

    def widened(self, width: float) -> "Groups":
        result = Groups(width, self.tracked)
        result.merge(self)
        return result

    def only(self, index: Keys, names: Collection[str] | None = None) -> "Groups":
        """Just the intervals `index`, and perhaps just some names. Work and percentiles are lost."""
        result = Groups(self.width, self.tracked)
        rows, codes = np.divmod(self._series.keys, _SLOTS)
        named = [*self._codes, OTHER]
        codes = np.minimum(codes, len(self._codes))
        keep = np.isin(rows, index) & np.array([names is None or name in names for name in named])[codes]
        lookup = np.zeros(len(named), np.int64)
        for code in np.unique(codes[keep]).tolist():
            lookup[code] = result._code(named[code])
        columns = {name: column[keep] for name, column in self._series.columns.items()}
        result.totals.add(lookup[codes[keep]], columns)
        result._series.add(result._key(rows[keep], lookup[codes[keep]]), columns)
        return result

    def divided(self, index: Keys, by: Floats) -> "Groups":
        """With the sums of each interval in `index` over its entry in `by`."""
        result = self.only(index)
        keys, columns = result._series.keys, result._series.columns
        result._series = Tally()
        divisor = by[np.searchsorted(index, keys // _SLOTS)]
        result._series.add(keys, {name: column / divisor for name, column in columns.items()})
        return result.only(index)

    def by_interval(self) -> Tally:
        """The sums of all groups together."""
        return self._series.rekeyed(lambda keys: keys // _SLOTS)

    def _code(self, name: str) -> int:
        if name not in self._codes and len(self._codes) >= max(MOST_GROUPS, self.tracked):
            name = OTHER
        return self._codes.setdefault(name, len(self._codes))

    def _key(self, index: Keys, codes: Keys) -> Keys:
        return index * _SLOTS + np.where(codes < self.tracked, codes, _UNTRACKED)

    def _bound(self) -> None:
        crowded = self._series.size_bound > 2 * _MOST_SUMS and len(self._series.keys) > _MOST_SUMS
        if crowded and self.tracked > MOST_TRACKED:
            self.tracked = MOST_TRACKED
            self._series = self._series.rekeyed(lambda keys: self._key(*np.divmod(keys, _SLOTS)))
