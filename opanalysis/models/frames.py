"""The discrete-time (Bernoulli) queue. In each frame servers finish first, then one request may arrive."""

import math
from functools import partial

import numpy as np

from opanalysis.errors import ParameterError
from opanalysis.models.distributions import Counts, Times, spread
from opanalysis.models.erlang import Floats
from opanalysis.models.kendall import Queue
from opanalysis.models.roots import boundary
from opanalysis.models.solution import Solution, WaitAndResponse

MOST_STATES = 1000
_LARGEST_MATRIX = 201
_MOST_FRAMES_WAITED = 50_000
_TOO_FINE = "Waits span too many frames to give percentiles. Without --frame the model is nearly the same."


def solve_frames(queue: Queue, servers: int, frame: float) -> Solution:
    """A queue that is bounded or stable."""
    if (queue.capacity or servers) > MOST_STATES:
        raise ParameterError(
            f"With --frame, servers and capacity stop at {MOST_STATES:,}, and {queue.name} is larger."
        )
    # Certain events would leave states that cannot be reached, and logarithms of zero.
    arrive, finish = min(queue.rate * frame, 1 - 1e-15), min(frame / queue.service, 1 - 1e-15)
    leaving = _departures(servers, queue.capacity or 2 * servers + 1, finish)
    matrix = (1 - arrive) * leaving
    matrix[:, 1:] += arrive * leaving[:, :-1]
    matrix[-1, -1] += arrive * leaving[-1, -1]
    ratio = 0.0 if queue.capacity else _tail_ratio(servers, arrive, finish)
    counts = _steady_state(matrix, queue.capacity or servers, ratio)
    found = np.array([counts.probability(n) for n in range(len(matrix))]) @ leaving
    p_block = float(found[-1]) if queue.capacity else 0.0
    throughput = queue.rate * (1 - p_block)
    if queue.capacity:
        ahead = found[servers:-1] / found[:-1].sum()
        p_wait = float(ahead.sum())
    else:
        ahead, p_wait = np.empty(0), float(found[servers]) / (1 - ratio)
    in_queue = counts.beyond(servers)[0]
    decay = (1 - finish + finish * ratio) ** servers
    waits = _wait_tail(ahead, leaving[servers, servers::-1]) if queue.capacity else _geometric(p_wait, decay)
    return Solution(
        queue,
        utilization=throughput * queue.service / servers,
        throughput=throughput,
        p_empty=counts.probability(0),
        p_wait=p_wait,
        p_full=counts.probability(queue.capacity) if queue.capacity else 0.0,
        p_block=p_block,
        p_abandon=0.0,
        mean_in_system=counts.mean,
        mean_in_queue=in_queue,
        mean_wait_seconds=in_queue / throughput,
        mean_response_seconds=in_queue / throughput + queue.service,
        in_system=counts,
        transition_matrix=_shown(matrix, bounded=queue.capacity is not None),
        warnings=(_TOO_FINE,) * (waits is None),
        _find_times=partial(_times, waits, finish, frame),
    )


def _shown(matrix: Floats, bounded: bool) -> Floats | None:
    """An unlimited queue's matrix has no last row. Its first rows show the band that repeats."""
    if len(matrix) > _LARGEST_MATRIX:
        return None
    return matrix if bounded else matrix[:-1]


def _departures(servers: int, top: int, finish: float) -> Floats:
    """The chance of going from each state to each other through one frame's departures alone."""
    leaving = np.zeros((top + 1, top + 1))
    staying = np.ones(1)
    for n in range(top + 1):
        leaving[n, n + 1 - len(staying) : n + 1] = staying
        if n < servers:
            staying = np.convolve(staying, [finish, 1 - finish])
    return leaving


def _tail_ratio(servers: int, arrive: float, finish: float) -> float:
    """Once every server is busy, each state is this much as likely as the one before."""

    def below_root(z: float) -> bool:
        if z < 0.5:
            return (arrive + (1 - arrive) * z) * (1 - finish + finish * z) ** servers > z
        growth = math.log1p((arrive - 1) * (1 - z)) + servers * math.log1p(finish * (z - 1))
        return growth > math.log(z)

    return boundary(below_root, 0.0, 1.0, 1e-15)


def _steady_state(matrix: Floats, known: int, ratio: float) -> Counts:
    """The chain climbs one state at a time, so the flow down past each state gives that state's weight."""
    weights = np.zeros(len(matrix))
    weights[known:] = ratio ** np.arange(len(matrix) - known)
    falling = np.cumsum(matrix, axis=1)
    for n in range(known - 1, -1, -1):
        weights[n] = weights[n + 1 :] @ falling[n + 1 :, n]
        weights[n + 1 :] *= matrix[n, n + 1]
        weights /= weights.sum()
    return Counts.from_weights(weights[: known + 1], ratio)


def _geometric(p_wait: float, decay: float) -> Floats | None:
    frames = 35 / (1 - decay) if decay < 1 else math.inf
    return p_wait * decay ** np.arange(int(frames)) if frames < 40 * _MOST_FRAMES_WAITED else None


def _wait_tail(ahead: Floats, departures: Floats) -> Floats | None:
    """P(wait > k frames) for each k, given the shares of requests that find 0, 1, ... already waiting."""
    if len(ahead) + 35 > _MOST_FRAMES_WAITED * (departures @ np.arange(len(departures))):
        return None
    departures = departures[: np.flatnonzero(departures > 1e-18)[-1] + 1]
    tail, ahead = [float(ahead.sum())], ahead[::-1]
    while tail[-1] > 1e-14 * tail[0]:
        ahead = np.convolve(ahead, departures)[: len(ahead)]
        tail.append(float(ahead.sum()))
    return np.array(tail)


def _times(waits: Floats | None, finish: float, frame: float) -> WaitAndResponse:
    if waits is None:
        return None, None
    frames = np.arange(len(waits))
    mean = float(waits.sum())
    std = spread(mean, float(waits @ (2 * frames + 1)))

    def whole_frames(seconds: float) -> int:
        return int(seconds / frame * (1 + 1e-13))

    def wait_tail(seconds: float) -> float:
        return float(waits[k]) if (k := whole_frames(seconds)) < len(waits) else 0.0

    def response_tail(seconds: float) -> float:
        k = whole_frames(seconds)
        return (1 - finish) ** k + finish * float(waits[:k] @ (1 - finish) ** (k - 1.0 - frames[:k]))

    response_std = math.hypot(std, math.sqrt(1 - finish) / finish)
    response = Times(response_tail, (mean + 1 / finish) * frame, response_std * frame)
    return Times(wait_tail, mean * frame, std * frame), response
