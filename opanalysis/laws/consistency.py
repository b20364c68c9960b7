"""Places where the measurements disagree with the laws, or hold something that needs a word."""

from collections.abc import Iterator

import numpy as np

from opanalysis.laws.measurements import Measurements
from opanalysis.units import format_number, format_seconds


def littles_law_ratio(station: Measurements) -> float | None:
    """Number in system over throughput times response time. None where it is 1 by definition."""
    intervals = station.intervals
    in_system, response = intervals.overall("in_system"), intervals.overall("response")
    throughput = intervals.overall("completions")
    if not station.in_system_measured_apart or in_system is None or not throughput or not response:
        return None
    return in_system / (throughput * response)


def warnings(station: Measurements) -> list[str]:
    found = _about_requests(station) if station.from_requests else _about_counters(station)
    return list(found)


def _about_requests(station: Measurements) -> Iterator[str]:
    coverage = station.intervals.coverage
    if coverage is not None and len(coverage.begins) > 1:
        silence = float((coverage.begins[1:] - coverage.ends[:-1]).sum())
        yield (
            f"Some timestamps lie far from the rest. Their requests are counted, but the "
            f"{format_seconds(silence)} of silence between is left out of the throughput."
        )
    if station.long_lived:
        others = station.intervals.overall("response")
        yield (
            f"{station.long_lived:,} long-lived connections (WebSocket or CONNECT, "
            f"{format_seconds(station.long_lived_seconds / station.long_lived)} on average) count in the "
            "totals, but not in the intervals' times, the percentiles or the model."
            + ("" if others is None else f" The other requests average {format_seconds(others)}.")
        )


def _about_counters(station: Measurements) -> Iterator[str]:
    intervals = station.intervals
    if (ratio := littles_law_ratio(station)) is not None and not 0.67 < ratio < 1.5:
        yield (
            f"The number in flight is {format_number(ratio)} times what throughput and response time imply "
            "(Little's law). The series may count different requests, or the gauge is read too seldom."
        )
    busy = intervals.mean("busy")
    as_one = station.busy_hides_parallelism or station.busy_is_share
    servers = np.nan_to_num(intervals.mean("servers"), nan=1 if as_one else np.inf)
    ceiling = np.fmin(servers, intervals.mean("in_system") * 1.25 + 0.05)
    if impossible := int((busy > ceiling * 1.02).sum()):
        yield (
            f"In {impossible:,} of {len(busy):,} intervals the busy time exceeds what the time available "
            "or the requests in flight allow. The busy counter is imprecise, so trust the utilization less."
        )
    if station.busy_hides_parallelism and (busy > 0.9).any():
        yield (
            "It is at times over 90% busy, which only means that something was in flight. "
            "An SSD or array serves many requests at once, so that alone is not saturation."
        )
    if (throttled := intervals.overall("throttled")) is not None and throttled > 0.01:
        yield (
            f"Its CPU quota held it back for {format_seconds(throttled)} of every second, "
            "which adds delay even at low utilization. Raise the CPU limit."
        )
    arrived, done = intervals.overall("arrivals"), intervals.overall("completions")
    if (
        arrived
        and done is not None
        and (arrived - done) * intervals.seconds.sum() > 100
        and arrived > 1.05 * done
    ):
        yield "More requests arrive than finish, so a backlog is growing or requests are being dropped."
