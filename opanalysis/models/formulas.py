"""Choosing the formula that fits a queue."""

from opanalysis import units
from opanalysis.errors import ParameterError
from opanalysis.models import chains
from opanalysis.models.frames import solve_frames
from opanalysis.models.general import solve_general
from opanalysis.models.kendall import Queue
from opanalysis.models.parameters import FULL
from opanalysis.models.solution import Solution


def solve_queue(queue: Queue) -> Solution:
    servers = queue.servers
    if servers and queue.overloaded:
        return _overloaded(queue, servers)
    if servers and queue.frame:
        return solve_frames(queue, servers, queue.frame)
    nobody_waits = (
        servers is None or min(queue.capacity or servers + 1, queue.users or servers + 1) <= servers
    )
    # Without a line to stand in, only the mean of the service time matters to the counts.
    if queue.arrival_cv == 1 and (queue.service_cv == 1 or queue.sharing or nobody_waits):
        return (
            chains.solve_unlimited(queue, servers)
            if servers and queue.can_overload
            else chains.solve_limited(queue)
        )
    if servers and queue.can_overload and not queue.sharing:
        return solve_general(queue, servers)
    if servers is None and queue.users is None:
        return _unlimited_servers(queue)
    raise ParameterError(f"{queue.name} has no formula here. `opanalysis simulate` takes the same options.")


def _overloaded(queue: Queue, servers: int) -> Solution:
    capacity = servers / queue.service
    needed = int(queue.offered / FULL) + 1
    warning = (
        f"Overloaded: {units.format_rate(queue.rate)} arrive and at most {units.format_rate(capacity)} "
        f"can finish, so the queue grows without end. It takes at least {needed:,} servers."
    )
    return Solution(
        queue, stable=False, utilization=queue.offered / servers, throughput=capacity, warnings=(warning,)
    )


def _unlimited_servers(queue: Queue) -> Solution:
    means = Solution(
        queue,
        throughput=queue.rate,
        p_wait=0.0,
        p_full=0.0,
        p_block=0.0,
        p_abandon=0.0,
        mean_in_system=queue.offered,
        mean_in_queue=0.0,
        mean_wait_seconds=0.0,
        mean_response_seconds=queue.service,
    )
    return chains.without_waiting(means, queue)
