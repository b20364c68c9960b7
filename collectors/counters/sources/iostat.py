"""The output of iostat, as text or JSON."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from collectors.counters import spacing, sysstat
from collectors.counters.interval_rows import UNDATED_START, Row
from collectors.counters.source_registry import Context, FileFormat, register
from collectors.options import ReadOptions
from collectors.tables import Floats

_HEADER = re.compile(
    r"^(avg-cpu:.*%idle|Device:?\s.*(r/s|tps|%util)\b|\s*(r/s|tps)\s.*\sDevice\s*$)", re.MULTILINE
)
_STAMP = re.compile(rf"(?:Time: +)?((?:\S+ +){{0,4}}?\S*?{sysstat.CLOCK}\S*(?: +[A-Z]{{2,5}})?)")
_ASSUMED_SECONDS = 1.0


@dataclass
class _Report:
    stamp: str | None = None
    cpu: dict[str, float] = field(default_factory=dict)
    disks: dict[str, dict[str, float]] = field(default_factory=dict)
    headers: set[str] = field(default_factory=set)


@dataclass
class _Run:
    """What one iostat command printed."""

    date: str | None = None
    cpus: float | None = None
    opens_with_lifetime: bool = False
    reports: list[_Report] = field(default_factory=list)

    def report_for(self, header: str) -> _Report:
        if not self.reports or header in self.reports[-1].headers:
            self.reports.append(_Report())
        self.reports[-1].headers.add(header)
        return self.reports[-1]


def _recognises(head: str, options: ReadOptions) -> bool:
    if head.lstrip().startswith(("{", '"statistics"')):
        return '"statistics"' in head[:2000] and ('"disk_device"' in head or '"avg-cpu"' in head)
    return bool(_HEADER.search(sysstat.plain(head[:2000])))


def _read(lines: Iterable[str], context: Context) -> Iterator[Row]:
    lines = iter(lines)
    opening = []
    for line in lines:
        opening.append(line)
        if line.strip():
            break
    whole = chain(opening, lines)
    if "".join(opening).lstrip().startswith(("{", '"')):
        runs = list(_json_runs("\n".join(whole), context))
    else:
        runs = _text_runs(whole, context)
    for run in runs:
        run.reports = [report for report in run.reports if report.cpu or report.disks or report.headers]
    yield from _rows([run for run in runs if run.reports], context)


def _json_runs(text: str, context: Context) -> Iterator[_Run]:
    for host, reports in sysstat.json_hosts(text, context):
        cpus = sysstat.figures_of(host).get("number-of-cpus")
        run = _Run(host.get("date"), cpus, opens_with_lifetime=not host["skips_first"])
        for one in reports:
            disks = {
                str(d.get("disk_device")): sysstat.figures_of(d) for d in sysstat.objects(one.get("disk"))
            }
            cpu = next(map(sysstat.figures_of, sysstat.objects([one.get("avg-cpu")])), {})
            run.reports.append(_Report(str(one.get("timestamp", "")) or None, cpu, disks))
        yield run


def _text_runs(lines: Iterable[str], context: Context) -> list[_Run]:
    runs = [_Run()]
    names: list[str] = []
    held: list[str] = []
    report = _Report()
    for number, line in enumerate(map(sysstat.plain, lines), 1):
        if not (cells := line.split()):
            continue
        if banner := sysstat.BANNER.match(line):
            runs.append(_Run(banner["date"], float(banner["cpus"] or 0), opens_with_lifetime=True))
        elif cells[0] == "avg-cpu:" or cells[0].rstrip(":") == "Device" or cells[-1] == "Device":
            names, held = [cell.rstrip(":") for cell in cells if cell != "avg-cpu:"], []
            report = runs[-1].report_for(" ".join(names))
        elif len(line) < 60 and (stamp := _STAMP.fullmatch(line.strip())):
            runs[-1].reports.append(_Report(stamp[1]))
        elif len(cells) == 1 and names[:1] == ["Device"] and not held:
            held = cells  # a long name has a line to itself
        else:
            if not _take(report, names, held + cells):
                context.report.skip(sysstat.BAD_ROW, context.source, number)
            held = []
    return runs


def _take(report: _Report, names: list[str], cells: list[str]) -> bool:
    if len(cells) != len(names):
        return False
    row = dict(zip(names, cells, strict=True))
    device = row.pop("Device", None)
    figures = sysstat.figures_of(row)
    if figures:
        (report.cpu if device is None else report.disks.setdefault(device, {})).update(figures)
    return bool(figures)


def _rows(runs: list[_Run], context: Context) -> Iterator[Row]:
    reports = [(run, report) for run in runs for report in run.reports]
    if not reports:
        return
    lifetime = _lifetime_reports(runs, context)
    times, lengths = _times(reports, context)
    idle = {
        name: dict.fromkeys(figures, 0.0) for _, report in reports for name, figures in report.disks.items()
    }
    for (run, report), time, seconds in zip(reports, times.tolist(), lengths.tolist(), strict=True):
        if id(report) in lifetime:
            continue
        if math.isnan(time):
            context.report.invalid("unreadable time")
            continue
        # iostat -z leaves out idle devices, but the last report may lack some because it was cut off.
        whole = report is not run.reports[-1] or len(report.disks) >= len(idle)
        for name, figures in ({**idle, **report.disks} if whole else report.disks).items():
            yield sysstat.disk_row(name, time, seconds, figures, context.report)
        if report.cpu:
            yield sysstat.cpu_row(time, seconds, report.cpu, run.cpus, context.report)


def _lifetime_reports(runs: list[_Run], context: Context) -> set[int]:
    """The reports to leave out as means since boot. Where there is no other, they are all that we have."""
    firsts = {id(run.reports[0]) for run in runs if run.opens_with_lifetime}
    if len(firsts) == sum(len(run.reports) for run in runs):
        context.report.warn(
            f"{context.source} has only iostat's first report, which without -y is the mean since boot and "
            "says little about now. Two reports or more are needed: run iostat -xt 10 60."
        )
        return set()
    if firsts:
        context.report.assume("iostat's first report is left out: without -y it is the mean since boot.")
    return firsts


def _times(reports: list[tuple[_Run, _Report]], context: Context) -> tuple[Floats, Floats]:
    if not any(report.stamp for _, report in reports):
        date = reports[0][0].date
        start = float(sysstat.place([f"{date} 00:00:00"], context, utc=True)[0]) if date else math.nan
        return spacing.evenly(
            len(reports), context, _ASSUMED_SECONDS, UNDATED_START if math.isnan(start) else start
        )
    stamps = [report.stamp or "" for _, report in reports]
    if (date := reports[0][0].date) and re.fullmatch(sysstat.CLOCK, stamps[0]):
        stamps[0] = f"{date} {stamps[0]}"
    times = sysstat.place(stamps, context)
    lengths = np.full(len(times), np.nan)
    lengths[np.isfinite(times)] = spacing.lengths(times[np.isfinite(times)], context, _ASSUMED_SECONDS)
    return times, lengths


register(FileFormat("iostat", "iostat -xt, as text or JSON", _recognises, _read))
