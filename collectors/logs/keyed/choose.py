"""Which field plays which role, and in what unit: from --column, the format, or else the usual names."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import permutations
from statistics import median

import numpy as np

from collectors.errors import InputError
from collectors.logs.advice import Proposal, UndecidedError, likely_units
from collectors.logs.format import MissingDurationError
from collectors.logs.keyed import duration_choice
from collectors.logs.keyed.names import CONVENTIONS, candidates
from collectors.logs.keyed.role_fields import Field, Roles, instants_of
from collectors.logs.keyed.sampled_fields import SampledFields, typed
from collectors.logs.keyed.schema import (
    INSTANTS,
    PREFIX_TIME,
    SPANS,
    WRITTEN_TIME,
    Schema,
    Values,
    key_of,
)
from collectors.numbers import SECONDS_IN, UNIT_WORDS, parse_duration, split_unit
from collectors.numbers.number_columns import resolution
from collectors.options import REQUEST_ROLES, ReadOptions
from collectors.report import ReadReport
from collectors.tables import Floats
from collectors.text import printable

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?")
# By how much a duration may differ from its end less its start on average: in seconds, and as a share.
_TIMERS_DIFFER_SECONDS, _TIMERS_DIFFER_SHARE = 0.002, 0.1


class Chooser:
    def __init__(
        self, source: str, values: Values, options: ReadOptions, report: ReadReport, decimal: str | None
    ) -> None:
        self._source, self._values, self._options, self._report = source, values, options, report
        self._sample = SampledFields(values, decimal)
        self.find = self._sample.find
        self._given = {column.role for column in options.columns}
        self._roles: Roles = {}
        self._guessed: list[str] = []

    def choose(self, schema: Schema) -> Roles:
        for role, spec in schema.roles.items():
            fields = [field for item in spec.split() if (field := self._field(*item.split(":")))]
            if role in SPANS:
                fields = [
                    field for field in fields if field.unit or not self._sample.holds_dates(field.names[0])
                ]
            if fields:
                self._roles[role] = tuple(fields if role in SPANS else fields[:1])
        self._take_columns()
        self._guess_instants()
        self._guess_spans(all_roles=not schema.roles)
        for role in ("route", "backend", "status", "host", "method", "population", "ok"):
            if not schema.roles or (
                role in ("route", "status", "host", "method") and schema.roles.get(role) != ""
            ):
                self._guess(role, self._sample.is_count if role == "population" else self._is_label)
        self._settle_units(schema)
        if not schema.signature:
            self._check_against_ends()
        if self._guessed:
            found = ", ".join(
                f"{role} = {self._described(role)}" for role in self._guessed if role in self._roles
            )
            self._report.assume(
                f"Fields were chosen by name: {found}. --column ROLE=NAME[:UNIT] changes one."
            )
        return self._roles

    def _field(self, spec: str, unit: str | None = None) -> Field | None:
        names = [self.find(spec)] if spec in self._values else [self.find(name) for name in spec.split("+")]
        return Field(tuple(filter(None, names)), unit) if all(names) else None

    def _take_columns(self) -> None:
        columns = [column for column in self._options.columns if column.role in (*REQUEST_ROLES, "time")]
        if any(column.role in INSTANTS for column in columns):
            self._roles = {role: fields for role, fields in self._roles.items() if role not in INSTANTS}
        for column in columns:
            field = self._field(column.name, column.unit)
            if field is None:
                raise InputError(
                    f"{self._source} has no field {column.name!r} for --column. {self._sample.listing()}"
                )
            if column.unit not in (None, *SECONDS_IN):
                raise InputError(f"--column {column.role} takes one of the units {', '.join(SECONDS_IN)}.")
            known = (old for old in self._roles.get(column.role, ()) if old.names == field.names)
            self._roles[column.role] = (field if field.unit else next(known, field),)

    def _guess(self, role: str, fits: Callable[[str], bool], among: Iterable[str] | None = None) -> bool:
        if role not in self._roles:
            names = candidates(role, self._free()) if among is None else among
            if (name := next(filter(fits, names), None)) is not None:
                self._roles[role] = (Field((name,)),)
                self._guessed += [role] if role not in ("host", "method", "ok") else []
        return role in self._roles

    def _guess_instants(self) -> None:
        dated = [name for name in self._free() if self._sample.holds_dates(name)]

        def is_stamp(name: str) -> bool:
            return name in dated or not self._values[name] or self._sample.most(name, _TIME_OF_DAY.fullmatch)

        def is_instant(name: str) -> bool:
            # Beside real dates, a small `started` or `completed` is more likely a count.
            return is_stamp(name) or (not dated and self._sample.is_count(name))

        given = self._roles.keys() & set(INSTANTS)
        if not given or not ("duration" in self._roles or candidates("duration", self._free())):
            self._guess("start", is_instant)
            if self._guess("end", is_instant) and not candidates("wait", self._free()):
                self._guess("served", is_instant)
        if not self._roles.keys() & set(INSTANTS):
            found = (
                self._guess("time", is_stamp)
                or self._guess("time", bool, [name for name in (PREFIX_TIME, WRITTEN_TIME) if name in dated])
                or self._guess("time", bool, dated if len(dated) == 1 else [])
                or self._guess("time", lambda name: is_instant(name) and self._sample.rises(name))
            )
            if not found:
                raise self._lacks_time(dated)
        date = next((name for name in self._free() if key_of(name) in ("date", "day")), None)
        for role in self._roles.keys() & set(INSTANTS):
            (field,) = self._roles[role]
            if date and self._sample.most(field.names[0], _TIME_OF_DAY.fullmatch):
                self._roles[role] = (Field((date, *field.names)),)

    def _guess_spans(self, all_roles: bool) -> None:
        sample, spanned = self._sample, {"start", "end"} <= self._roles.keys()
        if "duration" not in self._roles:
            free = self._free()
            free = list(filter(sample.shows_unit, free)) if {"start", "end"} <= self._given else free
            self._take_duration(duration_choice.named_duration(sample, free, self._source))
        for role in SPANS[1:] if all_roles else ():
            self._guess(role, sample.is_span)
        if "duration" in self._roles or spanned:
            return
        if "service" in self._roles:
            summed = (
                "the wait plus the service" if "wait" in self._roles else "the service, with no wait known"
            )
            self._report.assume(f"No field holds the whole duration, so it is {summed}.")
        elif not self._take_duration(duration_choice.only_timer(sample, self._free())):
            raise self._lacks_duration()

    def _take_duration(self, name: str | None) -> bool:
        return self._guess("duration", bool, [name] if name else [])

    def _check_against_ends(self) -> None:
        """A duration that was chosen by name must be the time from the start to the end."""
        if "duration" not in self._guessed or not {"start", "end", "duration"} <= self._roles.keys():
            return
        (field,) = self._roles["duration"]
        if self._spans(field, "start"):
            return
        proposals = [*self._between_ends(), Proposal((f"duration={typed(field.names[0])}",))]
        others = (Field((name,)) for name in self._free() if self._sample.shows_unit(name))
        if other := next((other for other in others if self._spans(other, "start")), None):
            self._roles["duration"] = (replace(other, unit=split_unit(other.names[0])[1]),)
        elif {"start", "end"} <= self._given or ("served" in self._roles and self._spans(field, "served")):
            del self._roles["duration"]
        else:
            start, end = self._roles["start"][0], self._roles["end"][0]
            raise UndecidedError(f"{self._source}: {field} is not the time from {start} to {end}.", proposals)

    def _spans(self, field: Field, since: str) -> bool:
        start, end = (self._instants(self._roles[role][0]) for role in (since, "end"))
        seconds = np.array(self._sample.seconds(field.names[0], field.unit), dtype=float)
        gaps = (end - start - seconds)[np.isfinite(end - start - seconds)]
        if not len(gaps):
            return True
        # Rounding to the clock's step averages out over the rows.
        step = max(resolution(start), resolution(end), resolution(seconds))
        slack = (
            step / math.sqrt(len(gaps)) + _TIMERS_DIFFER_SECONDS + _TIMERS_DIFFER_SHARE * np.nanmean(seconds)
        )
        return bool(abs(gaps.mean()) <= slack)

    def _instants(self, stamp: Field) -> Floats:
        return instants_of(stamp, self._values, self._source, self._options)

    def _settle_units(self, schema: Schema) -> None:
        for role in filter(self._roles.__contains__, (*INSTANTS, *SPANS)):
            fields = sorted(self._roles[role], key=lambda field: not self._sample.texts(field.names[0]))
            given, name = fields[0].unit, fields[0].names[0]
            unit = given or split_unit(name)[1]
            if role in INSTANTS and not given and self._sample.holds_dates(name):
                unit = None  # the size of an epoch is surer than its name
            elif role in SPANS and not unit and not self._sample.holds_written_durations(name):
                unit = (
                    self._duration_unit(name, schema) if role == "duration" else self._part_unit(role, name)
                )
                self._guessed += [] if role in self._guessed or schema.unit else [role]
            self._roles[role] = tuple(replace(field, unit=field.unit or unit) for field in fields)

    def _duration_unit(self, name: str, schema: Schema) -> str:
        numbers = self._sample.numbers(name)
        if not numbers:
            raise MissingDurationError(
                f"{self._source}: {name!r} holds no durations. {self._sample.listing()}"
            )
        if schema.unit and (unit := schema.unit(self._sample.texts(name), self._report)):
            return unit
        for (key, witness), (usual, owner) in CONVENTIONS.items():
            if key == key_of(name) and witness in self._sample.by_key:
                self._report.assume(f"{printable(name)} is in {UNIT_WORDS[usual]}, as {owner} writes it.")
                return usual
        elapsed = self._elapsed()
        if elapsed and sum(elapsed) > 0:
            ratio = sum(elapsed) / len(elapsed) / (sum(numbers) / len(numbers) or 1)
            if unit := next((unit for unit, size in SECONDS_IN.items() if 0.5 < ratio / size < 2), None):
                return unit
        return self._unit_by_size("duration", name, self._proposals([name]) + self._between_ends())

    def _unit_by_size(self, role: str, name: str, proposals: list[Proposal]) -> str:
        typical = median([number for number in self._sample.numbers(name) if number] or [0])
        if not 0 < typical < 1:
            raise UndecidedError(
                f"{self._source}: the unit of {name!r} cannot be told from values like {typical:g}.",
                proposals,
            )
        self._report.warn(
            f"{printable(name)} names no unit. Its values are mostly below 1 and are read as seconds; "
            f"if they are milliseconds, add --column {role}={typed(name)}:ms."
        )
        return "s"

    def _part_unit(self, role: str, name: str) -> str:
        """A part of the duration is in the duration's unit, or else in the largest that fits inside it."""
        whole = self._roles.get("duration")
        if whole:
            scale = SECONDS_IN[whole[0].unit or "s"]
            spans = [number * scale for number in self._sample.numbers(whole[0].names[0])]
            spans = spans or [parse_duration(text) or 0.0 for text in self._sample.texts(whole[0].names[0])]
        else:
            spans = self._elapsed()
        parts = [self._roles[other][0].unit for other in SPANS if other in self._roles]
        units = [*filter(None, parts), *(["s", "ms", "us", "ns"] if spans else [])]
        longest = max(self._sample.numbers(name), default=0.0)
        for unit in units:
            if not spans or longest * SECONDS_IN[unit] <= 1.5 * max(spans):
                return unit
        likely = likely_units(self._sample.numbers(name))
        return self._unit_by_size(
            role, name, [Proposal((f"{role}={typed(name)}:{unit}",)) for unit in likely]
        )

    def _elapsed(self) -> list[float]:
        """The sample's ends less its starts. Beside a start, a line's own time is about its end."""
        written = filter(self._sample.holds_dates, candidates("time", self._free()))
        end = self._roles.get("end") or [Field((name,)) for name in written]
        if "start" not in self._roles or not end:
            return []
        elapsed = self._instants(end[0]) - self._instants(self._roles["start"][0])
        return [span for span in elapsed.tolist() if span >= 0]

    def _free(self) -> list[str]:
        taken = {name for fields in self._roles.values() for field in fields for name in field.names}
        return [name for name in self._values if name not in taken]

    def _is_label(self, name: str) -> bool:
        """Other messages in the file may have fields that the requests lack."""
        values = self._values[name]
        timers = [self._values[field.names[0]] for field in self._roles.get("duration", ())]
        timed = [text for text, *own in zip(values, *timers, strict=True) if any(own)]
        return any(timed or values)

    def _described(self, role: str) -> str:
        field = self._roles[role][0]
        return f"{field} ({UNIT_WORDS[field.unit]})" if field.unit else str(field)

    def _proposals(self, durations: Sequence[str]) -> list[Proposal]:
        stamp = self._roles.get("time")
        unnamed = [f"end={stamp[0]}"] if stamp and stamp[0].names[0].isdecimal() else []
        return list(duration_choice.proposals(self._sample, durations, *unnamed))

    def _between_ends(self) -> list[Proposal]:
        if not {"start", "end"} <= self._roles.keys():
            return []
        names = {role: "+".join(map(typed, self._roles[role][0].names)) for role in ("start", "end")}
        return [Proposal(tuple(f"{role}={name}" for role, name in names.items()))]

    def _lacks_duration(self) -> MissingDurationError:
        sample, in_text = self._sample, self._sample.unnamed or PREFIX_TIME in self._values
        proposals = self._proposals(duration_choice.possible_durations(sample, self._free()))
        if sample.unnamed:
            return MissingDurationError(
                f"{self._source} does not say what its fields are.",
                proposals,
                "If each row is an interval, use --column time=1 with utilization=2 or throughput=2."
                if proposals
                else "If a line holds a duration, point to it with --log-format.",
                in_text=in_text,
            )
        return MissingDurationError(
            f"{self._source}: no field is named like a duration.",
            proposals,
            f"If none holds it, add the response time to the log. {sample.listing()}"
            + ("" if proposals else " To name one, use --column duration=NAME:UNIT."),
            in_text=in_text,
        )

    def _lacks_time(self, dated: Sequence[str]) -> UndecidedError:
        if len(dated) > 1:
            names = list(map(typed, dated[:3]))
            pairs = [Proposal((f"start={start}", f"end={end}")) for start, end in permutations(names, 2)]
            alone = [Proposal((f"end={name}",)) for name in names]
            timed = candidates("duration", self._free()) or "duration" in self._roles
            return UndecidedError(
                f"{self._source}: several fields hold times.",
                alone if timed else pairs,
                self._sample.listing(),
            )
        found = "durations were found but no" if candidates("duration", self._values) else "no"
        return UndecidedError(
            f"{self._source}: {found} timestamp.",
            otherwise="Add the time to each line, or name its field with --column end=NAME (or start=NAME). "
            + self._sample.listing(),
            in_text=self._sample.unnamed,
        )
