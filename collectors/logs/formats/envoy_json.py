"""Envoy's JSON access log, with the keys that Istio, Contour and Envoy Gateway give it."""

from dataclasses import replace

import numpy as np

from collectors.logs.block import DUPLICATE
from collectors.logs.formats.envoy import FLAG_OUTCOMES
from collectors.logs.keyed import JsonLines, Refiner, Rows, Schema, register_schema
from collectors.tables import Outcome


class Mesh(Refiner):
    fields = (
        "upstream_cluster",
        "request_id",
        "authority",
        "path",
        "response_code",
        "protocol",
    )

    def refine(self, rows: Rows) -> None:
        if rows.requests.outcome is not None:
            outcome = rows.requests.outcome.copy()
            # A TCP proxy's row is a connection.
            outcome[rows.where("response_code", "^0$") & ~rows.where("protocol", "HTTP")] = Outcome.LONG_LIVED
            rows.requests = replace(rows.requests, outcome=outcome)
        inbound, outbound = (rows.where("upstream_cluster", f"^{way}") for way in ("inbound", "outbound"))
        if inbound.any() and outbound.any():
            call = rows.frame.select("request_id", "authority", "path").hash_rows().to_numpy()
            twice = outbound & rows.where("request_id", "..") & np.isin(call, call[inbound])
            rows.skip(DUPLICATE, twice)
            if (outbound & ~twice).any():
                rows.report.warn(
                    "The log holds both requests to this service (inbound) and its own calls to others "
                    "(outbound). To model the service alone, keep only the inbound lines."
                )


register_schema(
    "envoy-json",
    "Envoy and Istio, as JSON",
    "Istio: meshConfig.accessLogFile=/dev/stdout and meshConfig.accessLogEncoding=JSON",
    Schema(
        signature="duration response_flags|upstream_service_time|upstream_cluster",
        roles={
            "start": "start_time timestamp time",
            "duration": "duration:ms",
            "upstream": "upstream_service_time:ms x-envoy-upstream-service-time:ms",
            "route": "path x-envoy-origin-path",
            "backend": "upstream_host",
            "status": "response_code",
        },
        outcomes={rf"response_flags=\b{flag}\b": outcome for flag, outcome in FLAG_OUTCOMES.items()},
        refiner=Mesh,
    ),
    JsonLines,
)
