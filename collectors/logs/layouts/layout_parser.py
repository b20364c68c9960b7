"""From a layout's fields to requests."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from collectors.errors import InputError
from collectors.logs import labelling
from collectors.logs.block import Block, Indexes
from collectors.logs.format import Format, Parser, Sample
from collectors.logs.layouts import matching
from collectors.logs.layouts.template import Fields, Layout
from collectors.report import ReadReport
from collectors.tables import Clock, Floats, Labels, Requests
from collectors.timestamps import Calendar

# The scanner takes a moment to load, and seconds to compile the first time. It is for sources past this size.
SCAN_FROM_BYTES = 12 << 20
_LEAST_SCANNED_BYTES = 2048
_SPELLED = ("when", "stamp")
_FRACTION = re.compile(r"\d[.,](\d+)")


class LayoutParser(Parser):
    """Each line is read by the first layout that it matches."""

    def __init__(self, layouts: Sequence[Layout], sample: Sample) -> None:
        matches = {layout: list(filter(None, map(layout.regex.match, sample.lines))) for layout in layouts}
        self.layouts = sorted(layouts, key=lambda layout: not matches[layout])
        self.clock = _clock(self.layouts[0], matches[self.layouts[0]])
        self._clocks = {
            layout: _clock(layout, found) if found else self.clock for layout, found in matches.items()
        }
        self._source, self._options = sample.source, sample.options
        self._bytes = sample.size or 0
        spelled = any(step.spec in _SPELLED for layout in layouts for step in layout.steps)
        self.independent = not spelled and not sample.options.timezone
        self._notes = ReadReport()
        self._calendar = self._new_calendar(self._notes)

    def parse(self, block: Block) -> Requests:
        self._bytes += len(block.data)
        batches, places = [], []
        rest, left = block, None
        for layout in self.layouts:
            fields = self._match(layout, rest)
            unmatched = _others(fields.lines, rest.count)
            if left is not None:
                fields.lines, unmatched = left[fields.lines], left[unmatched]
            if len(fields.lines):
                batches.append(self._requests(layout, fields, block))
                places.append(fields.lines)
            left = unmatched
            if not len(left) or layout is self.layouts[-1]:
                block.reject(left)
                break
            rest = block.pick(left) if len(left) < rest.count else rest
        if len(batches) < 2:
            return block.keep_valid(batches[0], places[0]) if batches else Requests.empty()
        lines = np.concatenate(places)
        order = np.argsort(lines, kind="stable")
        return block.keep_valid(Requests.concat(batches)[order], lines[order])

    def reads_past(self, prefixed: list[str], bare: list[str]) -> bool:
        def fields(line: str) -> object:
            return next((found.groups() for each in self.layouts if (found := each.regex.match(line))), None)

        dated = all(layout.step("start") or layout.step("end") for layout in self.layouts)
        return dated and list(map(fields, prefixed[:50])) == list(map(fields, bare[:50]))

    def screen(self, fields: Fields, block: Block) -> None:
        """For a format whose lines bear on each other."""

    def _match(self, layout: Layout, block: Block) -> Fields:
        small = self._bytes < SCAN_FROM_BYTES or len(block.data) < _LEAST_SCANNED_BYTES
        if small or any(step.spec == "stamp" for step in layout.steps):
            return matching.match(layout, block)
        from collectors.logs.layouts import line_scanning

        return line_scanning.scan(layout, block)

    def _requests(self, layout: Layout, fields: Fields, block: Block) -> Requests:
        self._place_times(layout, fields, block)
        numbers, labels = fields.numbers, fields.labels
        for name, tidy in (
            ("status", _present),
            ("backend", _last_item),
            ("route", _present),
            ("host", labelling.host_of),
        ):
            if name in labels:
                labels[name] = labelling.renamed(labelling.capped(labels[name]), tidy)
        status = labels.get("status") or Labels.constant(None, len(fields.lines))
        fields.outcome = labelling.outcomes(status, labels.get("method"))
        if layout.refine:
            layout.refine(fields, block.report)
        self.screen(fields, block)
        duration = numbers["duration"] if "duration" in numbers else numbers["end"] - numbers["start"]
        return Requests(
            start=numbers["start"] if "start" in numbers else numbers["end"] - duration,
            duration=duration,
            clock=self._clocks[layout],
            wait=_not_negative(numbers.get("wait")),
            service=_not_negative(numbers.get("service")),
            upstream=_not_negative(numbers.get("upstream")),
            outcome=fields.outcome,
            route=labels.get("route"),
            backend=labels.get("backend"),
            status=labels.get("status"),
            virtual_host=labels.get("host"),
        )

    def _place_times(self, layout: Layout, fields: Fields, block: Block) -> None:
        """Settle the times that the line alone does not fix."""
        notes = block.report if self.independent else self._notes
        calendar = self._new_calendar(notes) if self.independent else self._calendar
        for name, zoneless in fields.zoneless.items():
            if name in ("start", "end") and zoneless.any():
                fields.numbers[name][zoneless] = calendar.from_wall(fields.numbers[name][zoneless])
        for step in layout.steps:
            if step.spec in _SPELLED and step.name:
                fields.numbers[step.name] = np.array(calendar.place(fields.labels[step.name].to_list()))
        if not self.independent:
            block.report.add(notes)
        if "start" not in fields.numbers and "end" not in fields.numbers:
            written = np.full(block.count, np.nan) if block.written is None else block.written
            fields.numbers["end"] = written[fields.lines]

    def _new_calendar(self, report: ReadReport) -> Calendar:
        return Calendar(self._source, self._options, report)


def layout_format(
    name: str,
    title: str,
    advice: str,
    layouts: Sequence[Layout],
    duration: str,
    parser: Callable[[Sequence[Layout], Sample], Parser] = LayoutParser,
) -> Format:
    """The format of a product whose layouts are fixed. `duration` tells the user what is read as one."""

    def recognise(sample: Sample) -> float:
        return sample.share(lambda line: any(layout.regex.match(line) for layout in layouts))

    def open_sample(sample: Sample) -> Parser:
        if sample.options.columns:
            raise InputError(
                f"{sample.source} is read as {title}, whose fields are fixed. Leave out --column."
            )
        sample.report.show_duration(duration)
        return parser(layouts, sample)

    return Format(name, title, advice, recognise, open_sample, rank=90)


def _clock(layout: Layout, matches: list[re.Match[str]]) -> Clock:
    def resolution(name: str) -> float | None:
        if not (step := layout.step(name)):
            return None
        fractions = (_FRACTION.search(found[name]) for found in matches[:50])
        digits = max((len(fraction[1]) for fraction in fractions if fraction), default=0)
        return float(f"{max(step.scale / 10**digits, 1e-9):.0e}") if matches else min(step.scale, 1e-3)

    start, end, duration = resolution("start"), resolution("end"), resolution("duration")
    if start and end:
        return Clock(max(start, end), duration or max(start, end), "both")
    return Clock(
        start or end or 1e-3, duration or resolution("upstream") or 1e-3, "start" if start else "end"
    )


def _others(lines: Indexes, count: int) -> Indexes:
    if len(lines) == count:
        return lines[:0]
    left = np.ones(count, np.bool_)
    left[lines] = False
    return np.flatnonzero(left)


def _not_negative(values: Floats | None) -> Floats | None:
    return None if values is None else np.where(values >= 0, values, np.nan)


def _present(text: str) -> str | None:
    return None if text == "-" else text[: labelling.MAX_LABEL_LENGTH]


def _last_item(text: str) -> str | None:
    """Of the backends that a request was tried on, the one that answered."""
    return _present(text.strip('"').rpartition(", ")[2].rpartition(" : ")[2])
