"""Snapshots that someone saved: many in one file between lines of `date`, or one to a file."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from collectors.counters import devices
from collectors.counters.differences import Differencer
from collectors.counters.interval_rows import UNDATED_START, Row
from collectors.counters.rule_choice import NoSeries
from collectors.counters.snapshot import Snapshot
from collectors.counters.source_registry import Context, PageFormat
from collectors.timestamps import Calendar, is_timestamp

_EPOCH = re.compile(
    r"(?:TS +|#+ *|=+ *|-+ +)?(\d{10}(?:[.,]\d+)?|\d{13}|\d{19})(?: +\d{4}-\d\d-\d\d.*| *[=-]*)"
)
_CLOCK = re.compile(r"\d:\d\d:\d\d")
_AFTER_PAGE, _BEFORE_JSON = (
    re.compile(r"(\{.*\}|\}|# EOF)([^\s{}][^{}]*)"),
    re.compile(r'([^{}]{10,70})(\{".*)'),
)
_RULE = re.compile(r"\s*[-=*_]{3,}\s*")
_MOST_FAILED_POLLS = 3  # at the start of a file whose format is to be detected
_TRAILING_NUMBERS = re.compile(r"(\s+[-+.\de]+)+\s*$")


class _Page(NamedTuple):
    path: str
    stamp: str | None
    text: str


def first_pages(head: str) -> list[str]:
    """The start of a file without its timestamps, and the same from each of the next few snapshots on."""
    *lines, rest = head.split("\n", 60)
    lines = list(_unglued(_bodies(lines)))
    stamps = [at for at, line in enumerate(lines) if _stamp(line)]
    starts = [0, *[at for at in stamps if at][:_MOST_FAILED_POLLS]]
    kept = ([line for at, line in enumerate(lines[start:], start) if at not in stamps] for start in starts)
    return ["\n".join([*own, rest]).strip("\n") for own in kept]


def read(found: PageFormat, files: Sequence[tuple[str, Iterable[str]]], context: Context) -> Iterator[Row]:
    pages = chain.from_iterable(_pages(path, lines) for path, lines in files)
    first = list(islice(pages, 2))
    if not first:
        raise context.error("it is empty.")
    if len(first) < 2:
        raise context.error(
            f"this is a single {found.name} snapshot, whose counters run from the start of the system. "
            "Two snapshots are needed, taken some time apart. "
            + (
                found.advice
                or "Give the live source instead, or save each snapshot after a line from `date +%s`."
            )
        )
    differencer = Differencer(context.report)
    timed = _timed(found, chain(first, pages), context)
    for time, snapshot in sorted(timed, key=lambda pair: pair[0]) if len(files) > 1 else timed:
        if context.options.devices:
            snapshot = devices.narrowed(snapshot, context.options.devices, context.source)
        yield from differencer.step(time, snapshot)


def _stamp(line: str) -> str | None:
    if len(line) > 70:
        return None
    if epoch := _EPOCH.fullmatch(line.strip()):
        return epoch[1]
    text = line.strip("#=-* \t").removeprefix("TS ")
    return text if _CLOCK.search(text) and is_timestamp(text) else None


def _bodies(lines: Iterable[str]) -> Iterator[str]:
    """Without rules between the pages, and without the headers of `curl -i` other than the date."""
    in_headers = False
    for line in lines:
        if in_headers or line.startswith(("HTTP/1.0 ", "HTTP/1.1 ", "HTTP/2 ")):
            in_headers = bool(line.strip())
            if line.lower().startswith("date: "):
                yield line[len("date: ") :]
        elif not _RULE.fullmatch(line):
            yield line


def _unglued(lines: Iterable[str]) -> Iterator[str]:
    """Part a timestamp from a page on the same line, as one of JSON has no final newline."""
    for line in lines:
        if (after := _AFTER_PAGE.fullmatch(line)) and _stamp(after[2]):
            yield from after.groups()
        elif (before := _BEFORE_JSON.fullmatch(line)) and _stamp(before[1]):
            yield from before.groups()
        elif line.startswith('{"pool"'):
            yield from re.split(r'(?<=\})(?=\{"pool")', line)
        else:
            yield line


def _pages(path: str, lines: Iterable[str]) -> Iterator[_Page]:
    """A snapshot ends at a timestamp, or where its first line comes again."""
    page: list[str] = []
    stamp, opening = None, ""
    stamps_follow: bool | None = None
    for line in _unglued(_bodies(lines)):
        if found := _stamp(line):
            stamps_follow = bool(page) if stamps_follow is None else stamps_follow
            if page:
                yield _Page(path, found if stamps_follow else stamp, "\n".join(page))
            page, stamp = [], found
        elif page and line.startswith(opening) and _opening(line) == opening:
            yield _Page(path, None if stamps_follow else stamp, "\n".join(page))
            page, stamp = [line], None
        elif page:
            page.append(line)
        elif line.strip():
            page, opening = [line], _opening(line)
    if page:
        yield _Page(path, None if stamps_follow else stamp, "\n".join(page))


def _opening(line: str) -> str:
    """What stays the same in each snapshot's first line."""
    return line.partition(",")[0] if line.startswith('{"pool"') else _TRAILING_NUMBERS.sub("", line[:500])


def _timed(found: PageFormat, pages: Iterable[_Page], context: Context) -> Iterator[tuple[float, Snapshot]]:
    calendar = Calendar(context.source, context.read_options, context.report)
    written: list[float] = []
    stamped = seen = False
    missing: NoSeries | None = None
    for number, page in enumerate(pages):
        if not found.recognises(page.text) or (stamped and page.stamp is None):
            context.report.invalid("unreadable snapshot")
            continue
        try:
            snapshot, missing = found.read(page.text, context), None
            seen = True
        except NoSeries as error:  # should they appear, they began at zero
            snapshot, missing = Snapshot(counts_from_zero=True), error
        if page.stamp is not None:
            stamped = True
            time = _instant(page.stamp, calendar)
        elif context.options.step:
            time = UNDATED_START + number * context.options.step
        elif snapshot.times:
            time = max(snapshot.times.values())
        elif snapshot.uptime is not None:
            time = (snapshot.started or UNDATED_START) + snapshot.uptime
        else:
            time = _modified(page.path, written, context)
        if math.isfinite(time):
            yield time, snapshot
    if missing and not seen:
        raise missing


def _instant(stamp: str, calendar: Calendar) -> float:
    if ":" in stamp:
        return calendar.place([stamp])[0]
    number = float(stamp.replace(",", "."))
    return number / (1e9 if number > 1e17 else 1e3 if number > 1e11 else 1)


def _modified(path: str, earlier: list[float], context: Context) -> float:
    time = os.path.getmtime(path) if os.path.isfile(path) else None
    if time is None or any(abs(time - other) < 0.9 for other in earlier[-1:]):
        raise context.error(
            "the snapshots do not say when they were taken. Give the time between two with --step."
        )
    context.report.warn(
        "The snapshots carry no times, so each is dated by its file's last change. "
        "If they were copied since, every rate is wrong: give the time between two with --step."
    )
    earlier.append(time)
    return time
