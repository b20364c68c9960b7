"""Every station's intervals as one flat table, for CSV files and DataFrames."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from opanalysis.errors import ParameterError
from opanalysis.json_codec import to_json
from opanalysis.pipeline.analysis import Findings, Station
from opanalysis.pipeline.document import instant, interval_records, known, whole

# What `--by` can name, and the groups that can stand for it, best first.
GROUPINGS = {
    "route": ("route", "class"),
    "backend": ("backend", "host"),
    "host": ("virtual_host", "host"),
    "status": ("status",),
}


def interval_rows(findings: Findings, by: str | None = None) -> Iterator[dict[str, Any]]:
    """A row for each interval, or with `by` for each interval and group."""
    for station in grouped_stations(findings, by) if by else findings.stations:
        yield from _group_rows(station, by) if by else _rows(station)


def grouped_stations(findings: Findings, by: str) -> list[Station]:
    if by not in GROUPINGS:
        raise ParameterError(f"Group by {', '.join(GROUPINGS)}, not by {by!r}.")
    stations = [station for station in findings.stations if _dimension(station, by)]
    if not stations:
        raise ParameterError(
            f"The data has no {by} to group by. Log one, or name its field with --column {by}=NAME."
        )
    return stations


def _dimension(station: Station, by: str) -> str | None:
    return next((name for name in GROUPINGS[by] if name in station.measurements.groups), None)


def _rows(station: Station) -> Iterator[dict[str, Any]]:
    for row in interval_records(station):
        yield {"station": station.name, **to_json(row)}


def _group_rows(station: Station, by: str) -> Iterator[dict[str, Any]]:
    measurements = station.measurements
    intervals = measurements.reported()
    groups = measurements.groups[_dimension(station, by) or by].widened(intervals.width)
    counts, responses = groups.series(intervals.index), groups.series(intervals.index, "response")
    names = sorted(counts)
    seconds, starts = intervals.seconds.tolist(), intervals.start.tolist()
    for at, which in zip(*np.nonzero(np.array([counts[name] for name in names]).T), strict=True):
        name = names[which]
        count, response = float(counts[name][at]), float(responses[name][at])
        yield {
            "station": station.name,
            by: name,
            "start": instant(starts[at]),
            "seconds": whole(round(seconds[at], 6)),
            "completions": known(whole(count)),
            "throughput": count / seconds[at] / measurements.options.sample_rate if seconds[at] else None,
            "mean_response_seconds": response / count if "response" in groups.totals else None,
        }
