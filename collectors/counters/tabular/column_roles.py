"""An interval table's columns: which plays which role, and their values in seconds and per second."""

import json
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from collectors.counters.counter_settings import SCALES
from collectors.counters.source_registry import Context
from collectors.counters.tabular import summaries
from collectors.counters.tabular.headers import (
    is_from_a_tester,
    is_from_jmeter,
    is_long_form,
    is_summary,
    plain,
    roles_of,
    unboxed,
)
from collectors.delimited import Layout
from collectors.delimited.cells import read_table
from collectors.numbers import SECONDS_IN, split_unit, time_unit, words
from collectors.numbers.number_columns import NumberReader
from collectors.options import INTERVAL_ROLES, Column
from collectors.tables import Floats
from collectors.timestamps import is_timestamp

_NUMBER_AND_UNIT = r"^\s*([-+]?[\d.,'\s]*\d(?:[eE][-+]?\d+)?)\s*(.*?)\s*$"
_MULTIPLES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "m": 1e-3}
_RATE_UNIT = re.compile(r"(Mil|[kKMm](?=$|\s|req|ops|io|c/))?\s*(?:[a-z]*/(s|sec|m|min|h)|[a-z]+p(s|m)|)")
_EXTRAS = ("count", "failures", "users", "length")  # roles that only add to what the others give
_MEAN = re.compile(r"\b(avg|average|mean)\b")
_PART_OF_THE_TIME = re.compile(r"\b(db|database|upstream|backend|server|network|wait\w*|app)\b")
# Users who never pause take this share or more of each turn in waiting for the answer.
_NO_PAUSE = 0.75
_NEARLY_ALL = 0.9
_MEANS_USERS = re.compile(r"user|vus|client", re.IGNORECASE)  # "load" and "threads" may be the server's
_PER = {
    "s": 1.0,
    "sec": 1.0,
    "second": 1.0,
    "m": 60.0,
    "min": 60.0,
    "minute": 60.0,
    "h": 3600.0,
    "hour": 3600.0,
}


class Columns:
    def __init__(self, lines: Iterable[str], context: Context) -> None:
        self._context = context
        text = "\n".join(unboxed(list(lines)))
        if not text.strip():
            raise context.error("it is empty.")
        if text.lstrip().startswith(("{", "[")):
            self.frame = _from_json(text, context)
            self._layout = Layout(",", tuple(self.frame.columns), has_header=True)
            self.lines = np.arange(1, self.frame.height + 1)
        else:
            self._layout, cells = read_table(text.encode(), context.source)
            self.frame, self.lines = cells.frame, cells.lines + 1
            if len(cells.broken):
                first = int(cells.broken.min()) + 1
                context.report.skip("row does not fit its header", context.source, first, len(cells.broken))
        if is_long_form(self.frame.columns):
            self._widen()
        self.frame = summaries.with_methods(self.frame)
        if self._layout.has_header and not {"time", "users", "concurrency"} & {
            *roles_of(self._layout.names).values()
        }:
            self.frame = summaries.with_named_users(self.frame, context)
            self._layout = replace(self._layout, names=tuple(self.frame.columns))
        self.extras: dict[str, Column] = {}
        self.roles = self._roles()
        self._drop_sums()
        self._part_users_from_requests()

    def _widen(self) -> None:
        named = {name.lower().replace("metric", "series"): name for name in self.frame.columns}
        wide = self.frame.drop_nulls([named["series"], named["time"]]).pivot(
            named["series"], index=named["time"], values=named["value"], aggregate_function="first"
        )
        self.frame, self.lines = wide, self.lines[: wide.height]
        self._layout = Layout(",", tuple(wide.columns), has_header=True, decimal=self._layout.decimal)

    def _roles(self) -> dict[str, list[Column]]:
        names, roles = self._layout.names, dict[str, list[Column]]()
        for column in self._context.read_options.columns:
            if column.role in INTERVAL_ROLES:
                if (at := self._layout.find(column.name)) is None:
                    raise self._context.error(f"it has no column {column.name!r}. It has {self._listed()}.")
                roles.setdefault(column.role, []).append(Column(column.role, names[at], column.unit))
        free = [name for name in names if all(c.name != name for given in roles.values() for c in given)]
        named = {role: roles.pop(role)[0] for role in _EXTRAS if role in roles}
        guessed = self._guessed(free, set(roles))
        self.extras |= named
        if guessed:
            read_as = ", ".join(f"{column.role}={column.name}" for column in guessed)
            self._context.report.assume(f"Columns were read as {read_as}. --column ROLE=NAME changes that.")
        roles |= {column.role: [column] for column in guessed}
        if not roles.keys() & {"throughput", "utilization", "concurrency"}:
            raise self._context.error(
                f"none of its columns ({self._listed()}) is known as the load. Add --column throughput=NAME "
                "or utilization=NAME. If each row is one request, use --column end=NAME and duration=NAME."
            )
        return roles

    def _guessed(self, free: list[str], given: set[str]) -> list[Column]:
        found: dict[str | None, list[str]] = {}
        roles = roles_of(self._layout.names)
        if is_summary(roles) and (length := summaries.length_column(self.frame, roles)):
            roles[length] = "length"
        for name, role in roles.items():
            if name in free:
                found.setdefault(role, []).append(name)
        found["response"] = _likeliest_means(found.get("response", []))
        labels = (name for name in free if plain(name) in summaries.LABELS)
        is_known = is_from_a_tester(self._layout.names)
        found.setdefault(
            "class", [name for name in labels if is_known or summaries.named_sums(self.frame, name).any()]
        )
        if "time" not in found and free[:1] == list(self._layout.names[:1]) and self._holds_times(free[0]):
            found["time"] = free[:1]
        stand_ins, levels = (
            {"throughput": "count"},
            [name for name, role in roles.items() if role in ("concurrency", "users")],
        )
        if "time" in {*found, *given}:
            found["users"] = [name for name in found.get("users", ()) if _MEANS_USERS.search(name)]
        elif users := summaries.users_column(self.frame, levels):
            # Users think between requests, so only a summary may pass them off as in flight.
            found["users"] = found["concurrency"] = [users]
        else:
            found["concurrency"], found["users"] = [name for name in levels if name in free], []
        guessed = []
        for role in (role for role in (*INTERVAL_ROLES, "station") if role not in (*given, *_EXTRAS)):
            names = found.get(role) or found.get(stand_ins.get(role, ""), [])
            if len(names) > 1 and role in ("throughput", "response", "utilization"):
                doubt = f"Any of {', '.join(names[:8])} could be the {role}. Add --column {role}=NAME."
                if role == "throughput" and not given:
                    raise self._context.error(f"{doubt} Give it once for each to add them up as classes.")
                self._context.report.warn(doubt)
            elif names:
                counted = role == "throughput" and role not in found
                guessed.append(Column(role, names[0], "count" if counted else None))
        # Beside a count, a count of failures says more than their rate.
        found.get("failures", []).sort(key=lambda name: "count" not in plain(name))
        self.extras = {role: Column(role, found[role][0]) for role in _EXTRAS if found.get(role)}
        return guessed

    def _turn_seconds(self) -> Floats | None:
        """How long each user of a summary took from one request to the next, by the response time law."""
        users, rates = self.extras.get("users"), self.roles.get("throughput", [])
        if not users or "time" in self.roles or len(rates) != 1 or rates[0].unit == "count":
            return None
        ones = np.ones(self.frame.height)
        level, rate = self.values(users, ones), self.values(rates[0], ones)
        if "class" in self.roles:  # the users of a level serve all of its classes
            place = np.unique(level, return_inverse=True)[1]
            rate = np.bincount(place, np.nan_to_num(rate)).astype(np.float64)[place]
        turns: Floats = level / np.where(rate > 0, rate, np.nan)
        return turns if np.isfinite(turns).any() else None

    def _part_users_from_requests(self) -> None:
        """Users who pause between requests are not all in flight."""
        in_flight = [column.name for column in self.roles.get("concurrency", ())]
        if (turns := self._turn_seconds()) is None or in_flight != [self.extras["users"].name]:
            return
        if self._context.read_options.column("concurrency"):
            return
        if "response" not in self.roles:
            self._context.report.assume(
                "No column holds a mean response time, so it follows from the users and the throughput. "
                "It includes any pause that the users make between requests."
            )
        elif np.mean(self.values(self.roles["response"][0], turns) < _NO_PAUSE * turns) > 0.5:
            del self.roles["concurrency"]

    def _unit_by_turns(self, name: str, numbers: Floats) -> str | None:
        """No response takes longer than its user's turn. The longest unit that allows is the likeliest."""
        if (turns := self._turn_seconds()) is None:
            return None
        share = float(np.nanmedian(numbers) / np.nanmedian(turns))
        unit = next((unit for unit in ("s", "ms", "us") if share * SECONDS_IN[unit] < 1 / _NO_PAUSE), None)
        if unit:
            report = self._context.report
            (report.assume if share * SECONDS_IN[unit] > _NO_PAUSE else report.warn)(
                f"{name} names no unit and is read in {unit}, which suits the users and the throughput. "
                f"--column 'response={name}:UNIT' changes that."
            )
        return unit

    def shares(self, column: Column) -> Floats | None:
        """From 0 to 1, where the header or the cells say that they are shares."""
        numbers = self.values(Column("utilization", column.name, "ratio"), np.ones(self.frame.height))
        if column.unit:
            return numbers * SCALES[column.unit] if column.unit in ("%", "ratio") else None
        named = set(words(column.name))
        if self.frame[column.name].str.contains("%").any() or is_from_jmeter(self._layout.names):
            return numbers
        if "%" in column.name or named & {"percent", "percentage", "pct"}:
            return numbers / 100
        return numbers if named & {"ratio", "http"} and not (numbers > 1).any() else None

    def _drop_sums(self) -> None:
        """A row that adds up the classes is no class. With hardly any other rows there are no classes."""
        for column in self.roles.get("class", ()):
            sums = summaries.named_sums(self.frame, column.name)
            if "time" not in self.roles and "count" in self.extras and not sums.any():
                counts = self.values(self.extras["count"], np.ones(self.frame.height))
                sums[-1:] = is_from_a_tester(self._layout.names) and summaries.ends_in_sum(counts)
            if not sums.any():
                return
            if sums.mean() > _NEARLY_ALL:
                del self.roles["class"]
            else:
                lines = self.lines[sums]
                self._context.report.skip(
                    "sum of other rows", self._context.source, int(lines[0]), len(lines)
                )
                self.frame, self.lines = self.frame.filter(~sums), self.lines[~sums]

    def _holds_times(self, name: str) -> bool:
        sample = self.frame[name].drop_nulls().head(5).to_list()
        return bool(sample) and all(map(is_timestamp, sample))

    def _listed(self) -> str:
        return ", ".join(self._layout.names[:20])

    def texts(self, role: str) -> list[str]:
        if role not in self.roles:
            return [""] * self.frame.height
        return self.frame[self.roles[role][0].name].fill_null("").str.strip_chars().to_list()

    def values(self, column: Column, seconds: Floats) -> Floats:
        """NaN where a cell is empty, negative or no number. A unit in a cell wins over the column's."""
        parts = (
            self.frame[column.name].str.normalize("NFKC").str.extract_groups(_NUMBER_AND_UNIT).struct.unnest()
        )
        reader = NumberReader(self._context.source, column.name, self._context.report, self._layout.decimal)
        numbers, units = reader.read(parts["1"]), parts["2"].fill_null("").to_list()
        numbers[numbers < 0] = np.nan
        bare = np.array([not unit for unit in units], dtype=bool)
        scale = {unit: self._cell_scale(column, unit) for unit in set(units)}
        if (numbers[bare] > 0).any():
            scale[""] = self._scale(column, numbers[bare])
        values: Floats = numbers * np.array([scale[unit] for unit in units])
        return values / seconds if column.unit == "count" and column.role == "throughput" else values

    def _cell_scale(self, column: Column, unit: str) -> float:
        if not unit:
            return 1.0
        if column.role in ("response", "length"):
            return SECONDS_IN.get(time_unit(unit) or "", np.nan)
        if column.role == "utilization":
            return 0.01 if unit == "%" else np.nan
        if not (match := _RATE_UNIT.fullmatch(unit)):
            return np.nan
        per = match[2] or match[3]
        return _MULTIPLES[match[1] or ""] * (1 / _PER[per] if per else self._scale(column, np.empty(0)))

    def _scale(self, column: Column, numbers: Floats) -> float:
        suits = {"throughput": ("/s", "/min", "/h", "count"), "utilization": ("%", "ratio")}
        suits |= {"response": tuple(SECONDS_IN), "failures": (*suits["throughput"], *suits["utilization"])}
        if column.unit:
            if column.unit not in (allowed := suits.get(column.role, ("count",))):
                raise self._context.error(f"the unit of {column.role} is one of {', '.join(allowed)}.")
            return SCALES.get(column.unit, 1.0)
        named, report = words(column.name), self._context.report
        if column.role in ("throughput", "failures"):
            per = re.search(r"(?:/|per[ _]?)(minute|min|hour|h)\b", column.name.lower())
            return 1 / _PER[per[1]] if per else 1 / 60 if "rpm" in named else 1.0
        if column.role == "utilization":
            if "%" in column.name or {"percent", "pct"} & {*named}:
                return 0.01
            percent = bool(np.nanmax(numbers) > 1.5)
            report.assume(
                f"{column.name} is read as {'a percentage' if percent else 'a share from 0 to 1'}. "
                f"--column utilization=NAME:{'ratio' if percent else '%'} changes that."
            )
            return 0.01 if percent else 1.0
        if column.role == "length":
            return SECONDS_IN[time_unit(named[-1]) or "s"]
        if column.role == "response":
            if unit := split_unit(column.name)[1] or next(filter(None, map(time_unit, named[::-1])), None):
                return SECONDS_IN[unit]
            # The words of sysstat and of k6.
            if "await" in named or "http_req_" in column.name or is_from_a_tester(self._layout.names):
                return SECONDS_IN["ms"]
            if unit := self._unit_by_turns(column.name, numbers):
                return SECONDS_IN[unit]
            fix = f"--column 'response={column.name}:ms' or :s"
            if np.nanmedian(numbers) >= 5:
                raise self._context.error(f"{column.name} names no unit. Add {fix}.")
            report.warn(f"{column.name} names no unit and is read as seconds. To be sure, add {fix}.")
        return 1.0


def _likeliest_means(names: list[str]) -> list[str]:
    whole = [name for name in names if not _PART_OF_THE_TIME.search(plain(name))] or names
    return [name for name in whole if _MEAN.search(plain(name))] or whole


def _from_json(text: str, context: Context) -> pl.DataFrame:
    """An array of objects, or one object to a line."""
    try:
        whole = text.lstrip().startswith("[")
        records = (
            json.loads(text) if whole else [json.loads(line) for line in text.split("\n") if line.strip()]
        )
        flat = [_flat(record) for record in records]
    except (ValueError, AttributeError, RecursionError) as error:
        raise context.error(
            f"it is neither an array of JSON objects nor one object to a line: {error}."
        ) from None
    names = list(dict.fromkeys(name for record in flat for name in record))
    return pl.DataFrame(
        {name: [r.get(name) for r in flat] for name in names}, schema=dict.fromkeys(names, pl.String)
    )


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{name}.")
        elif value is not None:
            flat[prefix + name] = str(value)
    return flat
