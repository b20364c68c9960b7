"""Applying a layout with its regular expression. It starts at once, where the scanner must be compiled."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import date
from functools import lru_cache

import numpy as np

from collectors.logs.block import Block
from collectors.logs.labelling import renamed, route_of
from collectors.logs.layouts.template import Fields, Kind, Layout, Step
from collectors.tables import Floats, Labels

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_FRACTION_AND_ZONE = re.compile(r"(?:[.,](\d+))?(?:(Z)| ?([-+])(\d\d):?(\d\d))?")
_LIST_BREAK = re.compile(", | : ")


def match(layout: Layout, block: Block) -> Fields:
    rows = [found and found.groups() for found in map(layout.regex.match, block.lines)]
    fields = Fields(np.flatnonzero([row is not None for row in rows]))
    named = (step for step in layout.steps if step.name)
    for step, texts in zip(named, zip(*filter(None, rows), strict=True), strict=False):
        _convert(step, texts, fields)
    return fields


def _convert(step: Step, texts: Sequence[str], fields: Fields) -> None:
    if step.kind in (Kind.NUMBER, Kind.LIST):
        fields.numbers[step.name] = _each_once(number, texts) * step.scale
    elif step.kind in (Kind.CLF, Kind.ISO):
        stamps = _each_once(_clf if step.kind == Kind.CLF else _iso, texts)
        fields.numbers[step.name], fields.zoneless[step.name] = stamps[:, 0], stamps[:, 1] > 0
    elif step.name == "request":
        requests = _labels(texts)
        fields.labels["method"] = renamed(requests, lambda text: text[: max(text.find(" "), 0)])
        fields.labels["route"] = renamed(requests, lambda text: route_of(f"{text} ".split(" ", 2)[1]))
    else:
        fields.labels[step.name] = renamed(_labels(texts), route_of if step.name == "route" else str)


def _labels(texts: Sequence[str]) -> Labels:
    codes = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    return Labels(np.fromiter(map(codes.__getitem__, texts), np.int32, len(texts)), tuple(codes))


def _each_once(convert: Callable[[str], object], texts: Sequence[str]) -> Floats:
    labels = _labels(texts)
    values: Floats = np.array(list(map(convert, labels.names)), dtype=np.float64)
    return values[labels.codes]


def number(text: str) -> float:
    """The value of a number, or the sum of a list. NaN if nothing is there but dashes."""
    try:
        return float(text)
    except ValueError:
        items = [float(item) for item in _LIST_BREAK.split(text) if item not in ("", "-")]
        return sum(items) if items else math.nan


def _clf(text: str) -> tuple[float, bool]:
    month = text[3:6].lower()
    day = _day(text[7:11], MONTHS.index(month) + 1 if month in MONTHS else 0, text[:2])
    return _instant(day, text[12:])


def _iso(text: str) -> tuple[float, bool]:
    return _instant(_day(text[:4], int(text[5:7]), text[8:10]), text[11:])


def instant(text: str) -> float:
    """Of a time of kind clf or iso. One without a zone is taken as UTC."""
    return (_clf(text) if text[2] == "/" else _iso(text))[0]


@lru_cache(maxsize=64)
def _day(year: str, month: int, day: str) -> float:
    try:
        return (date(int(year), month, int(day)).toordinal() - _EPOCH_DAY) * 86400.0
    except ValueError:
        return math.nan


def _instant(day: float, clock: str) -> tuple[float, bool]:
    hour, minute, second = int(clock[:2]), int(clock[3:5]), int(clock[6:8])
    fraction, offset, zoneless = _after_seconds(clock[8:])
    if hour > 23 or minute > 59 or second > 60:
        return math.nan, zoneless
    return day + (hour * 3600 + minute * 60 + second - offset) + fraction, zoneless


@lru_cache(maxsize=2048)
def _after_seconds(text: str) -> tuple[float, int, bool]:
    parts = _FRACTION_AND_ZONE.match(text)
    assert parts
    digits, utc, sign, hours, minutes = parts.groups()
    offset = int(f"{sign}1") * (int(hours) * 3600 + int(minutes) * 60) if sign else 0
    return float(f"0.{digits or 0}"), offset, not (utc or sign)
