"""Which series of the well-known exporters play which role. Only data: earlier rules win.

Names are in their classic spelling. Which series of a histogram are requests is in request_labels.py.
"""

from dataclasses import dataclass

from collectors.counters.request_labels import ROUTE_LABELS

MS = 1e-3
_DISK_TIME_WRAP = 2**32 * MS


@dataclass(frozen=True)
class Term:
    role: str
    query: str
    scale: float = 1.0
    wraps_at: float | None = None
    counts_series: bool = False  # each series stands for 1, whatever its value
    by: tuple[str, ...] = ()  # where this series names its station by other labels than the rest


@dataclass(frozen=True)
class Rule:
    """How to make stations out of series. It applies where the series of its first term exists."""

    preset: str
    station: str  # the name, where none of the labels in `by` has a value
    terms: tuple[Term, ...]
    by: tuple[str, ...] = ()  # labels whose values name the stations
    classes: tuple[str, ...] = ()  # the first of these labels that is present names the class
    per_instance: bool = False  # instances are separate machines, not one pool
    disk: bool = False
    assumption: str | None = None
    histogram: str = ""  # the base name of a request histogram, which is also its name when native
    proxy: bool = False  # measured in front of the service, so its instances are not the service's replicas
    unit_unknown: bool = False  # the histogram's name has none, so its buckets may tell
    top_only: bool = False  # only the largest series are shown, and one that enters brings its past


def histogram(
    preset: str,
    name: str,
    scale: float = 1.0,
    where: str = "",
    by: tuple[str, ...] = (),
    classes: tuple[str, ...] = ROUTE_LABELS,
    outcomes: str = "",
    proxy: bool = False,
) -> Rule:
    """The rule for a histogram or summary of response times.

    `outcomes` counts the same requests by status, for a histogram that has no such label.
    """
    terms = (
        Term("completions", f"{name}_count{{{where}}}"),
        Term("response_sum", f"{name}_sum{{{where}}}", scale),
        Term("bucket", f"{name}_bucket{{{where}}}", scale),
        *([Term("outcomes", outcomes)] if outcomes else []),
    )
    return Rule(preset, name, terms, by, classes, histogram=name, proxy=proxy)


# EXEC and scripts repeat the commands inside them.
_OWN_COMMANDS = '{cmd!~"exec|eval.*|fcall.*"}'
_REDIS_BATCHES = (
    "A command is taken to cost the same CPU time at any load. Redis batches its network work when busy, "
    "so it can often take more than this says."
)


def _redis(*busy: Term, assumption: str = _REDIS_BATCHES) -> Rule:
    terms = (*busy, Term("completions", f"redis_commands_total{_OWN_COMMANDS}"))
    return Rule("redis", "redis", terms, classes=("cmd",), per_instance=True, assumption=assumption)


def _redis_cpu(name: str) -> tuple[Term, ...]:
    """One thread serves every command. Only its CPU time shows when it is full, not the commands' own."""
    spent = (Term("busy", name.format(mode)) for mode in ("user", "sys"))
    return (*spent, Term("servers", "redis_up", counts_series=True))


def _container(where: str, by: tuple[str, ...]) -> Rule:
    terms = (
        Term("busy", f"container_cpu_usage_seconds_total{{{where}}}"),
        Term("throttled", f"container_cpu_cfs_throttled_seconds_total{{{where}}}"),
        Term("periods", f"container_cpu_cfs_periods_total{{{where}}}"),
        Term("throttled_periods", f"container_cpu_cfs_throttled_periods_total{{{where}}}"),
        Term("quota", f"container_spec_cpu_quota{{{where}}}"),
        Term("period", f"container_spec_cpu_period{{{where}}}"),
    )
    return Rule("cadvisor", "container", terms, by)


def _pgbouncer() -> Rule:
    held, waited = (
        f'pgbouncer_stats_{name}_seconds_total{{database!="pgbouncer"}}'
        for name in ("server_in_transaction", "client_wait")
    )
    terms = (
        Term("completions", 'pgbouncer_stats_sql_transactions_pooled_total{database!="pgbouncer"}'),
        Term("busy", held),
        Term("response_sum", held),
        Term("response_sum", waited),
        Term("wait_sum", waited),
        Term("servers", 'pgbouncer_databases_pool_size{name!="pgbouncer"}', by=("name",)),
    )
    assumption = "pgbouncer is taken to pool by transaction, with one user for each database."
    return Rule("pgbouncer", "pgbouncer", terms, ("database",), assumption=assumption, proxy=True)


HAPROXY_MEANS = (
    "HAProxy gives no sum of times, only sliding means over about the last thousand requests. "
    "They lag when traffic is light; its log gives exact times."
)

RULES = (
    histogram("http", "http_server_request_duration_seconds", outcomes="http_server_requests_total"),
    histogram("http", "http_server_request_duration"),  # OpenTelemetry's names may come without their unit
    histogram("http", "http_server_duration_milliseconds", MS),
    histogram("http", "http_server_duration", MS),
    histogram("http", "http_request_duration_seconds", outcomes="http_requests_total"),
    histogram("spring", "http_server_requests_seconds"),
    histogram(
        "django",
        "django_http_requests_latency_seconds_by_view_method",
        outcomes="django_http_responses_total_by_status_view_method_total",
    ),
    histogram("grpc", "grpc_server_handling_seconds", outcomes="grpc_server_handled_total"),
    histogram("grpc", "grpc_server_call_duration_seconds"),
    histogram("grpc", "rpc_server_call_duration_seconds"),
    histogram("grpc", "rpc_server_duration_milliseconds", MS),
    histogram("grpc", "rpc_server_duration", MS),
    histogram("istio", "istio_request_duration_milliseconds", MS, by=("destination_workload",)),
    histogram("linkerd", "response_latency_ms", MS),
    *(
        histogram("spanmetrics", name, scale, by=("service_name", "service"), proxy=True)
        for name, scale in (
            ("traces_span_metrics_duration_seconds", 1.0),
            ("traces_span_metrics_duration_milliseconds", MS),
            ("traces_spanmetrics_latency", 1.0),
        )
    ),
    histogram(
        "envoy",
        "envoy_http_downstream_rq_time",
        MS,
        by=("envoy_http_conn_manager_prefix",),
        outcomes="envoy_http_downstream_rq_xx",
        proxy=True,
    ),
    histogram(
        "envoy",
        "envoy_cluster_upstream_rq_time",
        MS,
        by=("envoy_cluster_name",),
        outcomes="envoy_cluster_upstream_rq_xx",
        proxy=True,
    ),
    histogram(
        "ingress-nginx", "nginx_ingress_controller_request_duration_seconds", by=("ingress",), proxy=True
    ),
    histogram(
        "caddy",
        "caddy_http_request_duration_seconds",
        by=("server", "handler"),
        classes=(),
        outcomes="caddy_http_response_duration_seconds_count",
        proxy=True,
    ),
    histogram("traefik", "traefik_entrypoint_request_duration_seconds", by=("entrypoint",), proxy=True),
    histogram("traefik", "traefik_service_request_duration_seconds", by=("service",), proxy=True),
    *(
        histogram("kong", name, MS, by=("service",), outcomes=outcomes, proxy=True)
        for name, outcomes in (
            ("kong_request_latency_ms", "kong_http_requests_total"),
            ("kong_latency", "kong_http_status"),
        )
    ),
    histogram("apisix", "apisix_http_latency", MS, outcomes="apisix_http_status", proxy=True),
    histogram("vllm", "vllm:e2e_request_latency_seconds", by=("model_name",)),
    Rule(
        "haproxy",
        "haproxy",
        (
            Term("completions", "haproxy_backend_http_responses_total"),
            Term("failures", 'haproxy_backend_http_responses_total{code="5xx"}'),
            Term("arrivals", "haproxy_backend_http_requests_total"),
            Term("untimed", "haproxy_backend_response_errors_total"),
            Term("untimed", "haproxy_backend_connection_errors_total"),
            Term("concurrency", "haproxy_backend_current_sessions"),
            Term("wait", "haproxy_backend_queue_time_average_seconds"),
            *(
                Term("response", f"haproxy_backend_{phase}_time_average_seconds")
                for phase in ("queue", "connect", "response")
            ),
        ),
        by=("proxy", "backend"),
        assumption=HAPROXY_MEANS,
        proxy=True,
    ),
    _pgbouncer(),
    Rule(
        "postgres",
        "postgres",
        (
            Term("completions", "pg_stat_statements_calls_total"),
            Term("response_sum", "pg_stat_statements_seconds_total"),
        ),
        classes=("datname",),
        per_instance=True,
        assumption="The exporter shows only the top statements of pg_stat_statements, so these sums are "
        "partial: the database does more than this.",
        top_only=True,
    ),
    Rule(
        "postgres",
        "postgres transactions",
        (
            Term("completions", "pg_stat_database_xact_commit"),
            Term("completions", "pg_stat_database_xact_rollback"),
            Term("failures", "pg_stat_database_xact_rollback"),
            Term("response_sum", "pg_stat_database_active_time_seconds_total"),
        ),
        classes=("datname",),
        per_instance=True,
    ),
    _redis(*_redis_cpu("redis_cpu_{}_main_thread_seconds_total")),
    _redis(*_redis_cpu("redis_cpu_{}_seconds_total")),  # before Redis 6.2
    _redis(
        Term("busy", f"redis_commands_duration_seconds_total{_OWN_COMMANDS}"),
        assumption="Without the series redis_cpu_*, only the running of commands is timed. Network work "
        "is not seen, and for simple commands it costs many times as much.",
    ),
    Rule(
        "node",
        "disk",
        (
            *(Term("completions", f"node_disk_{op}s_completed_total") for op in ("read", "write", "discard")),
            *(
                Term("response_sum", f"node_disk_{op}_time_seconds_total", wraps_at=_DISK_TIME_WRAP)
                for op in ("read", "write", "discard")
            ),
            Term("busy", "node_disk_io_time_seconds_total", wraps_at=_DISK_TIME_WRAP),
        ),
        by=("device",),
        per_instance=True,
        disk=True,
    ),
    Rule(
        "node",
        "cpu",
        (
            Term("busy", 'node_cpu_seconds_total{mode=~"user|nice|system|irq|softirq"}'),
            Term("stolen", 'node_cpu_seconds_total{mode="steal"}'),
            Term("servers", 'node_cpu_seconds_total{mode="idle"}', counts_series=True),
        ),
        per_instance=True,
    ),
    # The series without a container repeats its pod's total, and "POD" is the pause container.
    _container('container!="",container!="POD"', ("namespace", "pod")),
    _container('container="",pod="",name!=""', ("name",)),
)

PRESETS = tuple(dict.fromkeys(rule.preset for rule in RULES))
