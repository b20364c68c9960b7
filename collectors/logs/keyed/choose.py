"""Which field plays which role, and in what unit: from --column, the format, or else the usual names."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import median

from collectors.errors import InputError
from collectors.logs.format import MissingDurationError
from collectors.logs.keyed.names import CONVENTIONS, USUAL, candidates
from collectors.logs.keyed.role_fields import Field, Roles, instants_of
from collectors.logs.keyed.schema import (
    INSTANTS,
    PREFIX_TIME,
    SPANS,
    UNSET,
    WRITTEN_TIME,
    Schema,
    Values,
    key_of,
)
from collectors.numbers import SECONDS_IN, UNIT_WORDS, parse_duration, parse_number, split_unit
from collectors.options import REQUEST_ROLES, ReadOptions
from collectors.report import ReadReport
from collectors.text import printable
from collectors.timestamps import is_timestamp

_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?")
_LISTED = 25  # field names in a message


class Chooser:
    def __init__(
        self, source: str, values: Values, options: ReadOptions, report: ReadReport, decimal: str | None
    ) -> None:
        self._source, self._values, self._options, self._report = source, values, options, report
        self._decimal = decimal or "."
        self._by_key = {key_of(name): name for name in reversed(list(values))}
        self._roles: Roles = {}
        self._guessed: list[str] = []

    def choose(self, schema: Schema) -> Roles:
        for role, spec in schema.roles.items():
            fields = [field for item in spec.split() if (field := self._field(*item.split(":")))]
            if role in SPANS:
                fields = [field for field in fields if field.unit or not self._holds_dates(field.names[0])]
            if fields:
                self._roles[role] = tuple(fields if role in SPANS else fields[:1])
        self._take_columns()
        self._guess_instants()
        self._guess_spans(all_roles=not schema.roles)
        for role in ("route", "backend", "status", "host", "method", "population", "ok"):
            if not schema.roles or (
                role in ("route", "status", "host", "method") and schema.roles.get(role) != ""
            ):
                self._guess(role, self._is_count if role == "population" else self._is_label)
        self._settle_units(schema)
        if self._guessed:
            found = ", ".join(
                f"{role} = {self._described(role)}" for role in self._guessed if role in self._roles
            )
            self._report.assume(
                f"Fields were chosen by name: {found}. --column ROLE=NAME[:UNIT] changes one."
            )
        return self._roles

    def find(self, name: str) -> str | None:
        """A field by its name in any case or punctuation, or by its position from 1."""
        if name in self._values:
            return name
        if name.isdecimal() and key_of(name) not in self._by_key:
            return list(self._values)[int(name) - 1] if 0 < int(name) <= len(self._values) else None
        bare = (known for known in self._values if split_unit(known)[0] == key_of(name) and "(" in known)
        return self._by_key.get(key_of(name)) or next(bare, None)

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
                    f"{self._source} has no field {column.name!r} for --column. {self._listing()}"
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
        dated = [name for name in self._free() if self._holds_dates(name)]

        def is_stamp(name: str) -> bool:
            return name in dated or not self._values[name] or self._most(name, _TIME_OF_DAY.fullmatch)

        def is_instant(name: str) -> bool:
            # Beside real dates, a small `started` or `completed` is more likely a count.
            return is_stamp(name) or (not dated and self._is_count(name))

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
                or self._guess("time", lambda name: is_instant(name) and self._rises(name))
            )
            if not found:
                raise InputError(self._lacks_time(dated))
        date = next((name for name in self._free() if key_of(name) in ("date", "day")), None)
        for role in self._roles.keys() & set(INSTANTS):
            (field,) = self._roles[role]
            if date and self._most(field.names[0], _TIME_OF_DAY.fullmatch):
                self._roles[role] = (Field((date, *field.names)),)

    def _guess_spans(self, all_roles: bool) -> None:
        for role in SPANS if all_roles else ():
            self._guess(role, self._is_span)
        if self._guess("duration", self._is_span) or {"start", "end"} <= self._roles.keys():
            return
        if "service" in self._roles:
            summed = (
                "the wait plus the service" if "wait" in self._roles else "the service, with no wait known"
            )
            self._report.assume(f"No field holds the whole duration, so it is {summed}.")
            return
        timed = [name for name in self._free() if self._is_span(name) and self._shows_unit(name)]
        if not self._guess("duration", bool, timed if len(timed) == 1 else []):
            numeric = timed or [name for name in self._free() if self._is_span(name)]
            flags = self._flags(numeric[-1] if len(numeric) == 1 or timed else "NAME")
            if all(name.isdecimal() for name in self._values):
                raise MissingDurationError(
                    f"{self._source} has no header to say what its columns are. If each row is a request, "
                    f"add {flags}. If each row is an interval, use --column time=1 with utilization=2 or "
                    "throughput=2."
                )
            raise MissingDurationError(
                f"{self._source}: no field is named like a duration. If one holds it, add {flags}; "
                f"otherwise add the response time to the log. {self._listing()}"
            )

    def _settle_units(self, schema: Schema) -> None:
        for role in filter(self._roles.__contains__, (*INSTANTS, *SPANS)):
            fields = sorted(self._roles[role], key=lambda field: not self._texts(field.names[0]))
            given, name = fields[0].unit, fields[0].names[0]
            unit = given or split_unit(name)[1]
            if role in INSTANTS and not given and self._holds_dates(name):
                unit = None  # the size of an epoch is surer than its name
            elif role in SPANS and not unit and not self._most(name, self._has_unit_or_is_clock):
                unit = (
                    self._duration_unit(name, schema) if role == "duration" else self._part_unit(role, name)
                )
                self._guessed += [] if role in self._guessed or schema.unit else [role]
            self._roles[role] = tuple(replace(field, unit=field.unit or unit) for field in fields)

    def _duration_unit(self, name: str, schema: Schema) -> str:
        numbers = self._numbers(name)
        if not numbers:
            raise MissingDurationError(f"{self._source}: {name!r} holds no durations. {self._listing()}")
        if schema.unit and (unit := schema.unit(self._texts(name), self._report)):
            return unit
        unit, witness, owner = CONVENTIONS.get(key_of(name), ("", "", ""))
        if unit and witness in self._by_key:
            self._report.assume(f"{printable(name)} is in {UNIT_WORDS[unit]}, as {owner} writes it.")
            return unit
        elapsed = self._elapsed()
        if elapsed and sum(elapsed) > 0:
            ratio = sum(elapsed) / len(elapsed) / (sum(numbers) / len(numbers) or 1)
            if unit := next((unit for unit, size in SECONDS_IN.items() if 0.5 < ratio / size < 2), None):
                return unit
        return self._unit_by_size("duration", name, self._flags(name))

    def _unit_by_size(self, role: str, name: str, flags: str) -> str:
        typical = median([number for number in self._numbers(name) if number] or [0])
        if not 0 < typical < 1:
            raise InputError(
                f"{self._source}: the unit of {name!r} cannot be told from values like {typical:g}. "
                f"Add {flags}."
            )
        self._report.warn(
            f"{printable(name)} names no unit. Its values are mostly below 1 and are read as seconds; "
            f"if they are milliseconds, add --column {role}={_typed(name)}:ms."
        )
        return "s"

    def _part_unit(self, role: str, name: str) -> str:
        """A part of the duration is in the duration's unit, or else in the largest that fits inside it."""
        whole = self._roles.get("duration")
        if whole:
            scale = SECONDS_IN[whole[0].unit or "s"]
            spans = [number * scale for number in self._numbers(whole[0].names[0])]
            spans = spans or [parse_duration(text) or 0.0 for text in self._texts(whole[0].names[0])]
        else:
            spans = self._elapsed()
        parts = [self._roles[other][0].unit for other in SPANS if other in self._roles]
        units = [*filter(None, parts), *(["s", "ms", "us", "ns"] if spans else [])]
        longest = max(self._numbers(name), default=0.0)
        for unit in units:
            if not spans or longest * SECONDS_IN[unit] <= 1.5 * max(spans):
                return unit
        return self._unit_by_size(role, name, f"--column {role}={_typed(name)}:ms (or :s, :us, :ns)")

    def _elapsed(self) -> list[float]:
        """The sample's ends less its starts."""
        if not {"start", "end"} <= self._roles.keys():
            return []
        start, end = (
            instants_of(self._roles[role][0], self._values, self._source, self._options)
            for role in ("start", "end")
        )
        return [span for span in (end - start).tolist() if span >= 0]

    def _free(self) -> list[str]:
        taken = {name for fields in self._roles.values() for field in fields for name in field.names}
        return [name for name in self._values if name not in taken]

    def _texts(self, name: str) -> list[str]:
        return [text for text in self._values[name] if text and text not in UNSET]

    def _numbers(self, name: str) -> list[float]:
        numbers = (parse_number(text, self._decimal) for text in self._texts(name))
        return [number for number in numbers if number is not None]

    def _most(self, name: str, fits: Callable[[str], object]) -> bool:
        texts = self._texts(name)
        texts = texts[:: len(texts) // 20 + 1]
        return 2 * sum(bool(fits(text)) for text in texts) > len(texts)

    def _holds_dates(self, name: str) -> bool:
        return self._most(name, is_timestamp)

    def _is_count(self, name: str) -> bool:
        return self._most(name, lambda text: parse_number(text, self._decimal) is not None)

    def _is_span(self, name: str) -> bool:
        if not self._texts(name):
            return split_unit(name)[1] is not None or key_of(name) == USUAL["upstream"][0]
        # A request_time may be an instant. Elsewhere a number as large as an epoch is just nanoseconds.
        dates = key_of(name).endswith("time") and self._holds_dates(name)
        timed = self._most(name, lambda text: parse_number(text.split(", ")[0], self._decimal) is not None)
        return not dates and (timed or self._most(name, self._has_unit_or_is_clock))

    def _is_label(self, name: str) -> bool:
        return any(self._values[name])

    def _carries_unit(self, name: str) -> bool:
        return self._most(
            name, lambda text: ":" not in text and parse_duration(text, self._decimal) is not None
        )

    def _has_unit_or_is_clock(self, text: str) -> bool:
        return parse_duration(text, self._decimal) is not None

    def _shows_unit(self, name: str) -> bool:
        return split_unit(name)[1] in ("ns", "us", "ms", "s") or self._carries_unit(name)

    def _rises(self, name: str) -> bool:
        numbers = self._numbers(name)
        return 4 * sum(later < earlier for earlier, later in pairwise(numbers)) < len(numbers)

    def _described(self, role: str) -> str:
        field = self._roles[role][0]
        return f"{field} ({UNIT_WORDS[field.unit]})" if field.unit else str(field)

    def _flags(self, duration: str) -> str:
        stamp = self._roles.get("time")
        unnamed = stamp and stamp[0].names[0].isdecimal()
        time = f"--column end={stamp[0]} " if stamp and unnamed else ""
        other_end = "; start= if the time is the request's start" if time else ""
        return f"{time}--column duration={_typed(duration)}:ms (or :s, :us, :ns{other_end})"

    def _lacks_time(self, dated: Sequence[str]) -> str:
        if len(dated) > 1:
            first, last = _typed(dated[0]), _typed(dated[-1])
            return (
                f"{self._source}: several fields hold times. Say which is which, as in "
                f"--column start={first} --column end={last}. {self._listing()}"
            )
        found = (
            "durations were found but no timestamp"
            if candidates("duration", self._values)
            else "no timestamp"
        )
        return (
            f"{self._source}: {found}. Add the time to each line, or name its field with --column end=NAME "
            f"(or start=NAME). {self._listing()}"
        )

    def _listing(self) -> str:
        names = [printable(name[:60]) for name in self._values if name not in (PREFIX_TIME, WRITTEN_TIME)]
        if all(name.isdecimal() for name in names):
            return f"It has no header, so its columns are 1 to {len(names)}."
        return f"Its fields are {', '.join(names[:_LISTED])}{', ...' if len(names) > _LISTED else '.'}"


def _typed(name: str) -> str:
    """A name as it can be typed in a shell."""
    return printable(name if re.fullmatch(r"[\w.@-]+", name) else key_of(name))
