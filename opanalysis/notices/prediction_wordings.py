"""The notices about a model's predictions."""

from opanalysis.notices.wording import Wording

WORDINGS: dict[str, Wording] = {
    "no_upper_bound": Wording(
        "Past the peak there is no upper bound.", "The notice before it says why. Plan on a load test."
    ),
    "near_capacity": Wording(
        "This load may be past capacity, so the response time has no upper bound.",
        "The load is inside the capacity's interval. Add servers.",
    ),
    "probably_overloaded": Wording(
        "This is past the fitted capacity of {capacity:rate}, but within the doubt about it.",
        "The system may just cope. Add servers.",
    ),
    "may_be_overloaded": Wording(
        "This load is probably past capacity, but the data cannot settle it, so trust only the low end of "
        "the response time. Give data from a busier period.",
        "The load is past the likeliest capacity, but inside its interval.",
    ),
    "beyond_the_data": Wording(
        "The data shows that the system takes at least {peak:rate}, but not where it fills. Beyond that, "
        "today's response time is only a lower bound.",
        "No limit was seen. Analyze a busier period or a load test.",
    ),
    "no_steady_state": Wording(
        "The data gives no steady response time to start from, so there is no upper bound.",
        "The system never kept up. Include a quieter period.",
    ),
    "no_response_time_seen": Wording(
        "So few requests do not even show today's response time, so there is no upper bound.",
        "Give a longer log.",
    ),
    "servers_unknown": Wording(
        "Today's servers are unknown, so a change to them cannot be judged. Give --servers.",
        "Say how many workers there are today with `--servers`.",
    ),
    "servers_may_not_help": Wording(
        "No exact queue fits this system, so its limit may lie in something that the servers share. The "
        "figures take the capacity to follow their number, and have no upper bound.",
        "Whole replicas are the safer thing to add.",
    ),
    "closed_loop_without_limit": Wording(
        "No limit was seen, so these users get between today's response time and the one at which they "
        "get no more than today's peak rate.",
        "Test with more users to find the knee.",
    ),
    "routes_unknown": Wording(
        "Without a model of the queue, a change to one route cannot be judged.",
        "Analyze a busier period, so that the queue shows.",
    ),
    "times_unknown": Wording(
        "The source shows how busy the station is but not how long requests take, so response times are "
        "unknown. Add a request log or a request histogram.",
        "Busy time gives a capacity, but no response times.",
    ),
    "percentiles_unknown": Wording(
        "The source has means but no histogram buckets, so percentiles are unknown. Export a histogram, or "
        "give a request log.",
        "Only the mean can be predicted from counts and sums.",
    ),
    "servers_spread": Wording(
        "This spreads the {servers} servers over {queues} queues, and the load in proportion to them "
        "({balancing}).",
        "The scenario assumes even queues. Use `--queues` for another number.",
    ),
    "bottleneck_moves": Wording(
        "With this change the bottleneck moves to {name}.", "Another station now fills first. Size that one."
    ),
    "servers_taken_as_enough": Wording(
        "No queueing was seen at {name}, so {servers} servers are taken to be enough.",
        "That station's limit is unknown, so the change does nothing in the model.",
    ),
    "unseen_limit_may_fill": Wording(
        "The limit of {names} was never seen. At more than {reach:g} times the peak it may fill first.",
        "The load is far past what that station was seen to take. Test it.",
    ),
    "closed_loop_without_model": Wording(
        "Without a model of the queue, the users' rate comes from today's response time.",
        "The rate is an upper bound. Analyze a busier period.",
    ),
    "closed_loop_approximated": Wording(
        "With several queues, a fixed number of users is solved approximately: only the mean is given, and "
        "it may be up to a quarter too high where the system starts to fill.",
        "Schweitzer's approximation is used, which errs toward longer times.",
    ),
}
