"""From snapshots of raw counters to what happened between them, through resets, wraps, dips and gaps."""

from collections import defaultdict, deque
from statistics import fmean, median

from collectors.counters.devices import check_disk, check_steal
from collectors.counters.interval_rows import COLUMNS, Row, totals_from_levels
from collectors.counters.snapshot import GAUGES, Series, Snapshot
from collectors.report import ReadReport

RESTART = "counter reset"
BACKWARD = "counter stepped back"
GAP = "gap in the samples"
CLOCK = "clock stepped back"

LONGEST_GAP = 5.5  # in usual intervals; a longer silence could hide a restart
_MOST_ABSENT_SERIES = 50_000
_LARGEST = 2.0**64  # no counter holds more

Values = dict[Series, float]


class _Invalid(Exception):
    """The interval has no value, for the reason given."""


class _Dip(Exception):
    """A counter fell a little: wait one snapshot to see whether it recovers."""


class Differencer:
    """Give it one source's snapshots in order of time."""

    def __init__(self, report: ReadReport, usual_seconds: float | None = None) -> None:
        self._report = report
        self._usual_seconds = usual_seconds
        self._stations: dict[str, _Station] = {}
        self._previous: tuple[float, Snapshot] | None = None

    def step(self, time: float, snapshot: Snapshot) -> list[Row]:
        by_station: dict[str, Values] = defaultdict(dict)
        for series, value in snapshot.values.items():
            if value <= _LARGEST:
                by_station[series.station][series] = value
        then, before = self._previous or (None, Snapshot(targets=frozenset()))
        restarted = _restarted(before, snapshot)
        rows = []
        for name, values in by_station.items():
            if name not in self._stations:
                watched = snapshot.counts_from_zero and any(s.target in before.targets for s in values)
                begin = then if watched and name not in snapshot.times else None
                self._stations[name] = _Station(name, self._report, begin, self._usual_seconds)
            at = snapshot.times.get(name, time)
            if row := self._stations[name].step(at, values, snapshot, before.targets, restarted):
                rows.append(row)
        self._previous = time, snapshot
        if len(self._stations) > len(by_station) + _MOST_ABSENT_SERIES // 10:
            self._stations = {name: self._stations[name] for name in by_station}
        return rows


def _restarted(before: Snapshot, now: Snapshot) -> bool:
    if before.uptime is not None and now.uptime is not None and now.uptime < before.uptime:
        return True
    # A start time worked out from the boot time moves by a second when the clock is adjusted.
    return before.started is not None and now.started is not None and abs(now.started - before.started) > 2


class _Station:
    def __init__(self, name: str, report: ReadReport, time: float | None, usual: float | None) -> None:
        self._name, self._report, self._time = name, report, time
        self._last: Values = {}
        self._absent: dict[Series, tuple[float, float]] = {}  # when each was last seen, and its value
        self._increases: Values = {}
        self._lengths: deque[float] = deque([usual] if usual else [], maxlen=9)
        self._dipped = False

    def step(
        self, time: float, values: Values, snapshot: Snapshot, watched: frozenset[str], restarted: bool
    ) -> Row | None:
        row = None
        if time == self._time:
            return None
        if self._time is not None:
            seconds = time - self._time
            try:
                self._check_length(seconds)
                if snapshot.counts_from_zero:
                    self._increases = self._from_zero(time, seconds, values, watched, restarted)
                else:
                    self._increases = self._strictly(seconds, values, restarted)
                row = self._row(time, seconds, values)
            except _Dip:
                self._dipped = True
                self._report.warn(
                    f"A counter of {self._name} dipped, which was not taken for a restart. "
                    "Samples of several replicas may be mixed in one series."
                )
                return None
            except _Invalid as reason:
                self._report.invalid(str(reason))
        self._remember(time, values)
        return row

    def _check_length(self, seconds: float) -> None:
        if seconds < 0:
            raise _Invalid(CLOCK)
        too_long = len(self._lengths) > 0 and seconds > LONGEST_GAP * max(median(self._lengths), 2.0)
        self._lengths.append(seconds)
        if too_long:
            raise _Invalid(GAP)

    def _remember(self, time: float, values: Values) -> None:
        if len(self._absent) > _MOST_ABSENT_SERIES:
            self._absent = dict(list(self._absent.items())[_MOST_ABSENT_SERIES // 2 :])
        if self._time is not None:
            self._absent |= {s: (self._time, old) for s, old in self._last.items() if s not in values}
        self._time, self._last, self._dipped = time, values, False

    def _strictly(self, seconds: float, values: Values, restarted: bool) -> Values:
        """Kernel and status-page counters: any fall but a wrap leaves the interval unknown."""
        if restarted:
            raise _Invalid(RESTART)
        increases = {}
        for series, value in values.items():
            if series.role in GAUGES or (old := self._last.get(series)) is None:
                continue
            if (increase := _increase(series, old, value, seconds)) is not None:
                increases[series] = increase
            elif series.role != "stolen":  # some hypervisors run it backwards, and nothing rests on it
                raise _Invalid(RESTART if value < old / 2 else BACKWARD)
        return increases

    def _from_zero(
        self, time: float, seconds: float, values: Values, watched: frozenset[str], restarted: bool
    ) -> Values:
        """Prometheus counters: after a reset, and when new, a series has counted its whole value."""
        increases, fallen = {}, set()
        for series, value in values.items():
            if series.role in GAUGES:
                continue
            if (old := self._last.get(series)) is not None:
                if (increase := _increase(series, old, value, seconds)) is not None:
                    increases[series] = increase
                elif series.role != "stolen":
                    fallen.add(series.family)
            elif series in self._absent:
                seen, old = self._absent.pop(series)
                if value > old:
                    self._report.warn(
                        f"Some series of {self._name} vanished and came back, so the intervals between "
                        "show less than happened."
                    )
                if value >= old:
                    increases[series] = (value - old) * seconds / max(time - seen, seconds)
                elif series.target in watched:
                    increases[series] = value
            elif series.target in watched:
                increases[series] = value
        if restarted or fallen:
            reset = {s: v for s, v in values.items() if s.role not in GAUGES and s.role != "stolen"}
            if not restarted:
                reset = {s: v for s, v in reset.items() if s.family in fallen}
                self._require_reset(reset)
            increases |= reset
            self._report.assume(
                f"Counters of {self._name} were reset, and count from zero after that. "
                "What happened between the last sample and the reset is lost."
            )
        return increases

    def _require_reset(self, values: Values) -> None:
        """A fall is a reset if the counters lost half, or hold no more than about one interval adds."""
        sums: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0, 0.0])
        for series, value in values.items():
            for at, amount in enumerate((value, self._last.get(series, 0), self._increases.get(series, 0))):
                sums[series.family][at] += amount * series.scale
        # One series that surely restarted shows that its process did, and so did that process's others.
        reset = {family for family, (now, old, usual) in sums.items() if now < old / 2 or now <= 2 * usual}
        targets = {series.target for series in values if series.family in reset}
        for series in values:
            now, old, _ = sums[series.family]
            if series.family not in reset and not (series.target in targets and now < 0.9 * old):
                raise _Invalid(BACKWARD) if self._dipped else _Dip()

    def _row(self, time: float, seconds: float, values: Values) -> Row | None:
        totals: dict[str, float] = defaultdict(float)
        row = Row(self._name, time, seconds, {}, disk=next(iter(values)).disk)
        layouts: dict[str, dict[float, float]] = defaultdict(dict)
        for series, increase in self._increases.items():
            amount = max(increase - series.own, 0.0) * series.scale
            if series.role == "bucket":
                layouts[series.family][series.bound] = amount
                continue
            totals[series.role] += amount
            if series.group is not None and series.role in ("completions", "response_sum"):
                part = row.classes.setdefault(series.group, {})
                part[series.role] = part.get(series.role, 0.0) + amount
        row.buckets = _shared_buckets(list(layouts.values()))
        levels, growth = self._levels(values)
        if "arrivals" in totals and "completions" not in totals and "throughput" not in levels:
            totals["completions"] = max(totals["arrivals"] - growth, 0.0)
        check_steal(totals.get("stolen", 0.0) / seconds / (levels.get("servers") or 1.0), self._report)
        row.values = totals_from_levels(levels, seconds, {k: v for k, v in totals.items() if k in COLUMNS})
        row.share = "utilization" in levels and "servers" not in levels
        if row.disk:
            check_disk(row, self._report)
        return row if row.values.keys() - {"servers"} else None

    def _levels(self, values: Values) -> tuple[dict[str, float], float]:
        """The gauges over the interval, and by how much the number in flight grew."""
        parts: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        growth = 0.0
        for series, value in values.items():
            if series.role in GAUGES:
                if series.role == "concurrency":
                    old = self._last.get(series, value)
                    growth += value - old
                    value = max((value + old) / 2 - series.own, 0.0)
                parts[series.role][series.family] += value * series.scale
        levels = {role: sum(families.values()) for role, families in parts.items()}
        if "utilization" in parts:
            levels["utilization"] = fmean(parts["utilization"].values())
        for role in parts.keys() & {"response", "wait"}:
            levels[role] = _weighted(parts[role], parts.get("throughput") or self._work("completions"))
        if "quota" in parts:
            quota, period = parts["quota"], parts["period"]
            if all(quota.get(family, 0) > 0 and period.get(family) for family in self._work("busy")):
                levels["servers"] = sum(quota[family] / period[family] for family in self._work("busy"))
        if levels.get("servers") == 0:  # how sources say that there is no limit
            del levels["servers"]
        return levels, growth

    def _work(self, role: str) -> dict[str, float]:
        work: dict[str, float] = defaultdict(float)
        for series, increase in self._increases.items():
            if series.role == role:
                work[series.family] += increase
        return work


def _increase(series: Series, old: float, value: float, seconds: float) -> float | None:
    """None for a fall that no wrap explains."""
    if value >= old:
        return value - old
    if series.wraps_at is None or old >= series.wraps_at:
        return None
    increase = value + series.wraps_at - old
    most = 1.1 * seconds / series.scale if series.role == "busy" else series.wraps_at / 16
    return increase if increase <= most else None


def _weighted(means: dict[str, float], weights: dict[str, float]) -> float:
    total = sum(weights.get(family, 0.0) for family in means)
    if not total:
        return fmean(means.values())
    return sum(mean * weights.get(family, 0.0) for family, mean in means.items()) / total


def _shared_buckets(layouts: list[dict[float, float]]) -> dict[float, float]:
    """Cumulative counts add only at the bounds that every histogram has."""
    if not layouts:
        return {}
    shared = set(layouts[0]).intersection(*layouts[1:])
    return {bound: sum(layout[bound] for layout in layouts) for bound in shared}
