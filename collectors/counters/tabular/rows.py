"""From an interval table's columns to what each station did in each interval."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from statistics import fmean

import numpy as np

from collectors.counters import spacing
from collectors.counters.interval_rows import UNDATED_START, Row, totals_from_levels
from collectors.counters.mapping import MOST_CLASSES
from collectors.counters.source_registry import Context
from collectors.counters.tabular.column_roles import Columns
from collectors.counters.tabular.row_levels import RowLevels
from collectors.numbers import words
from collectors.tables import OTHER, Floats
from collectors.timestamps.time_columns import TimestampReader, refuse_rounded

_ASSUMED_SECONDS = 60.0

Levels = dict[str, float]


def read(lines: Iterable[str], context: Context) -> Iterator[Row]:
    columns = Columns(lines, context)
    if not columns.frame.height:
        raise context.error("it has a header but no rows.")
    classes, stations = columns.texts("class"), columns.texts("station")
    times, seconds = _times(columns, list(zip(stations, classes, strict=True)), context)
    read_levels = RowLevels(columns, times, seconds, list(zip(stations, classes, strict=True)), context)
    values = {role: [array.tolist() for array in each] for role, each in read_levels.values.items()}
    seconds = read_levels.seconds
    wide = _wide_classes(columns, context)
    intervals: dict[tuple[float, str, float], dict[str, Levels]] = defaultdict(dict)
    repeats = 0
    for at, key in enumerate(zip(times.tolist(), stations, seconds.tolist(), strict=True)):
        line = int(columns.lines[at])
        if math.isnan(key[0]):
            context.report.skip("no readable time", context.source, line)
        elif read_levels.opens_totals[at]:
            continue  # it only says where the running totals stood
        elif (wide[0] or classes[at]) in intervals[key]:
            context.report.skip("repeated time", context.source, line)
            repeats += 1
        else:
            for place, name in enumerate(wide):
                levels = {role: each[min(place, len(each) - 1)][at] for role, each in values.items()}
                intervals[key][name or classes[at]] = levels
    if repeats > len(times) / 5:
        raise context.error(
            "many of its rows share a time. Name the column that tells them apart with --column class=NAME. "
            "If each row is one request, use --column end=NAME and duration=NAME."
        )
    yield from _rows(intervals, columns, context)


def _times(columns: Columns, series: list[tuple[str, str]], context: Context) -> tuple[Floats, Floats]:
    """The end and the length of each row's interval."""
    if "time" not in columns.roles:
        return _assumed_times(columns, series, context)
    column = columns.roles["time"][0]
    refuse_rounded(columns.frame[column.name].head(200).to_list(), context.source, column.name)
    reader = TimestampReader(context.source, context.read_options, context.report, unit=column.unit)
    refuse_rounded(columns.frame[column.name].to_list(), context.source, column.name)
    times = reader.read(columns.frame[column.name])
    distinct = np.unique(times[np.isfinite(times)])
    if not len(distinct):
        raise context.error(f"the column {column.name} holds no times. Name another with --column time=NAME.")
    seconds = np.interp(times, distinct, spacing.lengths(distinct, context, _ASSUMED_SECONDS))
    if "start" in words(column.name):
        return times + seconds, seconds
    context.report.assume("Each row's time is taken as the end of its interval.")
    return times, seconds


def _assumed_times(
    columns: Columns, series: list[tuple[str, str]], context: Context
) -> tuple[Floats, Floats]:
    """Rows follow one another, but the classes and stations of one level of load go side by side."""
    if "users" not in columns.extras and {"throughput", "concurrency"} <= columns.roles.keys():
        context.report.warn(
            "This table has no times. If it sums up a load test, "
            f"`opanalysis whatif {context.source}` fits the Scalability Law to it."
        )
    users = columns.frame[columns.extras["users"].name] if "users" in columns.extras else [""] * len(series)
    seen: Counter[object] = Counter()
    runs: dict[object, int] = {}
    places = []
    for level, key in zip(users, series, strict=True):
        places.append(runs.setdefault((level, seen[level, key]), len(runs)))
        seen[level, key] += 1
    if "length" in columns.extras and not context.options.step:
        lengths = columns.values(columns.extras["length"], np.ones(len(series)))
        if (lengths > 0).all():
            own = np.bincount(places, lengths) / np.bincount(places)
            return (UNDATED_START + np.cumsum(own))[places], own[places]
    if length := _length_by_count(columns):
        context = replace(context, options=replace(context.options, step=context.options.step or length))
    ends, lengths = spacing.evenly(len(series), context, _ASSUMED_SECONDS)
    return ends[places], lengths


def _length_by_count(columns: Columns) -> float | None:
    """How long a summary's rows lasted, where it gives both their requests and their rates."""
    count, rates = columns.extras.get("count"), columns.roles.get("throughput", [])
    if not count or len(rates) != 1 or rates[0].unit == "count":
        return None
    both = np.array([columns.values(column, np.ones(columns.frame.height)) for column in (count, rates[0])])
    requests, rate = both[:, np.isfinite(both).all(axis=0)].sum(axis=1)
    return float(requests / rate) if requests and rate else None


def _wide_classes(columns: Columns, context: Context) -> list[str]:
    """Several throughput columns are classes, and the response columns go with them in order."""
    rates = columns.roles.get("throughput", [])
    for role, given in columns.roles.items():
        if len(given) > 1 and not (role in ("throughput", "response") and len(given) == len(rates)):
            raise context.error(f"--column {role} is given {len(given)} times, and can be given once.")
    return [column.name for column in rates] if len(rates) > 1 else [""]


def _rows(
    intervals: dict[tuple[float, str, float], dict[str, Levels]], columns: Columns, context: Context
) -> Iterator[Row]:
    # A column that never differs between classes is the station's own figure, repeated on each row.
    additive = {
        role
        for role in ("utilization", "concurrency")
        if any(len({*_known(parts, role)}) > 1 for parts in intervals.values())
    }
    lead = next(role for role in ("throughput", "utilization", "concurrency") if role in columns.roles)
    named = columns.roles[lead][0].name
    unnamed = named if len(columns.roles[lead]) == 1 and not named.isdecimal() else lead
    kept: set[str] = set()
    for (time, station, seconds), parts in sorted(intervals.items(), key=lambda item: item[0]):
        whole = {
            role: (sum if role in additive else fmean)(known)
            for role in ("utilization", "concurrency", "servers", "replicas")
            if (known := _known(parts, role))
        }
        if "servers" in columns.roles and not whole.get("servers"):
            whole = {role: value for role, value in whole.items() if role in ("concurrency", "replicas")}
        row = Row(station or unnamed, time, seconds, totals_from_levels(whole, seconds, {}))
        row.share = "utilization" in columns.roles and "servers" not in columns.roles
        _add_classes(row, parts, kept)
        if users := _known(parts, "users"):
            row.values["users"], row.is_run = max(users), "time" not in columns.roles
        if (failures := _known(parts, "failures")) and "completions" in row.values:
            row.values["failures"] = min(sum(failures) * seconds, row.values["completions"])
        if (
            "completions" if lead == "throughput" else "busy" if lead == "utilization" else "in_flight"
        ) not in row.values:
            context.report.invalid("empty or unreadable cell")
        if row.values.keys() - {"servers", "replicas"}:
            yield row


def _known(parts: dict[str, Levels], role: str) -> list[float]:
    return [levels[role] for levels in parts.values() if math.isfinite(levels.get(role, math.nan))]


def _add_classes(row: Row, parts: dict[str, Levels], kept: set[str]) -> None:
    """A total is known only if every class's part of it is."""
    own = {}
    for name, levels in parts.items():
        rate = levels.get("throughput", math.nan)
        response = 0.0 if rate == 0 and "response" in levels else levels.get("response", math.nan)
        own[name] = totals_from_levels({"throughput": rate, "response": response}, row.seconds, {})
    for column in ("completions", "response_sum"):
        if all(column in values for values in own.values()):
            row.values[column] = sum(values[column] for values in own.values())
            for name in filter(None, own):
                if len(kept) < MOST_CLASSES:
                    kept.add(name)
                part = row.classes.setdefault(name if name in kept else OTHER, {})
                part[column] = part.get(column, 0.0) + own[name][column]
