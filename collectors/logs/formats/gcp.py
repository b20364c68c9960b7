"""Google Cloud Logging entries with an httpRequest: load balancers and Cloud Run."""

from collectors.logs.keyed import JsonLines, Schema, Table, register_schema
from collectors.tables import Outcome

register_schema(
    "gcp",
    "Google Cloud load balancer and Cloud Run",
    "gcloud compute backend-services update NAME --enable-logging --logging-sample-rate=1.0",
    Schema(
        signature="httpRequest.latency timestamp",
        roles={
            "start": "timestamp",
            "duration": "httpRequest.latency:s",
            "route": "httpRequest.requestUrl",
            "backend": "httpRequest.serverIp labels.instanceId",
            "status": "httpRequest.status",
            "method": "httpRequest.requestMethod",
        },
        outcomes={
            "jsonPayload.statusDetails=timeout|timed_out": Outcome.TIMED_OUT,
            "jsonPayload.statusDetails=^client_disconnected": Outcome.ABANDONED,
            "jsonPayload.statusDetails=^(throttled|denied)_by_security_policy": Outcome.REJECTED,
            "jsonPayload.statusDetails=^websocket_closed": Outcome.LONG_LIVED,
        },
        utc=True,
        note="The log is taken to hold every request. If its sample rate is below 1, give --sample-rate.",
    ),
    JsonLines,
    Table,
)
