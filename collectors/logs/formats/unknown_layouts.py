"""JSON, tables and labelled values of no known product. Their fields are found by name."""

from collectors.logs.keyed import JsonLines, Logfmt, Ltsv, Schema, Table, register_schema

_ADVICE = "Log each request's end to the millisecond, and a duration with its unit in the name: duration_ms"

register_schema("json", "JSON Lines, or a JSON array", _ADVICE, Schema(), JsonLines, rank=10)
register_schema("csv", "CSV, TSV and other delimited tables", _ADVICE, Schema(), Table, rank=8)
register_schema("ltsv", "Labelled tab-separated values", _ADVICE, Schema(), Ltsv, rank=9)
register_schema("logfmt", "key=value pairs", _ADVICE, Schema(), Logfmt, rank=7)
