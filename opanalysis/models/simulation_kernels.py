"""The loops that only the simulator needs."""

from opanalysis.models.jit import kernel
from opanalysis.models.kernels import ZERO, Floats, push, replace_least


@kernel
def serve_in_order(
    arrivals: Floats,
    works: Floats,
    patiences: Floats,
    speeds: Floats,
    capacity: int,
    thinks: Floats,
    asks: Floats,
    free_at: Floats,
    leaving: Floats,
    starts: Floats,
    ends: Floats,
) -> None:
    """First come first served, with impatience or unequal servers. `starts` and `ends` come as NaN.

    A lost request gets neither, and one that gives up gets only an end. `speeds` is sorted fastest first,
    or empty if all are 1. In a closed loop `asks` is a heap of when each user will ask, and `arrivals` is
    filled.
    """
    users = len(asks)
    present = ZERO
    for i in range(len(works)):
        if users > 0:
            arrivals[i] = asks[0]
        now = end = arrivals[i]
        while present > 0 and leaving[0] <= now:
            present -= 1
            replace_least(leaving, present, leaving[present])
        if present < capacity:
            chosen = 0
            for server in range(len(speeds)):
                if free_at[chosen] > now and free_at[server] < free_at[chosen]:
                    chosen = server
            start = free_at[chosen] if free_at[chosen] > now else now
            if start > now + patiences[i]:
                end = now + patiences[i]
            elif len(speeds) > 0:
                starts[i] = start
                free_at[chosen] = end = start + works[i] / speeds[chosen]
            else:
                starts[i], end = start, start + works[i]
                replace_least(free_at, len(free_at), end)
            ends[i] = end
            push(leaving, present, end)
            present += 1
        if users > 0:
            replace_least(asks, users, end + thinks[(users + i) % len(thinks)])


@kernel
def walk_chain(births: Floats, deaths: Floats, state: int, chances: Floats, time_in: Floats) -> int:
    """Step through a birth-death chain, adding each mean stay to `time_in`, and return the last state."""
    for chance in chances:
        total = births[state] + deaths[state]
        time_in[state] += 1 / total
        state += 1 if chance * total < births[state] else -1
    return state


@kernel
def walk_network(
    speeds: Floats,
    servers: Floats,
    onward: Floats,
    present: Floats,
    chances: Floats,
    area: Floats,
    busy: Floats,
) -> tuple[float, float]:
    """Step through a network's Markov chain, and return the time that passed and the requests that finished.

    The last node is the outside: thinking users, or one server that is never idle. `onward` holds the
    cumulative routing. `area` and `busy` gain each node's integrals of requests and of busy servers.
    """
    outside = len(speeds) - 1
    elapsed = finished = 0.0
    for step in range(len(chances)):
        total = 0.0
        for node in range(outside + 1):
            total += min(present[node], servers[node]) * speeds[node]
        elapsed += 1 / total
        source, left = 0, chances[step, 0] * total
        for node in range(outside + 1):
            working = min(present[node], servers[node])
            area[node] += present[node] / total
            busy[node] += working / total
            if left >= 0 and working > 0:
                source, left = node, left - working * speeds[node]
        target = 0
        while target < outside and onward[source, target] <= chances[step, 1]:
            target += 1
        present[source] -= 1
        present[target] += 1
        finished += target == outside
    return elapsed, finished
