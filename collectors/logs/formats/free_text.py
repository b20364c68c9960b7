"""Free text with a timestamp and a duration that carries its unit, as morgan, Gin and many loggers write."""

import re
from collections.abc import Sequence
from typing import Self

import numpy as np

from collectors.logs import message_words
from collectors.logs.block import Block
from collectors.logs.duration_names import OTHER_WORDS, PART_WORDS
from collectors.logs.format import Sample
from collectors.logs.keyed import Schema, register_schema
from collectors.logs.keyed.syntax import SAMPLE_LINES, Columns, Syntax, Uses, by_field, line_series
from collectors.numbers import parse_duration
from collectors.timestamps.spelling import STAMP

# Both Python and Polars read these patterns.
_UNIT = "(?:[nu\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}m]?s|m?secs?|(?:milli|micro)?seconds)"
_VALUE = rf"(?:\d+m)?\d+(?:[.,]\d+)? ?{_UNIT}"
_TIMER = rf"""({_VALUE})(?:[\s,;:)\]"'|]|\.?$|\. )"""
_ANY_TIMER = rf"""(?:^|[\s=:(\["'|+]){_TIMER}"""
_JOINT = r"""[\s:=("']+"""
_NAMED_OTHERWISE = (
    rf"""(?i:(?:(?:^|[\s,;(\[|"'])(?:\w+[_.-])?(?:{OTHER_WORDS}|{PART_WORDS})|timeout)"""
    r"(?:[ _.-]?(?:response|time|duration|latency|of|is|was))*"
    rf"|(?:retry|retrying|again|expires|next \w+) (?:in|after)|every|sleeping(?: for)?){_JOINT}{_VALUE}\b"
)
_NAMED_WHOLE = [
    rf"(?i:(?:^|[^A-Za-z]){label}){_JOINT}{_TIMER}"
    for label in ("total(?:[ _]?time)?", "duration", "took", "elapsed", "latency", "in")
]
_FIELDS = {
    "timestamp": f"({STAMP})",
    "path": r"""(?:^|[\s"'])((?:https?://[^/\s]+)?/[^\s"']*)""",
    "status": r"""(?:[\s"|]|(?i:status|code)[=:])([1-5]\d\d)(?:\s+(?:[^mnus\s]|[a-z]{3}[^oil])|[",|]|\s*$)""",
    "message": "^(.*)",
}
_REQUEST = re.compile("GET|POST|PUT|PATCH|DELETE|HEAD|OPTIONS|RequestId")
_LEAST_ENDINGS = 0.05  # of the lines; an odd "finished in 2s" does not make a log of requests


class Text(Syntax):
    """`stamped` says that an envelope gives the time, so that the lines need none."""

    def __init__(self, lines: Sequence[str], stamped: bool = False) -> None:
        lines = [line[:2000] for line in lines]
        timers = {line: _timers(line) for line in lines}
        timed = [line for line in lines if timers[line]]
        undated = stamped and 2 * sum(bool(re.search(STAMP, line)) for line in timed) <= len(timed)
        self._own = r"\S" if undated else STAMP
        own = [line for line in lines if re.search(self._own, line)]
        timed = [line for line in own if timers[line]]
        self._duration = _duration_pattern({line: timers[line] for line in timed})
        fields = {name: pattern for name, pattern in _FIELDS.items() if name != "timestamp" or not undated}
        self.values = by_field(
            {name: _first(pattern, line) for name, pattern in fields.items()}
            | {"duration": _first(self._duration or _ANY_TIMER, _plain(line))}
            for line in own
        )
        self.share = len(own) / max(len(lines), 1)
        # A few times among much else may be anything, unless their lines speak of requests or endings.
        requests = sum(bool(_REQUEST.search(line)) for line in timed)
        endings = sum(bool(re.search(message_words.FINISHED, line)) for line in timed)
        many = 2 * len(timed) >= len(lines) or endings >= max(_LEAST_ENDINGS * len(lines), 3)
        self._clear = bool(self._duration) and (many or 0 < len(timed) <= 10 * requests)

    @classmethod
    def fitted_to(cls, sample: Sample) -> Self:
        return cls(sample.lines[:SAMPLE_LINES], sample.stamped)

    def confidence(self, sample: Sample) -> float:
        return self.share * self._clear

    def extract(self, block: Block, names: Uses) -> Columns:
        import polars as pl

        lines = line_series(block)
        own = lines.str.contains(self._own).to_numpy()
        block.reject(np.flatnonzero(~own))
        line = pl.col(lines.name)
        columns = {name: line.str.extract(pattern) for name, pattern in _FIELDS.items()} | {
            "message": line,
            "duration": line.str.replace_all(_NAMED_OTHERWISE, " ").str.extract(self._duration or _ANY_TIMER),
        }
        frame = lines.filter(own).to_frame().select(**{name: columns[name] for name in names})
        return Columns(frame, np.flatnonzero(own))


def _plain(line: str) -> str:
    """Without the values that are labelled as a setting, or as a part of the time."""
    return re.sub(_NAMED_OTHERWISE, " ", line)


def _timers(line: str) -> list[str]:
    if not re.search(_VALUE, line):
        return []
    return re.findall(_ANY_TIMER, _plain(line).replace("s ", "s  "))  # each match takes a space with it


def _first(pattern: str, line: str) -> str | None:
    found = re.search(pattern, line)
    return found[1] if found else None


def _duration_pattern(timers: dict[str, list[str]]) -> str | None:
    """For the only value on a line, or else for the label of the whole, which must be the longest."""
    if sum(len(found) == 1 for found in timers.values()) > 0.9 * len(timers):
        return _ANY_TIMER
    several = {line: found for line, found in timers.items() if len(found) > 1}
    for pattern in _NAMED_WHOLE:
        right = sum(
            _first(pattern, _plain(line)) == max(found, key=lambda text: parse_duration(text) or 0)
            for line, found in several.items()
        )
        if right > 0.9 * len(several):
            return pattern
    return None


register_schema(
    "text",
    "Any line with a timestamp and one duration such as 12ms",
    "Log each request's end to the millisecond, and its duration with a unit: 12.5ms",
    Schema(note="The value with a unit of time on each line is taken as the request's duration."),
    Text,
    rank=5,
)
