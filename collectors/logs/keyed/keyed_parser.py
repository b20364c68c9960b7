"""Reading a keyed source: line by line, or as batches of rows from a document."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from collectors.logs.block import BLANK, NOT_A_REQUEST, Block, Indexes, faults_of
from collectors.logs.format import Parser
from collectors.logs.keyed.build import Builder, Plan
from collectors.logs.keyed.labels import in_use
from collectors.logs.keyed.schema import WRITTEN_TIME, Mask, Rows
from collectors.logs.keyed.syntax import Columns, Syntax
from collectors.report import ReadReport
from collectors.tables import Requests


class KeyedParser(Parser):
    def __init__(self, syntax: Syntax, plan: Plan) -> None:
        self.independent = syntax.independent and plan.independent
        self._syntax, self._plan = syntax, plan
        self._names = {name: use for name, use in plan.names.items() if name != WRITTEN_TIME}
        self._builder = Builder(plan, ReadReport())

    def parse(self, block: Block) -> Requests:
        return self._requests(block, self._syntax.extract(block, self._names))

    def finish(self, block: Block) -> Requests | None:
        held = self._syntax.flush(block, self._names)
        return self._requests(Block(b"", block.report), held) if held else None

    def _requests(self, block: Block, columns: Columns) -> Requests:
        frame, lines = columns.frame, columns.lines
        if not frame.height:
            return Requests.empty()
        if WRITTEN_TIME in self._plan.names:
            written = np.full(len(lines), np.nan) if block.written is None else block.written[lines]
            frame = frame.with_columns(pl.Series(WRITTEN_TIME, written))
        builder = Builder(self._plan, ReadReport()) if self.independent else self._builder
        rows = builder.build(frame, columns.labels)
        block.report.add(builder.report)
        if self._syntax.sparse:
            rows.skip(NOT_A_REQUEST, _lacks_duration(frame, self._plan))
        requests, skips = usable_rows(rows)
        for reason, skipped in skips:
            block.skip(reason, lines[skipped])
        return requests


def usable_rows(rows: Rows) -> tuple[Requests, list[tuple[str, Mask]]]:
    """The usable requests, and the other rows by the first reason against each."""
    kept = np.ones(len(rows.requests), dtype=bool)
    skips = []
    for reason, skipped in [*rows.skipped, *faults_of(rows.requests).items()]:
        if (skipped := skipped & kept).any():
            skips.append((reason, skipped))
            kept &= ~skipped
    if not skips:
        return rows.requests, skips
    requests = rows.requests[kept]
    route, backend, status, host = (
        labels and in_use(labels)
        for labels in (requests.route, requests.backend, requests.status, requests.virtual_host)
    )
    return replace(requests, route=route, backend=backend, status=status, virtual_host=host), skips


def account(rows: Rows, source: str, report: ReadReport, numbers: Indexes | None = None) -> Requests:
    """Check a document's rows, and count each as a line. `numbers` places them in the file."""
    requests, skips = usable_rows(rows)
    for reason, skipped in skips:
        first = int(skipped.argmax())
        line = report.lines_read + first + 1 if numbers is None else int(numbers[first])
        report.skip(reason, source, line, int(skipped.sum()))
    report.lines_read += len(rows.requests)
    report.lines_used += len(requests)
    return requests


def read_frames(
    frames: Iterable[pl.DataFrame], plan: Plan, report: ReadReport, sparse: bool = False
) -> Iterator[Requests]:
    builder = Builder(plan, report)
    for frame in frames:
        if frame.height:
            rows = builder.build(frame)
            rows.skip(BLANK, frame.select(pl.all_horizontal(pl.all().is_null())).to_series().to_numpy())
            if sparse:
                rows.skip(NOT_A_REQUEST, _lacks_duration(frame, plan))
            yield account(rows, plan.source, report)


def _lacks_duration(frame: pl.DataFrame, plan: Plan) -> Mask:
    fields = plan.roles.get("duration") or plan.roles.get("service") or plan.roles["end"]
    lacking = np.ones(frame.height, dtype=bool)
    for field in fields:
        column = frame[field.names[0]]
        lacking &= column.has_nulls() and column.is_null().to_numpy()
    return lacking
