"""A table of throughput by concurrency, as a load test leaves it. It needs no times and has no queue."""

import os
from typing import TYPE_CHECKING

from collectors.counters.tabular.headers import roles_of
from collectors.delimited import Layout, sniff
from collectors.errors import InputError
from collectors.numbers import decimal_mark, parse_number, words
from collectors.options import ReadOptions
from collectors.streams import open_stream, tidy
from collectors.timestamps import is_timestamp
from opanalysis.errors import ParameterError
from opanalysis.notices import Notice
from opanalysis.whatif.projection import project_levels
from opanalysis.whatif.question import Question
from opanalysis.whatif.whatif_schema import WhatifDocument

if TYPE_CHECKING:
    from opanalysis.pipeline.sources import Source

_NAMES = {
    "concurrency": "concurrency users clients connections vus threads workers servers nodes processors cpus "
    "cores load n size",
    "throughput": "throughput tput tps rps qps ops x rate",
}
_RATE_WORDS = {"s", "sec", "second"}, {"requests", "req", "reqs", "transactions", "queries", "ops"}
_TIME_WORDS = {"time", "timestamp", "date", "datetime", "start", "end", "ts", "utc"}
_PER_SECOND = {None: 1.0, "/s": 1.0, "/min": 1 / 60, "/h": 1 / 3600}
_MOST_BYTES, _MOST_ROWS = 16 << 20, 20_000


def levels_document(sources: list["Source"], question: Question) -> WhatifDocument | None:
    """None when the source is no such table, and so is to be read as a log or as counters."""
    path, options = sources[0].location, sources[0].settings.read
    if len(sources) > 1 or options.format or options.log_format or not os.path.isfile(path):
        return None
    with open_stream(path, options.encoding) as stream:
        layout = None if stream.container else sniff(tidy(stream.head).decode().splitlines())
        names = layout and _columns(layout, options, path)
        if layout is None or not names:
            return None
        only_levels = question.asked <= {"users", "servers", "scalability"}
        if _is_timed(layout) and not (only_levels and options.columns):
            return None
        if not only_levels and (options.column("response") or "response" in roles_of(layout.names).values()):
            return None
        data = stream.read(_MOST_BYTES)
    if not only_levels:
        raise ParameterError(
            f"{path} holds throughput by concurrency but no response times, so the only question that it "
            "answers is the throughput at another level: --users N or --to-servers N."
        )
    levels, rates, skipped = _rows(tidy(data), path, names)
    if len(data) == _MOST_BYTES or len(levels) > _MOST_ROWS:
        raise InputError(f"{path} is too long: the Scalability Law takes up to {_MOST_ROWS:,} rows.")
    scale = _scale(options)
    asked, columns = [*question.users, *question.servers], dict(zip(_NAMES, names, strict=True))
    try:
        return project_levels(levels, [rate * scale for rate in rates], asked, columns, skipped)
    except ParameterError as error:
        raise InputError(" ".join([f"{path}: {error}", *map(str, skipped)])) from None


def _columns(layout: Layout, options: ReadOptions, path: str) -> list[str] | None:
    """The names of the concurrency and the throughput, if the table has both and the user maps no other."""
    if any(column.role not in _NAMES for column in options.columns):
        return None
    found: list[str] = []
    for role in _NAMES:
        given = options.column(role)
        at = layout.find(given.name) if given else _guess(layout, role)
        if given and at is None and options.column("concurrency"):
            raise InputError(f"{path} has no column {given.name!r}. It has: {', '.join(layout.names)}.")
        if at is None or layout.names[at] in found:
            return None
        found.append(layout.names[at])
    return found


def _guess(layout: Layout, role: str) -> int | None:
    spelled = [words(name) for name in layout.names]
    for wanted in _NAMES[role].split():
        for at, parts in enumerate(spelled):
            if parts == [wanted] or (len(wanted) > 4 and wanted in parts):
                return at
    rates = [at for at, parts in enumerate(spelled) if all(kind & set(parts) for kind in _RATE_WORDS)]
    return rates[0] if rates and role == "throughput" else None


def _is_timed(layout: Layout) -> bool:
    named = any(words(name) and set(words(name)) <= _TIME_WORDS for name in layout.names)
    return named or any(is_timestamp(cell) for row in layout.rows[:3] for cell in row)


def _rows(data: bytes, path: str, names: list[str]) -> tuple[list[float], list[float], list[Notice]]:
    from collectors.delimited.cells import read_table

    layout, cells = read_table(data, path)
    levels, rates, bad = [], [], cells.broken.tolist()
    columns = (_numbers([text or "" for text in cells.frame[name]], layout, path) for name in names)
    for line, level, rate in zip(cells.lines.tolist(), *columns, strict=True):
        if level > 0 and rate > 0:
            levels.append(level)
            rates.append(rate)
        else:
            bad.append(line)
    return levels, rates, [Notice.of("levels_skipped", count=len(bad), line=min(bad) + 1)] if bad else []


def _numbers(texts: list[str], layout: Layout, path: str) -> list[float]:
    """Zero where a cell holds none."""
    mark = layout.decimal or decimal_mark(texts) or decimal_mark(cell for row in layout.rows for cell in row)
    if not mark and (unclear := [text for text in texts if parse_number(text) != parse_number(text, ",")]):
        raise InputError(
            f"In {path}, {unclear[0]!r} may be a fraction or some thousands. Write the numbers without "
            "thousands separators, or with other than three decimals."
        )
    return [parse_number(text, mark or ".") or 0.0 for text in texts]


def _scale(options: ReadOptions) -> float:
    column = options.column("throughput")
    unit = column and column.unit
    if unit not in _PER_SECOND:
        raise ParameterError(f"A throughput by concurrency is in /s, /min or /h, not {unit!r}.")
    return _PER_SECOND[unit]
