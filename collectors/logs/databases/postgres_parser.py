"""Reading PostgreSQL's messages, whichever of its log destinations wrote them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from collectors.logs import labelling
from collectors.logs.block import NOT_A_REQUEST, Block, Indexes, faults_of, without
from collectors.logs.databases.postgres_calls import Calls, Message
from collectors.logs.databases.postgres_text import DURATION, LEVEL, SESSIONS, STEPS, TIMES
from collectors.logs.databases.statements import SHAPE_CHARACTERS, ThresholdCheck, shape_of
from collectors.logs.format import Parser, Sample
from collectors.logs.keyed.labels import labels_of
from collectors.logs.keyed.syntax import Syntax, line_series
from collectors.report import ReadReport
from collectors.tables import Clock, Labels, Requests
from collectors.timestamps.time_columns import TimestampReader

Entries = Callable[[Block], tuple[pl.DataFrame, Indexes]]  # time, session and message, with their lines
_STEP = rf"^\s*({'|'.join(STEPS)})\b"


class Postgres(Parser):
    independent = False

    def __init__(self, sample: Sample, entries: Entries) -> None:
        self._entries, self._notes = entries, ReadReport()
        self._stamps = TimestampReader(sample.source, sample.options, self._notes)
        self._calls = Calls()
        sample.report.show_duration("`duration:`, milliseconds")
        self._threshold = ThresholdCheck("log_min_duration_statement = 0")
        self._clock = Clock(1.0, 1e-6)

    def parse(self, block: Block) -> Requests:
        frame, lines = self._entries(block)
        if frame["message"].str.starts_with("canceling statement due to statement timeout").any():
            block.report.warn(
                "Statements that timed out are logged without a duration, so the slowest are missing."
            )
        rest = pl.col("message").str.replace(f"^{DURATION}", "")
        frame = frame.select(
            "time",
            "session",
            duration=pl.col("message").str.extract(f"^{DURATION}").cast(pl.Float64, strict=False) / 1000,
            step=rest.str.extract(_STEP).replace(STEPS),
            # Numbers are dropped early, since that leaves few different statements.
            statement=rest.str.head(SHAPE_CHARACTERS)
            .str.splitn(":", 2)
            .struct[1]
            .str.replace_all(r"\d+", "0"),
        )
        relevant = (
            frame["duration"].is_not_null() | frame["step"].is_in(["statement", "execute"])
        ).fill_null(False)
        block.skip(NOT_A_REQUEST, lines[~relevant.to_numpy()])
        frame, lines = frame.filter(relevant), lines[relevant.to_numpy()]
        if not frame.height:
            return Requests.empty()
        requests = self._requests(frame, lines, block)
        block.report.add(self._notes)
        self._threshold.see(requests.duration, block.report)
        return requests

    def finish(self, block: Block) -> Requests:
        requests = self._from_calls(self._calls.rest())
        requests = without(requests, faults_of(requests))
        self._threshold.see(requests.duration, block.report)
        self._threshold.conclude(block.report)
        return requests

    def _requests(self, frame: pl.DataFrame, lines: Indexes, block: Block) -> Requests:
        written = block.written if frame["time"].null_count() == frame.height else None
        end = self._stamps.read(frame["time"] if written is None else pl.Series(written[lines]))
        self._clock = replace(self._clock, stamp_resolution=min(self._stamps.resolution, 1.0))
        shapes = labelling.renamed(labels_of(frame["statement"]), _shape)
        plain = frame["duration"].null_count() == 0 and frame["step"].eq_missing("statement").all()
        if plain and self._calls.idle:
            duration = frame["duration"].to_numpy()
            backend = labelling.capped(labels_of(frame["session"]))
            requests = Requests(
                end - duration, duration, self._clock, route=labelling.capped(shapes), backend=backend
            )
            return block.keep_valid(requests, lines)
        columns = (
            lines.tolist(),
            frame["session"],
            end.tolist(),
            frame["duration"],
            frame["step"],
            shapes.to_list(),
        )
        calls = self._calls.join(list(map(Message, *columns)), self._clock.stamp_resolution, block)
        requests = self._from_calls(calls)
        return block.keep_valid(requests, [max(call.line, 0) for call in calls])

    def _from_calls(self, calls: Sequence[Message]) -> Requests:
        duration = np.array([call.duration for call in calls], dtype=np.float64)
        return Requests(
            np.array([call.end for call in calls]) - duration,
            duration,
            self._clock,
            route=labelling.capped(Labels.of(call.shape for call in calls)),
            backend=labelling.capped(Labels.of(call.session for call in calls)),
        )


def text_entries(block: Block) -> tuple[pl.DataFrame, Indexes]:
    """From stderr or syslog, where the further lines of a message begin with a tab."""
    line = pl.col("line")
    continues = line.str.contains(r"^(?:\t|#011|\[\d+-\d+\] +(?:\t|#011))")
    following = (
        pl.when(pl.all_horizontal(continues.shift(-near) for near in range(1, far + 1))).then(
            line.shift(-far)
        )
        for far in range(1, 4)
    )
    frame = line_series(block).to_frame()
    halves = line.str.replace(LEVEL, "\0").str.splitn("\0", 2)  # far faster than capturing both
    frame = frame.select(
        line, halves.struct.rename_fields(["prefix", "message"]).alias("halves"), continues=continues
    )
    frame = frame.unnest("halves")
    entries = (frame["message"].is_not_null() & ~frame["continues"]).to_numpy()
    if frame["continues"].any():
        frame = frame.with_columns(
            message=pl.concat_str("message", *following, separator="\n", ignore_nulls=True)
        )
    block.reject(np.flatnonzero(~entries & ~frame["continues"].to_numpy()))
    frame = frame.filter(entries)
    found = {"time": _first_found(frame["prefix"], TIMES), "session": _first_found(frame["prefix"], SESSIONS)}
    return frame.select("message", **found), np.flatnonzero(entries)


def keyed_entries(syntax: Syntax, names: dict[str, str]) -> Entries:
    """From csvlog or jsonlog. `names` has the field for each of time, session and message."""

    def entries(block: Block) -> tuple[pl.DataFrame, Indexes]:
        columns = syntax.extract(block, dict.fromkeys(names.values(), "text"))
        return pl.DataFrame({role: columns.frame[name] for role, name in names.items()}), columns.lines

    return entries


def _first_found(prefixes: pl.Series, patterns: Sequence[str]) -> pl.Series:
    found = prefixes.str.extract(patterns[0])
    for pattern in patterns[1:]:
        if found.has_nulls():
            found = found.fill_null(prefixes.str.extract(pattern))
    return found


def _shape(statement: str) -> str | None:
    return shape_of(statement.strip().removeprefix("Query Text:"))
