"""From snapshots of raw counters to what happened between them, through resets, wraps, dips and gaps."""

from collections import defaultdict, deque
from statistics import median

from collectors.counters.interval_rows import Row
from collectors.counters.interval_totals import interval_row
from collectors.counters.snapshot import GAUGES, Series, Snapshot, Values
from collectors.report import ReadReport

RESTART = "counter reset"
BACKWARD = "counter stepped back"
GAP = "gap in the samples"
CLOCK = "clock stepped back"

LONGEST_GAP = 5.5  # in usual intervals; a longer silence could hide a restart
_MOST_ABSENT_SERIES = 50_000
_LARGEST = 2.0**64  # no counter holds more
# A new series that holds this many times a usual interval's requests, and more than a handful, is no surge.
_LARGEST_SURGE, _SMALL_COUNT = 10, 100
_STEADY_TRAFFIC = 10  # requests in an interval; fewer say nothing about what the next may bring
OLD_TOTALS = "Some series appeared with totals from before, which were not counted as new requests."
DIPPED = (
    "A counter of {} dipped, which was not taken for a restart. "
    "Samples of several replicas may be mixed in one series."
)
WAS_RESET = (
    "Counters of {} were reset, and count from zero after that. "
    "What happened between the last sample and the reset is lost."
)


class _Invalid(Exception):
    """The interval has no value, for the reason given."""


class _Dip(Exception):
    """A counter fell a little: wait one snapshot to see whether it recovers."""


class Differencer:
    """Give it one source's snapshots in order of time."""

    def __init__(self, report: ReadReport) -> None:
        self._report = report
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
                self._stations[name] = _Station(name, self._report, begin)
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
    def __init__(self, name: str, report: ReadReport, time: float | None) -> None:
        self._name, self._report, self._time = name, report, time
        self._last: Values = {}
        self._absent: dict[Series, tuple[float, float]] = {}  # when each was last seen, and its value
        self._increases: Values = {}
        self._lengths: deque[float] = deque(maxlen=9)
        self._dipped = self._served_apart = False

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
                self._report.warn(DIPPED.format(self._name))
                return None
            except _Invalid as reason:
                self._report.invalid(str(reason))
        self._remember(time, values)
        return row

    def _row(self, time: float, seconds: float, values: Values) -> Row | None:
        # A page that shows less than our own request is served apart, as by php-fpm's pm.status_listen.
        gauges = ((s, v) for s, v in (*self._last.items(), *values.items()) if s.role in GAUGES)
        self._served_apart |= any(value < s.own for s, value in (*gauges, *self._increases.items()))
        parts = [self._increases, self._last, values]
        if self._served_apart:
            parts = [{series._replace(own=0.0): value for series, value in part.items()} for part in parts]
        return interval_row(time, seconds, parts[0], parts[1], parts[2], self._report)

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
            if (increase := increase_of(series, old, value, seconds)) is not None:
                increases[series] = increase
            elif series.role != "stolen":  # some hypervisors run it backwards, and nothing rests on it
                raise _Invalid(RESTART if value < old / 2 else BACKWARD)
        return increases

    def _from_zero(
        self, time: float, seconds: float, values: Values, watched: frozenset[str], restarted: bool
    ) -> Values:
        """Prometheus counters: after a reset, and when new, a series has counted its whole value."""
        increases, new, fallen = {}, {}, set()
        for series, value in values.items():
            if series.role in GAUGES:
                continue
            if (old := self._last.get(series)) is not None:
                if (increase := increase_of(series, old, value, seconds)) is not None:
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
                new[series] = value
        if new:
            increases |= new if fallen else self._first_values(new, values, increases)
        if restarted or fallen:
            reset = {s: v for s, v in values.items() if s.role not in GAUGES and s.role != "stolen"}
            if not restarted:
                reset = {s: v for s, v in reset.items() if s.family in fallen}
                self._require_reset(reset)
            increases |= reset
            self._report.assume(WAS_RESET.format(self._name))
        return increases

    def _require_reset(self, values: Values) -> None:
        sums: dict[str, list[float]] = defaultdict(lambda: [0.0, 0.0, 0.0])
        for series, value in values.items():
            for at, amount in enumerate((value, self._last.get(series, 0), self._increases.get(series, 0))):
                sums[series.family][at] += amount * series.scale
        # One series that surely restarted shows that its process did, and so did that process's others.
        reset = {family for family, (now, old, usual) in sums.items() if is_reset(old, now, usual)}
        targets = {series.target for series in values if series.family in reset}
        for series in values:
            now, old, _ = sums[series.family]
            if series.family not in reset and not (series.target in targets and now < 0.9 * old):
                raise _Invalid(BACKWARD) if self._dipped else _Dip()

    def _first_values(self, new: Values, values: Values, increases: Values) -> Values:
        """What series that have just appeared counted in this interval: all they hold, as a rule."""
        counted = _requests(new)
        gone = {series: old for series, old in self._last.items() if series not in values}
        if 0 < _requests(gone) <= counted and not any(series.top_only for series in new):
            return _continued(new, gone)
        usual = max(_requests(increases), _requests(self._increases))
        if usual >= _STEADY_TRAFFIC and brings_its_past(counted, usual):
            self._report.assume(OLD_TOTALS)
            return {}
        return {series: value for series, value in new.items() if not series.top_only}


def is_reset(old: float, now: float, usual_increase: float) -> bool:
    """A fall is a reset if the counter lost half, or holds no more than about one interval adds."""
    return now < old / 2 or now <= 2 * usual_increase


def brings_its_past(first_value: float, usual_increase: float) -> bool:
    return first_value > _LARGEST_SURGE * usual_increase + _SMALL_COUNT


def _requests(values: Values) -> float:
    return sum(value for series, value in values.items() if series.role in ("completions", "arrivals"))


def _continued(new: Values, gone: Values) -> Values:
    """Series that go on under other labels gained what they hold beyond the old ones' totals."""
    sums: dict[tuple[str, float, bool | None], list[float]] = defaultdict(lambda: [0.0, 0.0])
    for side, values in enumerate((new, gone)):
        for series, value in values.items():
            sums[series.role, series.bound, bool(series.failed)][side] += value
    gained = {key: max(1 - old / now, 0.0) if now else 0.0 for key, (now, old) in sums.items()}
    return {s: value * gained[s.role, s.bound, bool(s.failed)] for s, value in new.items()}


def increase_of(series: Series, old: float, value: float, seconds: float) -> float | None:
    """None for a fall that no wrap explains."""
    if value >= old:
        return value - old
    if series.wraps_at is None or old >= series.wraps_at:
        return None
    increase = value + series.wraps_at - old
    most = 1.1 * seconds / series.scale if series.role == "busy" else series.wraps_at / 16
    return increase if increase <= most else None
