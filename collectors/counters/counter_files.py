"""Telling saved counters from logs, and reading them."""

from collections.abc import Iterator, Sequence
from itertools import chain

from collectors import streams
from collectors.counters import devices, load_levels, saved_pages
from collectors.counters.counter_settings import CounterOptions
from collectors.counters.interval_rows import Table
from collectors.counters.source_registry import Context, FileFormat, PageFormat, known
from collectors.counters.station_checks import merge_repeats, note_long_connections
from collectors.counters.urls import public_name
from collectors.errors import InputError
from collectors.options import ReadOptions
from collectors.report import ReadReport
from collectors.tables import CounterSamples

_HEAD_BYTES = 32 << 10


def detect(path: str, options: ReadOptions) -> str | None:
    found = _format(path, options)
    return found.name if found else None


def read(
    paths: Sequence[str], options: ReadOptions, counter_options: CounterOptions, report: ReadReport
) -> list[CounterSamples]:
    found = _format(paths[0], options)
    if found is None:
        raise InputError(f"{_name(paths[0])} is in no known format of counters. See: opanalysis formats.")
    report.format = found.name
    table = Table()
    lines_before, skipped_before = report.lines_read, report.skipped_lines
    contexts = [Context(_name(path), counter_options, report, options) for path in paths]
    if isinstance(found, PageFormat):
        files = [(path, _lines(path, context)) for path, context in zip(paths, contexts, strict=True)]
        table.add(saved_pages.read(found, files, contexts[0]))
    else:
        each = (found.read(_lines(path, one), one) for path, one in zip(paths, contexts, strict=True))
        table.add(load_levels.in_sequence(chain.from_iterable(each), by_users=len(paths) > 1))
    report.lines_used += report.lines_read - lines_before - (report.skipped_lines - skipped_before)
    mapper = contexts[0].mapper
    superseded = contexts[0].superseded - (mapper.stations if mapper else set())
    if not (stations := [samples for samples in table.samples() if samples.station not in superseded]):
        reasons = ", ".join([*report.invalid_intervals, *report.skipped])
        raise contexts[0].error(
            f"it holds no usable {found.name} interval"
            + (f" ({reasons})." if reasons else ".")
            + (mapper.left_out_hint() if mapper else "")
        )
    if found.name in ("metrics", "recording"):
        stations = [merge_repeats(samples, report) for samples in stations]
    note_long_connections(stations, mapper.class_labels if mapper else {}, report)
    if counter_options.devices:
        return devices.chosen(stations, counter_options.devices, contexts[0].source)
    return (
        stations
        if isinstance(found, FileFormat) and not found.ranked
        else devices.active_stations(stations, report)
    )


def _format(path: str, options: ReadOptions) -> FileFormat | PageFormat | None:
    formats = [source for source in known() if isinstance(source, FileFormat | PageFormat)]
    if options.format:
        return next((source for source in formats if source.name == options.format), None) or (
            _by_content(formats, "", options) if options.format in ("csv", "tsv", "json", "jsonl") else None
        )
    if options.log_format:
        return None
    head = ""
    if streams.is_rereadable(path):
        with streams.open_stream(path, options.encoding) as stream:
            head = "" if stream.container else streams.decode(stream.head[:_HEAD_BYTES]).replace("\r", "")
    return _by_content(formats, head, options)


def _by_content(
    formats: list[FileFormat | PageFormat], head: str, options: ReadOptions
) -> FileFormat | PageFormat | None:
    page, *later = saved_pages.first_pages(head)
    for source in sorted(formats, key=lambda source: isinstance(source, FileFormat) and source.last_resort):
        if source.recognises(page) if isinstance(source, PageFormat) else source.recognises(head, options):
            return source
    pages = (source for source in formats if isinstance(source, PageFormat))
    return next((source for source in pages if any(map(source.recognises, later))), None)


def _lines(path: str, context: Context) -> Iterator[str]:
    with streams.open_stream(path, context.read_options.encoding) as stream:
        if stream.container:
            raise context.error("counters are read only from text. Save the table as CSV.")
        for block in stream.blocks():
            lines = block.decode().split("\n")[:-1]
            context.report.lines_read += len(lines)
            yield from lines
        for warning in stream.warnings:
            context.report.warn(warning)


def _name(path: str) -> str:
    return "standard input" if path == streams.STDIN else public_name(path)
