"""What `opanalysis record` writes: JSON Lines, only ever appended to.

Each run begins with a line that gives the version. Every other line stands alone, so a crash costs at most
the one that was being written.
"""

import json
import math
import os
from collections.abc import Iterable, Iterator
from typing import Any, Self

from collectors.counters.registry import Context, FileFormat, register
from collectors.counters.table import COLUMNS, Row
from collectors.errors import InputError
from collectors.report import ReadReport

VERSION = 1
_MARK = "opanalysis_recording"
_OPENING = f'{{"{_MARK}":'


class Recorder:
    """Appends to a recording, which it creates at the first write."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._lead = _lead_in(path)
        self._descriptor: int | None = None
        self._noted = ReadReport()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._descriptor is not None and self._path != "-":
            os.close(self._descriptor)

    def write(self, rows: Iterable[Row], report: ReadReport) -> None:
        """Add the rows, and whatever the report has gained since the last call."""
        entries = [*self._notes(report), *map(_entry, rows)]
        lead, self._lead = self._lead, ""
        if self._descriptor is None:
            flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT
            self._descriptor = 1 if self._path == "-" else os.open(self._path, flags, 0o666)
            entries.insert(0, {_MARK: VERSION})
        data = (lead + "".join(json.dumps(entry, separators=(",", ":")) + "\n" for entry in entries)).encode()
        while data:
            data = data[os.write(self._descriptor, data) :]
        if os.path.isfile(self._path):
            os.fsync(self._descriptor)

    def _notes(self, report: ReadReport) -> Iterator[dict[str, Any]]:
        noted, self._noted = self._noted, ReadReport()
        self._noted.add(report)
        yield from ({"assumption": text} for text in report.assumptions if text not in noted.assumptions)
        yield from ({"warning": text} for text in report.warnings if text not in noted.warnings)
        for reason, count in report.invalid_intervals.items():
            if more := count - noted.invalid_intervals.get(reason, 0):
                yield {"invalid": reason, "count": more}


def _lead_in(path: str) -> str:
    """What must come before our first line: a newline, if a crash left half of one."""
    if path == "-" or not os.path.isfile(path) or not os.path.getsize(path):
        return ""
    with open(path, "rb") as file:
        first = file.readline(200).decode(errors="replace")
        if not first.startswith(_OPENING):
            raise InputError(
                f"{path} exists and is not a recording, so it is left as it is. Name another file."
            )
        version = first.removeprefix(_OPENING).strip(" }\r\n")
        _check_version(int(version) if version.isdecimal() else VERSION, path)
        file.seek(-1, os.SEEK_END)
        return "" if file.read(1) == b"\n" else "\n"


def _check_version(version: object, source: str) -> None:
    if version != VERSION:
        raise InputError(
            f"{source} is a recording of version {version}, and only version {VERSION} is known here. "
            "Upgrade opanalysis."
        )


def _entry(row: Row) -> dict[str, Any]:
    entry = {"station": row.station, "time": round(row.time, 3), "seconds": round(row.seconds, 6)}
    optional = {
        "buckets": _short({str(bound): count for bound, count in sorted(row.buckets.items())}),
        "classes": {name: _short(values) for name, values in row.classes.items() if any(values.values())},
        "disk": row.disk,
        "share": row.share,
    }
    return entry | _short(row.values) | {name: value for name, value in optional.items() if value}


def _short(values: dict[str, float]) -> dict[str, float]:
    rounded = {name: round(value, 9) for name, value in values.items() if math.isfinite(value)}
    return {name: int(value) if value == int(value) else value for name, value in rounded.items()}


def _read(lines: Iterable[str], context: Context) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        try:
            if line.strip() and (row := _take(json.loads(line), context)):
                yield row
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
            context.report.skip("damaged line", context.source, number)


def _take(entry: dict[str, Any], context: Context) -> Row | None:
    if _MARK in entry:
        _check_version(entry[_MARK], context.source)
    elif "assumption" in entry:
        context.report.assume(str(entry["assumption"]))
    elif "warning" in entry:
        context.report.warn(str(entry["warning"]))
    elif "invalid" in entry:
        context.report.invalid(str(entry["invalid"]), int(entry["count"]))
    else:
        if not 0 < _amount(entry["seconds"]) < 1e9 or _amount(entry["time"]) > 1e11:
            raise ValueError("no such interval")
        return Row(
            str(entry["station"]),
            float(entry["time"]),
            float(entry["seconds"]),
            _columns(entry),
            {_amount(bound, math.inf): _amount(count) for bound, count in entry.get("buckets", {}).items()},
            {name: _columns(values) for name, values in entry.get("classes", {}).items()},
            bool(entry.get("disk")),
            bool(entry.get("share")),
        )
    return None


def _columns(entry: dict[str, Any]) -> dict[str, float]:
    return {name: _amount(value) for name, value in entry.items() if name in COLUMNS}


def _amount(value: Any, most: float = 1e30) -> float:
    if not 0 <= (number := float(value)) <= most:
        raise ValueError("not an amount")
    return number


register(
    FileFormat(
        "recording",
        "What opanalysis record writes",
        lambda head, options: head.lstrip().startswith(_OPENING),
        _read,
        ranked=False,
    )
)
