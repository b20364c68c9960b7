"""JSON that is not one object to a line: arrays, indented objects, and an array inside an envelope."""

import codecs
import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import TYPE_CHECKING, Any

from collectors.errors import InputError
from collectors.logs.format import Document
from collectors.logs.keyed.json_lines import DECODER, flatten, frame_of
from collectors.logs.keyed.schema import Values
from collectors.logs.keyed.syntax import SAMPLE_LINES, by_field
from collectors.report import ReadReport
from collectors.streams import Stream
from collectors.tables import Requests

if TYPE_CHECKING:
    from collectors.logs.keyed.build import Plan

MAX_VALUE_BYTES = 64 << 20  # of one element of an array, or of one object outside any
_BATCH = 20_000
_BETWEEN = re.compile(r"(?>(?:[\s,]+|//.*\n|```\w*)*)")  # with what pasted text brings along
_SCALAR = r'"[^"\\]*+"\s*:\s*(?:"(?>(?:[^"\\]++|\\.)*)"|[-+.\w]++|\{[^][{}]*+\})\s*,\s*'
# An array of objects, alone or as the first array of the objects around it.
_ARRAY = re.compile(rf'(?:\{{\s*(?>(?:{_SCALAR})*)"[^"\\]*+"\s*:\s*){{0,3}}\[(?=\s*[{{\[])')
_ENVELOPE_KEY = re.compile(
    r'"(data|records|results|items|logs|entries|events|requests|rows|hits|values?|resourceSpans|batches)"\s*:\s*\[$',
    re.I,
)
_NEXT_VALUE = re.compile(r"\n(?=[{\[])")


def values_in(stream: Stream, report: ReadReport) -> Iterator[Any]:
    """Each object at the top of the file, or in an array there, without holding the others."""
    decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
    text, size = "", 1 << 20
    cursor = _Cursor()
    while True:
        chunk = stream.read(size)
        text = text[cursor.at :] + decoder.decode(chunk, final=not chunk)
        cursor.at = 0
        try:
            yield from cursor.advance(text)
        except RecursionError:
            raise InputError(f"{stream.name}: the JSON is nested more than 900 levels deep.") from None
        left = len(text) - cursor.at
        if not chunk:
            if left and not cursor.trailing:
                report.warn(
                    f"{stream.name}: the JSON is cut off or damaged; the last {left:,} characters are unread."
                )
            return
        if left > MAX_VALUE_BYTES:
            raise InputError(
                f"{stream.name}: a JSON value is damaged or larger than {MAX_VALUE_BYTES >> 20} MB. "
                "Export the records as an array, or one to a line."
            )
        size = min(max(size, left), MAX_VALUE_BYTES // 4)


class _Cursor:
    def __init__(self) -> None:
        self.at = 0
        self.trailing = False  # past an envelope's array, where the rest of the envelope is of no interest
        self._depth = 0
        self._enveloped = False

    def advance(self, text: str) -> Iterator[Any]:
        """The values that are complete."""
        while True:
            if self.trailing:
                following = _NEXT_VALUE.search(text, self.at)
                self.at = following.end() if following else max(len(text) - 1, self.at)
                self.trailing = following is None
            between = _BETWEEN.match(text, self.at)
            if self.trailing or between is None or between.end() == len(text):
                self.at = self.at if self.trailing else len(text)
                return
            self.at = between.end()
            if text[self.at] in "[]":
                self._depth = max(self._depth + (1 if text[self.at] == "[" else -1), 0)
                self.trailing = self._enveloped and not self._depth
                self._enveloped &= not self.trailing
                self.at += 1
            elif not self._depth and (envelope := _envelope(text, self.at)):
                self.at, self._depth, self._enveloped = envelope, 1, True
            else:
                try:
                    value, self.at = DECODER.raw_decode(text, self.at)
                except ValueError:
                    return
                yield value


def _envelope(text: str, at: int) -> int | None:
    match = _ARRAY.match(text, at, at + 10_000)
    return match.end() if match and _ENVELOPE_KEY.search(match[0][-60:]) else None


def opening(head: bytes) -> str:
    """The text from its first bracket on, if it begins like JSON."""
    text = head.decode(errors="replace")
    between = _BETWEEN.match(text)
    text = text[between.end() :] if between else text
    return text if text.startswith(("[", "{")) else ""


@lru_cache(maxsize=1)
def sample_of(head: bytes) -> Values:
    """The first records' fields. Empty if this is no such document."""
    text = opening(head)
    enveloped = _envelope(text, 0) and not re.match(r".*\}\s*\n\{", text)
    if not re.match(r"\[\s*\{|\{[ \t]*\r?\n", text) and not enveloped:
        return {}
    try:
        values = list(islice(_Cursor().advance(text), SAMPLE_LINES))
    except RecursionError:
        return {}
    return by_field(dict(flatten(value)) for value in values if isinstance(value, dict))


class JsonRecords(Document):
    def __init__(self, plan: "Plan") -> None:
        self._plan = plan

    def read(self, stream: Stream, report: ReadReport) -> Iterator[Requests]:
        from collectors.logs.keyed.keyed_parser import read_frames

        records = (value if isinstance(value, dict) else {} for value in values_in(stream, report))
        batches = iter(lambda: list(islice(records, _BATCH)), [])
        frames = (frame_of(batch, self._plan.names) for batch in batches)
        return read_frames(frames, self._plan, report, sparse=True)
