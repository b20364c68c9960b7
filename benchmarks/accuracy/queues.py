"""Two simulators that share nothing with the product. Each turns arrivals and work into end times."""

import heapq
import math
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Times = NDArray[np.float64]


def fast_ends(arrivals: Times, work: Times, servers: int, discipline: str) -> Times:
    """Millions of requests a second. The discipline is "fcfs", "ps", or "none" for unlimited servers."""
    if discipline == "none":
        return arrivals + work
    ends: Times = (_in_order if discipline == "fcfs" else _shared)(arrivals, work, servers)
    return ends


def ciw_ends(arrivals: Times, work: Times, servers: int, discipline: str) -> Times:
    """The same by Ciw, at thousands of requests a second."""
    import ciw  # type: ignore[import-untyped]

    class Given(ciw.dists.Distribution):  # type: ignore[misc]
        def sample(self, t: float | None = None, ind: Any = None) -> float:
            return float(work[ind.id_number - 1])

    gaps = iter(np.diff(arrivals, prepend=0).tolist())

    class Gaps(ciw.dists.Distribution):  # type: ignore[misc]  # Ciw's own Sequential fails from Python 3.14
        def sample(self, t: float | None = None, ind: Any = None) -> float:
            return float(next(gaps, math.inf))

    network = ciw.create_network(
        arrival_distributions=[Gaps()],
        service_distributions=[Given()],
        number_of_servers=[servers if discipline == "fcfs" else math.inf],
        ps_thresholds=[servers],
    )
    ciw.seed(0)  # Ciw orders simultaneous events at random.
    simulation = ciw.Simulation(network, node_class=ciw.PSNode if discipline == "ps" else ciw.Node)
    simulation.simulate_until_max_customers(len(arrivals))
    ends = np.full(len(arrivals), np.nan)
    for record in simulation.get_all_records():
        ends[record.id_number - 1] = record.exit_date
    return ends


@numba.njit(cache=True)  # type: ignore[untyped-decorator]
def _in_order(arrivals: Times, work: Times, servers: int) -> Times:
    ends = np.empty_like(arrivals)
    free_at = [0.0] * servers
    for i in range(len(arrivals)):
        ends[i] = max(arrivals[i], free_at[0]) + work[i]
        heapq.heapreplace(free_at, ends[i])
    return ends


@numba.njit(cache=True)  # type: ignore[untyped-decorator]
def _shared(arrivals: Times, work: Times, servers: int) -> Times:
    """All present advance at one speed, so one clock of attained work orders their departures."""
    ends = np.empty_like(arrivals)
    now, attained, upcoming = arrivals[0], 0.0, 1
    present = [(work[0], 0)]
    while present or upcoming < len(arrivals):
        speed = servers / max(servers, len(present))
        departure = now + (present[0][0] - attained) / speed if present else np.inf
        if upcoming < len(arrivals) and arrivals[upcoming] < departure:
            attained += (arrivals[upcoming] - now) * speed
            now = arrivals[upcoming]
            heapq.heappush(present, (attained + work[upcoming], upcoming))
            upcoming += 1
        else:
            attained, leaver = heapq.heappop(present)
            now = ends[leaver] = departure
    return ends
