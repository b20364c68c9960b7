"""What the labels of a request metric mean, whichever exporter wrote them.

Label names are in their classic spelling. The patterns suit both Python and PromQL, and ignore case.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from collectors.counters.selectors import Matcher, underscored

# The first that a series has names its class. The Prometheus Operator puts a port in `endpoint`.
ROUTE_LABELS = (
    *("handler", "route", "http_route", "uri", "path", "view", "url_rule", "exported_endpoint"),
    *("grpc_method", "rpc_method", "span_name", "http_target", "url", "endpoint"),
)
_PORT_NAME = re.compile(r"(https?|web|grpc|\d+)(-.*)?|.*(metrics|prometheus|monitoring|telemetry)|management")
# The pod that served, where a series has been relayed or relabelled, before the pod that was scraped.
POD_LABELS = ("k8s_pod_name", "exported_pod", "pod", "kubernetes_pod_name", "pod_name")
NAMESPACE_LABELS = (
    *("destination_workload_namespace", "k8s_namespace_name", "exported_namespace", "namespace"),
    *("kubernetes_namespace", "service_namespace"),
)
INSTANCE_LABELS = ("exported_instance", "instance", "service_instance_id")
# Series that differ in the first label that they have of any one of these belong to different services.
SERVICE_LABELS = (
    ("cluster", "k8s_cluster_name", "destination_cluster"),
    ("env", "environment", "deployment_environment", "deployment_environment_name"),
    NAMESPACE_LABELS,
    ("service_name", "exported_job", "deployment", "statefulset", "application", "app_id", "app", "job"),
)

_HTTP_STATUS_LABELS = (
    *("code", "status", "status_code", "statusCode", "status_class", "code_class", "response_code"),
    *("http_code", "http_status", "http_status_code", "http_response_status_code", "response_status"),
)
_GRPC_STATUS_LABELS = (
    *("grpc_code", "grpc_status", "grpc_status_code", "grpc_response_status", "rpc_grpc_status_code"),
    "rpc_response_status_code",
)
# The server's own faults, as OpenTelemetry's conventions list them.
_GRPC_FAULTS = "deadline_?exceeded|unimplemented|internal|unavailable|data_?loss"
_FAILED = "(status_code_)?error|fail|failed|failure|timeout|server_?error"
FAILURES = {
    **dict.fromkeys(_HTTP_STATUS_LABELS, rf"5[\dx][\dx]( .*)?|499|{_FAILED}|{_GRPC_FAULTS}"),
    "response_code": rf"0|5[\dx][\dx]|499|{_FAILED}",  # Envoy's 0: the client left first
    **dict.fromkeys(_GRPC_STATUS_LABELS, f"2|4|12|13|14|15|unknown|{_GRPC_FAULTS}"),
    **dict.fromkeys(("outcome", "result", "classification"), _FAILED),
    "envoy_response_code_class": "5",
    "rcode": "servfail",
    "error_type": r"[^4].*",
    "success": "false",
    **dict.fromkeys(("error", "failed", "is_error"), "true|1"),
}


class Exclusion(NamedTuple):
    """Series that a request histogram holds, though they time no request that the service answered."""

    what: str
    labels: tuple[str, ...]
    pattern: str


_OUTGOING, _STREAMS, _PROBES = "outgoing calls", "streams and sockets", "scrapes and health checks"
_REPEATS = "parts and sums of other series"
# An API may well serve metrics of its own, so those count as scrapes only outside it.
_PROBE_ROUTES = (
    r"((api|v\d+|internal|manage(ment)?|admin|actuator|-|q)/)*_*"
    r"(health[yz]?|health[-_]?checks?|ready|readyz|livez|readiness|liveness)_*"
    r"(/(live|ready|liveness|readiness|startup|check))?/?"
    r"|((internal|manage(ment)?|actuator|-|q)/|_)?(metrics|prometheus)/?"
    r"|up|actuator/(health.*|info)|(nginx_|stub_|server-)status"
)
EXCLUSIONS = (
    Exclusion(_REPEATS, ("type",), "upstream|kong|apisix"),  # beside "request", which is the whole
    Exclusion(_REPEATS, ("host", "server_zone"), r"\*"),
    Exclusion(_OUTGOING, ("direction", "traffic_direction"), "out|outbound|outgoing|egress"),
    Exclusion(_OUTGOING, ("span_kind",), "(span_kind_)?(client|producer|internal)"),
    Exclusion(_OUTGOING, ("reporter",), "source|client"),
    Exclusion(_OUTGOING, ("kind", "side"), "client"),
    Exclusion(_OUTGOING, ("envoy_http_conn_manager_prefix",), "(outbound|egress).*"),
    Exclusion(
        _STREAMS,
        ("grpc_type", "grpc_method_type", "methodType", "method_type", "rpc_type", "type"),
        "(server|client|bidi|duplex)_?stream(ing)?",
    ),
    Exclusion(_STREAMS, ("protocol", "scheme", "url_scheme", "http_scheme", "type"), "websocket|wss?|sse"),
    Exclusion(_STREAMS, _HTTP_STATUS_LABELS, "101"),
    Exclusion(_STREAMS, ("method", "http_method", "http_request_method"), "connect"),
    Exclusion(_STREAMS, ("verb",), "watch|watchlist|connect"),
    Exclusion(_STREAMS, ROUTE_LABELS, r".*/(websockets?|socket\.io|sockjs|sse|cable)(/.*)?"),
    Exclusion(
        _PROBES, tuple(name for name in ROUTE_LABELS if name != "endpoint"), f"(get )?/?({_PROBE_ROUTES})"
    ),
    Exclusion(_PROBES, ROUTE_LABELS, "prometheus[-_](django[-_])?metrics|health_check[:.].*"),
    Exclusion(_PROBES, ("endpoint",), f"/({_PROBE_ROUTES})"),  # without the slash it may be a port's name
    Exclusion(_PROBES, ("controller",), "(rails/)?health(_?checks?)?"),
    Exclusion(_PROBES, ("entrypoint",), "metrics|traefik|ping"),
    Exclusion(_PROBES, ("grpc_service", "rpc_service", "rpc_method"), r"grpc\.(health|reflection)\..*"),
    Exclusion(_PROBES, ("envoy_http_conn_manager_prefix",), "admin|agent|stats"),
    Exclusion(_PROBES, ("target_port",), "4191"),  # the admin port of Linkerd's proxy
    Exclusion(_PROBES, ("target_addr",), ".*:4191"),
    Exclusion(_PROBES, ("route_name",), "probe"),
)


def first_value(labels: Mapping[str, str], names: Iterable[str]) -> str:
    return next((labels[name] for name in names if labels.get(name)), "")


def route_label(labels: Mapping[str, str], names: Iterable[str] = ROUTE_LABELS) -> str:
    is_port = _PORT_NAME.fullmatch(labels.get("endpoint", ""))
    return next((name for name in names if labels.get(name) and not (is_port and name == "endpoint")), "")


def failed(labels: Mapping[str, str]) -> bool | None:
    """Whether the series counts failed requests. None if no label tells."""
    verdicts = [_matches(FAILURES[name], value) for name, value in labels.items() if name in FAILURES]
    return any(verdicts) if verdicts else None


def exclusion(labels: Mapping[str, str], wanted: Collection[str] = ()) -> tuple[str, Matcher] | None:
    """What the series times instead of requests, and the label that shows it. `wanted` labels never do."""
    for what, names, pattern in EXCLUSIONS:
        for name in names:
            if name in labels and name not in wanted and _matches(pattern, labels[name]):
                return what, Matcher(name, "=", labels[name])
    return None


def requests_only(label_names: Iterable[str]) -> tuple[Matcher, ...]:
    """Matchers that leave out what `exclusion` does, for series that have only these labels."""
    patterns = {
        name: [one.pattern for one in EXCLUSIONS if underscored(name) in one.labels] for name in label_names
    }
    return tuple(_none_of(name, "|".join(own)) for name, own in sorted(patterns.items()) if own)


def successes_only(label_names: Iterable[str]) -> tuple[Matcher, ...]:
    """Matchers that leave out the failures. There are none if no label tells."""
    names = sorted(name for name in label_names if underscored(name) in FAILURES)
    return tuple(_none_of(name, FAILURES[underscored(name)]) for name in names)


def _none_of(label: str, pattern: str) -> Matcher:
    return Matcher(label, "!~", f"(?i:{pattern})")


def _matches(pattern: str, value: str) -> bool:
    return bool(re.fullmatch(pattern, value, re.IGNORECASE))
