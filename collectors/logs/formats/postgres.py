"""PostgreSQL's stderr, csvlog and jsonlog. `backend` is the session, `route` the statement's shape."""

import re

from collectors.delimited import Layout
from collectors.errors import InputError
from collectors.logs.databases.postgres_text import DURATION, LEVEL, TIMES
from collectors.logs.format import Format, MissingDurationError, Parser, Sample, register
from collectors.logs.keyed import JsonLines, Table
from collectors.logs.keyed.syntax import Syntax

_ADVICE = "log_min_duration_statement = 0"
_PREFIX_ADVICE = "log_line_prefix = '%m [%p] '"
# The time, four cells, and the session's id.
_CSV_ROW = re.compile(
    r'"?\d{4}-\d\d-\d\d [\d:.]+[-+ \w]*"?([,;\t])( ?)'
    r'(?:(?:"[^"]*"|[^",;\t]*)\1 ?){4}"?[0-9a-f]{8}\.[0-9a-f]+\b'
)
_CSV_WIDTH = 40  # more than any version has
_JSON_FIELDS = (
    {"time": "timestamp", "session": "pid", "message": "message"},
    {"time": "record.log_time", "session": "record.process_id", "message": "record.message"},  # CloudNativePG
    {"time": "log_time", "session": "process_id", "message": "message"},
)


def _check_durations(sample: Sample) -> None:
    """A short file is refused at once. A long one may have durations further on."""
    whole = len(sample.head) < 250_000
    if whole and not re.search(DURATION, sample.head.decode(errors="replace")):
        raise MissingDurationError(f"{sample.source} is a PostgreSQL log with no durations. Set {_ADVICE}.")


def _recognise_text(sample: Sample) -> float:
    entries = [line[:600] for line in sample.lines if not line.startswith(("\t", "#011"))]
    own = [line for line in entries if ":  " in line and not line.startswith("{") and re.search(LEVEL, line)]
    logs = any(re.search(r"(?:LOG|СООБЩЕНИЕ) ?:  ", line) for line in own)
    timed = any(re.search(f"LOG: +{DURATION}", line) for line in entries if not line.startswith("{"))
    return 1.0 if timed else logs * len(own) / max(len(entries), 1)


def _open_text(sample: Sample) -> Parser:
    from collectors.logs.databases.postgres_parser import Postgres, text_entries

    _check_durations(sample)
    prefixes = [line[: match.start()] for line in sample.lines if (match := re.search(LEVEL, line[:600]))]
    if not sample.stamped and not any(re.search(time, prefix) for prefix in prefixes for time in TIMES):
        raise InputError(f"{sample.source}: durations were found but no timestamp. Set {_PREFIX_ADVICE}.")
    return Postgres(sample, text_entries)


def _open_keyed(sample: Sample, syntax: Syntax, names: dict[str, str]) -> Parser:
    from collectors.logs.databases.postgres_parser import Postgres, keyed_entries

    _check_durations(sample)
    return Postgres(sample, keyed_entries(syntax, names))


def _recognise_csv(sample: Sample) -> float:
    return float(any(map(_CSV_ROW.match, sample.lines[:50])))


def _open_csv(sample: Sample) -> Parser:
    names = tuple(str(column + 1) for column in range(_CSV_WIDTH))
    separator, padding = next((row.groups() for row in map(_CSV_ROW.match, sample.lines) if row), (",", ""))
    table = Table([]).use(Layout(separator, names, has_header=False, padded=bool(padding), multiline=True))
    return _open_keyed(sample, table, {"time": "1", "session": "4", "message": "14"})


def _json_fields(sample: Sample) -> dict[str, str] | None:
    names = JsonLines.of(sample).values.keys()
    if not any(name.endswith("error_severity") for name in names):
        return None
    return next((fields for fields in _JSON_FIELDS if names >= set(fields.values())), None)


def _recognise_json(sample: Sample) -> float:
    return JsonLines.of(sample).share if _json_fields(sample) else 0.0


def _open_json(sample: Sample) -> Parser:
    return _open_keyed(sample, JsonLines.of(sample), _json_fields(sample) or _JSON_FIELDS[0])


register(Format("postgres", "PostgreSQL", f"{_ADVICE} and {_PREFIX_ADVICE}", _recognise_text, _open_text, 85))
register(Format("postgres-csv", "PostgreSQL csvlog", _ADVICE, _recognise_csv, _open_csv, 90))
register(Format("postgres-json", "PostgreSQL jsonlog", _ADVICE, _recognise_json, _open_json, 90))
