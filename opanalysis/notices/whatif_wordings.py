"""The notices about what-if questions."""

from opanalysis.notices.wording import Wording

WORDINGS: dict[str, Wording] = {
    "linear_scaling_assumed": Wording(
        "This assumes that servers scale linearly: each is as fast as today's, and nothing that they share "
        "(a database, a lock, the cores of one machine) slows them. Check it with a load test and "
        "--scalability.",
        "The answer is for more servers than were measured. If they share something that fills first, you "
        "will gain less. Add that tier as a source, or run a load test.",
    ),
    "first_station_only": Wording(
        "The predictions are for {station} alone, not for the other stations.",
        "The stations stand side by side, as disks do, so they make no single system. To ask about another, "
        "make it the only source.",
    ),
    "target_undecided": Wording(
        "The data cannot tell whether {target} is met: it gives that figure {lack}.",
        "The figure that the target names was not measured, or has no upper bound at this load. Use data "
        "from a busier period, or a source with each request's time.",
    ),
    "target_unreachable": Wording(
        "{target} is unreachable: it is {seconds:seconds} even when nobody waits. Only faster requests can "
        "meet it.",
        "The work itself takes longer than the target allows, so more servers cannot help. Try --speedup or "
        "--route-speedup to see what would.",
    ),
    "target_probably_unreachable": Wording(
        "{target} is probably unreachable: it is {seconds:seconds} already, and the data shows no waiting "
        "that more servers would remove.",
        "The target is missed at today's load, with no sign of a queue. Look for slow requests before you "
        "add servers.",
    ),
    "sizing_without_capacity": Wording(
        "The data shows no limit, so the highest rate and the fewest servers are unknown.",
        "Sizing needs a capacity. Analyze a busier period or a load test.",
    ),
    "sizing_without_figure": Wording(
        "The data lacks what the target is about, so the highest rate and the fewest servers are unknown.",
        "The source lacks what the target is about, such as percentiles. Set a target on the mean, or add a "
        "request log or a histogram.",
    ),
    "no_highest_rate": Wording(
        "There is no highest rate: these servers miss the target at any load, or meet it at every load.",
        "The load does not decide whether this target is met. Check the target, and any --queue-limit.",
    ),
    "bottleneck_not_enough": Wording(
        "More servers at {station} alone do not meet the target. Change another station too, with "
        "--to-servers NAME=N.",
        "Another station fills, or is too slow, at this load. Give it more servers in the same question.",
    ),
    "no_server_count": Wording(
        "No number of servers was found that meets the target.",
        "Adding servers does not bring the prediction inside the target. Try a looser target or --speedup.",
    ),
    "sizing_unbounded": Wording(
        "The data sets no upper bound on the response time that far past the peak, so the highest rate and "
        "the fewest servers are best estimates only. Plan with the cautious figures.",
        "The answer lies far beyond the loads that were measured. Data from a busier period would bound it.",
    ),
    "growth_without_capacity": Wording(
        "The data shows no limit, so it cannot date when growth reaches one.",
        "A date needs a capacity. Analyze a busier period or a load test.",
    ),
    "spike_not_followed": Wording(
        "A spike cannot be followed here. That takes a known capacity, response times, and a system that "
        "keeps up before the spike.",
        "Lower the load before the spike, or use data that shows a capacity and response times.",
    ),
    "pooling_without_servers": Wording(
        "Today's servers are unknown, so their layouts cannot be compared.",
        "--pooling rearranges the servers, so it needs their number. Give it with --servers if you know it.",
    ),
    "too_few_levels": Wording(
        "The Scalability Law needs throughput at three or more levels of concurrency, the highest at least "
        "twice the lowest. Run a load test in steps, or give a table with the columns concurrency and "
        "throughput.",
        "The concurrency hardly varied, so no curve can be fitted to it. Run a load test in steps.",
    ),
    "scalability_of_requests": Wording(
        "Concurrency here is the number of requests in the system, waiting ones included. The law then "
        "describes today's system, and not what more servers would give. Unless the system was driven to its "
        "limit, the fitted queue's capacity is the better figure.",
        "The source counts neither users nor servers, so the Scalability Law was fitted to the requests in "
        "flight. Do not size servers by it.",
    ),
    "scalability_of_servers": Wording(
        "Throughput against the number of servers shows how they scale only if they were kept full. Under an "
        "autoscaler it shows the demand instead.",
        "Trust the Scalability Law here only if each size was driven to its limit.",
    ),
    "scalability_doubtful": Wording(
        "{text}",
        "The Scalability Law rests on too few levels, did not reach its peak, or fits badly. Measure more "
        "levels, up to where throughput stops rising.",
    ),
    "levels_skipped": Wording(
        "Skipped {count:row|rows} without two numbers above zero (first at line {line}).",
        "A row of the table lacks a concurrency or a throughput. Check that line.",
    ),
}
