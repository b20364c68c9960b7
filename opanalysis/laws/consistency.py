"""Places where the measurements disagree with the laws, or hold something that needs a word."""

from collections.abc import Iterator

import numpy as np

from opanalysis.laws.measurements import Measurements
from opanalysis.notices import Notice

_NAMES_SHOWN = 5


def littles_law_ratio(station: Measurements) -> float | None:
    """Number in system over throughput times response time. None where it is 1 by definition."""
    intervals = station.intervals
    in_system, response = intervals.overall("in_system"), intervals.overall("response")
    throughput = intervals.overall("completions")
    if not station.in_system_measured_apart or in_system is None or not throughput or not response:
        return None
    return in_system / (throughput * response)


def notices(station: Measurements) -> list[Notice]:
    return list(_about_requests(station) if station.from_requests else _about_counters(station))


def idle_filters(stations: list[Measurements]) -> Iterator[Notice]:
    """A filter serves every source, so it is idle only if it matches in none."""
    matched = {rule for station in stations for rule in station.matched_filters}
    for rule in dict.fromkeys(rule for station in stations for rule in station.options.selection.filters):
        if rule not in matched:
            groups = [
                each.groups[rule.field]
                for each in stations
                if each.from_requests and rule.field in each.groups
            ]
            seen = ", ".join([name for each in groups for name in each.names][:_NAMES_SHOWN])
            yield Notice.of("filter_matches_nothing", filter=str(rule), field=rule.field, seen=seen or "none")


def _about_requests(station: Measurements) -> Iterator[Notice]:
    coverage = station.intervals.coverage
    if coverage is not None and len(coverage.begins) > 1:
        yield Notice.of("stray_timestamps", silence=float((coverage.begins[1:] - coverage.ends[:-1]).sum()))
    if station.long_lived:
        others = station.intervals.overall("response")
        yield Notice.of(
            "long_lived_connections",
            count=station.long_lived,
            mean=station.long_lived_seconds / station.long_lived,
            others="" if others is None else Notice.of("other_requests", mean=others),
        )


def _about_counters(station: Measurements) -> Iterator[Notice]:
    intervals = station.intervals
    if (ratio := littles_law_ratio(station)) is not None and not 0.67 < ratio < 1.5:
        yield Notice.of("littles_law_broken", ratio=ratio)
    busy = intervals.mean("busy")
    as_one = station.busy_hides_parallelism or station.busy_is_share
    servers = np.nan_to_num(intervals.mean("servers"), nan=1 if as_one else np.inf)
    ceiling = np.fmin(servers, intervals.mean("in_system") * 1.25 + 0.05)
    if impossible := int((busy > ceiling * 1.02).sum()):
        yield Notice.of("impossible_busy_time", count=impossible, total=len(busy))
    if station.busy_hides_parallelism and (busy > 0.9).any():
        yield Notice.of("busy_is_not_full")
    arrived, done = intervals.overall("arrivals"), intervals.overall("completions")
    if (
        arrived
        and done is not None
        and (arrived - done) * intervals.seconds.sum() > 100
        and arrived > 1.05 * done
    ):
        yield Notice.of("unbalanced_flow")
