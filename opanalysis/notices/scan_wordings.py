"""The notices about scanning a cluster."""

from opanalysis.notices.wording import Wording

WORDINGS: dict[str, Wording] = {
    "autoscaler_max_too_low": Wording(
        "The autoscaler stops at {most:replica|replicas}, and {rate:rate} needs {needed}.",
        "Raise the autoscaler's `maxReplicas`.",
    ),
    "autoscaler_target_unreached": Wording(
        "The autoscaler will not act in time: a replica is full when it uses {reached:number} cores, and the "
        "target is {target:number} cores.",
        "Scale on requests per replica, or lower the CPU request or target.",
    ),
    "autoscaler_target_too_high": Wording(
        "At {rate:rate} the autoscaler would run {replicas:replica|replicas}, and it takes {needed}.",
        "Lower the autoscaler's CPU target.",
    ),
    "overprovisioned": Wording(
        "It keeps {replicas:replica|replicas}, and {rate:rate} needs {needed}.",
        "Check its memory use, then remove replicas.",
    ),
    "replicas_cannot_meet_target": Wording(
        "No number of replicas meets {target}: it is {seconds:seconds} even when nobody waits.",
        "Make the requests faster, or relax the target.",
    ),
    "target_not_measured": Wording(
        "The metrics cannot show how many replicas meet {targets}. Export a duration histogram with buckets.",
        "Export a histogram with buckets, or set a target for the mean.",
    ),
    "pool_may_fill_first": Wording(
        "The capacity is the CPU limit's. To reach it a replica must hold {held} requests at once, so a "
        "smaller pool of workers or connections would fill first.",
        "Check the pool's size, or load-test one replica.",
    ),
    "no_cpu_metrics": Wording(
        "Its limit is unknown: no CPU use is recorded, and the response times do not show one. Scrape the "
        "kubelet's container_cpu_usage_seconds_total, and kube-state-metrics for the limits.",
        "Scrape the kubelet and kube-state-metrics, or run a load test.",
    ),
    "no_cpu_limit": Wording(
        "Its limit is unknown: no CPU limit is recorded, and the response times do not show one. Scrape "
        "kube_pod_container_resource_limits from kube-state-metrics, or run a load test.",
        "Export the CPU limit, or run a load test.",
    ),
    "nothing_follows_the_load": Wording(
        "Its limit is unknown: neither its CPU use nor its response time follows the load.",
        "Scan a longer time, or run a load test.",
    ),
    "replicas_unknown": Wording(
        "Only a proxy measures it, so its replicas are unknown. Scrape the kubelet's "
        "container_cpu_usage_seconds_total, or the service itself.",
        "Scrape the kubelet, or the service itself, to count its pods.",
    ),
    "no_request_metrics": Wording(
        "It exports no request metrics. Export a histogram such as http_server_request_duration_seconds.",
        "Export a request-duration histogram.",
    ),
    "too_few_scrapes": Wording(
        "Its request metrics have too few samples in this time. Check that it is scraped, or change --since.",
        "Check that it is scraped, or change `--since`.",
    ),
    "idle_service": Wording(
        "It served no requests, apart from any probes. Scan a time with traffic, or load-test it.",
        "Scan a time with traffic, or run a load test.",
    ),
    "metric_guessed": Wording(
        "{metric} is taken as its response time. --series duration=NAME names another.",
        "If it times something else, name the right one with `--series`.",
    ),
    "growth_too_short": Wording(
        "The history is too short to say how the load grows: that takes {days} days.",
        "Read 12 days or more, or give `whatif --growth`.",
    ),
    "growth_from_history": Wording(
        "The growth is that of the daily peaks over {days} days: {value:.1%} a week, and 90% sure to be from "
        "{low:.1%} to {high:.1%}.",
        "Give `--growth` to use another rate.",
    ),
    "service_failed": Wording(
        "It could not be scanned. {cause}",
        "Mend the cause that it names; the other services are unaffected.",
    ),
    "clusters_added": Wording(
        "The server holds {count} clusters, and services of the same name were added up. Choose one, as "
        "in --selector {label}={first}.",
        "Scan each cluster by itself, with `--selector`.",
    ),
}
