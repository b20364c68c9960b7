"""Queues whose times are not exponential: M/G/1 exactly, and G/G/m approximately.

Only a mean and a coefficient of variation (cv) are given, so percentiles take service times as gamma-
distributed. That family holds the constant, Erlang and exponential ones.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from opanalysis.models.distributions import NO_TIME, Counts, Times, running_product_logs, spread
from opanalysis.models.erlang import erlang_c
from opanalysis.models.kendall import Queue
from opanalysis.models.solution import Solution, WaitAndResponse

Complexes = NDArray[np.complex128]

GAMMA_ASSUMED = "Percentiles and standard deviations assume that service times follow a gamma distribution."
_APPROXIMATE = "No exact formula exists, so waiting is estimated. `opanalysis simulate` can check the result."
_NEARLY_CONSTANT = 0.003
_MOST_STATES = 8000


def shape_known(queue: Queue) -> bool:
    return queue.service_cv == 0 or queue.letters[1] not in ("G", "GI")


def solve_general(queue: Queue, servers: int) -> Solution:
    """A stable first come first served queue with unlimited room."""
    utilization = queue.offered / servers
    variability = (queue.arrival_cv**2 + queue.service_cv**2) / 2
    single = servers == 1 and queue.arrival_cv == 1
    exact = single or not variability
    p_wait = _waiting_share(queue, servers) if variability else 0.0
    delay = variability * queue.service / (servers - queue.offered)
    wait = p_wait * delay
    return Solution(
        queue,
        exact=exact,
        exact_spread=exact and shape_known(queue),
        utilization=utilization,
        throughput=queue.rate,
        p_empty=1 - utilization if servers == 1 else None,
        p_wait=p_wait,
        p_full=0.0,
        p_block=0.0,
        p_abandon=0.0,
        mean_in_system=queue.rate * wait + queue.offered,
        mean_in_queue=queue.rate * wait,
        mean_wait_seconds=wait,
        mean_response_seconds=wait + queue.service,
        in_system=_single_server_counts(utilization, queue.service_cv) if single else None,
        warnings=(_APPROXIMATE,) * (not exact) + (GAMMA_ASSUMED,) * (not shape_known(queue)),
        _find_times=lambda: _times(queue, utilization, p_wait, delay),
    )


def _waiting_share(queue: Queue, servers: int) -> float:
    """Erlang C at the load that leaves as many standard deviations of spare servers as these arrivals do.

    With Poisson arrivals that is the load itself, and the mean wait is then Allen and Cunneen's.
    """
    utilization = queue.offered / servers
    peakedness = (queue.arrival_cv**2 + queue.service_cv**2) / (1 + queue.service_cv**2)
    spare = (1 - utilization) / math.sqrt(utilization * peakedness)
    return erlang_c(servers, servers * (2 / (spare + math.hypot(spare, 2))) ** 2)


def service_times(queue: Queue) -> Times:
    mean, cv = queue.service, queue.service_cv
    if cv < _NEARLY_CONSTANT:
        return Times(lambda seconds: float(seconds < mean), mean, mean * cv)
    return Times(_tail_from(lambda s: np.exp(_log_gamma_transform(s * mean, cv)), 1.0), mean, mean * cv)


def _times(queue: Queue, utilization: float, p_wait: float, delay: float) -> WaitAndResponse:
    """A delayed request's wait has M/G/1's shape (Pollaczek and Khinchine), and the mean `delay`."""
    if not p_wait:
        return NO_TIME, service_times(queue)
    service, cv, idle = queue.service, queue.service_cv, 1 - utilization
    single_delay = (1 + cv**2) / (2 * idle)
    unit = delay / single_delay
    mean_square = 2 * utilization * single_delay**2 + (1 + cv**2) * (1 + 2 * cv**2) / (3 * idle)

    def waiting(s: Complexes) -> Complexes:
        residual = -np.expm1(_log_gamma_transform(s * unit, cv)) / (s * unit)
        return 1 - p_wait + p_wait * idle * residual / (1 - utilization * residual)

    wait_tail = _tail_from(waiting, p_wait)
    varied_tail = _tail_from(lambda s: waiting(s) * np.exp(_log_gamma_transform(s * service, cv)), 1.0)

    def response_tail(seconds: float) -> float:
        if cv >= _NEARLY_CONSTANT:
            return varied_tail(seconds)
        return wait_tail(seconds - service) if seconds >= service else 1.0

    wait = Times(wait_tail, p_wait * delay, spread(p_wait * delay, p_wait * mean_square * unit**2))
    return wait, Times(response_tail, wait.mean + service, math.hypot(wait.std, service * cv))


def _log_gamma_transform(s: Complexes, cv: float) -> Complexes:
    """The logarithm of the Laplace transform of a gamma time with mean 1."""
    if cv < _NEARLY_CONSTANT:
        return -s
    x, y = s.real * cv**2, s.imag * cv**2
    # NumPy's complex log1p loses the digits that matter near saturation.
    log1p: Complexes = np.log1p(x * (2 + x) + y * y) / 2 + 1j * np.arctan2(y, 1 + x)
    return -log1p / cv**2


def _tail_from(transform: Callable[[Complexes], Complexes], at_zero: float) -> Callable[[float], float]:
    """P(T > t) from T's Laplace transform, by Abate and Whitt's Fourier series with Euler summation."""
    damping, terms, averaged = 18.4, 1000, 12
    weights = np.ones(terms + averaged)
    weights[0] = 0.5
    weights[terms:] -= np.cumsum([math.comb(averaged, k) for k in range(averaged)]) / 2**averaged
    weights[1::2] *= -1
    nodes: Complexes = damping / 2 + 1j * np.pi * np.arange(len(weights))

    def tail(seconds: float) -> float:
        if seconds < 1e-100:
            return at_zero
        return math.exp(damping / 2) * float(
            weights @ ((1 - transform(nodes * complex(1 / seconds))) / nodes).real
        )

    return tail


def _single_server_counts(utilization: float, cv: float) -> Counts:
    """Departures leave n behind as often as arrivals find n. The tail soon turns geometric."""
    steps = np.arange(3 * _MOST_STATES)
    growth = utilization * cv**2
    during_service = np.exp(
        running_product_logs((utilization + steps * growth) / ((steps + 1) * (1 + growth)))
    )
    during_service /= during_service.sum()
    more_than = np.cumsum(during_service[::-1])[::-1][1:]
    p = np.zeros(min(int(200 + 100 * cv**2), _MOST_STATES))
    p[0] = 1 - utilization
    for n in range(1, len(p)):
        p[n] = (p[0] * more_than[n - 1] + p[1:n] @ more_than[n - 1 : 0 : -1]) / during_service[0]
        if p[n] < 1e-30:
            return Counts.from_weights(p[: n + 1])
    return Counts.from_weights(p, p[-1] / p[-2])
