"""The notices about reading the sources and applying the laws."""

from opanalysis.notices.wording import Wording

WORDINGS: dict[str, Wording] = {
    "source_warning": Wording(
        "{text}", "A reader found something doubtful in a file or a source. The text names it, and the fix."
    ),
    "skipped_lines": Wording(
        "Skipped {count:line|lines}: {reason} (first at line {line:,} of {source}).",
        "These lines count in no figure. If they are requests, give their layout with --log-format.",
    ),
    "filter_matches_nothing": Wording(
        "The filter {filter} matches no request. Values of {field} in the data: {seen}.",
        "Filters match logged requests as analyze prints them. For counters, use --selector.",
    ),
    "invalid_intervals": Wording(
        "Left out {count:invalid interval|invalid intervals}: {reason}.",
        "The counters could not be trusted in these intervals, as across a restart, so they count in no "
        "figure.",
    ),
    "stray_timestamps": Wording(
        "Some timestamps lie far from the rest. Their requests are counted, but the {silence:seconds} of "
        "silence between is left out of the throughput.",
        "A clock was wrong, or the files are from different periods. Narrow the time with --since and "
        "--until.",
    ),
    "long_lived_connections": Wording(
        "{count:,} long-lived connections (WebSocket or CONNECT, {mean:seconds} on average) count in the "
        "totals, but not in the intervals' times, the percentiles or the model.{others}",
        "The length of a connection is no response time. If each holds a worker, fewer are left for "
        "requests.",
    ),
    "littles_law_broken": Wording(
        "The number in flight is {ratio:number} times what throughput and response time imply (Little's "
        "law). The series may count different requests, or the gauge is read too seldom.",
        "Check that the gauge and the counters have the same labels, and poll more often.",
    ),
    "impossible_busy_time": Wording(
        "In {count:,} of {total:,} intervals the busy time exceeds what the time available or the requests "
        "in flight allow. The busy counter is imprecise, so trust the utilization less.",
        "The counter is sampled, or includes other work. Compare it with another source of busy time.",
    ),
    "busy_is_not_full": Wording(
        "It is at times over 90% busy, which only means that something was in flight. An SSD or array "
        "serves many requests at once, so that alone is not saturation.",
        "Judge the device by whether its response time rises with the load.",
    ),
    "cpu_throttled": Wording(
        "Its CPU quota held it back for {seconds:seconds} of every second, which adds delay even at low "
        "utilization. Raise the CPU limit.",
        "A container that uses up its quota is stopped until the next period, and its requests wait. Bursts "
        "reach a quota well before the mean load does.",
    ),
    "unbalanced_flow": Wording(
        "More requests arrive than finish, so a backlog is growing or requests are being dropped.",
        "The throughput is then less than the demand. Look for a growing queue or for dropped connections.",
    ),
    "limit_not_shown": Wording(
        "The data does not show where it fills.",
        "A station behind the entry point has no known capacity. Its `reason` in the JSON says why.",
    ),
}
