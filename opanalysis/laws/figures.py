"""The operational laws, applied to each interval and to the whole. NaN marks what was not measured."""

from dataclasses import dataclass

import numpy as np

from collectors.tables import Floats
from opanalysis.laws.groups import Groups
from opanalysis.laws.intervals import Intervals, Quantity
from opanalysis.laws.measurements import Measurements

_PERCENTILES = (50, 95, 99)


def by_interval(station: Measurements, intervals: Intervals, servers: float | None) -> dict[str, Floats]:
    """`servers` turns measured busy time into utilization where the source does not count them itself."""
    return _apply_laws(
        station,
        servers,
        totals={name: _known(intervals, name, intervals.total(name)) for name in _COUNTS},
        means={name: intervals.mean(name) for name in _MEANS},
        percentiles={percent: intervals.percentile(percent) for percent in _PERCENTILES},
    )


def overall(station: Measurements, servers: float | None) -> dict[str, float]:
    """The same figures for everything read, long-lived connections included."""
    intervals = station.intervals
    means = {name: np.array([intervals.overall(name)], np.float64) for name in _MEANS}
    if station.long_lived:
        seconds = intervals.total("response").sum() + station.long_lived_seconds
        means["response"] = np.array([seconds / station.completions])
        means["in_system"] = means["completions"] * means["response"]
    counted = {
        name: intervals.total(name).sum() if _measured(intervals, name) else np.nan for name in _COUNTS
    }
    figures = _apply_laws(
        station,
        servers,
        totals={name: np.array([count]) for name, count in counted.items()},
        means=means,
        percentiles={p: np.array([intervals.histograms.overall_percentile(p)]) for p in _PERCENTILES},
    )
    return {name: float(values[0]) for name, values in figures.items()}


_COUNTS: tuple[Quantity, ...] = ("arrivals", "completions", "failures")
_MEANS: tuple[Quantity, ...] = (
    *("arrivals", "completions", "response", "in_system", "busy", "servers", "wait", "service", "throttled"),
)


def _measured(intervals: Intervals, name: Quantity) -> bool:
    return name in intervals.sums if intervals.coverage is not None else bool(intervals.base(name).any())


def _known(intervals: Intervals, name: Quantity, values: Floats) -> Floats:
    known = intervals.base(name) > 0 if intervals.coverage is None else _measured(intervals, name)
    return np.where(known, values, np.nan)


def _apply_laws(
    station: Measurements,
    servers: float | None,
    totals: dict[Quantity, Floats],
    means: dict[Quantity, Floats],
    percentiles: dict[int, Floats],
) -> dict[str, Floats]:
    scale = 1 / station.options.sample_rate
    throughput, in_system, busy = (
        means["completions"] * scale,
        means["in_system"] * scale,
        means["busy"] * scale,
    )
    unstated = 1.0 if station.busy_hides_parallelism or station.busy_is_share else servers or np.nan
    server_count = np.where(np.isnan(means["servers"]), unstated, means["servers"])
    # Little's law gives the response time of a source that counts only what is in flight.
    response = np.where(np.isnan(means["response"]), _ratio(in_system, throughput), means["response"])
    return {
        "arrivals": totals["arrivals"],
        "completions": totals["completions"],
        "failures": totals["failures"],
        "flow_balance": totals["arrivals"] - totals["completions"],
        "arrival_rate": means["arrivals"] * scale,
        "throughput": throughput,
        "mean_response_seconds": response,
        **{f"p{percent}_response_seconds": values for percent, values in percentiles.items()},
        "mean_in_system": in_system,
        "mean_wait_seconds": means["wait"],
        "mean_service_seconds": np.where(
            np.isnan(means["service"]), _ratio(busy, throughput), means["service"]
        ),
        "mean_busy_servers": busy,
        "utilization": _ratio(busy, server_count),
        "throttled_ratio": means["throttled"],
    }


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.where(bottom > 0, bottom, np.nan)


@dataclass(frozen=True)
class Flow:
    """Forced flow for one route, backend, status, host or class."""

    name: str
    completions: float
    visits: float  # for each request to the station
    throughput: float
    mean_response_seconds: float
    p95_response_seconds: float
    work_seconds: float  # in all, on a server or as near to that as the log shows


def flows(station: Measurements, groups: Groups) -> list[Flow]:
    """The groups, largest first."""
    totals, timed = groups.totals, "response" in groups.totals
    counts = totals["completions"]
    visits = counts / (station.completions or np.nan)
    throughput = visits * (station.intervals.overall("completions") or np.nan) / station.options.sample_rate
    columns = (
        counts,
        visits,
        throughput,
        _ratio(totals["response"], counts) if timed else counts * np.nan,
        groups.histograms.percentile(95, totals.keys),
        totals["work"],
    )
    rows = [
        Flow(name, *values)
        for name, *values in zip(groups.names, *(c.tolist() for c in columns), strict=True)
    ]
    return sorted(rows, key=lambda flow: (-flow.completions, flow.name))
