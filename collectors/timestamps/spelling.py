"""One written date and time, taken apart."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from collectors.numbers import SECONDS_IN, parse_number

_MONTH_NAMES = (
    "jan january januar janv janvier ene enero gen gennaio j\xe4n",
    "feb february februar f\xe9v f\xe9vr f\xe9vrier febrero fev febbraio",
    "mar march m\xe4r m\xe4rz mrz mars marzo mrt",
    "apr april avr avril abr abril aprile",
    "may mai mayo mag maggio mei maj",
    "jun june juni juin junio giu giugno",
    "jul july juli juil juillet julio lug luglio",
    "aug august ao\xfbt ago agosto",
    "sep sept september septembre septiembre set settembre",
    "oct october okt oktober octobre octubre ott ottobre out",
    "nov november novembre noviembre",
    "dec december dez dezember d\xe9c d\xe9cembre dic diciembre dicembre",
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_ZONE = (
    r"(?: ?(?:utc|gmt)?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?"
    r"(?: ?[(\[]?(?P<zone>[a-z][a-z_/ ]{0,30}?)[)\]]?)?"
)
_WRITTEN = re.compile(
    r"(?:(?P<date>.+?)(?:t|, | at | @ | - |[ :_-]))??"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?"
    rf"(?: ?(?P<half>[ap])\.?m\.?)?{_ZONE}(?: (?P<year>\d{{4}}))?",
    re.A,
)
_COMPACT = re.compile(
    r"(?P<date>\d{8}|\d{4}-\d\d-\d\d)[t _-]?(?P<hour>\d\d)[.-]?(?P<minute>\d\d)[.-]?(?P<second>\d\d)"
    rf"(?:[.,]?(?P<fraction>\d+))?{_ZONE}",
    re.A,
)
_DATE_PART = re.compile(r"[0-9]+|[^\W\d_]+")
_NOISE = {"st", "nd", "rd", "th", "de", "\u5e74", "\u6708", "\u65e5"}
LONGEST = 80  # characters
# A timestamp among other text. Both Python and Polars read this pattern.
STAMP = (
    r"(?:[A-Z][a-z]{2} [ \d]?\d \d\d:\d\d:\d\d(?:\.\d+)? 20\d\d\b|"
    r"(?:\d{4}[-/.]\d\d[-/.]\d\d(?:T| - |[ _:-])|\d\d?[-/.]\d\d?[-/.]\d{4}(?:,? |:)|\b\d\d?/\d\d?/\d\d "
    r"|\d\d?[-/ ][A-Z][a-z]{2}[-/ ]\d{4}[: ]|\b20\d{6}[T -]"
    r"|[A-Z][a-z]{2} [ \d]?\d(?:, \d{4},?)? )\d?\d:\d\d:\d\d(?:[.,]\d+)?"
    r"(?:Z| ?[-+]\d\d(?::?\d\d)?\b| (?:UTC|GMT|MSK|[A-Z]{1,2}[SDE]T|[AP]M)\b)?)"
)


class Written(NamedTuple):
    """A year or a whole date may be missing, and then is 0."""

    year: int
    month: int
    day: int
    either_order: bool  # the month came first, unless the file puts days first
    seconds: float  # since midnight
    offset: int | None  # seconds east of UTC
    zone: str | None


@lru_cache(maxsize=4096)
def take_apart(text: str) -> Written | None:
    if len(text) > LONGEST:
        return None
    text = " ".join(unicodedata.normalize("NFKC", text).lower().split()).strip("\"'")
    text = _WEEKDAY.sub("", text[1:].removesuffix("]") if text.startswith("[") else text)
    match = _COMPACT.fullmatch(text) or _WRITTEN.fullmatch(text)
    if match is None:
        date = _date(text)
        return Written(*date, 0.0, None, None) if date and date[0] else None
    parts = match.groupdict()
    date = _date(f"{parts['date']} {parts.get('year') or ''}") if parts["date"] else (0, 0, 0, False)
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if half := parts.get("half"):
        hour = hour % 12 + 12 * (half == "p")
    if date is None or hour > 24 or minute > 59 or second > 60:
        return None
    offset = None
    if parts["sign"]:
        offset = int(f"{parts['sign']}1") * (int(parts["hours"]) * 3600 + int(parts["minutes"] or 0) * 60)
    seconds = hour * 3600 + minute * 60 + second + float(f"0.{parts['fraction'] or 0}")
    return Written(*date, seconds, offset, parts["zone"] and parts["zone"].upper())


def is_timestamp(text: str) -> bool:
    """Whether a value is a written date with a time, or a number that fits a recent epoch in some unit."""
    number = parse_number(text) or parse_number(text, ",")
    if number is not None:
        return any(6e8 <= number * SECONDS_IN[unit] < 4.2e9 for unit in ("s", "ms", "us", "ns"))
    stamp = take_apart(text)
    return stamp is not None and stamp.month > 0 and ":" in text


def is_self_contained(text: str, *, zoneless: bool) -> bool:
    """Whether a stamp can be placed without those before it. `zoneless` says that no zone is needed."""
    if (stamp := take_apart(text)) is None or text.isdecimal():
        return is_timestamp(text)
    return (
        bool(stamp.year)
        and not stamp.either_order
        and (zoneless or stamp.offset is not None or bool(stamp.zone))
    )


def _date(text: str) -> tuple[int, int, int, bool] | None:
    parts = [part for part in _DATE_PART.findall(text) if part not in _NOISE]
    digits = [part for part in parts if part.isascii() and part.isdigit()]
    names = [part for part in parts if part not in digits]
    if len(parts) == len(digits) == 1 and len(digits[0]) in (6, 8):
        return _year(digits[0][:-4]), int(digits[0][-4:-2]), int(digits[0][-2:]), False
    if any(len(part) not in (1, 2, 4) for part in digits):
        return None
    if len(names) == 1 and names[0] in _MONTHS and len(digits) in (1, 2):
        day, *year = digits if len(digits[0]) < 4 else digits[::-1]
        return _year(year[0]) if year else 0, _MONTHS[names[0]], int(day), False
    if names or len(digits) != 3:
        return None
    first, second, third = digits
    if len(first) == 4:
        return int(first), int(second), int(third), False
    if len(third) == 1:
        return None
    if "." in text:  # no country that writes dots puts the month first
        return _year(third), int(second), int(first), False
    return _year(third), int(first), int(second), True


def _year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= 70 else 2000)
