"""Google Cloud Logging entries with an httpRequest: load balancers and Cloud Run."""

from collectors.logs.keyed import JsonLines, Schema, Table, register_schema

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
        utc=True,
        note="The log is taken to hold every request. If its sample rate is below 1, give --sample-rate.",
    ),
    JsonLines,
    Table,
)
