"""The Kubernetes API server's audit log, which has an event for each stage of a request."""

from collectors.logs.keyed import JsonLines, Schema, register_schema
from collectors.tables import Outcome

register_schema(
    "kubernetes-audit",
    "Kubernetes audit log",
    "An audit policy whose last rule is level: Metadata, so that every request is logged",
    Schema(
        signature="stage requestReceivedTimestamp stageTimestamp",
        roles={
            "start": "requestReceivedTimestamp",
            "end": "stageTimestamp",
            "route": "requestURI",
            "status": "responseStatus.code",
        },
        only="stage=^(ResponseComplete|Panic)$",
        outcomes={"verb=^watch$": Outcome.LONG_LIVED},
    ),
    JsonLines,
)
