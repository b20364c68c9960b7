"""Reading a file, or a piece of one, in batches."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any

from collectors import streams
from collectors.errors import InputError
from collectors.logs import log_records
from collectors.logs.block import HARMLESS, NO_DURATION
from collectors.logs.detection import Detected, detect
from collectors.logs.format import Document, MissingDurationError, Parser
from collectors.logs.parser_chain import Parsed, ParserChain
from collectors.logs.threads import map_ahead, usable_cores
from collectors.options import ReadOptions
from collectors.report import ReadReport
from collectors.streams import Stream
from collectors.tables import Requests

_BATCH_ROWS = 120_000  # what follows costs least per row at about this size
_USUAL_COMPRESSION = 10
_SEARCHED_BYTES = 256 << 20


@dataclass
class Piece:
    """A file, or the lines that begin in a range of its bytes."""

    path: str
    format: str
    size: int | None  # bytes as stored
    options: ReadOptions
    start: int = 0
    stop: int | None = None
    # What planning found, and a pipe that it opened. Another process detects the format again.
    _found: list[tuple[Detected, Stream | None]] = field(default_factory=list, repr=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_found": []}


def plan(path: str, options: ReadOptions, piece_bytes: int | None = None) -> list[Piece]:
    """Detect the format, and split the file if `piece_bytes` is given and its lines can be read apart."""
    stream = streams.open_stream(path, options.encoding)
    size = streams.size_of(path)
    try:
        detected = _detect(stream, options, size)
    except InputError:
        stream.close()
        raise
    if not streams.is_rereadable(path):
        return [Piece(path, detected.name, None, options, _found=[(detected, stream)])]
    with stream:
        divisible = stream.plain and isinstance(detected.reader, Parser)
    if piece_bytes and os.path.exists(path):
        path = os.path.abspath(path)
    piece = Piece(path, detected.name, size, options)
    if not (piece_bytes and size and divisible and ParserChain(detected, ReadReport()).independent):
        return [replace(piece, _found=[(detected, None)])]
    ranges = ((start, min(start + piece_bytes, size)) for start in range(0, size, piece_bytes))
    return [replace(piece, size=stop - start, start=start, stop=stop) for start, stop in ranges]


def _detect(stream: Stream, options: ReadOptions, size: int | None) -> Detected:
    if stream.warnings and not stream.head:
        raise InputError(f"{stream.warnings[0].partition(';')[0]}, and none of it can be read.")
    unpacked = size and size * (_USUAL_COMPRESSION if stream.compressed else 1)
    whole = len(stream.head) < streams.HEAD_BYTES - 4 and not stream.warnings
    try:
        return detect(
            stream.name, options, stream.head, whole=whole, container=stream.container, size=unpacked
        )
    except InputError as error:
        if not whole and not stream.container and streams.is_rereadable(stream.path):
            with suppress(InputError):
                later = _later_lines(stream, size, error)
                return detect(stream.name, options, later, size=unpacked, advise=False)
        raise


def _later_lines(stream: Stream, size: int | None, error: InputError) -> bytes:
    """A file may begin with a banner, a huge line, or the days before a duration was logged."""
    if stream.plain and size:
        return b"".join(stream.raw_blocks(start=max(size - streams.HEAD_BYTES // 4, 1)))
    blocks = _SEARCHED_BYTES // streams.BLOCK_BYTES if isinstance(error, MissingDurationError) else 2
    last = b""
    for block in islice(iter(lambda: stream.read(streams.BLOCK_BYTES), b""), blocks):
        last = (last + block)[-streams.HEAD_BYTES // 4 :]
    return last.partition(b"\n")[2].rpartition(b"\n")[0] + b"\n"


def read(
    piece: Piece, report: ReadReport, progress: Callable[[int], None] | None = None
) -> Iterator[Requests]:
    """Batches in bounded memory. `progress` gets each further number of stored bytes that is done."""
    detected, stream = piece._found.pop() if piece._found else (None, None)
    if detected is None:
        with streams.open_stream(piece.path, piece.options.encoding) as probe:
            detected = _detect(probe, piece.options, streams.size_of(piece.path))
    with stream or streams.open_stream(piece.path, piece.options.encoding) as stream:
        if not stream.container and not streams.is_utf8(stream.head):
            report.assume(
                "Text that is not UTF-8 is read as Windows-1252; --encoding names another code page."
            )
        if isinstance(detected.reader, Document):
            report.add(detected.report)
            batches = detected.reader.read(stream, report)
        elif detected.in_document:
            batches = _parse(ParserChain(detected, report), log_records.document_blocks(stream, report))
        else:
            batches = _parse(
                ParserChain(detected, report), stream.raw_blocks(start=piece.start, stop=piece.stop)
            )
        told = 0
        for batch in chain(batches, [Requests.empty()]):
            if progress:
                done = min(stream.consumed, piece.size or stream.consumed)
                progress(max(done - told, 0))
                told = max(done, told)
            if len(batch):
                yield batch
        for warning in stream.warnings:
            report.warn(warning)


def _parse(parsers: ParserChain, blocks: Iterator[bytes]) -> Iterator[Requests]:
    first = list(islice(blocks, 2))
    threads = usable_cores() if parsers.independent else 1
    parsed: Iterator[Parsed]
    if len(first) < 2:
        parsed = map(parsers.parse, first)
    elif parsers.independent:
        parsed = map_ahead(parsers.parse, chain(first, blocks), threads)
    else:
        parsed = map(parsers.parse, map_ahead(streams.tidy, chain(first, blocks), threads))
    del first
    batches: list[Requests] = []
    for block in parsed:
        batches.append(parsers.settle(block))
        if sum(map(len, batches)) >= _BATCH_ROWS or len(batches) >= 12:
            yield Requests.concat(batches)
            batches = []
    yield Requests.concat([*batches, parsers.finish()])


def verify(report: ReadReport, source: str) -> None:
    """Refuse a source of which nothing was usable, or most lines were bad."""
    source = "standard input" if source == streams.STDIN else source
    if not report.format and report.warnings:
        raise InputError(report.warnings[0])  # why a log that is followed has no format yet
    bad = {reason: lines for reason, lines in report.skipped.items() if reason not in HARMLESS}
    lacking = bad[NO_DURATION].count if NO_DURATION in bad else 0
    broken = sum(lines.count for lines in bad.values()) - lacking
    if report.lines_used and broken <= report.lines_used + lacking:
        if lacking > 10 and abs(lacking - report.lines_used) <= 0.01 * lacking:
            report.assume("Each request seems to be logged twice. The line without a duration is left out.")
        elif lacking > 0.1 * report.lines_used:
            report.warn(
                f"{source}: {lacking:,} lines have no duration and are left out. Unless the other lines "
                "log the same requests, the real throughput is higher."
            )
        return
    worst = sorted((bad or report.skipped).items(), key=lambda item: -item[1].count)[:3]
    reasons = "; ".join(
        f"{reason}: {lines.count:,}, first at line {lines.first_line}" for reason, lines in worst
    )
    found = f"only {report.lines_used:,} of {report.lines_read:,} lines" if report.lines_used else "no line"
    raise InputError(
        f"{source}: {found} could be read as {report.format or 'a log'}{f' ({reasons})' if reasons else ''}. "
        "Name the format with --format or --log-format, or filter out the other lines first."
    )
