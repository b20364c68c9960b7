"""XML whose records are elements with attributes.

The content is parsed inside a root of our own. No document type can be declared there, so no entity is ever
defined, expanded or fetched; and several documents may follow each other in one file.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from xml.parsers import expat

import numpy as np
import polars as pl

from collectors.errors import InputError
from collectors.logs.block import DUPLICATE
from collectors.logs.format import Document, Sample
from collectors.logs.keyed.build import Builder, Plan
from collectors.logs.keyed.keyed_parser import account
from collectors.logs.keyed.schema import Schema
from collectors.report import ReadReport
from collectors.streams import Stream
from collectors.tables import Requests

MAX_DEPTH = 100
MAX_TAG_BYTES = 16 << 20
_CHUNK_BYTES = 4 << 20
# Writers put in control characters that XML forbids.
_FORBIDDEN = re.compile(
    r"<\?xml [^>\n]*>|&#(?:x0*1?[0-9a-fA-F]|0*[12]?\d|0*3[01]);|[\x00-\x08\x0b\x0c\x0e-\x1f]"
)


@dataclass(frozen=True)
class Elements:
    root: str
    records: tuple[str, ...]
    group: str  # a record that gives way to the records inside it; any other stands for them
    attributes: Mapping[str, str]  # for each field, the attributes that may hold it


@dataclass
class _Open:
    line: int
    attributes: dict[str, str]
    is_group: bool
    repeats: bool  # its time is already in another record


class XmlRecords(Document):
    def __init__(self, sample: Sample, elements: Elements, schema: Schema) -> None:
        if re.search(rb"<!(DOCTYPE|ENTITY)", sample.head.partition(f"<{elements.root}".encode())[0]):
            raise InputError(
                f"{sample.source} declares a DOCTYPE or entities, which are never read. Remove them."
            )
        self._sample, self._elements, self._schema = sample, elements, schema

    def read(self, stream: Stream, report: ReadReport) -> Iterator[Requests]:
        sample, builder = self._sample, None
        for records in _Collector(self._elements, sample.source).batches(stream, report):
            values = {
                name: [
                    record.attributes.get(keys[0]) or record.attributes.get(keys[-1]) for record in records
                ]
                for name, keys in ((name, spec.split()) for name, spec in self._elements.attributes.items())
            }
            if builder is None:
                first = {name: column[:200] for name, column in values.items() if any(column)}
                builder = Builder(Plan(self._schema, sample.source, first, sample.options, report), report)
            frame = pl.DataFrame(values, schema=dict.fromkeys(values, pl.String))
            repeats = np.array([record.repeats for record in records])
            lines = np.array([record.line for record in records])
            if repeats.any():
                report.skip(DUPLICATE, sample.source, int(lines[repeats][0]), int(repeats.sum()))
                report.lines_read += int(repeats.sum())
                report.assume("Transaction totals and sub-samples repeat other rows' time, and are left out.")
            if not repeats.all():
                yield account(builder.build(frame.filter(~repeats)), sample.source, report, lines[~repeats])


class _Collector:
    def __init__(self, elements: Elements, source: str) -> None:
        self._elements, self._source = elements, source
        self._parser = expat.ParserCreate("utf-8")
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._open: list[_Open] = []
        self._done: list[_Open] = []
        self._depth = 0

    def batches(self, stream: Stream, report: ReadReport) -> Iterator[list[_Open]]:
        self._parser.Parse("<records>")
        fed = 0
        while chunk := stream.read(_CHUNK_BYTES):
            text = _FORBIDDEN.sub("", (chunk + _up_to_tag_end(stream)).decode(errors="replace")).encode()
            fed += len(text)
            try:
                self._parser.Parse(text)
            except expat.ExpatError as error:
                report.warn(
                    f"{self._source}: the XML is damaged at line {error.lineno}; the rest is left out."
                )
                break
            if fed - self._parser.CurrentByteIndex > MAX_TAG_BYTES:
                raise InputError(f"{self._source}: an XML tag is longer than {MAX_TAG_BYTES >> 20} MB.")
            if self._done:
                yield self._done
                self._done = []
        else:
            if self._depth > 1:
                report.warn(f"{self._source}: the XML is not closed, so the run may have been cut short.")
        if self._done:
            yield self._done

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise InputError(f"{self._source}: the XML is nested more than {MAX_DEPTH} levels deep.")
        if tag in self._elements.records:
            inside_record = not all(outer.is_group for outer in self._open)
            if self._open and not inside_record:
                self._open[-1].repeats = True
            line = self._parser.CurrentLineNumber
            self._open.append(_Open(line, attributes, tag == self._elements.group, inside_record))

    def _end(self, tag: str) -> None:
        self._depth -= 1
        if tag in self._elements.records:
            self._done.append(self._open.pop())


def _up_to_tag_end(stream: Stream) -> bytes:
    """So that no character or reference is cut in two."""
    rest = bytearray()
    while len(rest) < 10_000 and not rest.endswith(b">") and (byte := stream.read(1)):
        rest += byte
    return bytes(rest)
