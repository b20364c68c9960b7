"""The notices about the sidecar."""

from opanalysis.notices.wording import Wording

WORDINGS: dict[str, Wording] = {
    "log_clock_differs": Wording(
        "New lines are stamped more than five minutes from this host's clock, so there are no measured "
        "gauges. If the log is in local time, give --timezone.",
        "The log's clock and the host's disagree. Requests are still counted. Give --timezone, or set the "
        "clock that is wrong.",
    ),
    "log_clock_stepped": Wording(
        "The log's clock has jumped, and its new lines are taken to be from now. If the log is in local "
        "time, give --timezone.",
        "The log's stamps moved by more than five minutes at once, as when summer time ends. The gauges "
        "allow for it until `serve` restarts. Give --timezone, or log in UTC.",
    ),
    "source_silent": Wording(
        "No request has finished for five minutes. The service may be idle or hung, so the required servers "
        "stay where they were.",
        "Traffic stopped suddenly. Check that the service answers and that it still writes its log.",
    ),
    "scale_down_held": Wording(
        "Requests are failing, slow or missing, so the required servers will not fall until that ends.",
        "During an outage, a slowdown or the loss of a replica, fewer requests finish than were sent. The "
        "sidecar goes on asking for the servers that the load needed before.",
    ),
    "slo_has_no_size": Wording(
        "No number of workers is known to meet {slo}, so opanalysis_required_servers is absent.",
        "Requests miss the objective even when they do not wait. Loosen --slo, or make them faster.",
    ),
}
