"""Sums for each route, backend, status or class of a station."""

import numpy as np

from collectors.tables import OTHER, CounterSamples, Floats, Labels
from opanalysis.laws.histogram import Histograms
from opanalysis.laws.intervals import Intervals
from opanalysis.laws.tally import Keys, Tally, summed
from opanalysis.laws.timeline import interval_of

MOST_GROUPS = 2048
MOST_TRACKED = 64  # the groups that are also followed through time
NONE = "(none)"


class Groups:
    """Totals for every group, and per-interval sums for the first groups met, largest first."""

    def __init__(self, width: float) -> None:
        self.width = width
        self._codes: dict[str, int] = {}
        self.totals = Tally()  # by code: completions, response, and work, the time spent holding a server
        self.histograms = Histograms()  # by code
        self._series = Tally()  # by interval and code: completions and response

    @property
    def names(self) -> list[str]:
        """In the order of `totals`."""
        names = list(self._codes)
        return [names[code] for code in self.totals.keys]

    def add_requests(self, labels: Labels, last: Keys, bins: Keys, duration: Floats, work: Floats) -> None:
        """`last` holds the intervals in which they ended, and `bins` their places in a histogram."""
        names, own = (NONE, *labels.names), labels.codes.astype(np.int64) + 1
        keys, sums = summed(
            last * len(names) + own, {"completions": None, "response": duration, "work": work}
        )
        index, which = np.divmod(keys, len(names))
        counts = np.bincount(which, sums["completions"], len(names))
        lookup = np.zeros(len(names), np.int64)
        for at in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
            lookup[at] = self._code(names[at])
        self.totals.add(lookup[which], sums)
        self.histograms.add(lookup[own], bins)
        self._series.add(
            _key(index, lookup[which]), {name: sums[name] for name in ("completions", "response")}
        )

    def add_counters(self, name: str, samples: CounterSamples) -> None:
        if samples.completions is None:
            return
        codes = np.full(len(samples), self._code(name))
        columns = {"completions": np.nan_to_num(samples.completions)}
        if samples.response_sum is not None:
            columns["response"] = columns["work"] = np.nan_to_num(samples.response_sum)
        self.totals.add(codes, columns)
        self._series.add(_key(interval_of(samples.time - samples.seconds / 2, self.width), codes), columns)

    def add_whole(self, name: str, intervals: Intervals) -> None:
        """Take all of `intervals` as one group."""
        code = self._code(name)
        codes = np.full(len(intervals), code)
        columns = {"completions": intervals.total("completions"), "response": intervals.total("response")}
        self.totals.add(codes, columns | {"work": columns["response"]})
        self.histograms.merge(intervals.histograms, lambda rows: np.full_like(rows, code))
        self._series.add(_key(intervals.index // round(self.width / intervals.width), codes), columns)

    def series(self, index: Keys, column: str = "completions") -> dict[str, Floats]:
        """Each tracked group's sum in the intervals `index`. The rest are summed under OTHER."""
        keys, names = self._series.keys, [*list(self._codes)[:MOST_TRACKED], OTHER]
        rows, codes = np.divmod(keys, MOST_TRACKED + 1)
        wanted = np.isin(rows, index)
        table = np.zeros((MOST_TRACKED + 1, len(index)))
        table[codes[wanted], np.searchsorted(index, rows[wanted])] = self._series[column][wanted]
        result: dict[str, Floats] = {}
        for code in np.unique(codes).tolist():
            result[names[code]] = result.get(names[code], 0) + table[code]
        return result

    def merge(self, other: "Groups") -> None:
        """Add `other`, whose width divides this one's."""
        lookup = np.array([self._code(name) for name in other._codes], np.int64)
        self.totals.merge(other.totals, lambda codes: lookup[codes])
        self.histograms.merge(other.histograms, lambda codes: lookup[codes])
        tracked = np.r_[lookup[:MOST_TRACKED], MOST_TRACKED]
        factor, slots = round(self.width / other.width), MOST_TRACKED + 1
        self._series.merge(other._series, lambda keys: _key(keys // slots // factor, tracked[keys % slots]))

    def widened(self, width: float) -> "Groups":
        result = Groups(width)
        result.merge(self)
        return result

    def only(self, index: Keys) -> "Groups":
        """Just the intervals `index`. Untracked groups become OTHER, and work and percentiles are lost."""
        result = Groups(self.width)
        responses = self.series(index, "response")
        for name, completions in self.series(index).items():
            seen = completions > 0
            codes = np.full(int(seen.sum()), result._code(name))
            columns = {"completions": completions[seen], "response": responses[name][seen]}
            result.totals.add(codes, columns)
            result._series.add(_key(index[seen], codes), columns)
        return result

    def _code(self, name: str) -> int:
        if name not in self._codes and len(self._codes) >= MOST_GROUPS:
            name = OTHER
        return self._codes.setdefault(name, len(self._codes))


def _key(index: Keys, codes: Keys) -> Keys:
    return index * (MOST_TRACKED + 1) + np.minimum(codes, MOST_TRACKED)
