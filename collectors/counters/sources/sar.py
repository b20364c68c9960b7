"""The text output of sar: its CPU (-u) and device (-d) tables."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from collectors.counters import sysstat
from collectors.counters.interval_rows import UNDATED_START, Row
from collectors.counters.source_registry import Context, FileFormat, register
from collectors.options import ReadOptions
from collectors.timestamps import Calendar
from collectors.timestamps.spelling import take_apart

_LINE = re.compile(rf"({sysstat.CLOCK})\s+(.*)")
_HEADER = re.compile(rf"^{sysstat.CLOCK}\s+(CPU\s+%us|DEV\s+tps|tps\s.*\sDEV$)", re.MULTILINE)
_DAY = 86400


@dataclass
class _Table:
    """sar prints only times of day, and each table runs through the day anew."""

    midnight: float
    start: float = math.nan
    end: float = math.nan
    rows: list[Row] = field(default_factory=list)

    def advance(self, clock: str) -> None:
        written = take_apart(clock)
        time = self.midnight + (written.seconds if written else math.nan)
        if time < self.end - 7200:  # further back than a daylight-saving change goes
            self.midnight += _DAY
            time += _DAY
        if time != self.end:
            self.start, self.end = self.end, time


def _recognises(head: str, options: ReadOptions) -> bool:
    head = sysstat.plain(head[:2000])
    timed = re.search(rf"^{sysstat.CLOCK} +\S+ +\S", head, re.MULTILINE)
    return bool(_HEADER.search(head) or (sysstat.BANNER.search(head) and timed))


def _read(lines: Iterable[str], context: Context) -> Iterator[Row]:
    tables: list[_Table] = []
    current: dict[str, _Table] = {}
    midnight, cpus = UNDATED_START, 0.0
    kind, names = "", [""]
    for number, line in enumerate(map(sysstat.plain, lines), 1):
        if banner := sysstat.BANNER.match(line):
            date = float(sysstat.place([f"{banner['date']} 00:00:00"], context, utc=True)[0])
            midnight, cpus, current = (
                UNDATED_START if math.isnan(date) else date,
                float(banner["cpus"] or 0),
                {},
            )
        if not (timed := _LINE.match(line)) or not (cells := timed[2].split()) or cells[0] == "COM":
            continue
        if "RESTART" in cells:
            kind, count = "", re.search(r"\((\d+) CPU", line)
            cpus = float(count[1]) if count else cpus
        elif not any(cell[0].isdigit() for cell in cells):
            kind, names = "CPU" if "%idle" in cells else "DEV" if {"DEV", "tps"} <= {*cells} else "", cells
            if kind and kind not in current:
                tables.append(current.setdefault(kind, _Table(midnight)))
            if kind:
                current[kind].advance(timed[1])  # a header bears the start of the first interval
        elif kind in current and len(cells) != len(names):
            context.report.skip(sysstat.BAD_ROW, context.source, number)
        elif kind in current:
            current[kind].advance(timed[1])
            _take(current[kind], dict(zip(names, cells, strict=True)), cpus, context)
    if not tables:
        raise context.error("it has no table of CPUs or devices. Run sar with -u -d -p.")
    for table in tables:
        yield from _in_zone(table.rows, context)


def _take(table: _Table, cells: dict[str, str], cpus: float, context: Context) -> None:
    device, seconds = cells.get("DEV"), table.end - table.start
    if device is None and cells.get("CPU", "all") != "all":
        return
    if not seconds > 0:
        context.report.invalid("clock stepped back")
    elif device is None:
        table.rows.append(
            sysstat.cpu_row(table.end, seconds, sysstat.figures_of(cells), cpus, context.report)
        )
    else:
        table.rows.append(
            sysstat.disk_row(device, table.end, seconds, sysstat.figures_of(cells), context.report)
        )


def _in_zone(rows: list[Row], context: Context) -> list[Row]:
    if rows:
        calendar = Calendar(context.source, context.read_options, context.report)
        for row, time in zip(rows, calendar.from_wall(np.array([row.time for row in rows])), strict=True):
            row.time = float(time)
    return rows


register(FileFormat("sar", "sar -u -d -p", _recognises, _read))
