"""vegeta's results, once `vegeta encode` has turned them into JSON or CSV."""

from collections.abc import Sequence

from collectors.logs.keyed import JsonLines, Schema, Table, register_schema
from collectors.tables import Outcome


def _columns(row: Sequence[str]) -> str | None:
    fits = len(row) >= 6 and len(row[0]) == 19 and len(row[1]) <= 3 and all(map(str.isdecimal, row[:5]))
    return "timestamp code latency bytes_out bytes_in error body attack seq method url" if fits else None


register_schema(
    "vegeta",
    "vegeta, as JSON or CSV",
    "vegeta attack ... | vegeta encode --to json",
    Schema(
        signature="timestamp code latency bytes_out bytes_in",
        roles={"start": "timestamp", "duration": "latency:ns", "route": "url", "status": "code"},
        outcomes={"error=(?i)timeout|deadline exceeded": Outcome.TIMED_OUT},
        headerless=_columns,
    ),
    JsonLines,
    Table,
)
