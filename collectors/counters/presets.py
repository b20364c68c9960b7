"""Which series of the well-known exporters play which role. Only data: earlier rules win."""

from dataclasses import dataclass

MS, US = 1e-3, 1e-6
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


ROUTE_LABELS = ("handler", "route", "http_route", "uri", "endpoint", "path", "view", "grpc_method")
# Our own scrapes are requests too, and would pull the mean toward their own.
NOT_SCRAPES = ",".join(f'{label}!~"/metrics/?|/actuator/prometheus"' for label in ROUTE_LABELS[:6])


def histogram(
    preset: str,
    name: str,
    scale: float = 1.0,
    where: str = NOT_SCRAPES,
    by: tuple[str, ...] = (),
    classes: tuple[str, ...] = ROUTE_LABELS,
) -> Rule:
    """The rule for a histogram or summary of response times."""
    terms = (
        Term("completions", f"{name}_count{{{where}}}"),
        Term("response_sum", f"{name}_sum{{{where}}}", scale),
        Term("bucket", f"{name}_bucket{{{where}}}", scale),
    )
    return Rule(preset, name, terms, by, classes)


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
    return Rule("pgbouncer", "pgbouncer", terms, ("database",), assumption=assumption)


HAPROXY_MEANS = (
    "HAProxy gives no sum of times, only sliding means over about the last thousand requests. "
    "They lag when traffic is light; its log gives exact times."
)

RULES = (
    histogram("http", "http_server_request_duration_seconds"),
    histogram("http", "http_server_duration_milliseconds", MS),
    histogram("http", "http_request_duration_seconds"),
    histogram("spring", "http_server_requests_seconds"),
    histogram("django", "django_http_requests_latency_seconds_by_view_method"),
    histogram("grpc", "grpc_server_handling_seconds"),
    histogram(
        "istio",
        "istio_request_duration_milliseconds",
        MS,
        'reporter="destination"',
        by=("destination_workload",),
    ),
    histogram(
        "envoy",
        "envoy_http_downstream_rq_time",
        MS,
        'envoy_http_conn_manager_prefix!="admin"',
        by=("envoy_http_conn_manager_prefix",),
    ),
    histogram("ingress-nginx", "nginx_ingress_controller_request_duration_seconds", by=("ingress",)),
    histogram(
        "caddy", "caddy_http_request_duration_seconds", 1.0, 'handler!="metrics"', ("server", "handler"), ()
    ),
    histogram("traefik", "traefik_entrypoint_request_duration_seconds", by=("entrypoint",)),
    histogram("vllm", "vllm:e2e_request_latency_seconds", by=("model_name",)),
    Rule(
        "haproxy",
        "haproxy",
        (
            Term("completions", "haproxy_backend_http_responses_total"),
            Term("failures", 'haproxy_backend_http_responses_total{code="5xx"}'),
            Term("arrivals", "haproxy_backend_http_requests_total"),
            Term("concurrency", "haproxy_backend_current_sessions"),
            Term("wait", "haproxy_backend_queue_time_average_seconds"),
            *(
                Term("response", f"haproxy_backend_{phase}_time_average_seconds")
                for phase in ("queue", "connect", "response")
            ),
        ),
        by=("proxy", "backend"),
        assumption=HAPROXY_MEANS,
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
