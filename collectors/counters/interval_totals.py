"""One station's row, from what its counters gained in an interval and where its gauges stood.

Besides the table's own columns, a counter may have one of these roles:

bucket              requests that took at most its bound
outcomes            requests by status, beside a histogram that has none
untimed             requests that a sliding mean of the response time leaves out
stolen              CPU time that the hypervisor took
periods             scheduler periods in which a cgroup with a quota ran
throttled_periods   those in which it used up the quota
group_busy          CPU time of a cgroup above ours, whose quota holds us back too
"""

from collections import defaultdict
from statistics import fmean

from collectors.counters.devices import check_disk, check_steal
from collectors.counters.interval_rows import COLUMNS, Row, totals_from_levels
from collectors.counters.snapshot import GAUGES, Values
from collectors.report import ReadReport

# With fewer untimed requests than this share, a gauge read once in an interval is the worse estimate.
_FEW_UNTIMED = 0.01


def interval_row(
    time: float, seconds: float, increases: Values, before: Values, now: Values, report: ReadReport
) -> Row | None:
    """`before` and `now` hold the gauges at the two ends. None if nothing is known."""
    first = next(iter(now or increases))
    row = Row(first.station, time, seconds, {}, disk=first.disk)
    totals = _add_counters(row, increases)
    levels, growth = _levels(increases, before, now)
    if "arrivals" in totals and "completions" not in totals and "throughput" not in levels:
        totals["completions"] = max(totals["arrivals"] - growth, 0.0)
    if "throttled" in totals or "periods" in totals:
        totals["throttled"] = _throttled_seconds(increases, seconds)
    check_steal(totals.get("stolen", 0.0) / seconds / (levels.get("servers") or 1.0), report)
    row.values = totals_from_levels(levels, seconds, {k: v for k, v in totals.items() if k in COLUMNS})
    row.share = "utilization" in levels and "servers" not in levels
    if totals.get("untimed", 0.0) > _FEW_UNTIMED * totals.get("completions", 0.0) and "response" in levels:
        _add_untimed(row, totals["untimed"], levels["response"], report)
    if row.disk:
        check_disk(row, report)
    return row if row.values.keys() - {"servers", "replicas"} else None


def _add_counters(row: Row, increases: Values) -> dict[str, float]:
    """Fill in the row's classes and buckets, and give the sum for each role."""
    totals: dict[str, float] = defaultdict(float)
    failed: dict[str, float] = defaultdict(float)
    layouts: dict[str, dict[float, float]] = defaultdict(dict)
    for series, increase in increases.items():
        amount = max(increase - series.own, 0.0) * series.scale
        if series.role == "bucket":
            layouts[series.family][series.bound] = amount
            continue
        totals[series.role] += amount
        if series.failed is not None:
            failed[series.role] += amount * series.failed
        if series.group is not None:
            part = row.classes.setdefault(series.group, {})
            part[series.role] = part.get(series.role, 0.0) + amount
    row.buckets = _shared_buckets(list(layouts.values()))
    if "completions" in failed:
        totals["failures"] = failed["completions"]
        if "response_sum" in failed:
            totals["failed_response_sum"] = failed["response_sum"]
    elif "outcomes" in failed and "completions" in totals:
        totals["failures"] = min(failed["outcomes"], totals["completions"])
    return totals


def _shared_buckets(layouts: list[dict[float, float]]) -> dict[float, float]:
    """Cumulative counts add only at the bounds that every histogram has."""
    if not layouts:
        return {}
    shared = set(layouts[0]).intersection(*layouts[1:])
    return {bound: sum(layout[bound] for layout in layouts) for bound in shared}


def _levels(increases: Values, before: Values, now: Values) -> tuple[dict[str, float], float]:
    """The gauges over the interval, and by how much the number in flight grew."""
    parts: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    growth = 0.0
    for series, value in now.items():
        if series.role in GAUGES:
            if series.role == "concurrency":
                old = before.get(series, value)
                growth += value - old
                value = max((value + old) / 2 - series.own, 0.0)
            parts[series.role][series.family] += value * series.scale
    levels = {role: sum(families.values()) for role, families in parts.items()}
    if "utilization" in parts:
        levels["utilization"] = fmean(parts["utilization"].values())
    for role in parts.keys() & {"response", "wait"}:
        levels[role] = _weighted(parts[role], parts.get("throughput") or _by_family(increases, "completions"))
    if "quota" in parts:
        quota, period, running = parts["quota"], parts["period"], _by_family(increases, "busy")
        if all(quota.get(family, 0) > 0 and period.get(family) for family in running):
            levels["servers"] = sum(quota[family] / period[family] for family in running)
    if levels.get("servers") == 0:  # how sources say that there is no limit
        del levels["servers"]
    return levels, growth


def _by_family(increases: Values, role: str) -> dict[str, float]:
    sums: dict[str, float] = defaultdict(float)
    for series, increase in increases.items():
        if series.role == role:
            sums[series.family] += increase * series.scale
    return sums


def _weighted(means: dict[str, float], weights: dict[str, float]) -> float:
    total = sum(weights.get(family, 0.0) for family in means)
    if not total:
        return fmean(means.values())
    return sum(mean * weights.get(family, 0.0) for family, mean in means.items()) / total


def _throttled_seconds(increases: Values, seconds: float) -> float:
    """The time for which the most throttled cgroup was held back.

    The kernel sums throttled time over CPUs, as it does busy time. So the ratio of the two, and not the
    first alone, says how much of a throttled period was lost. Without it the whole period counts.
    """
    periods, hit, held = (_by_family(increases, r) for r in ("periods", "throttled_periods", "throttled"))
    busy = _by_family(increases, "busy") | _by_family(increases, "group_busy")
    longest = 0.0
    for family in {*periods, *held}:
        share = min(hit[family] / periods[family], 1.0) if periods.get(family) else float(family in held)
        lost = share * seconds
        if family in held:
            wanted = held[family] + share * busy.get(family, 0.0)
            lost = min(held[family], lost * held[family] / wanted) if wanted else 0.0
        longest = max(longest, lost)
    return longest


def _add_untimed(row: Row, untimed: float, mean: float, report: ReadReport) -> None:
    """Time every request by Little's law, as the number in flight includes those that the mean omits."""
    values = row.values
    if not {"in_flight", "completions"} <= values.keys():
        return
    timed = mean * max(values["completions"] - untimed, 0.0)
    values["response_sum"] = max(values["in_flight"] * row.seconds, timed)
    values["failed_response_sum"] = (
        values["response_sum"] - timed + mean * max(values.get("failures", 0.0) - untimed, 0.0)
    )
    report.assume(
        f"Some requests to {row.station} timed out or got no answer, and its mean times leave those out. "
        "In such intervals the response time comes from the number in flight, by Little's law."
    )
