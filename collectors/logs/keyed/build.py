"""From columns to requests."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from collectors.errors import InputError
from collectors.logs.advice import UndecidedError
from collectors.logs.block import NOT_A_REQUEST, faults_of, without
from collectors.logs.keyed.choose import Chooser
from collectors.logs.keyed.labels import LABELS, describe, labels_of, paths_of
from collectors.logs.keyed.request_rows import RequestRows
from collectors.logs.keyed.role_fields import Field, joined, sample_frame
from collectors.logs.keyed.sampled_fields import SampledFields
from collectors.logs.keyed.schema import INSTANTS, SPANS, WRITTEN_TIME, Mask, Rows, Schema, Values
from collectors.numbers import SECONDS_IN, parse_number
from collectors.numbers.number_columns import NumberReader, resolution
from collectors.options import ReadOptions
from collectors.report import ReadReport, shown_duration
from collectors.tables import Clock, Floats, Labels, Outcome, Requests
from collectors.timestamps import is_self_contained
from collectors.timestamps.calendar import DAY
from collectors.timestamps.ordering import marks_starts
from collectors.timestamps.time_columns import TimestampReader, refuse_rounded

_USES = {**dict.fromkeys(INSTANTS, "instant"), "route": "route", "population": "number"}
_LIST_BREAK = re.compile(r", | : ")  # between the tries of a retried request


class Plan:
    """What a sample settled about a source."""

    def __init__(
        self,
        schema: Schema,
        source: str,
        values: Values,
        options: ReadOptions,
        report: ReadReport,
        decimal: str | None = ".",
    ) -> None:
        self.schema, self.source, self.options, self.decimal = schema, source, options, decimal
        chooser = Chooser(source, values, options, report, decimal)
        self.roles = chooser.choose(schema)
        only, _, self.wanted = schema.only.partition("=")
        self.only = chooser.find(only) if only else None
        self.extras = {name: chooser.find(name) for name in schema.refiner.fields}
        self.outcomes = [
            (found, rule.partition("=")[2], outcome)
            for rule, outcome in schema.outcomes.items()
            if (found := chooser.find(rule.partition("=")[0]))
        ]
        self.grpc = any("grpc" in str(field).lower() for field in self.roles.get("status", ()))
        self.request_rows = (
            None if schema.signature else RequestRows(SampledFields(values, decimal), self.roles, report)
        )
        self.names = self._uses()
        stamps = [fields[0] for role, fields in self.roles.items() if role in INSTANTS]
        for stamp in stamps:
            refuse_rounded(values[stamp.names[0]], source, str(stamp))
        self.independent = not schema.refiner.stateful and all(
            _self_contained(stamp, values, zoneless=schema.utc or not options.timezone) for stamp in stamps
        )
        self.finest = Clock(np.inf, np.inf)
        if schema.note:
            report.assume(schema.note)
        report.show_duration(self._duration_shown())
        self._learn_from(sample_frame(self.names, values), report)

    def _duration_shown(self) -> str:
        if "duration" not in self.roles and {"start", "end"} <= self.roles.keys():
            return f"from `{self.roles['start'][0]}` to `{self.roles['end'][0]}`"
        roles = ["duration"] if "duration" in self.roles else ["wait", "service"]
        fields = [self.roles[role][0] for role in roles if role in self.roles]
        return " plus ".join(shown_duration(str(each), each.unit) for each in fields)

    def _uses(self) -> dict[str, str]:
        uses: dict[str, str] = {}
        for role, fields in self.roles.items():
            for each in fields:
                use = "number" if role in SPANS or each.unit else _USES.get(role, "label")
                use = "text" if role in INSTANTS and len(each.names) > 1 else use
                uses |= {name: use if uses.get(name, use) == use else "text" for name in each.names}
        kinds = self.request_rows.names if self.request_rows else []
        for name in filter(None, (self.only, *(rule[0] for rule in self.outcomes), *kinds)):
            uses[name] = "label" if uses.get(name, "label") == "label" else "text"
        return uses | dict.fromkeys(filter(None, self.extras.values()), "text")

    def _learn_from(self, sample: pl.DataFrame, report: ReadReport) -> None:
        """Find the clock's steps, which a short block could not show, and which end a bare time marks."""
        requests = Requests.empty()
        with suppress(InputError):  # a whole block may settle what the sample leaves open
            requests = Builder(self, ReadReport()).build(sample).requests if sample.height else requests
        requests = requests[np.isfinite(requests.end)]
        if len(requests):
            self.finest = requests.clock
        if "time" in self.roles:
            stamp = self.roles.pop("time")
            slack = 1.5 * max(self.finest.stamp_resolution, self.finest.duration_resolution)
            marks = "start" if marks_starts(requests.end, requests.duration, slack) else "end"
            self.roles[marks] = stamp
            other = "end" if marks == "start" else "start"
            why = ", since that puts the lines in order of completion" if marks == "start" else ""
            flag = f"; --column {other}=NAME changes that" if " " not in str(stamp[0]) else ""
            report.assume(f"Each request's {marks} is taken to be {stamp[0]}{why}{flag}.")


def plan_or_advise(
    schema: Schema, source: str, values: Values, options: ReadOptions, report: ReadReport, decimal: str | None
) -> Plan:
    """Where the sample leaves a choice open, the error shows what each answer would give."""

    def read(options: ReadOptions) -> Requests:
        plan = Plan(schema, source, values, options, ReadReport(), decimal)
        rows = Builder(plan, ReadReport()).build(sample_frame(plan.names, values))
        return without(rows.requests, faults_of(rows.requests) | dict(rows.skipped))

    try:
        return Plan(schema, source, values, options, report, decimal)
    except UndecidedError as error:
        error.try_out(options, read)
        raise


@dataclass
class Builder:
    """Keeps what one batch tells about the next, so a source that is not independent needs just one."""

    plan: Plan
    report: ReadReport
    _stamps: dict[str, TimestampReader] = field(default_factory=dict)
    _numbers: dict[str, NumberReader] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._refiner = self.plan.schema.refiner()
        self._finest = self.plan.finest

    def build(self, frame: pl.DataFrame, ready: Mapping[str, Labels] | None = None) -> Rows:
        """One request for each row, however bad. `ready` holds the columns that are labels already."""
        plan, ready = self.plan, ready or {}

        def where(name: str, test: Callable[[str], object]) -> Mask:
            column = ready.get(name) or labels_of(frame[name])
            return np.array([bool(test(text)) for text in (*column.names, "")])[column.codes]

        wanted = (
            where(plan.only, re.compile(plan.wanted).search) if plan.only else np.ones(frame.height, bool)
        )
        if plan.request_rows:
            wanted &= ~plan.request_rows.others(frame, ready)
        at = {role: self._instants(role, frame) for role in INSTANTS if role in plan.roles}
        spans = {role: self._spans(role, frame) for role in SPANS if role in plan.roles}
        requests = self._timed(at, spans, wanted)
        if "population" in plan.roles:
            name = plan.roles["population"][0].names[0]
            requests = replace(requests, population=self._reader(name).read(frame[name]))
        labels = {
            role: ready.get(name) or (paths_of if role == "route" else labels_of)(frame[name])
            for role in plan.roles.keys() & LABELS
            for name in plan.roles[role][0].names[:1]
        }
        extras = {
            name: frame[found].cast(pl.String) if found else pl.Series(dtype=pl.String).clear(frame.height)
            for name, found in plan.extras.items()
        }
        requests = describe(requests, labels, grpc=plan.grpc)
        if plan.outcomes:
            outcome = np.zeros(len(requests), np.uint8) if requests.outcome is None else requests.outcome
            for name, pattern, meaning in plan.outcomes:
                outcome[where(name, re.compile(pattern).search) & (outcome != Outcome.LONG_LIVED)] = meaning
            requests = replace(requests, outcome=outcome)
        rows = Rows(requests, pl.DataFrame(extras), self.report, stamps=next(iter(at.values())))
        rows.skip(NOT_A_REQUEST, ~wanted)
        self._refiner.refine(rows)
        return rows

    def _timed(self, at: dict[str, Floats], spans: dict[str, Floats], wanted: np.ndarray) -> Requests:
        start, end = at.get("start"), at.get("end", at.get("time"))
        stamp_step = min(
            self._finest.stamp_resolution, *(reader.resolution for reader in self._stamps.values())
        )
        if start is not None and end is not None:
            elapsed = self._between(start, end)
            spans.setdefault("duration", elapsed)
            if "served" in at:
                spans.setdefault("wait", self._between(start, at["served"]))
                spans.setdefault("service", self._between(at["served"], end))
        if "duration" not in spans:
            spans["duration"] = spans["service"] + spans.get("wait", 0.0)
        duration = spans["duration"]
        step = min(self._finest.duration_resolution, self.plan.schema.duration_step)
        if (measured := duration[wanted & (duration > 0)]).size:
            step = min(step, resolution(measured))
        unit = next((fields[0].unit for role, fields in self.plan.roles.items() if role == "duration"), None)
        self._finest = Clock(
            stamp_step,
            min(step, max(SECONDS_IN[unit], 1e-3)) if unit else step,
            "end" if start is None else "start" if end is None else "both",
        )
        if start is None:
            assert end is not None
            start = end - duration
        parts = {
            role: np.where(part >= 0, part, np.nan) for role, part in spans.items() if role != "duration"
        }
        return Requests(
            start, duration, self._finest, parts.get("wait"), parts.get("service"), parts.get("upstream")
        )

    def _between(self, earlier: Floats, later: Floats) -> Floats:
        elapsed = later - earlier
        if len(self.plan.roles["start"][0].names) > 1:  # one date for several times of day
            elapsed[elapsed < -DAY / 2] += DAY
        return np.where(earlier > 1e8, np.round(elapsed, 6), elapsed)  # an epoch's last digits are noise

    def _instants(self, role: str, frame: pl.DataFrame) -> Floats:
        plan, (stamp,) = self.plan, self.plan.roles[role]
        if role not in self._stamps:
            self._stamps[role] = TimestampReader(
                plan.source, plan.options, self.report, unit=stamp.unit, utc=plan.schema.utc
            )
        return self._stamps[role].read(joined(frame, stamp))

    def _spans(self, role: str, frame: pl.DataFrame) -> Floats:
        seconds = np.full(frame.height, np.nan)
        for each in self.plan.roles[role]:
            if (missing := np.isnan(seconds)).any():
                total = sum(self._seconds(frame[name], each.unit) for name in each.names)
                seconds = np.where(missing, total, seconds)
        return seconds

    def _seconds(self, column: pl.Series, unit: str | None) -> Floats:
        if isinstance(column.dtype, pl.Duration | pl.Time):
            return (column.cast(pl.Duration("ns"), strict=False).cast(pl.Int64) / 1e9).to_numpy()
        seconds = self._reader(column.name).seconds(column, unit)
        if unit and column.dtype == pl.String and (failed := np.flatnonzero(np.isnan(seconds))).size:
            for row in failed[
                column.gather(failed).str.contains(_LIST_BREAK.pattern).fill_null(False).to_numpy()
            ]:
                tries = [parse_number(text) for text in _LIST_BREAK.split(column[int(row)])]
                if timed := [number for number in tries if number is not None]:
                    seconds[row] = sum(timed) * SECONDS_IN[unit]
        return seconds

    def _reader(self, name: str) -> NumberReader:
        if name not in self._numbers:
            self._numbers[name] = NumberReader(self.plan.source, name, self.report, self.plan.decimal)
        return self._numbers[name]


def _self_contained(stamp: Field, values: Values, zoneless: bool) -> bool:
    rows = zip(*(values[name] for name in stamp.names), strict=True)
    texts = [" ".join(filter(None, row)) for row in rows if all(row)][:20]
    sure = sum(is_self_contained(text, zoneless=zoneless) for text in texts)
    return stamp.names == (WRITTEN_TIME,) or not texts or 2 * sure > len(texts)
