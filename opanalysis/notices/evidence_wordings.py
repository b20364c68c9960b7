"""The phrases that give a fit's reason, the assumptions that it checks, and the parts of longer notices."""

from opanalysis.notices.wording import Wording

PHRASES: dict[str, Wording] = {
    "takes_at_least": Wording("The system takes at least {peak:rate}."),
    "no_limit_seen": Wording("No limit was seen."),
    "remedy_for_a_service": Wording(
        "To find the limit, give {extras}data from a busier period, or the proxy's log instead of the "
        "application's, which cannot see requests that wait for it."
    ),
    "or_servers": Wording("--servers (the number of workers), or {rest}"),
    "or_a_cpu_counter": Wording("a CPU counter, or "),
    "remedy_for_a_load_test": Wording("To find the limit, run the test again with more users."),
    "remedy_for_a_device": Wording(
        "To find the limit, give --servers (how many it serves at once), or data from a busier period."
    ),
    "remedy_without_times": Wording(
        "To find the limit, add a request log, a duration histogram or a CPU counter, or give both "
        "--servers and --service."
    ),
    "more_and_no_queue": Wording("more, and no queue"),
    "clock_ahead": Wording(
        "The clock is {lag:seconds} ahead of that of {entry}, going by the ups and downs of their load. "
        "It was shifted to match."
    ),
    "clock_behind": Wording(
        "The clock is {lag:seconds} behind that of {entry}, going by the ups and downs of their load. It "
        "was shifted to match."
    ),
    "takes_fcfs": Wording("{servers:server takes|servers take} requests in order of arrival"),
    "takes_ps": Wording("{servers:server takes|servers take} requests all at once, sharing their time"),
    "in_separate_queues": Wording("{queue}, in {queues} separate queues ({balancing})"),
    "with_time_outside": Wording("{queue}, with {seconds:seconds} a request spent elsewhere"),
    "queue_given": Wording("{queue}. The server count was given."),
    "queue_logged": Wording("{queue}. That many were busy whenever a request waited, as {waited:,} did."),
    "queue_reconstructed": Wording(
        "{queue}. Of all counts, that best explains when requests ended; {delayed:.1%} were delayed."
    ),
    "textbook_fits_too": Wording("{reason} The textbook formulas fit as well as a replay."),
    "servers_given": Wording("The server count was given."),
    "queue_simulated": Wording(
        "Of all counts, a simulation of {servers} best matches how durations rise with the load."
    ),
    "busy_time": Wording("Each request keeps a server busy for {service:seconds}."),
    "busy_time_and_background": Wording(
        "Each request keeps a server busy for {service:seconds}, and other work takes {background:.0%} of "
        "the station."
    ),
    "curve_fitted": Wording("Fitted to the mean response times of {intervals} intervals."),
    "curve_with_busy_time": Wording(
        "{busy} The waits come from the response times of {intervals} intervals."
    ),
    "by_its_plateau": Wording(
        "Throughput was seen to level off while more requests were in flight. A curve through {intervals} "
        "intervals leads up to that."
    ),
    "by_its_crowds": Wording(
        "No exact queue fits. The limit comes from how fast requests finished in the most crowded "
        "moments, and from the response times of {intervals} intervals. If the work is on a CPU, a counter "
        "of its use would narrow the range."
    ),
    "by_its_busy_time": Wording(
        "No exact queue fits. The limit comes from busy time, and from the response times of {intervals} "
        "intervals."
    ),
    "by_its_curve": Wording(
        "No exact queue fits. The limit is extrapolated from how response time rises with load over "
        "{intervals} intervals."
    ),
    "markov_given": Wording("M/M/{servers} with a service time of {service:seconds}, as given."),
    "markov_with_servers": Wording(
        "{kind}, fitted to the mean response times of {intervals} intervals. The server count was given."
    ),
    "markov_fitted": Wording(
        "{kind}, fitted to the mean response times of {intervals} intervals. Of all server counts, this "
        "follows the data best."
    ),
    "served_nothing": Wording("It served no requests while the entry point was measured."),
    "connections_limit": Wording(
        "It never has more than {limit:connection|connections} in use at once, and often has that many. "
        "Requests wait for one before they reach it, so the waiting shows in the caller's time and not in "
        "this log."
    ),
    "concurrency_limit": Wording(
        "It never has more than {limit:request|requests} in use at once, and often has that many. "
        "Requests wait for one before they reach it, so the waiting shows in the caller's time and not in "
        "this log."
    ),
    "limited_by_caller": Wording(
        "It never has more at once than its caller has servers, so its own limit is unknown."
    ),
    "waits_only_inside": Wording("It shows no queue of its own beyond the waiting for {names}."),
    "open_arrivals": Wording("Clients ask without waiting for answers"),
    "open_arrivals_holds": Wording("Arrivals take no notice of how slow the system is."),
    "matches_measurements": Wording("The model matches what was measured"),
    "matches_measurements_holds": Wording("Its capacity and its times agree with the loads that were seen."),
    "steady_service": Wording("Service time does not change with load"),
    "steady_service_holds": Wording("It is alike when quiet and busy."),
    "one_queue": Wording("One kind of queue explains the waits"),
    "one_queue_holds": Wording("Without them, crowds slow nobody."),
    "all_served": Wording("Every request is served"),
    "all_served_holds": Wording("Few time out or are rejected."),
    "replay_matches": Wording("A replay reproduces the log"),
    "replay_matches_holds": Wording("Its waits are {share:.0%} of those in the log."),
    "independent_arrivals": Wording("Requests arrive independently"),
    "independent_arrivals_holds": Wording("No batches or bursts."),
    "come_evenly": Wording(
        "They come more evenly than independent users would, and the prediction keeps that."
    ),
    "come_in_bursts": Wording("They come in bursts, and the prediction keeps that."),
    "come_in_batches": Wording("They come in batches, and the prediction keeps that."),
    "counts_vary": Wording("Counts vary {dispersion:number} times as much as chance would make them."),
    "agrees_with_servers": Wording("The log agrees with --servers"),
    "follows_the_curve": Wording("The model follows the measured response times"),
    "misses_by": Wording("It misses the data by {noises:.1f} times the noise."),
}
