"""Gatling's simulation.log: text with columns that vary by version, and binary from 3.12 on."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from collectors.logs import labelling
from collectors.logs.block import NOT_A_REQUEST, Block, faults_of, without
from collectors.logs.format import Document, Format, Parser, Sample, register
from collectors.report import ReadReport
from collectors.streams import Stream
from collectors.tables import Clock, Labels, Outcome, Requests

# The kind of record is the first column, or before 2.2 the third; then a request also had four times.
_KIND = re.compile(r"(?:[^\t]*\t[^\t]*\t)??(RUN|REQUEST|USER|GROUP|ERROR|ASSERTION)\t")
_REQUEST = re.compile(r"\t([^\t]*)\t(\d{13})\t(?:\d{13}\t\d{13}\t)?(\d{13})\t(OK|KO)\b")
_USER = re.compile(r"\t(START|END)\t\d")
_BINARY_REQUEST, _BINARY_USER, _GROUP, _ERROR = range(1, 5)
_BATCH = 50_000
_LONGEST_TEXT = 1 << 20


class _Request(NamedTuple):
    name: str
    start: int
    end: int
    ok: bool
    users: int


def _table(rows: list[_Request]) -> Requests:
    start, end, users = (
        np.array([(row.start, row.end, row.users) for row in rows], np.float64).reshape(-1, 3).T
    )
    return Requests(
        start / 1000,
        (end - start) / 1000,
        Clock(marks="both"),
        population=np.where(users > 0, users, np.nan),
        outcome=np.array([Outcome.SERVED if row.ok else Outcome.FAILED for row in rows], np.uint8),
        route=labelling.capped(Labels.of(row.name[: labelling.MAX_LABEL_LENGTH] for row in rows)),
        status=Labels.of("OK" if row.ok else "KO" for row in rows),
    )


class Text(Parser):
    independent = False

    def __init__(self) -> None:
        self._users = 0

    def parse(self, block: Block) -> Requests:
        rows, lines, others, rejected = [], [], [], []
        for at, line in enumerate(block.lines):
            kind = match[1] if (match := _KIND.match(line)) else None
            if kind == "REQUEST" and (found := _REQUEST.search(line)):
                rows.append(_Request(found[1], int(found[2]), int(found[3]), found[4] == "OK", self._users))
                lines.append(at)
            elif kind == "USER" and (found := _USER.search(line)):
                self._users += 1 if found[1] == "START" else -1
            elif kind in (None, "REQUEST", "USER"):
                rejected.append(at)
            else:
                self._users = 0 if kind == "RUN" else self._users
                others.append(at)
        block.skip(NOT_A_REQUEST, others)
        block.reject(rejected)
        return block.keep_valid(_table(rows), lines)


@dataclass
class _Decoder:
    """Big-endian fields. A text is written once, and named by its negated number after that."""

    stream: Stream
    texts: dict[int, str] = field(default_factory=dict)

    def unpack(self, layout: str) -> tuple[int, ...]:
        return struct.unpack(f">{layout}", self.stream.read(struct.calcsize(f">{layout}")))

    def count(self) -> int:
        (count,) = self.unpack("i")
        if not 0 <= count <= _LONGEST_TEXT:
            raise struct.error
        return count

    def text(self) -> str:
        data = self.stream.read(self.count())
        return (
            data.decode("utf-16-le" if self.unpack("b")[0] else "latin-1", errors="replace") if data else ""
        )

    def cached(self) -> str:
        (number,) = self.unpack("i")
        return self.texts[-number] if number < 0 else self.texts.setdefault(number, self.text())

    def requests(self) -> Iterator[_Request]:
        self.unpack("b"), self.text(), self.text()
        (began,) = self.unpack("q")
        self.text()
        for _ in range(self.count()):  # scenarios
            self.text()
        for _ in range(self.count()):  # assertions
            self.stream.read(self.count())
        users = 0
        while kind := self.stream.read(1):
            if kind[0] == _BINARY_USER:
                users += 1 if self.unpack("i?i")[1] else -1
            elif kind[0] == _ERROR:
                self.cached(), self.unpack("i")
            elif kind[0] in (_BINARY_REQUEST, _GROUP):
                for _ in range(self.count()):  # the groups around it
                    self.cached()
                if kind[0] == _GROUP:
                    self.unpack("iii?")
                    continue
                name, (start, end, ok), _message = self.cached(), self.unpack("ii?"), self.cached()
                yield _Request(name, began + start, began + end, bool(ok), users)
            else:
                raise struct.error


class Binary(Document):
    def read(self, stream: Stream, report: ReadReport) -> Iterator[Requests]:
        rows = self._readable(stream, report)
        while batch := list(islice(rows, _BATCH)):
            faults = faults_of(requests := _table(batch))
            for reason, bad in faults.items():
                report.skip(reason, stream.name, report.lines_read + int(bad.argmax()) + 1, int(bad.sum()))
            requests = without(requests, faults)
            report.lines_read += len(batch)
            report.lines_used += len(requests)
            yield requests

    @staticmethod
    def _readable(stream: Stream, report: ReadReport) -> Iterator[_Request]:
        try:
            yield from _Decoder(stream).requests()
        except (struct.error, KeyError):
            report.warn(f"{stream.name} is cut off or damaged; the requests before that point were read.")


def _open(sample: Sample) -> Parser | Document:
    sample.report.show_duration("from each request's start to its end")
    return Binary() if sample.container else Text()


def _recognise(sample: Sample) -> float:
    if sample.container == "gatling":
        return 1.0
    return sample.share(_KIND.match) * any(
        _REQUEST.search(line) or _USER.search(line) for line in sample.lines
    )


register(
    Format(
        "gatling",
        "Gatling simulation.log",
        "Keep `file` among gatling.data.writers, as it is by default",
        _recognise,
        _open,
        rank=90,
    )
)
