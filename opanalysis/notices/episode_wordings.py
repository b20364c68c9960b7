"""The notices about episodes, replicas and pools."""

from opanalysis.notices.wording import Wording

WORDINGS: dict[str, Wording] = {
    "outage": Wording(
        "There was an outage {when}: {share:.0%} of requests failed. That time is left out of the fit, and "
        "its failures and retries are not counted as load.",
        "Many requests failed while the servers were not full. More servers would not have prevented it.",
    ),
    "slowdown": Wording(
        "There was a slowdown {when}: requests were {factor:.1f} times slower than their load explains."
        "{left} That time is left out of the fit.",
        "Something other than the traffic slowed the servers, such as a scheduled job or a dependency. "
        "Predictions are for healthy time, so ask about such a slowdown with `whatif --speedup`. If it is "
        "there to stay, fit it with `--since`.",
    ),
    "more_episodes": Wording(
        "The data has {count} more of these {kind}s. The JSON lists them all under `episodes`.",
        "Only the latest few are described.",
    ),
    "no_healthy_time": Wording(
        "All of the data lies in an outage, so the capacity is unknown. Give data from before or after it.",
        "Failed requests say nothing about how many the servers can serve.",
    ),
    "rollout": Wording(
        "Every replica was replaced {when}, as in a deploy.",
        "The new replicas are fitted together with the old ones, unless their service times differ.",
    ),
    "replicas_varied": Wording(
        "The fleet had from {fewest} to {most} replicas. Utilization and capacity are for the {at_peak} that "
        "were there at the peak.",
        "Use `whatif --to-replicas` to ask about another number.",
    ),
    "slow_replica": Wording(
        "Requests took {factor:.1f} times as long on {replica} as on the replicas beside it.",
        "It may be on a slower or a crowded machine. With an even balancer it fills before the others do.",
    ),
    "loaded_replica": Wording(
        "{replica} got {factor:.1f} times as many requests as the replicas beside it.",
        "Unless it is larger, it fills first. Look at the balancer's weights and at sticky connections.",
    ),
    "warm_up": Wording(
        "A new replica is {factor:.1f} times slower at first, and takes up to {seconds:seconds} to warm up. "
        "That time is left out of the fit.",
        "Start replicas that much earlier than they are needed, or ramp up their traffic slowly.",
    ),
    "separate_pools": Wording(
        "The requests go to {count} separate pools, each fitted by itself: {names}.{first}",
        "Servers added to one pool do not help another. Use `whatif --to-servers POOL=N`.",
    ),
}
PHRASES: dict[str, Wording] = {
    code: Wording(template, "")
    for code, template in {
        "from_then_for": "from {start:instant}, for {seconds:seconds}",
        "from_then_on": "from {start:instant} to the end of the data",
        "every_day": "every day from {time} UTC, {times} times in all, each for about {seconds:seconds}",
        "every_period": "every {period:seconds} (once from {time} UTC), {times} times in all, each for about "
        "{seconds:seconds}",
        "capacity_left": " The servers running then could take only {capacity:rate}.",
        "largest_pools": "the largest are {names}, and the others are left out",
        "first_full_pool": " {name} fills first, when all together get {rate:rate}.",
        "other_requests": " The other requests average {mean:seconds}.",
    }.items()
}
