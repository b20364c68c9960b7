"""sar's data as sadf -d (semicolons) or sadf -j (JSON) writes it."""

from collections.abc import Iterable, Iterator
from typing import Any

from collectors.counters import sysstat
from collectors.counters.interval_rows import Row
from collectors.counters.source_registry import Context, FileFormat, register
from collectors.options import ReadOptions
from collectors.timestamps import Calendar

_OPENING = {"hostname", "interval", "timestamp"}


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip(' "') for cell in line.split(separator)]


def _header(line: str) -> tuple[list[str], str] | None:
    """The names in lower case and their separator, which a spreadsheet may have changed."""
    if "interval" in (line := line.lower()):
        for separator in ";\t,":
            names = [name.lstrip("# ") for name in _cells(line, separator)]
            if {*names} >= _OPENING and ("#" in line or {"%idle", "%util"} & {*names}):
                return names, separator
    return None


class _Reader:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._calendar = Calendar(context.source, context.read_options, context.report)
        self._instants: dict[str, float] = {}
        self._first_host: str | None = None

    def row(
        self, host: str, stamp: str, cells: dict[str, Any], device: Any, cpus: float | None
    ) -> Iterator[Row]:
        if stamp not in self._instants:
            self._instants[stamp] = float(stamp) if stamp.isdecimal() else self._calendar.place([stamp])[0]
        time, figures, report = self._instants[stamp], sysstat.figures_of(cells), self._context.report
        if not 0 < time < 1e11 or not (seconds := figures.get("interval")):
            report.invalid("unreadable time")
            return
        if "tps" in cells and "tps" not in figures:
            report.invalid("empty or unreadable cell")
        if device is None:
            row = sysstat.cpu_row(time, seconds, figures, cpus, report)
        else:
            row = sysstat.disk_row(str(device), time, seconds, figures, report)
        self._first_host = self._first_host or host
        if host != self._first_host:
            row.station = f"{host}/{row.station}"
        yield row

    def delimited(self, lines: list[str]) -> Iterator[Row]:
        names: list[str] = []
        separator = ";"
        for number, line in enumerate(lines, 1):
            cells = _cells(line, separator)
            if header := _header(line):
                names, separator = header
                names = names if "%idle" in names or {"dev", "tps"} <= {*names} else []
            elif not names or not any(cells) or cells[1:2] == ["-1"]:  # -1 marks a restart or a comment
                continue
            elif len(cells) != len(names):
                self._context.report.skip(sysstat.BAD_ROW, self._context.source, number)
            elif (row := dict(zip(names, cells, strict=True))).get("cpu", "-1") in ("-1", "all"):
                yield from self.row(row["hostname"], row["timestamp"], row, row.get("dev"), None)

    def json(self, text: str) -> Iterator[Row]:
        for host, reports in sysstat.json_hosts(text, self._context):
            name, cpus = str(host.get("nodename")), sysstat.figures_of(host).get("number-of-cpus")
            for one in reports:
                for when in sysstat.objects([one.get("timestamp")]):
                    zone = when.get("tz", "UTC" if when.get("utc") else "")
                    stamp = f"{when.get('date')} {when.get('time')} {zone}".strip()
                    for disk in sysstat.objects(one.get("disk")):
                        yield from self.row(name, stamp, disk | when, disk.get("disk-device", "disk"), cpus)
                    for cpu in sysstat.objects(one.get("cpu-load", one.get("cpu-load-all"))):
                        if cpu.get("cpu") == "all":
                            yield from self.row(name, stamp, cpu | when, None, cpus)


def _recognises(head: str, options: ReadOptions) -> bool:
    opening = head[:2000]
    return any(map(_header, opening.split("\n"))) or (
        '"sysstat"' in opening[:50] and '"file-date"' in opening
    )


def _read(lines: Iterable[str], context: Context) -> Iterator[Row]:
    whole = list(lines)
    if "".join(whole[:5]).lstrip().startswith("{"):
        return _Reader(context).json("\n".join(whole))
    return _Reader(context).delimited(whole)


register(FileFormat("sadf", "sadf -d or sadf -j, with -- -u -d -p", _recognises, _read))
