"""What `opanalysis record` writes: JSON Lines, only ever appended to.

Each run begins with a line that gives the version. Every other line stands alone, so a crash costs at most
the one that was being written.
"""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Self

from collectors.counters.interval_rows import Row
from collectors.counters.recording_codec import (
    OPENING,
    VERSION,
    Assumption,
    Entry,
    Header,
    InvalidIntervals,
    ReadWarning,
    decode,
    encode,
)
from collectors.counters.source_registry import Context, FileFormat, register
from collectors.errors import InputError
from collectors.report import ReadReport


class Recorder:
    """Appends to a recording, which it creates at the first write. Only `replace` lets another file go."""

    def __init__(self, path: str, replace: bool = False) -> None:
        self._path = path
        self._replaces = replace and _is_foreign(path)
        self._lead = "" if self._replaces else _lead_in(path)
        self._descriptor: int | None = None
        self._noted = ReadReport()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._descriptor is not None and self._path != "-":
            os.close(self._descriptor)

    def write(self, rows: Iterable[Row], report: ReadReport) -> None:
        """Add the rows, and whatever the report has gained since the last call."""
        entries = [*self._notes(report), *rows]
        lead, self._lead = self._lead, ""
        if self._descriptor is None:
            flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | (os.O_TRUNC if self._replaces else 0)
            self._descriptor = 1 if self._path == "-" else os.open(self._path, flags, 0o666)
            entries.insert(0, Header(VERSION))
        data = (lead + "".join(encode(entry) + "\n" for entry in entries)).encode()
        while data:
            data = data[os.write(self._descriptor, data) :]
        if os.path.isfile(self._path):
            os.fsync(self._descriptor)

    def _notes(self, report: ReadReport) -> Iterator[Entry]:
        noted, self._noted = self._noted, ReadReport()
        self._noted.add(report)
        yield from (Assumption(text) for text in report.assumptions if text not in noted.assumptions)
        yield from (ReadWarning(text) for text in report.warnings if text not in noted.warnings)
        for reason, count in report.invalid_intervals.items():
            if more := count - noted.invalid_intervals.get(reason, 0):
                yield InvalidIntervals(reason, more)


def _is_foreign(path: str) -> bool:
    if path == "-" or not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(OPENING)) not in (b"", OPENING.encode())


def _lead_in(path: str) -> str:
    """What must come before our first line: a newline, if a crash left half of one."""
    if _is_foreign(path) or Path(path).is_block_device():
        raise InputError(f"{path} exists and is not a recording, so it is left as it is. Name another file.")
    if path == "-" or not os.path.isfile(path) or not os.path.getsize(path):
        return ""
    with open(path, "rb") as file:
        first = file.readline(200).decode(errors="replace")
        version = first.removeprefix(OPENING).strip(" }\r\n")
        _check_version(int(version) if version.isdecimal() else VERSION, path)
        file.seek(-1, os.SEEK_END)
        return "" if file.read(1) == b"\n" else "\n"


def _check_version(version: object, source: str) -> None:
    if version != VERSION:
        raise InputError(
            f"{source} is a recording of version {version}, and only version {VERSION} is known here. "
            "Upgrade opanalysis."
        )


def _read(lines: Iterable[str], context: Context) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        try:
            entry = decode(line) if line.strip() else None
        except ValueError:
            context.report.skip("damaged line", context.source, number)
            continue
        match entry:
            case Row():
                yield entry
            case Header(version):
                _check_version(version, context.source)
            case Assumption(text):
                context.report.assume(text)
            case ReadWarning(text):
                context.report.warn(text)
            case InvalidIntervals(reason, count):
                context.report.invalid(reason, count)


register(
    FileFormat(
        "recording",
        "What opanalysis record writes",
        lambda head, options: head.lstrip().startswith(OPENING),
        _read,
        ranked=False,
    )
)
