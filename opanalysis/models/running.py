"""Drawing the requests of one queue, and running them through it."""

from __future__ import annotations  # naming np.random would import it

import math
from dataclasses import dataclass

import numpy as np

from opanalysis.errors import ParameterError
from opanalysis.models.disciplines import FCFS, PS
from opanalysis.models.erlang import Floats
from opanalysis.models.kendall import Queue
from opanalysis.models.measuring import Trace
from opanalysis.models.random_times import draw

MOST_REQUESTS = 10_000_000


@dataclass(frozen=True)
class Run:
    """What a simulation adds to a queue. `steps` are (rate, seconds). A `duration` overrides `requests`."""

    requests: int
    duration: float | None
    steps: tuple[tuple[float, float], ...]
    speeds: tuple[float, ...]
    batch: int
    arrival_distribution: str
    service_distribution: str
    seed: int


def run_queue(queue: Queue, run: Run) -> Trace:
    """Arrivals, service times and patience have a stream each, so changing one leaves the others."""
    arriving, serving, waiting = np.random.default_rng(run.seed).spawn(3)
    count = _requests_needed(queue, run)
    while True:
        if queue.users:
            # Extra requests keep the loop loaded while the last ones that count are served.
            times = draw(
                arriving, count + 2 * queue.users, queue.think, queue.arrival_cv, run.arrival_distribution
            )
        else:
            times = _open_arrivals(arriving, count, queue, run)
        if queue.frame:
            works = serving.geometric(queue.frame / queue.service, len(times)).astype(np.float64)
        else:
            works = draw(serving, len(times), queue.service, queue.service_cv, run.service_distribution)
        patiences = waiting.exponential(queue.patience, len(times)) if queue.patience else None
        trace = _serve(queue, run, times, works, patiences)
        if queue.frame:
            trace = Trace(*(frames * queue.frame for frames in trace))
        if run.duration is None or trace.arrivals[count - 1] >= run.duration:
            break
        count = _within_limit(2 * count, run.duration)
    count = count if run.duration is None else int(np.searchsorted(trace.arrivals, run.duration))
    if not count:
        raise ParameterError(f"No request arrived in {run.duration:g} s. Run for longer.")
    return Trace(*(column[:count] for column in trace))


def _requests_needed(queue: Queue, run: Run) -> int:
    if run.duration is None:
        return run.requests
    expected = sum(rate * seconds for rate, seconds in run.steps) or queue.rate * run.duration
    if queue.users:
        capacity = (sum(run.speeds) or queue.servers or math.inf) / queue.service
        expected = min(queue.users / (queue.think + queue.service), capacity) * run.duration + queue.users
    return _within_limit(
        expected + 5 * math.sqrt(expected * run.batch) * max(queue.arrival_cv, 1) + 10, run.duration
    )


def _within_limit(count: float, duration: float) -> int:
    if count > MOST_REQUESTS:
        raise ParameterError(
            f"{duration:g} s would take about {count:,.0f} requests. The limit is {MOST_REQUESTS:,}."
        )
    return int(count)


def _open_arrivals(random: np.random.Generator, count: int, queue: Queue, run: Run) -> Floats:
    """In seconds, or in frames if the queue has them."""
    if queue.frame:
        return np.cumsum(random.geometric(queue.rate * queue.frame, count), dtype=np.float64)
    gaps = draw(random, math.ceil(count / run.batch), run.batch, queue.arrival_cv, run.arrival_distribution)
    expected = np.repeat(np.cumsum(gaps), run.batch)[:count] if run.batch > 1 else np.cumsum(gaps)
    if not run.steps:
        return expected / queue.rate
    # A stream of one request a unit is stretched to each step's rate. The last step goes on past the end.
    rates, seconds = np.array([*run.steps, (run.steps[-1][0], (expected[-1] + 1) / run.steps[-1][0])]).T
    arrivals: Floats = np.interp(
        expected, np.append(0, np.cumsum(rates * seconds)), np.append(0, np.cumsum(seconds))
    )
    return arrivals


def _serve(queue: Queue, run: Run, times: Floats, works: Floats, patiences: Floats | None) -> Trace:
    """`times` are arrivals or, in a closed loop, think times."""
    servers, discipline = queue.servers or len(works), PS if queue.sharing else FCFS
    if not queue.sharing and (run.speeds or patiences is not None or (queue.users and queue.capacity)):
        return _serve_unevenly(queue, run, times, works, patiences)
    if queue.users and queue.capacity:
        from opanalysis.models.kernels import ps_closed

        arrivals, ends = ps_closed(times, works, servers, queue.users, queue.capacity)
    elif queue.users:
        arrivals, ends = discipline.closed_loop(times, works, servers, queue.users)
    else:
        arrivals, ends = times, discipline.ends(times, works, servers, queue.capacity)
    return Trace(arrivals, ends, _without_rounding(ends - arrivals - works, ends))


def _serve_unevenly(queue: Queue, run: Run, times: Floats, works: Floats, patiences: Floats | None) -> Trace:
    from opanalysis.models.simulation_kernels import serve_in_order

    count = len(works)
    arrivals = np.empty(count) if queue.users else times
    starts, ends = np.full(count, np.nan), np.full(count, np.nan)
    serve_in_order(
        arrivals,
        works,
        np.full(count, np.inf) if patiences is None else patiences,
        np.array(sorted(run.speeds, reverse=True), dtype=np.float64),
        queue.capacity or count,
        times,
        np.sort(times[: queue.users or 0]),
        np.zeros(queue.servers or count),
        np.empty(count + 1),
        starts,
        ends,
    )
    return Trace(arrivals, ends, starts - arrivals)


def _without_rounding(waits: Floats, ends: Floats) -> Floats:
    waits[waits < ends * 1e-14] = 0
    return waits
