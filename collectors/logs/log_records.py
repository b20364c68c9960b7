"""The records in which log stores export lines: journald, CloudWatch, Loki, Splunk and their like."""

import csv
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from collectors.logs.duration_names import meaning_of
from collectors.logs.keyed import json_document
from collectors.logs.keyed.json_lines import DECODER, flatten
from collectors.logs.keyed.names import candidates
from collectors.logs.keyed.schema import key_of
from collectors.report import ReadReport
from collectors.streams import Stream

# Best first, without case or punctuation.
_LINE_KEYS = "raw textpayload line log message msg logentry logmessage body content stringvalue text".split()  # noqa: SIM905
_TIME_KEYS = (
    *("sourcerealtimetimestamp", "realtimetimestamp", "tsns", "timeunixnano", "timestamp", "time", "ts"),
    *("timegenerated", "datetime", "date"),
)
_MOST_DEPTH = 12
_SAMPLED = 200  # records
_MOST_CUT_VALUES = 20  # that lie open at the end of a document's first bytes
_TIMED_SHARE = 0.05  # of records; with more that hold a duration, the records are the log themselves
_BLOCK_RECORDS = 10_000
_OPENING = re.compile(r'"(?>(?:[^"\\]++|\\.)*)"|([{\[])')


class Entry(NamedTuple):
    line: str
    stamp: str | None


def entries_in(value: Any, stamp: str | None = None, depth: int = 0) -> Iterator[Entry]:
    """The lines that a JSON value holds, at any depth."""
    if isinstance(value, list):
        if len(value) in (2, 3) and all(isinstance(item, str) for item in value[:2]):  # Loki's pair
            if value[0].isdecimal() and len(value[0]) == 19:
                yield Entry(value[1], value[0])
            return
        if value and all(map(_is_field, value)):
            value = {str(item["field"]): item["value"] for item in value}  # CloudWatch Logs Insights
    if isinstance(value, dict):
        named = {key_of(key): item for key, item in value.items()}
        stamp = next((named[key] for key in _TIME_KEYS if isinstance(named.get(key), str)), stamp)
        for key in _LINE_KEYS:
            if (line := _text(named.get(key))) is not None:
                yield Entry(line, stamp)
                return
        value = list(value.values())
    if isinstance(value, list) and depth < _MOST_DEPTH:
        for item in value:
            if isinstance(item, dict | list):
                yield from entries_in(item, stamp, depth + 1)


def _text(value: Any) -> str | None:
    if isinstance(value, list) and value:  # journald gives a line with control characters as its bytes
        try:
            return bytes(map(int, value)).decode(errors="replace")
        except (ValueError, TypeError):
            return None
    return value if isinstance(value, str) and not value.isdecimal() else None


def json_value(line: bytes) -> Any:
    """People leave a last comma inside a record, or after it."""
    line = line.rstrip(b", \r")
    if line.endswith((b",}", b", }")):
        line = line[: line.rindex(b",")] + b"}"
    try:
        return DECODER.decode(line.decode()) if line.startswith(b"{") else None
    except (ValueError, RecursionError):
        return None


def hold_lines(records: Sequence[Any]) -> bool:
    """Whether most of these JSON values are there for the lines inside them."""
    holding = sum(any(entries_in(record)) for record in records)
    if not holding or 2 * holding < len(records):
        return False
    names = [tuple(name for name, _ in flatten(record)) for record in records if isinstance(record, dict)]
    timed = {each for each in set(names) if _are_timed(each)}
    return sum(each in timed for each in names) <= _TIMED_SHARE * len(records)


def _are_timed(names: Iterable[str]) -> bool:
    names = [name for name in names if key_of(name.rpartition(".")[2]) not in ("time", "response")]
    spanned = candidates("start", names) and candidates("end", names)
    return bool(spanned or candidates("duration", names) or "whole" in map(meaning_of, names))


class Export(NamedTuple):
    """A table with a column of lines."""

    header: bytes
    separator: str
    line: int
    stamp: int | None

    def entry(self, record: bytes) -> Entry | None:
        try:
            cells = next(csv.reader([record.decode()], delimiter=self.separator, skipinitialspace=True), [])
        except csv.Error:
            return None
        if len(cells) <= max(self.line, self.stamp or 0):
            return None
        return Entry(cells[self.line], None if self.stamp is None else cells[self.stamp])


def export_under(header: bytes) -> Export | None:
    for separator in ",;\t":
        names = [name.strip('" ') for name in header[:4000].decode(errors="replace").split(separator)]
        keys = [key_of(name) for name in names]
        line, stamp = (
            next((keys.index(key) for key in usual if key in keys), None)
            for usual in (_LINE_KEYS, _TIME_KEYS)
        )
        if line is not None and len(names) > 1 and not re.search(rb"\d\d:\d\d|[{=]", header):
            return None if _are_timed(names) else Export(header, separator, line, stamp)
    return None


def document_sample(head: bytes) -> bytes:
    """The first entries of a JSON document that is not one record to a line, written as if it were."""
    text = json_document.opening(head)
    if not re.match(r'\[\s*[{\[]|\{\s*"', text) or json_value(head.lstrip().partition(b"\n")[0].strip()):
        return b""
    values = list(islice(_whole_values(text), _SAMPLED))
    records = [
        item for value in values for item in (value if text[0] == "[" and _is_array(value) else [value])
    ]
    records = [record for record in records[:_SAMPLED] if any(entries_in(record)) or _has_numbers(record)]
    return _as_lines(entries_in(records)) if hold_lines(records) else b""


def _is_array(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) and "field" not in item for item in value)


def _has_numbers(record: Any) -> bool:
    """As a request has, and the labels beside a list of lines have not."""
    return isinstance(record, dict) and any((text or "")[:1].isdigit() for _, text in flatten(record))


def _whole_values(text: str) -> Iterator[Any]:
    """The largest values that are complete in a text that may be cut off."""
    at = cut = 0
    while cut < _MOST_CUT_VALUES and (found := _OPENING.search(text, at)):
        at = found.end()
        if found[1]:
            try:
                value, at = DECODER.raw_decode(text, found.start())
            except (ValueError, RecursionError):
                cut += 1
            else:
                yield value


def document_blocks(stream: Stream, report: ReadReport) -> Iterator[bytes]:
    values = _regrouped(json_document.values_in(stream, report))
    entries = (entry for value in values for entry in entries_in(value))
    return iter(lambda: _as_lines(islice(entries, _BLOCK_RECORDS)), b"")


def _regrouped(values: Iterable[Any]) -> Iterator[Any]:
    """The fields of Logs Insights come one at a time, and a name that comes again begins the next record."""
    record: dict[str, Any] = {}
    for value in values:
        if not _is_field(value):
            yield value
            continue
        if str(value["field"]) in record:
            yield record
            record = {}
        record[str(value["field"])] = value["value"]
    yield record


def _is_field(value: Any) -> bool:
    return isinstance(value, dict) and value.keys() == {"field", "value"}


def _as_lines(entries: Iterable[Entry]) -> bytes:
    return "".join(json.dumps({"line": line, "time": stamp}) + "\n" for line, stamp in entries).encode()
