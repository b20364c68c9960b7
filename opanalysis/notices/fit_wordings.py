"""The notices about fitting a model."""

from opanalysis.notices.wording import Wording

WORDINGS: dict[str, Wording] = {
    "capacity_unknown": Wording(
        "{seen} {remedy}", "The data does not show the limit. The notice before it says why."
    ),
    "model_refused": Wording(
        "--model {name} cannot be used. {reason}", "Leave out `--model`, or give the data that it needs."
    ),
    "not_applicable": Wording(
        "The data is not of its kind: a replay needs single requests, and the others need their times.",
        "The model that was asked for cannot read this source.",
    ),
    "not_backtested": Wording(
        "The quieter part of the data does not show the limit by itself, so the model could not be tested "
        "against the busiest part.",
        "The interval is then the only measure of trust.",
    ),
    "no_queueing": Wording(
        "No queueing was seen: requests took no longer in a crowd, so the capacity is unknown.",
        "The system never came near its limit. Analyze a busier period.",
    ),
    "flat_curve": Wording(
        "Response time does not rise with the load, so no queueing was seen.",
        "The system never came near its limit. Analyze a busier period.",
    ),
    "too_few_requests": Wording(
        "Too few requests to find a queue: {usable:,} can be used, and it takes {least} at the least and "
        "some thousands for a close answer.",
        "Give a longer log.",
    ),
    "too_short": Wording(
        "The data is too short to show how response time follows the load.",
        "Give a longer period, in which the load varies.",
    ),
    "too_short_for_its_clock": Wording(
        "The log is too short to find a queue with timestamps this coarse.",
        "Give a longer log, or log milliseconds.",
    ),
    "coarse_timestamps": Wording(
        "Timestamps come in steps of {step:seconds}, which widens the intervals and can hide light "
        "queueing. Log milliseconds: $msec in nginx, %{{msec}}t in Apache.",
        "Stamps in milliseconds give narrower intervals.",
    ),
    "durations_too_coarse": Wording(
        "Most requests take less time than the log's clock can show. Log durations in microseconds.",
        "Most durations are zero.",
    ),
    "sampled_log": Wording(
        "The log holds only some of the requests, so the queue cannot be reconstructed from it. Log every "
        "request for a few busy minutes.",
        "Each request's neighbours are missing.",
    ),
    "textbook_stands_in": Wording(
        "{reason} The prediction is the textbook's, for independent arrivals and exponential service.",
        "The answer rests on the flags that you gave.",
    ),
    "deploy": Wording(
        "Service times changed, as after a deploy, at about {time:instant}. Only what came after is fitted.",
        "Use `--until` to see the system before it.",
    ),
    "resize": Wording(
        "The pool seems to have been resized at about {time:instant}. Only what came after is fitted.",
        "Use `--until` to see the system before it.",
    ),
    "closed_loop": Wording(
        "This looks like a closed loop, such as a load test: clients wait for an answer before they ask "
        "again, so the load eases as the system slows. A prediction at a rate is for independent users, who "
        "queue far more. For a fixed number of clients, ask with --users and --think.",
        "Ask `whatif` with `--users` and `--think`.",
    ),
    "too_steady": Wording(
        "The traffic is steadier than that of independent users, as a load test's or a closed loop's is. "
        "Without milliseconds in the log that would pass for more servers than there are, so the capacity "
        "is unknown.",
        "Log milliseconds, or give `--servers`.",
    ),
    "paced_arrivals": Wording(
        "Requests arrive more evenly than independent users would, as a load test's do. If clients wait "
        "for an answer before they ask again, use whatif --users and --think.",
        "Real users would queue more than this load did.",
    ),
    "overloaded": Wording(
        "The system was overloaded: throughput stuck at about {capacity:rate}, its capacity, while "
        "response time grew. The real demand was higher than the rate that was logged.",
        "Size for more than the peak.",
    ),
    "capacity_off_the_plateau": Wording(
        "The model's capacity of {capacity:rate} is at odds with the data, in which throughput levelled "
        "off at {reached:rate}.",
        "Trust the measured rate, and leave out `--model` and `--servers`.",
    ),
    "capacity_below_the_load": Wording(
        "The model's capacity of {capacity:rate} is at odds with the data, in which the system kept up "
        "{reached:rate}.",
        "Trust the measured rate, and leave out `--model` and `--servers`.",
    ),
    "response_not_matched": Wording(
        "The model is at odds with the data: at {rate:rate} it gives {predicted:seconds}, where "
        "{seen:seconds} was measured.",
        "Leave out `--model` and `--servers`.",
    ),
    "rise_unclear": Wording(
        "No queue explains the response times, and they do not clearly rise with the load, so the capacity "
        "is unknown.",
        "Analyze a busier period.",
    ),
    "nothing_fits": Wording(
        "Every model is at odds with the measured response times, so the capacity is unknown.",
        "Something other than load moves them. Choose a steadier period.",
    ),
    "saturated_by_its_clients": Wording(
        "Throughput levelled off at about {capacity:rate} while more requests in flight only waited "
        "longer. That is the capacity.",
        "The load went past the knee. Size for more.",
    ),
    "collapsed": Wording(
        "Throughput reached about {capacity:rate}, and then fell away as requests piled up. Keep the load "
        "well below that, or limit how many requests get in.",
        "Past its knee the system does less work, not the same.",
    ),
    "timed_out": Wording(
        "{share:.1%} of requests timed out, so the slowest times are cut short. The log then looks faster "
        "than its load would make it; predictions are for a system that serves everyone.",
        "Prefer a period without time-outs.",
    ),
    "rejected": Wording(
        "{share:.1%} of requests were rejected without being served. The log then looks faster than its "
        "load would make it; predictions are for a system that serves everyone.",
        "Prefer a period without rejections.",
    ),
    "abandoned": Wording(
        "{share:.1%} of requests were given up by the client. The log then looks faster than its load "
        "would make it; predictions are for a system that serves everyone.",
        "Prefer a period in which clients waited.",
    ),
    "slow_spells": Wording(
        "Requests are slow in spells, as under pauses or behind a slow dependency, but more arrivals were "
        "not seen to slow them. That is no queue, so the capacity is unknown.",
        "Look for pauses, and analyze a busier period.",
    ),
    "service_grows": Wording(
        "Service time grows with load, by {rise:.0%} from the quietest part of the log to the busiest, "
        "waiting aside. More servers may not help.",
        "Something shared is filling. Add its log.",
    ),
    "service_shrinks": Wording(
        "Requests take {rise:.0%} less work in the busiest part of the log than in the quietest, as with "
        "batching or warm caches. The capacity depends on how far that goes on.",
        "A load test would settle the capacity.",
    ),
    "crowds_unexplained": Wording(
        "No simple queue explains all of the log: the time of requests that met a crowd differs by "
        "{excess:+.0%} from what one accounts for. Something else may be the limit, such as a database, a "
        "lock or the CPU; or there are several queues (log the backend); or the log is only a sample of "
        "what these servers do.",
        "Add the next tier's log, or the backend field.",
    ),
    "crowds_quicker": Wording(
        "Requests that met a crowd took {excess:.0%} less work than a simple queue accounts for, as with "
        "batching or an event loop.",
        "The server gets more efficient under load. A load test would settle its capacity.",
    ),
    "no_queue_explains": Wording(
        "No single queue explains this log's durations.", "Log milliseconds and the backend."
    ),
    "sharing_imitated": Wording(
        "The log resembles servers that share their time, but a replay of those differs. Something else "
        "may be the limit, such as a database, a lock or the CPU; or there are several queues (log the "
        "backend); or the log is only a sample of what these servers do.",
        "Add the next tier's log, or the backend field.",
    ),
    "waits_scaled": Wording(
        "The log's waits are {factor:.1f} times those of a replay, as when slow requests come in runs. "
        "Predicted waits are scaled to match, and less certain.",
        "The interval allows for it.",
    ),
    "unnamed_queues": Wording(
        "Servers with a queue each would leave the same log, and have more capacity. The figures are for "
        "one shared queue, and the intervals hold both. Log the backend to settle it.",
        "Add the backend to the log.",
    ),
    "poor_fit": Wording(
        "The model does not follow the measured response times, so trust it little. It misses their means "
        "by {noises:.1f} times their noise.",
        "Something other than load moves the response time.",
    ),
    "servers_alone": Wording(
        "No queueing was seen, so the prediction rests on --servers alone. It assumes that a request "
        "holds a server for all of its time, and that nothing else fills first.",
        "Confirm it with a load test.",
    ),
    "servers_contradicted": Wording(
        "--servers says {given}, but the log behaves as if there were {seen}.",
        "Check the number, or leave the flag out.",
    ),
    "servers_do_not_divide": Wording(
        "--servers {given} does not divide among {queues} backends, so each has {each}.",
        "`--servers` is the total over all backends.",
    ),
    "service_contradicted": Wording(
        "--service says {given:seconds}, but the log shows {seen:seconds}. The given time is used.",
        "Check the time, or leave the flag out.",
    ),
    "servers_unsettled": Wording(
        "Counts and means cannot settle the number of servers: {fewest} to {most} fit the data. Give "
        "--servers to narrow the predictions.",
        "Several pool sizes draw the same curve.",
    ),
    "something_else_fills": Wording(
        "The servers that are known could take {capacity:rate}, but response time rises sooner: something "
        "else fills first, such as a pool of workers or connections.",
        "More CPU will not help. Look at the pool's size.",
    ),
    "disk_hides_parallelism": Wording(
        "A disk counts as busy while anything is in flight, and an SSD or array serves many requests at "
        "once, so even 100% busy does not show that it is full.",
        "Give `--servers`, or a busier period.",
    ),
    "untimed": Wording(
        "The source counts requests, but neither their time nor busy time.",
        "Add a duration histogram or a CPU counter.",
    ),
    "no_response_times": Wording(
        "The data holds no response times to fit a queue to.", "Add a duration histogram or a request log."
    ),
    "no_requests": Wording("No requests were counted in this time.", "Choose a period with traffic."),
    "requests_not_counted": Wording(
        "This source counts no requests, so the cost of each is unknown. Name a request log or a request "
        "counter before it.",
        "Busy time alone gives no capacity.",
    ),
    "servers_not_counted": Wording(
        "Each request keeps a server busy for {service:seconds}, by the utilization law, but the source "
        "does not say how many servers there are.",
        "Give `--servers`.",
    ),
    "taken_as_one_server": Wording(
        "The utilization comes with no server count, so it is taken as one server's.",
        "The capacity does not depend on the count.",
    ),
    "busy_time_unrelated": Wording(
        "Busy time does not follow the requests, so it is other work, and their own demand is unknown.",
        "Use a counter of this service alone.",
    ),
    "load_too_steady": Wording(
        "The load changes too little against the noise in busy time, so background work cannot be told from "
        "the requests' own. All busy time is charged to requests, which can only understate the capacity.",
        "Include a quieter period.",
    ),
    "classes_alike": Wording(
        "The demand of {names} is not identifiable: the mix of requests changes too little to tell their "
        "busy time apart. Measure a longer time, or one in which the mix changes.",
        "Only the overall demand is known.",
    ),
    "entry_counts_nothing": Wording(
        "{entry} counts no requests, so visits and demands are unknown. Name a source that counts "
        "requests first.",
        "The first source is the entry point.",
    ),
    "times_do_not_overlap": Wording(
        "The data ({own}) and that of {entry} ({entry_span}) cover different times, so it is left out of "
        "the system. Give sources of the same period, or check --timezone.",
        "Tiers are joined by time.",
    ),
    "times_overlap_in_part": Wording(
        "The data ({own}) and that of {entry} ({entry_span}) overlap only in part. Visits and demand come "
        "from the {shared:seconds} that both cover.",
        "Tiers are joined by time.",
    ),
    "clocks_differ": Wording("{shift}", "Check the machines' clocks."),
    "time_zones_differ": Wording(
        "{shift} That looks like a time zone: give --timezone.", "One source's stamps are in local time."
    ),
    "tier_follows": Wording(
        "The time of {entry} does not include that of {names}, so from end to end they are added.",
        "The stations are in series.",
    ),
    "tier_perhaps_inside": Wording(
        "The time of {entry} is taken to include that of {names}, though the data cannot confirm it. The "
        "upper bounds allow for one following the other.",
        "Request logs would settle it.",
    ),
    "tier_encloses": Wording(
        "The time of {names} includes that of {entry}, and predictions are for {entry} alone. To predict "
        "from end to end, name the outermost source first.",
        "Reorder the sources.",
    ),
    "tier_apart": Wording(
        "Requests to {entry} do not seem to wait for {names}. Their load is taken to grow in proportion, "
        "so they count toward the capacity, but response times are those of {entry}.",
        "That station works in the background.",
    ),
    "limit_unseen": Wording(
        "The limit of {names} was never seen. The capacity assumes that {bottleneck} fills first.",
        "That station showed no queueing.",
    ),
    "no_bottleneck": Wording(
        "No station shows where it fills, so the bottleneck is unknown.", "Analyze a busier period."
    ),
    "no_bottleneck_among_disks": Wording(
        "No station shows where it fills, so the bottleneck is unknown. The busiest disk is {name}, with "
        "something in flight {share:.0%} of the time.",
        "Analyze a busier period.",
    ),
    "saved_warning": Wording("{text}", "An earlier release saved this text with the model."),
}
