"""What container runtimes, syslog, kubectl and log stores put around a log's own lines."""

import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import repeat
from typing import NamedTuple

import numpy as np

from collectors.logs import log_records
from collectors.options import ReadOptions
from collectors.report import ReadReport
from collectors.streams import MAX_LINE_BYTES, OVERLONG
from collectors.tables import Floats
from collectors.timestamps import Calendar

_ISO = rb"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[-+]\d\d:?\d\d)"
_TAG = rb"(?:[\w.:-]+ )?[\w./-]+(?:\[\d+\])?: ?"
_DATA = rb'(?:-|(?>(?:\[(?>(?:[^]"]++|"(?>(?:[^"\\]++|\\.)*)")*)\])+))'
_PREFIXES = {
    "syslog": (
        rb"(?:<\d{1,3}>)?(?P<time>[A-Z][a-z]{2} [ \d]?\d \d\d:\d\d:\d\d(?:\.\d+)?) " + _TAG,
        rb"(?:\d+ )?<\d{1,3}>1 (?P<time>\S+) \S+ \S+ \S+ \S+ " + _DATA + rb" ?",
        rb"(?:<\d{1,3}>)?(?P<time>" + _ISO + rb") [\w.-]+ (?!app\[|heroku\[)[\w./-]+(?:\[\d+\])?: ",
    ),
    "logcli": (rb"(?P<time>" + _ISO + rb') \{(?:\w+="[^"]*"(?:, )?)*\} +',),
    "kubectl": (
        rb"\[pod/[^] ]+\] (?:(?P<time>" + _ISO + rb") )?",
        # Nanoseconds, or the same with zeros trimmed, mark the runtime's stamp from an application's own.
        rb"(?P<time>\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{7,9}(?:Z|[-+]\d\d:\d\d)) ",
        rb"(?P<time>" + _ISO + rb") (?=[{\[<]|\S+ \S+ \S+ \[\d\d/)",
    ),
    "aws logs tail": (rb"(?P<time>\d{4}-\d\d-\d\dT[\d:]{8}\.\d{3}000\+00:00) [\w.-]+/\S+ ",),
    "compose": (rb"[\w.-]+[-_]\d+ +\| (?:(?P<time>" + _ISO + rb") )?",),
}
_SECONDS = re.compile(rb"(.*?\d\d:\d\d:\d\d)(\.\d+)?(.*)")
_EPOCH = re.compile(rb"(\d{10})((?:\d{3}){0,3}(?:\.\d+)?)")  # in any unit
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
# Log shippers add keys to Docker's and drop the newline, so there only a full-length piece is a split line.
_DOCKER_KEYS, _DOCKER_PIECE = {"log", "stream", "time", "attrs"}, 16 << 10
_ROW = b"row"  # as a channel
_TITLE_LINES, _MOST_ROW_LINES = 4, 5000
_CRI = re.compile(rb"(" + _ISO + rb") (stdout|stderr) ([PF])(?::\S*)?(?: |$)")


class _Opened(NamedTuple):
    text: bytes
    stamp: bytes | None = None
    channel: bytes | None = None  # for a runtime that splits long lines
    partial: bool = False


@dataclass(frozen=True)
class Envelope:
    name: str
    open: Callable[[bytes], list[_Opened] | None]  # None if the line is not in it
    joins: bool = False  # it is more than a prefix, so it must come off
    is_record: bool = False  # it has fields of its own, so it may be the log itself
    quoted: bool = False


def _open_cri(line: bytes) -> list[_Opened] | None:
    found = _CRI.match(line)
    return found and [_Opened(line[found.end() :], found[1], found[2], found[3] == b"P")]


def _open_docker(line: bytes) -> list[_Opened] | None:
    if not line.startswith(b"{") or b'"log"' not in line:
        return None
    try:
        record = json.loads(line)
        text, channel, stamp = (record[key].encode(errors="replace") for key in ("log", "stream", "time"))
    except (ValueError, KeyError, AttributeError, RecursionError):
        return None
    split = not text.endswith(b"\n") and (len(text) >= _DOCKER_PIECE or record.keys() <= _DOCKER_KEYS)
    text = text if split else text.rstrip(b"\r\n")
    return [_Opened(text, stamp, b"stderr" if channel == b"stderr" else b"stdout", split)]


def _open_record(line: bytes) -> list[_Opened] | None:
    return _lines_of(log_records.entries_in(log_records.json_value(line))) or None


def _open_row(export: log_records.Export, above: frozenset[bytes], row: bytes) -> list[_Opened] | None:
    if row in above:
        return []
    entry = export.entry(row)
    return _lines_of([entry]) if entry else None


def _lines_of(entries: Iterable[log_records.Entry]) -> list[_Opened]:
    return [
        _Opened(line.rstrip("\r").encode(errors="replace"), stamp.encode(errors="replace") if stamp else None)
        for text, stamp in entries
        for line in _COLOURS.sub("", text).rstrip("\r\n").split("\n")
    ]


def _prefix_opener(patterns: Sequence[bytes]) -> Callable[[bytes], list[_Opened] | None]:
    compiled = [re.compile(pattern) for pattern in patterns]

    def open_line(line: bytes) -> list[_Opened] | None:
        for pattern in compiled:
            if found := pattern.match(line):
                return [_Opened(line[found.end() :], found["time"])]
        return None

    return open_line


_ENVELOPES = (
    Envelope("docker", _open_docker, joins=True),
    Envelope("cri", _open_cri, joins=True),
    *(Envelope(name, _prefix_opener(patterns)) for name, patterns in _PREFIXES.items()),
)


def envelope_of(data: bytes) -> Envelope | None:
    """The envelope that is around most of the first lines."""
    lines = [line for line in data.split(b"\n", 200)[:-1] if line.strip()]
    for envelope in _ENVELOPES:
        if lines and 2 * sum(envelope.open(line) is not None for line in lines) >= len(lines):
            return envelope
    if log_records.hold_lines(list(map(log_records.json_value, lines))):
        return Envelope("records", _open_record, joins=True, is_record=True)
    for export in filter(None, map(log_records.export_under, lines[:_TITLE_LINES])):
        above = frozenset(lines[: lines.index(export.header) + 1])
        return Envelope("export", partial(_open_row, export, above), joins=True, is_record=True, quoted=True)
    return None


@dataclass
class Unwrapped:
    """A header and the early pieces of a split line are left empty, and listed in `absorbed`."""

    data: bytes
    written: Callable[[], Floats] | None = None
    absorbed: list[int] = field(default_factory=list)


_Line = tuple[bytes | None, bytes | None]  # its text, unless it is absorbed, and its stamp


class _Layer:
    """One envelope, and the lines that are begun in it. A line that has no envelope stays as it is."""

    def __init__(self, envelope: Envelope) -> None:
        self._envelope = envelope
        self._begun: dict[bytes | None, bytearray] = {}
        self.pieces: dict[bytes | None, int] = {}

    def open(self, lines: Iterable[_Line]) -> Iterator[_Line]:
        for line, outer_stamp in self._whole_rows(lines) if self._envelope.quoted else lines:
            opened = None if line is None else self._envelope.open(line)
            if not opened:
                yield (line if opened is None else None), outer_stamp
            for text, stamp, channel, split in opened or ():
                stamp = stamp if stamp and (stamp[:1].isdigit() or not outer_stamp) else outer_stamp
                if split:
                    self._hold(channel, text)
                    yield None, stamp
                else:
                    yield self._completed(channel, text), stamp

    def _whole_rows(self, lines: Iterable[_Line]) -> Iterator[_Line]:
        """A quoted cell may run over several lines."""
        for line, stamp in lines:
            is_open = _ROW in self._begun
            if line is None:
                yield line, stamp
            elif is_open != line.count(b'"') % 2 and self.pieces.get(_ROW, 0) < _MOST_ROW_LINES:
                self._hold(_ROW, line + b"\n")
                yield None, stamp
            else:
                yield self._completed(_ROW, line), stamp

    def _hold(self, channel: bytes | None, text: bytes) -> None:
        begun = self._begun.setdefault(channel, bytearray())
        self.pieces[channel] = self.pieces.get(channel, 0) + 1
        if len(begun) <= MAX_LINE_BYTES:
            begun += text

    def _completed(self, channel: bytes | None, text: bytes) -> bytes:
        if channel not in self._begun:
            return text
        del self.pieces[channel]
        text = bytes(self._begun.pop(channel)) + text
        return text if len(text) <= MAX_LINE_BYTES else OVERLONG[:-1]


class Unenvelope:
    """Takes blocks in order, through envelopes that lie one within another."""

    def __init__(self, envelopes: Sequence[Envelope], source: str, options: ReadOptions) -> None:
        self.notes = ReadReport()  # what reading the envelope's times had to assume
        self._calendar = Calendar(source, options, self.notes)
        self._layers = list(map(_Layer, envelopes))

    @property
    def waiting(self) -> int:
        """The pieces whose line has not ended yet."""
        return sum(count for layer in self._layers for count in layer.pieces.values())

    def unwrap(self, data: bytes) -> Unwrapped:
        opened: Iterable[_Line] = zip(data.split(b"\n")[:-1], repeat(None))
        for layer in self._layers:
            opened = layer.open(opened)
        lines = list(opened)
        return Unwrapped(
            b"\n".join([*((text or b"").replace(b"\n", b" ") for text, _ in lines), b""]),
            lambda: self._instants([stamp or b"" for _, stamp in lines]),
            [at for at, (text, _) in enumerate(lines) if text is None],
        )

    def _instants(self, stamps: list[bytes]) -> Floats:
        """Fractions are split off, so that the calendar meets each second only once."""
        parts = list(map(_SECONDS.match, stamps))
        whole = self._calendar.place([part and (part[1] + part[3]).decode() for part in parts])
        instants: Floats = np.add(whole, [float(part[2] or 0) if part else math.nan for part in parts])
        for at in np.flatnonzero(np.isnan(instants)).tolist():
            if epoch := _EPOCH.fullmatch(stamps[at]):
                instants[at] = float(epoch[1] + b"." + epoch[2].replace(b".", b""))
        return instants
