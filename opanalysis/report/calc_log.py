"""A simulated run as a request log that `analyze` reads."""

import gzip
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from opanalysis.errors import ParameterError
from opanalysis.files import replacing
from opanalysis.models.measuring import Trace

_START = 1_767_225_600  # 2026-01-01T00:00:00Z: fixed, so that the same seed writes the same bytes
_LONGEST = 200 * 365 * 86400
_AGENT = "opanalysis-simulate"
_HEADER = "start,end,duration_seconds\n"
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_LINES_AT_ONCE = 50_000

Ticks = NDArray[np.int64]


def write_log(path: Path, trace: Trace) -> int:
    """Write the answered requests in the order they ended, and return how many."""
    answered = np.flatnonzero(~np.isnan(trace.waits))
    answered = answered[np.argsort(trace.ends[answered], kind="stable")]
    if len(answered) and (last := trace.ends[answered[-1]]) > _LONGEST:
        raise ParameterError(
            f"The run lasts {last:.3g} s, and a log's dates stop at 200 years. Lower --requests."
        )
    table = path.name.lower().removesuffix(".gz").endswith(".csv")
    per_second = 1_000_000 if table else 1000
    with replacing(path) as raw:
        packed = gzip.GzipFile("", "wb", 6, raw, mtime=0) if path.suffix == ".gz" else nullcontext(raw)
        with packed as file:
            file.write(_HEADER.encode() * table)
            for at in range(0, len(answered), _LINES_AT_ONCE):
                chosen = answered[at : at + _LINES_AT_ONCE]
                starts, ends = (
                    (times[chosen] * per_second).astype(np.int64) + _START * per_second
                    for times in (trace.arrivals, trace.ends)
                )
                lines = _table_rows(starts, ends) if table else _nginx_lines(starts, ends)
                file.write("".join(lines).encode())
    return len(answered)


def _iso(ticks: Ticks, unit: str) -> list[str]:
    stamps: list[str] = np.datetime_as_string(ticks.astype(f"datetime64[{unit}]")).tolist()
    return stamps


def _table_rows(starts: Ticks, ends: Ticks) -> Iterator[str]:
    for start, end, micros in zip(
        _iso(starts, "us"), _iso(ends, "us"), (ends - starts).tolist(), strict=True
    ):
        yield f"{start}Z,{end}Z,{micros / 1e6:.6f}\n"


def _nginx_lines(starts: Ticks, ends: Ticks) -> Iterator[str]:
    for iso, end, millis in zip(_iso(ends, "ms"), ends.tolist(), (ends - starts).tolist(), strict=True):
        local = f"{iso[8:10]}/{_MONTHS[int(iso[5:7]) - 1]}/{iso[:4]}:{iso[11:19]} +0000"
        yield (
            f'192.0.2.1 - - [{local}] "GET / HTTP/1.1" 200 2 "-" "{_AGENT}" '
            f"rt={millis / 1000:.3f} msec={end / 1000:.3f}\n"
        )
