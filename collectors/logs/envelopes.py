"""What container runtimes, syslog and kubectl put around a log's own lines."""

import json
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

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
    "kubectl": (
        rb"\[pod/[^] ]+\] (?:(?P<time>" + _ISO + rb") )?",
        # Nanoseconds, or the same with zeros trimmed, mark the runtime's stamp from an application's own.
        rb"(?P<time>\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{7,9}(?:Z|[-+]\d\d:\d\d)) ",
        rb"(?P<time>" + _ISO + rb") (?=[{\[<]|\S+ \S+ \S+ \[\d\d/)",
    ),
    "compose": (rb"[\w.-]+[-_]\d+ +\| (?:(?P<time>" + _ISO + rb") )?",),
}
_SECONDS = re.compile(rb"(.*?\d\d:\d\d:\d\d)(\.\d+)?(.*)")
_CRI = re.compile(rb"(" + _ISO + rb") (stdout|stderr) ([PF])(?::\S*)?(?: |$)")


class _Opened(NamedTuple):
    text: bytes
    stamp: bytes | None = None
    channel: bytes | None = None  # for a runtime that splits long lines
    partial: bool = False


@dataclass(frozen=True)
class Envelope:
    name: str
    open: Callable[[bytes], _Opened | None]
    joins: bool = False  # a line may come in pieces


def _open_cri(line: bytes) -> _Opened | None:
    found = _CRI.match(line)
    return found and _Opened(line[found.end() :], found[1], found[2], found[3] == b"P")


def _open_docker(line: bytes) -> _Opened | None:
    if not line.startswith(b"{") or b'"log"' not in line:
        return None
    try:
        record = json.loads(line)
        text, channel, stamp = (record[key].encode(errors="replace") for key in ("log", "stream", "time"))
    except (ValueError, KeyError, AttributeError, RecursionError):
        return None
    partial = not text.endswith(b"\n")
    text = text if partial else text.rstrip(b"\r\n")
    return _Opened(
        text.replace(b"\n", b" "), stamp, b"stderr" if channel == b"stderr" else b"stdout", partial
    )


def _prefix_opener(patterns: Sequence[bytes]) -> Callable[[bytes], _Opened | None]:
    compiled = [re.compile(pattern) for pattern in patterns]

    def open_line(line: bytes) -> _Opened | None:
        for pattern in compiled:
            if found := pattern.match(line):
                return _Opened(line[found.end() :], found["time"])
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
    return None


@dataclass
class Unwrapped:
    """As many lines as went in. The early pieces of a split line are left empty, and listed in `absorbed`."""

    data: bytes
    written: Callable[[], Floats] | None = None
    absorbed: list[int] = field(default_factory=list)


class Unenvelope:
    """Takes blocks in order. A line that has no envelope stays as it is."""

    def __init__(self, envelope: Envelope, source: str, options: ReadOptions) -> None:
        self.envelope = envelope
        self.notes = ReadReport()  # what reading the envelope's times had to assume
        self._calendar = Calendar(source, options, self.notes)
        self._begun: dict[bytes | None, bytearray] = {}
        self._pieces: dict[bytes | None, int] = {}

    @property
    def waiting(self) -> int:
        """The pieces whose line has not ended yet."""
        return sum(self._pieces.values())

    def unwrap(self, data: bytes) -> Unwrapped:
        texts: list[bytes] = []
        stamps, absorbed = [], []
        for line in data.split(b"\n")[:-1]:
            text, stamp, channel, partial = self.envelope.open(line) or _Opened(line)
            if partial:
                self._hold(channel, text)
                absorbed.append(len(texts))
                text = b""
            elif channel in self._begun:
                del self._pieces[channel]
                text = bytes(self._begun.pop(channel)) + text
                text = text if len(text) <= MAX_LINE_BYTES else OVERLONG[:-1]
            texts.append(text)
            stamps.append(stamp)
        return Unwrapped(b"\n".join([*texts, b""]), lambda: self._instants(stamps), absorbed)

    def _hold(self, channel: bytes | None, text: bytes) -> None:
        begun = self._begun.setdefault(channel, bytearray())
        self._pieces[channel] = self._pieces.get(channel, 0) + 1
        if len(begun) <= MAX_LINE_BYTES:
            begun += text

    def _instants(self, stamps: list[bytes | None]) -> Floats:
        """Fractions are split off, so that the calendar meets each second only once."""
        parts = [_SECONDS.match(stamp or b"") for stamp in stamps]
        whole = self._calendar.place([part and (part[1] + part[3]).decode() for part in parts])
        instants: Floats = np.add(whole, [float(part[2] or 0) if part else math.nan for part in parts])
        return instants
