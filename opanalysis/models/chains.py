"""Birth-death chains, and the queues that are one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from opanalysis.errors import ParameterError
from opanalysis.models import chain_times, parameters
from opanalysis.models.distributions import NO_TIME, Counts
from opanalysis.models.erlang import Floats, MMm
from opanalysis.models.general import GAMMA_ASSUMED, service_times, shape_known
from opanalysis.models.kendall import Queue
from opanalysis.models.parameters import Quantity
from opanalysis.models.solution import Solution, WaitAndResponse

_MOST_STATES = 3 * parameters.MOST
_SIMULATE_SHARING = "Percentiles of response time have no formula here. `opanalysis simulate` measures them."


def solve_birth_death(births: Sequence[Quantity], deaths: Sequence[Quantity]) -> Solution:
    """Solve the chain that goes from n to n + 1 at the rate `births[n]`, and back at `deaths[n]`."""
    up, down = chain_rates(births, deaths)
    counts = Counts.from_ratios(up / down)
    throughput = float(counts.head[:-1] @ up)
    return Solution(
        throughput=throughput,
        p_empty=counts.probability(0),
        p_full=counts.probability(len(up)),
        mean_in_system=counts.mean,
        mean_response_seconds=counts.mean / throughput,
        in_system=counts,
    )


def chain_rates(births: Sequence[Quantity], deaths: Sequence[Quantity]) -> tuple[Floats, Floats]:
    if len(births) != len(deaths) or not 0 < len(births) <= parameters.MOST:
        raise ParameterError(
            f"There are {len(births)} birth rates and {len(deaths)} death rates. Give as many of each, up to "
            f"{parameters.MOST:,}: births out of states 0, 1, ... and deaths out of states 1, 2, ..."
        )
    up = np.array([parameters.per_second("A birth rate", rate) for rate in births])
    return up, np.array([parameters.per_second("A death rate", rate) for rate in deaths])


def solve_unlimited(queue: Queue, servers: int) -> Solution:
    """A stable M/M/m, or M/G/m under processor sharing, which has the same counts and means."""
    times = MMm(servers, queue.rate, queue.service)
    counts = Counts.from_ratios(queue.offered / np.arange(1, servers + 1), queue.offered / servers)
    solution = Solution(
        queue,
        utilization=counts.ratio,
        throughput=queue.rate,
        p_empty=counts.probability(0),
        p_wait=times.p_wait,
        p_full=0.0,
        p_block=0.0,
        p_abandon=0.0,
        mean_in_system=queue.rate * times.mean_response,
        mean_in_queue=queue.rate * times.mean_wait,
        mean_wait_seconds=times.mean_wait,
        mean_response_seconds=times.mean_response,
        in_system=counts,
        _find_times=partial(chain_times.unlimited_times, times),
    )
    if not queue.sharing:
        return solution
    further = np.arange(1, chain_times.MOST_SHARING_STATES + 2)
    return _shared(solution, queue, servers, np.append(counts.head, counts.head[-1] * counts.ratio**further))


def solve_limited(queue: Queue) -> Solution:
    """A queue that cannot overload: limited in room, users or patience, or unlimited in servers."""
    present = np.arange(_top_state(queue) + 1, dtype=np.float64)
    servers = queue.servers or len(present)
    busy = np.minimum(present, servers)
    leaving = 1 / queue.patience if queue.patience else 0.0
    births = _births(queue, present)
    counts = Counts.from_ratios(births[:-1] / (busy / queue.service + (present - busy) * leaving)[1:])
    arriving = counts.head * births
    admitted = arriving[:-1]
    # A request that needs k departures before it starts outlasts them all with this probability.
    stages = np.maximum(present[1:] - servers, 0)
    full_speed = servers / queue.service
    answered = admitted * full_speed / (full_speed + stages * leaving)
    shares = np.bincount(stages.astype(np.int64), answered / answered.sum()).astype(np.float64)
    wait = float(shares[1:] @ np.cumsum(1 / (full_speed + leaving * np.arange(1, len(shares)))))
    in_queue = counts.beyond(servers)[0]
    bounded = queue.capacity == len(admitted)
    solution = Solution(
        queue,
        utilization=min(float(counts.head @ busy) / servers, 1.0) if queue.servers else None,
        throughput=float(answered.sum()),
        p_empty=counts.probability(0),
        p_wait=min(float(admitted[servers:].sum() / admitted.sum()), 1.0),
        p_full=float(counts.head[-1]) if bounded else 0.0,
        p_block=float(arriving[-1] / arriving.sum()) if bounded else 0.0,
        p_abandon=float(in_queue * leaving / arriving.sum()),
        mean_in_system=counts.mean,
        mean_in_queue=in_queue,
        mean_wait_seconds=wait,
        mean_response_seconds=wait + queue.service,
        in_system=counts,
        _find_times=partial(chain_times.staged_times, shares, full_speed + leaving, leaving, queue.service),
    )
    if len(shares) == 1 and queue.service_cv != 1:
        return without_waiting(solution, queue)
    return _shared(solution, queue, servers, counts.head) if queue.sharing and len(shares) > 1 else solution


def without_waiting(solution: Solution, queue: Queue) -> Solution:
    """Where nobody waits, the response time is the service time, whatever its distribution."""
    return replace(
        solution,
        exact_spread=shape_known(queue),
        warnings=() if shape_known(queue) else (GAMMA_ASSUMED,),
        _find_times=lambda: (NO_TIME, service_times(queue)),
    )


def _births(queue: Queue, present: Floats) -> Floats:
    if queue.users is None:
        return np.full(len(present), queue.rate)
    return (queue.users - present) / max(queue.think, queue.service * 1e-15)


def _top_state(queue: Queue) -> int:
    """The highest state, or one so unlikely that the rest do not matter."""
    if limits := [limit for limit in (queue.capacity, queue.users) if limit]:
        return min(limits)
    top = queue.offered + 10 * math.sqrt(queue.offered) + 40
    if queue.servers and queue.patience:
        overflow = max(queue.rate - queue.servers / queue.service, 0) * queue.patience
        waiting = overflow + 10 * math.sqrt(queue.rate * queue.patience)
        if queue.offered < queue.servers:
            waiting = min(waiting, 45 / (1 - queue.offered / queue.servers))
        top = queue.servers + waiting + 40
    if top > _MOST_STATES:
        raise ParameterError(
            f"{queue.name} would hold about {top:,.0f} requests. The limit is {_MOST_STATES:,}."
        )
    return int(top)


def _shared(solution: Solution, queue: Queue, servers: int, shares: Floats) -> Solution:
    """Replace the times of first come first served with those of processor sharing."""
    likely = np.flatnonzero(shares[1:] > 1e-11 * shares[1:].max()) + 1
    present = np.arange(likely[0], likely[-1] + 1, dtype=np.float64)
    # Users who barely think give rates too far apart for the eigenvalues to keep their digits.
    births = np.minimum(_births(queue, present), 1e9 / queue.service)
    if queue.service_cv != 1 or len(present) > chain_times.MOST_SHARING_STATES:
        return replace(solution, warnings=(_SIMULATE_SHARING,), _find_times=lambda: (None, None))
    times: Callable[[], WaitAndResponse] = partial(
        chain_times.sharing_times, present, births, shares[likely[0] : likely[-1] + 1], servers, queue.service
    )
    return replace(solution, _find_times=times)
