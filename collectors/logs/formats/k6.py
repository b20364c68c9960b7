"""k6 results: a row for each metric of each request, and one a second for the number of users."""

from dataclasses import replace

import numpy as np

from collectors.logs.keyed import JsonLines, Refiner, Rows, Schema, Table, register_schema
from collectors.logs.labelling import GRPC_OUTCOMES
from collectors.tables import Outcome

_TIMEOUTS = "^(1050|1211)$"  # the error codes of a request and of a connection that timed out
_REQUESTS = "^(http|grpc)_req_duration$"


class Metrics(Refiner):
    """Adds the number of users, and reads the status of a gRPC call as gRPC's."""

    fields = ("metric_name", "metric_value", "metric", "data.value")

    def refine(self, rows: Rows) -> None:
        import polars as pl

        metric, value = pl.coalesce("metric_name", "metric"), pl.coalesce("metric_value", "data.value")
        users = pl.when(metric == "vus").then(value.cast(pl.Float64, strict=False)).forward_fill()
        population = rows.frame.select(users).to_series()
        if population.null_count() < len(population):
            rows.requests = replace(rows.requests, population=population.to_numpy())
        status, outcome = rows.requests.status, rows.requests.outcome
        if status is not None and outcome is not None:
            grpc = rows.where("metric_name", "^grpc") | rows.where("metric", "^grpc")
            meanings = np.array([GRPC_OUTCOMES.get(name, Outcome.SERVED) for name in (*status.names, "")])
            outcome[grpc] = meanings[status.codes[grpc]]


register_schema(
    "k6-csv",
    "k6, as CSV",
    "K6_CSV_TIME_FORMAT=unix_micro k6 run --out csv=results.csv",
    Schema(
        signature="metric_name timestamp metric_value",
        roles={"end": "timestamp", "duration": "metric_value:ms", "route": "name url", "status": "status"},
        outcomes={f"error_code={_TIMEOUTS}": Outcome.TIMED_OUT},
        only=f"metric_name={_REQUESTS}",
        refiner=Metrics,
    ),
    Table,
)
register_schema(
    "k6-json",
    "k6, as JSON",
    "k6 run --out json=results.json",
    Schema(
        signature="metric type data.time data.value",
        roles={
            "end": "data.time",
            "duration": "data.value:ms",
            "route": "data.tags.name data.tags.url",
            "status": "data.tags.status",
        },
        outcomes={f"data.tags.error_code={_TIMEOUTS}": Outcome.TIMED_OUT},
        only=f"metric={_REQUESTS}",
        refiner=Metrics,
    ),
    JsonLines,
)
