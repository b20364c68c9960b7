"""`solve`: one queue, and the questions that are asked of it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from opanalysis.errors import ParameterError
from opanalysis.models import sizing
from opanalysis.models.formulas import solve_queue
from opanalysis.models.growth import Growth, parse_growth
from opanalysis.models.kendall import Queue, describe
from opanalysis.models.parameters import Quantity
from opanalysis.models.solution import Solution
from opanalysis.models.targets import Target, parse_target

_PERIODS_SHOWN = 5


def solve(
    model: str,
    *,
    rate: Quantity | None = None,
    service: Quantity | None = None,
    servers: int | None = None,
    capacity: int | None = None,
    users: int | None = None,
    think: Quantity | None = None,
    arrival_cv: float | None = None,
    service_cv: float | None = None,
    patience: Quantity | None = None,
    frame: Quantity | None = None,
    slo: str | Sequence[str] = (),
    growth: str | None = None,
    pooling: bool = False,
) -> Solution:
    """Solve a queue given in Kendall's notation: `solve("M/M/4", rate=150, service="20ms")`.

    Numbers are seconds and per second; text carries its unit. With `slo`, such as "p95<200ms", one of the
    servers, capacity, rate, users or service time may be left out, and is solved for. `growth`, such as
    "10%/year", adds when the queue saturates. `pooling` compares it with separate queues and with one
    fast server.
    """
    queue = describe(
        model,
        rate=rate,
        service=service,
        servers=servers,
        capacity=capacity,
        users=users,
        think=think,
        arrival_cv=arrival_cv,
        service_cv=service_cv,
        patience=patience,
        frame=frame,
    )
    targets = [parse_target(text) for text in ([slo] if isinstance(slo, str) else slo)]
    trend = None if growth is None else parse_growth(growth)
    if not targets:
        queue.require_complete(" Or give a target, such as --slo 'p95<200ms', to solve for one parameter.")
    solution = sizing.with_targets(queue, targets) if targets else solve_queue(queue)
    solved = solution._queue
    if solved is None or solved.missing:
        return solution
    return replace(
        solution,
        growth=_project(solved, trend, targets) if trend else None,
        pooling=_compare_pooling(solved) if pooling else None,
    )


def _summary(queue: Queue) -> dict[str, Any]:
    solution = solve_queue(queue)
    return {
        "model": queue.name,
        "rate": queue.rate,
        "stable": solution.stable,
        "exact": solution.exact,
        "utilization": solution.utilization,
        "p_block": solution.p_block,
        "mean_wait_seconds": solution.mean_wait_seconds,
        "mean_response_seconds": solution.mean_response_seconds,
        "p95_response_seconds": solution.response.quantile(0.95) if solution.response else None,
    }


def _project(queue: Queue, growth: Growth, targets: Sequence[Target]) -> dict[str, Any]:
    if queue.users or queue.servers is None or queue.frame:
        raise ParameterError("--growth needs a --rate and a limited number of servers, and no --frame.")
    periods = []
    for count in range(_PERIODS_SHOWN + 1):
        later = replace(queue, rate=queue.rate * growth.after(count * growth.period))
        periods.append({"after_seconds": count * growth.period} | _summary(later))
        if later.offered >= queue.servers:
            break
    highest = (sizing.limit_of(queue, "rate", targets) or 0.0) if targets else math.inf
    return {
        "saturates_after_seconds": growth.seconds_until(queue.servers / queue.offered),
        "slo_breaks_after_seconds": growth.seconds_until(highest / queue.rate)
        if highest < math.inf
        else None,
        "periods": periods,
    }


def _compare_pooling(queue: Queue) -> dict[str, Any]:
    servers = queue.servers
    if servers is None or not queue.can_overload or queue.frame:
        raise ParameterError(
            f"--pooling compares open, unlimited queues such as M/M/4, and not {queue.name}."
        )
    # Sending each request to a random queue makes every queue's arrivals more like Poisson's.
    split_cv = math.sqrt(1 + (queue.arrival_cv**2 - 1) / servers)
    letters = ("M" if split_cv == 1 else "G", queue.letters[1])
    separate = replace(queue, servers=1, rate=queue.rate / servers, arrival_cv=split_cv, letters=letters)
    return {
        "shared_queue": _summary(queue),
        "separate_queues": _summary(separate),
        "one_fast_server": _summary(replace(queue, servers=1, service=queue.service / servers)),
    }
