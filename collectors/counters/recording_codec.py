"""The lines of a recording, version 1, to and from JSON. Every stored key is spelled out here."""

import json
import math
from collections.abc import Mapping
from typing import NamedTuple

from collectors.counters.interval_rows import Row

VERSION = 1
_MARK = "opanalysis_recording"
OPENING = f'{{"{_MARK}":'
# The stored key of each of a row's values. A value that is not listed is not stored.
_KEYS = {
    "arrivals": "arrivals",
    "completions": "completions",
    "failures": "failures",
    "busy": "busy",
    "response_sum": "response_sum",
    "wait_sum": "wait_sum",
    "throttled": "throttled",
    "in_flight": "in_flight",
    "servers": "servers",
}
# Beyond these, a number is damage: 30 years in one interval, the year 5000, more than any counter holds.
_LONGEST_INTERVAL, _LATEST_TIME, _LARGEST_AMOUNT = 1e9, 1e11, 1e30


class Header(NamedTuple):
    version: object


class Assumption(NamedTuple):
    text: str


class ReadWarning(NamedTuple):
    text: str


class InvalidIntervals(NamedTuple):
    reason: str
    intervals: int


Entry = Header | Assumption | ReadWarning | InvalidIntervals | Row


def encode(entry: Entry) -> str:
    fields: Mapping[str, object]
    match entry:
        case Header(version):
            fields = {_MARK: version}
        case Assumption(text):
            fields = {"assumption": text}
        case ReadWarning(text):
            fields = {"warning": text}
        case InvalidIntervals(reason, count):
            fields = {"invalid": reason, "count": count}
        case Row():
            fields = _encode_row(entry)
    return json.dumps(fields, separators=(",", ":"))


def _encode_row(row: Row) -> dict[str, object]:
    optional = {
        "buckets": _short({str(bound): count for bound, count in sorted(row.buckets.items())}),
        "classes": {name: _encode_values(own) for name, own in row.classes.items() if any(own.values())},
        "disk": row.disk,
        "share": row.share,
    }
    return {
        "station": row.station,
        "time": round(row.time, 3),
        "seconds": round(row.seconds, 6),
        **_encode_values(row.values),
        **{key: value for key, value in optional.items() if value},
    }


def _encode_values(values: Mapping[str, float]) -> dict[str, float]:
    return _short({_KEYS[name]: value for name, value in values.items() if name in _KEYS})


def _short(values: Mapping[str, float]) -> dict[str, float]:
    rounded = {key: round(value, 9) for key, value in values.items() if math.isfinite(value)}
    return {key: int(value) if value == int(value) else value for key, value in rounded.items()}


def decode(line: str) -> Entry:
    """Raises ValueError for a damaged line."""
    try:
        fields = _mapping(json.loads(line))
        if _MARK in fields:
            return Header(fields[_MARK])
        if "assumption" in fields:
            return Assumption(str(fields["assumption"]))
        if "warning" in fields:
            return ReadWarning(str(fields["warning"]))
        if "invalid" in fields:
            return InvalidIntervals(str(fields["invalid"]), int(_amount(fields["count"])))
        return _decode_row(fields)
    except (KeyError, OverflowError, RecursionError) as error:
        raise ValueError("damaged line") from error


def _decode_row(fields: Mapping[str, object]) -> Row:
    if not (seconds := _amount(fields["seconds"], _LONGEST_INTERVAL)):
        raise ValueError("no such interval")
    buckets, classes = _mapping(fields.get("buckets", {})), _mapping(fields.get("classes", {}))
    return Row(
        station=str(fields["station"]),
        time=_amount(fields["time"], _LATEST_TIME),
        seconds=seconds,
        values=_decode_values(fields),
        buckets={_amount(bound, math.inf): _amount(count) for bound, count in buckets.items()},
        classes={name: _decode_values(_mapping(own)) for name, own in classes.items()},
        disk=bool(fields.get("disk")),
        share=bool(fields.get("share")),
    )


def _decode_values(fields: Mapping[str, object]) -> dict[str, float]:
    return {name: _amount(fields[key]) for name, key in _KEYS.items() if key in fields}


def _mapping(value: object) -> Mapping[str, object]:
    if not isinstance(value, dict):
        raise ValueError("not an object")
    return value


def _amount(value: object, most: float = _LARGEST_AMOUNT) -> float:
    if not isinstance(value, int | float | str) or not 0 <= (number := float(value)) <= most:
        raise ValueError("not an amount")
    return number
