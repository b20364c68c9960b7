"""The options as people write them, turned into Settings. Flags, files and Python all come through here."""

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from collectors.counters.counter_settings import CounterOptions
from collectors.errors import InputError
from collectors.options import Column, ReadOptions
from opanalysis.errors import ParameterError
from opanalysis.fitting.estimators import model_names
from opanalysis.fitting.result import FitOptions
from opanalysis.laws.measurements import MeasureOptions
from opanalysis.laws.selection import Filter, Selection
from opanalysis.pipeline.settings import Settings
from opanalysis.units import parse_factor, parse_seconds
from opanalysis.whatif.question import MOST_SERVERS

_LAST_INSTANT = 1e11  # a later one is in milliseconds, by mistake
_LEAST_SAMPLE_RATE = 1e-9


def settings_from(values: Mapping[str, Any]) -> Settings:
    """`values` is keyed by flag, as in `log_format`. Times are seconds; None is not given."""
    zone = _zone(values.get("timezone"))
    since, until = (_instant(values.get(name), zone) for name in ("since", "until"))
    if since is not None and until is not None and since >= until:
        raise ParameterError(
            f"--since {values['since']} is not before --until {values['until']}. A span such as 7d counts "
            "back from now, so give a date for an earlier window."
        )
    if (interval := values.get("interval")) is not None and interval < 0.001:
        raise ParameterError(f"An interval of {interval:g}s is too short. The least is 1ms.")
    if (servers := values.get("servers")) is not None and servers not in range(1, MOST_SERVERS + 1):
        raise ParameterError(f"Servers must number from 1 to {MOST_SERVERS:,}, not {servers}.")
    family = values.get("model") or "auto"
    if family not in (families := model_names()):
        raise ParameterError(f"{family!r} is not a model family. Choose from {', '.join(families)}.")
    if values.get("date_order") not in (None, "dmy", "mdy"):
        raise ParameterError(f"The date order is dmy or mdy, not {values['date_order']!r}.")
    if family == "mm1" and servers not in (None, 1):
        raise ParameterError(f"--model mm1 has one server, not {servers}. Use --model mmm.")
    include, exclude = (tuple(map(Filter.parse, values.get(name) or ())) for name in ("include", "exclude"))
    return Settings(
        read=ReadOptions(
            format=values.get("format"),
            log_format=values.get("log_format"),
            columns=_columns(values.get("column") or ()),
            timezone=values.get("timezone"),
            date_order=values.get("date_order"),
            encoding=values.get("encoding"),
        ),
        counters=replace(values.get("counter_options") or CounterOptions(), since=since, until=until),
        measure=MeasureOptions(
            interval, Selection(since, until, include, exclude), _share(values.get("sample_rate"))
        ),
        fit=FitOptions(family, servers, values.get("service"), bool(values.get("shared_queue"))),
    )


def _columns(texts: Iterable[str]) -> tuple[Column, ...]:
    try:
        columns = tuple(map(Column.parse, texts))
    except InputError as error:
        raise ParameterError(str(error)) from None
    numbered = {column.role for column in columns if column.name.isdecimal()}
    if "duration" in numbered and numbered & {"throughput", "response", "utilization", "concurrency"}:
        raise ParameterError(
            "Numbered columns describe both a table of requests and one of intervals, and a file does not "
            "show which it is. Give each station its own `column` list in a --config file."
        )
    return columns


def _zone(name: str | None) -> tzinfo:
    if name is None:
        return UTC
    try:
        if name.startswith(("+", "-")):
            return datetime.strptime(name, "%z").tzinfo or UTC
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ParameterError(
            f"{name!r} is not a time zone. Write it like Europe/Berlin, UTC or +05:30."
        ) from None


def _instant(given: str | float | datetime | None, zone: tzinfo) -> float | None:
    """An ISO date, seconds since 1970, or a time ago such as 7d."""
    if isinstance(given, float):
        if not 0 <= given < _LAST_INSTANT:
            raise ParameterError(f"{given:.0f} is not a point in time. As a number, give seconds since 1970.")
        return given
    if isinstance(given, str):
        text = given.strip()
        if text.replace(".", "", 1).isdecimal() and len(text) > 8:
            return _instant(float(text), zone)
        try:
            given = datetime.fromisoformat(text.replace(" UTC", "Z"))
        except ValueError:
            return time.time() - _ago(text)
    if given is None:
        return None
    return (given if given.tzinfo else given.replace(tzinfo=zone)).timestamp()


def _ago(text: str) -> float:
    try:
        return parse_seconds(
            text.removeprefix("now").removeprefix("-").removesuffix("ago") or "0", allow_zero=True
        )
    except ParameterError:
        raise ParameterError(
            f"{text!r} is not a point in time. Write it like 2026-03-10T12:00, or 7d for a week ago."
        ) from None


def _share(given: str | float | None) -> float:
    if given is None:
        return 1.0
    top, slash, bottom = str(given).partition("/")
    share = parse_factor(top) / (parse_factor(bottom) if slash else 1)
    if share > 1:
        raise ParameterError(
            f"The sample rate {given} is above 1. For one request in ten, write 0.1, 10% or 1/10."
        )
    if share < _LEAST_SAMPLE_RATE:
        raise ParameterError(f"The sample rate {given} is below one request in a billion. Write it like 1%.")
    return share
