"""The distributions of wait and response time in queues with exponential service."""

import math
from collections.abc import Callable

import numpy as np

from opanalysis.models.distributions import NO_TIME, Times, running_product_logs, spread
from opanalysis.models.erlang import Floats, MMm
from opanalysis.models.roots import boundary, tail_quantile
from opanalysis.models.solution import WaitAndResponse

MOST_SHARING_STATES = 1200


def unlimited_times(queue: MMm) -> WaitAndResponse:
    std = spread(queue.mean_wait, 2 * queue.p_wait / queue.drain**2)
    response = Times(queue.response_tail, queue.mean_response, math.hypot(std, queue.service))
    return Times(queue.wait_tail, queue.mean_wait, std), response


def staged_times(shares: Floats, first_rate: float, rate_step: float, service: float) -> WaitAndResponse:
    """`shares[k]` of requests wait through k exponential stages, and stage i has rate first + i * step."""
    shares = shares[: np.flatnonzero(shares > 1e-40)[-1] + 1]
    stage_means = 1 / (first_rate + rate_step * np.arange(len(shares) - 1))
    means, variances = np.cumsum(stage_means), np.cumsum(stage_means**2)
    mean = float(shares[1:] @ means)
    if len(shares) == 1:
        return NO_TIME, Times(lambda seconds: math.exp(-seconds / service), service, service)
    std = math.sqrt(shares[0] * mean**2 + shares[1:] @ (variances + (means - mean) ** 2))
    tail = _staged_tail(shares, first_rate, rate_step / first_rate)
    response_tail = _then_served(tail, mean / tail(0.0), service)
    return Times(tail, mean, std), Times(response_tail, mean + service, math.hypot(std, service))


def _staged_tail(shares: Floats, rate: float, step: float) -> Callable[[float], float]:
    """The stages done by a time are Poisson, or negative binomial when each is quicker than the last."""
    more_than = np.cumsum(shares[::-1])[::-1][1:]
    done = np.arange(len(more_than))
    logs = running_product_logs((1 + step * done[:-1]) / (done[:-1] + 1))

    def tail(seconds: float) -> float:
        time = rate * seconds
        if not time:
            return float(more_than[0])
        stretch = math.exp(min(step * time, 100))
        pace = -math.expm1(-step * time) / step if step else time
        reach = (40 if step else 10) * stretch * math.sqrt(pace) + 40
        near = slice(int(max(pace * stretch - reach, 0)), int(min(pace * stretch + reach, len(done))))
        return float(np.exp(logs[near] + done[near] * math.log(pace) - time) @ more_than[near])

    return tail


def _then_served(
    wait_tail: Callable[[float], float], delay: float, service: float
) -> Callable[[float], float]:
    """The tail of a wait plus an exponential service. A polynomial stands in for the wait's smooth tail."""
    waiting = wait_tail(0.0)
    last = tail_quantile(lambda seconds: wait_tail(seconds) / waiting, 1 - 1e-13, delay)
    first = boundary(lambda seconds: wait_tail(seconds) > waiting * (1 - 1e-8), 0.0, last, 1e-6)
    falling = np.polynomial.Chebyshev.interpolate(np.vectorize(wait_tail), 200, domain=[first, last])
    nodes, weights = np.polynomial.legendre.leggauss(100)

    def tail(seconds: float) -> float:
        unserved = math.exp(-seconds / service)
        total = unserved + waiting * (math.exp(-max(seconds - first, 0) / service) - unserved)
        low, high = max(first, seconds - 40 * service), min(last, seconds)
        if high > low:
            waits = low + (nodes + 1) * (high - low) / 2
            density = np.exp((waits - seconds) / service) / service
            total += float(weights @ (falling(waits) * density)) * (high - low) / 2
        return total

    return tail


def sharing_times(
    present: Floats, births: Floats, shares: Floats, servers: int, service: float
) -> WaitAndResponse:
    """Follow one request under processor sharing, through states of `present` requests, itself included.

    The chain of its companions is reversible, so a symmetric eigenproblem gives the exponentials of its stay.
    """
    own = np.minimum(servers / present, 1) / service
    up, down = np.append(births[:-1], 0.0), np.append(0.0, (own * (present - 1))[1:])
    coupling = -np.sqrt(up[:-1] * down[1:])
    rates, modes = np.linalg.eigh(np.diag(up + down + own) + np.diag(coupling, -1))
    root = np.sqrt(present * shares)
    weights = ((root * own) @ modes) * (root @ modes)
    weights /= weights.sum()
    mean = float(weights @ (1 / rates))
    std = spread(mean, float(weights @ (2 / rates**2)))
    return None, Times(lambda seconds: float(weights @ np.exp(-rates * seconds)), mean, std)
