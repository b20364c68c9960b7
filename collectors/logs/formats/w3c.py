"""The W3C extended format, as IIS and CloudFront write it. Both log `time-taken`, in different units."""

import numpy as np

from collectors.delimited import Layout
from collectors.errors import InputError
from collectors.logs.block import NO_DURATION, Block
from collectors.logs.format import Format, MissingDurationError, Parser, Sample, register
from collectors.logs.keyed import JsonLines, Schema, Table, register_schema
from collectors.report import ReadReport
from collectors.tables import Outcome, Requests

_FIELDS = "#Fields:"
_IIS_ADVICE = "In IIS Manager, Logging, Select Fields: tick date, time, time-taken, cs-uri-stem and sc-status"


def _schema(unit: str, signature: str = "", note: str = "") -> Schema:
    roles = {
        "end": "timestamp(ms) date+time timestamp date-local+time-local time",
        "duration": f"time-taken:{unit}",
        "route": "cs-uri-stem cs-uri",
        "status": "sc-status",
        "method": "cs-method",
    }
    left = {  # CloudFront's status for a viewer who left, and Windows' errors for a client that did
        "sc-status=^0+$": Outcome.ABANDONED,
        "sc-win32-status=^(64|995|1236)$": Outcome.ABANDONED,
    }
    return Schema(signature, roles, outcomes=left, utc=True, duration_step=0.001, note=note)


class W3c(Parser):
    independent = False  # a #Fields line may change the columns at any point

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self._parsers: dict[str, Parser | None] = {}
        self._fields = ""
        directives = [at for at, line in enumerate(sample.lines) if line.startswith(_FIELDS)]
        if not directives:
            raise InputError(f"{sample.source} has no {_FIELDS} line. Include the first lines of the log.")
        for at in directives:
            self._switch(sample.lines[at:], sample.report)
        if not any(self._parsers.values()):
            raise MissingDurationError(f"{sample.source} has no time-taken field. {_IIS_ADVICE}.")
        self._fields = sample.lines[directives[0]]

    def _switch(self, lines: list[str], report: ReadReport) -> None:
        from collectors.logs.keyed.build import Plan
        from collectors.logs.keyed.keyed_parser import KeyedParser

        self._fields, sample = lines[0], self._sample
        if self._parsers.get(self._fields):
            return
        names = tuple(dict.fromkeys(self._fields.split()[1:]))
        data = [line for line in lines[1:100] if not line.startswith("#")]
        edge = any(name.startswith("x-edge-") for name in names)
        separator = "\t" if ("\t" in data[0] if data else edge) else " "
        rows = tuple(tuple(row) for line in data if len(row := line.split(separator)) == len(names))
        quoted = any(f'{separator}"' in line and len(line.split(separator)) > len(names) for line in data)
        table = Table([]).use(Layout(separator, names, has_header=True, rows=rows, quoted=quoted))
        self._parsers[self._fields] = None
        if table.layout.find("time-taken") is not None or sample.options.column("duration"):
            # The standard's own unit is seconds, with decimals. IIS writes whole milliseconds.
            decimals = any(
                "." in (text or "") for name in names if "taken" in name for text in table.values[name]
            )
            if edge or decimals:
                schema = _schema(
                    "s", note="time-taken is in seconds, as CloudFront and the W3C standard have it."
                )
            else:
                schema = _schema("ms", note="time-taken is in milliseconds, as IIS writes it.")
            plan = Plan(schema, sample.source, table.values, sample.options, report)
            self._parsers[self._fields] = KeyedParser(table, plan)

    def parse(self, block: Block) -> Requests:
        if not block.data.startswith(b"#") and b"\n#" not in block.data:
            return self._rows(block)
        lines, batches, first = block.lines, [], 0
        for at in [*(at for at, line in enumerate(lines) if line.startswith("#")), len(lines)]:
            if at > first:
                part = block.pick(np.arange(first, at))
                batches.append(self._rows(part))
                for reason, skipped in part.skips:
                    block.skip(reason, skipped + first)
            if at < len(lines) and lines[at].startswith(_FIELDS):
                try:
                    self._switch(lines[at : at + 100], block.report)
                except InputError as error:
                    block.report.warn(str(error))
            first = at + 1
        return Requests.concat(batches)

    def _rows(self, block: Block) -> Requests:
        if parser := self._parsers[self._fields]:
            return parser.parse(block)
        block.skip(NO_DURATION, np.arange(block.count))
        return Requests.empty()


def _recognise(sample: Sample) -> float:
    return float(any(line.startswith(_FIELDS) and "time" in line for line in sample.lines[:20]))


register(Format("iis", "IIS and other W3C extended logs", _IIS_ADVICE, _recognise, W3c, rank=90))
register(
    Format(
        "cloudfront",
        "Amazon CloudFront",
        "Standard logging; the timestamp(ms) field, where offered, gives a finer clock",
        lambda sample: _recognise(sample) * any("x-edge-" in line for line in sample.lines[:20]),
        W3c,
        rank=91,
    )
)
register_schema(
    "cloudfront-json",
    "Amazon CloudFront, as JSON or a table",
    "Standard logging, with the timestamp(ms) field",
    _schema("s", signature="time-taken x-edge-location|x-edge-result-type"),
    JsonLines,
    Table,
    rank=80,
)
