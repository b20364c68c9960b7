"""What iostat, sar and sadf share: their banner, their dates and the meaning of their columns."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from collectors.counters.devices import CPU, check_disk, check_steal
from collectors.counters.interval_rows import Row, totals_from_levels
from collectors.counters.source_registry import Context
from collectors.report import ReadReport
from collectors.tables import Floats
from collectors.timestamps import Calendar

BANNER = re.compile(r"^Linux \S+ \((?P<host>.*?)\)\s+(?P<date>\S+)(?:.*\((?P<cpus>\d+) CPU\))?", re.MULTILINE)
CLOCK = r"\d\d?:\d\d:\d\d(?:\s?[AaPp][Mm])?"
BAD_ROW = "row does not fit its header"
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_WORKING = ("user", "usr", "nice", "system", "sys", "irq", "soft", "guest", "gnice")
_MS = 1e-3

Figures = Mapping[str, float]


def plain(line: str) -> str:
    """A line without the colours that sysstat writes to a terminal."""
    return _COLOUR.sub("", line) if "\x1b" in line else line


def figures_of(cells: Mapping[str, Any]) -> dict[str, float]:
    """The cells that are numbers, whatever the locale's decimal mark, by their names without a %."""
    figures = {}
    for name, cell in cells.items():
        try:
            number = float(cell.replace(",", ".").rstrip("%") if isinstance(cell, str) else cell)
        except (ValueError, TypeError, OverflowError):
            continue
        if 0 <= number < 1e15:
            figures[name.lstrip("%")] = number
    return figures


def disk_row(name: str, time: float, seconds: float, figures: Figures, report: ReadReport) -> Row:
    rates = {kind: figures[f"{kind}/s"] for kind in "rwd" if f"{kind}/s" in figures}
    throughput = sum(rates.values()) if rates else figures.get("tps", math.nan)
    if "await" in figures:
        in_flight = throughput * figures["await"] * _MS
    else:
        waits = [rate * figures.get(f"{kind}_await", math.nan) * _MS for kind, rate in rates.items()]
        in_flight = sum(waits) if waits else math.nan
    queue = figures.get("aqu-sz", figures.get("avgqu-sz", math.nan))
    levels = {
        "throughput": throughput,
        "response": in_flight / throughput if throughput else in_flight,
        # With two decimals, a short queue is mostly rounding.
        "concurrency": queue if queue >= 0.5 or math.isnan(in_flight) else in_flight,
        "utilization": figures.get("util", figures.get("util-percent", math.nan)) / 100,
    }
    row = Row(name, time, seconds, totals_from_levels(levels, seconds, {}), disk=True)
    check_disk(row, report)
    return row


def cpu_row(time: float, seconds: float, figures: Figures, cpus: float | None, report: ReadReport) -> Row:
    """Waiting for a disk is idle time, and stolen time is not ours."""
    busy = sum(figures.get(name, 0.0) for name in _WORKING) / 100
    check_steal(figures.get("steal", 0.0) / 100, report)
    if busy > 1.02:
        report.invalid("busy time above 100%")
    levels = {"utilization": min(busy, 1.0) if busy <= 1.02 else math.nan, "servers": cpus or math.nan}
    return Row(CPU, time, seconds, totals_from_levels(levels, seconds, {}), share=not cpus)


def place(texts: Sequence[str], context: Context, *, utc: bool = False) -> Floats:
    """The instants of dates in the locale's order, which the shorter span decides where it can."""
    readings = {}
    for order in (context.read_options.date_order,) if context.read_options.date_order else ("mdy", "dmy"):
        report = ReadReport()
        options = replace(context.read_options, date_order=order)
        times = np.array(Calendar(context.source, options, report, utc=utc).place(texts))
        known = times[np.isfinite(times)]
        readings[order] = (-len(known), float(np.ptp(known)) if len(known) else 0.0), times, report
    fit, times, report = min(readings.values(), key=lambda reading: reading[0])
    if any(
        other == fit and not np.array_equal(t, times, equal_nan=True) for other, t, _ in readings.values()
    ):
        report.assume(
            f"The date in {texts[0]!r} is read with the month first; --date-order dmy changes that."
        )
    context.report.add(report if not utc else ReadReport(assumptions=report.assumptions))
    return times


def json_hosts(text: str, context: Context) -> Iterator[tuple[dict[str, Any], list[dict[str, Any]]]]:
    """Each run's host and its reports. Reports are decoded one by one, since sysstat often leaves the
    document broken: unclosed after Ctrl-C, with a stray comma after -y, or with decimal commas.
    """
    text = re.sub(r'(": -?\d+),(\d)', r"\1.\2", text)
    decoder, between = json.JSONDecoder(), re.compile(r"[\s,]*")
    end = 0
    for opening in re.finditer(r'"statistics"\s*:\s*\[(\s*,)?', text):
        pairs = re.findall(
            r'"(nodename|number-of-cpus|date)"\s*:\s*"?([^",\n]*)', text[end : opening.start()]
        )
        host, end = {**dict(pairs), "skips_first": bool(opening[1])}, opening.end()
        reports: list[dict[str, Any]] = []
        while (gap := between.match(text, end)) and text.startswith("{", gap.end()):
            try:
                report, end = decoder.raw_decode(text, gap.end())
            except (ValueError, RecursionError):
                context.report.skip("broken JSON", context.source, text.count("\n", 0, gap.end()) + 1)
                context.report.warn(f"{context.source} breaks off after {len(reports)} reports.")
                break
            reports.append(report)
        yield host, reports


def objects(value: Any) -> list[dict[str, Any]]:
    """The JSON objects in what should be a list of them."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []
