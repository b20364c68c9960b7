"""Reading a whole source as the commands do."""

from pathlib import Path

from collectors import logs
from collectors.options import Column, ReadOptions
from collectors.report import ReadReport
from collectors.tables import Requests

FIXTURES = Path(__file__).parent / "fixtures"
NOON = 1710936001  # 2024-03-20T12:00:01Z


def read(path, *columns, piece_bytes=None, **options):
    options = ReadOptions(columns=tuple(map(Column.parse, columns)), **options)
    report, batches = ReadReport(), []
    for piece in logs.plan(str(path), options, piece_bytes):
        batches += logs.read(piece, part := ReadReport())
        report.add(part)
    assert report.lines_read == report.lines_used + report.skipped_lines
    logs.verify(report, str(path))
    return Requests.concat(batches), report


def skipped(report):
    return {reason: lines.count for reason, lines in report.skipped.items()}


def said(report):
    return " ".join(report.assumptions + report.warnings)
