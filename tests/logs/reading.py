"""Reading a log as the pipeline does, and lines to read."""

from datetime import UTC, datetime
from pathlib import Path

from collectors import logs
from collectors.options import Column, ReadOptions
from collectors.report import ReadReport
from collectors.tables import Requests

FIXTURES = Path(__file__).parent / "fixtures"
NOON = 1710072000  # 2024-03-10T12:00:00Z
STOCK = '198.51.100.7 - - [10/Mar/2024:12:00:01 +0000] "GET /a HTTP/1.1" 200 5 "-" "ua"'


def read(path, *columns, piece_bytes=None, **options):
    report, batches = ReadReport(), []
    for piece in logs.plan(
        str(path), ReadOptions(columns=tuple(map(Column.parse, columns)), **options), piece_bytes
    ):
        part = ReadReport()
        batches += logs.read(piece, part)
        report.add(part, lines_before=report.lines_read)
    assert report.lines_read == report.lines_used + report.skipped_lines
    logs.verify(report, str(path))
    return Requests.concat(batches), report


def skipped(report):
    return {reason: (lines.count, lines.first_line) for reason, lines in report.skipped.items()}


def combined(at, extras, path="/a"):
    stamp = datetime.fromtimestamp(at, UTC).strftime("%d/%b/%Y:%H:%M:%S +0000")
    return f'198.51.100.7 - - [{stamp}] "GET {path} HTTP/1.1" 200 5 "-" "ua" {extras}'.rstrip()


def timed(count, first=0):
    """Line n ends n tenths of a second past noon, and takes 1 + n % 90 ms."""
    return [
        combined(
            NOON + n / 10, f"rt=0.{1 + n % 90:03} urt=0.{n % 90:03} msec={NOON + n / 10:.3f}", f"/users/{n}"
        )
        for n in range(first, first + count)
    ]


def text(lines):
    return "".join(f"{line}\n" for line in lines).encode()
