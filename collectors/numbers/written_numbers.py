"""One written number, duration or field name."""

import math
import re
import unicodedata
from collections.abc import Iterable

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
UNIT_WORDS = {
    "ns": "nanoseconds",
    "us": "microseconds",
    "ms": "milliseconds",
    "s": "seconds",
    "min": "minutes",
    "h": "hours",
}
_SPELLINGS = {
    "ns": "ns nsec nsecs nano nanos nanosecond nanoseconds",
    "us": "us \N{GREEK SMALL LETTER MU}s usec usecs micro micros microsec microsecs microsecond microseconds",
    "ms": "ms msec msecs milli millis millisec millisecs millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z0-9])(?=[A-Z])")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_PLAIN = re.compile(_NUMBER, re.A)
_MARKED = re.compile(r"[-+]?(\d+(?:[.,]\d+)+)(?:e[-+]?\d+)?[^\d,]*", re.A)
_GROUPS = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED_GROUP = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_PART = re.compile(r"([-+]?[\d.,]+(?:e[-+]?\d+)?) ?([^\W\d_]+)\.? ?")
_CLOCK = re.compile(r"(?:(\d{1,5})(?:\.| days?,? ))?(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_LONGEST = 64  # characters; nothing longer is a number


def words(name: str) -> list[str]:
    """A field name's words in lower case, however they were joined."""
    return [word.lower() for word in _WORD_BREAK.split(unicodedata.normalize("NFKC", name)) if word]


def time_unit(word: str) -> str | None:
    """The key of SECONDS_IN that a word spells."""
    return _UNITS.get(_tidy(word).strip("()[] "))


def split_unit(name: str) -> tuple[str, str | None]:
    """`Response Time (ms)` as `("responsetime", "ms")`. A rate's `per second` is no unit of time."""
    parts = words(name)
    if len(parts) > 1 and parts[-1] in _UNITS and parts[-2] != "per" and "/" not in name:
        return "".join(parts[:-2] if parts[-2] == "in" else parts[:-1]), _UNITS[parts[-1]]
    return "".join(parts), None


def decimal_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark that most values show, if any does: `1,234` alone shows nothing."""
    votes = {".": 0, ",": 0}
    for text in texts:
        if len(text) <= _LONGEST and (match := _MARKED.fullmatch(_tidy(text))):
            fits = [mark for mark in votes if parse_number(match[1], mark) is not None]
            if len(fits) == 1:
                votes[fits[0]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def parse_number(text: str, decimal: str = ".") -> float | None:
    """A finite number, perhaps with thousands separators or a percent sign (which is dropped)."""
    if len(text) > _LONGEST:
        return None
    text = _tidy(text).removesuffix("%").rstrip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    grouping = "," if decimal == "." else "."
    if grouping in text:
        if not _GROUPS[decimal].fullmatch(text):
            return None
        text = text.replace(grouping, "")
    text = text.replace(",", ".")
    return number if _PLAIN.fullmatch(text) and math.isfinite(number := float(text)) else None


def parse_duration(text: str, decimal: str = ".") -> float | None:
    """Seconds in a value that carries its unit: `12ms`, `1m3.5s`, `0:01:30` or `PT0.5S`."""
    if len(text) > _LONGEST:
        return None
    text = _tidy(text).removeprefix("pt")
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in clock.groups("0"))
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    total, position = 0.0, 0
    while part := _PART.match(text, position):
        number, unit = parse_number(part[1], decimal), "min" if part[2] == "m" else _UNITS.get(part[2])
        if number is None or unit is None:
            return None
        total, position = total + number * SECONDS_IN[unit], part.end()
    return total if text and position == len(text) else None


def has_mark(text: str) -> bool:
    """Whether a value is a number with a point or a comma in it."""
    return len(text) <= _LONGEST and _MARKED.fullmatch(_tidy(text)) is not None


def _tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return _SPACED_GROUP.sub("", text.strip().lower())
