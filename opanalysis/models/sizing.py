"""Solving a queue backwards: the servers, room, rate, users or service time that meets a target."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from opanalysis import units
from opanalysis.errors import ParameterError
from opanalysis.models import frames
from opanalysis.models.formulas import solve_queue
from opanalysis.models.kendall import KEYS, Queue
from opanalysis.models.parameters import LARGEST, MOST, SMALLEST
from opanalysis.models.roots import boundary
from opanalysis.models.solution import Solution
from opanalysis.models.targets import Target


def achieved(solution: Solution, target: Target) -> float | None:
    """The figure that a target limits. An overloaded queue has none."""
    if not solution.stable:
        return None
    value: float | None
    if target.share is not None:
        times = solution.wait if target.measure == "wait" else solution.response
        value = times.quantile(target.share) if times else None
    else:
        value = {
            "response": solution.mean_response_seconds,
            "wait": solution.mean_wait_seconds,
            "loss": (solution.p_block or 0.0) + (solution.p_abandon or 0.0),
            "utilization": solution.utilization,
            "queued": solution.p_wait,
        }[target.measure]
    if value is None:
        raise ParameterError(
            f"No formula gives {target.text!r} for this model. `opanalysis simulate` can measure it."
        )
    return value


def _meets(solution: Solution, target: Target) -> bool:
    if target.share is not None and (
        times := solution.wait if target.measure == "wait" else solution.response
    ):
        return times.above(target.limit) <= 1 - target.share  # one evaluation, where a quantile takes fifty
    value = achieved(solution, target)
    return value is not None and value <= target.limit


def with_targets(queue: Queue, targets: Sequence[Target]) -> Solution:
    """Check the targets, after solving for the one parameter that is missing, if any."""
    if not queue.missing:
        return _judged(solve_queue(queue), targets, None, None)
    if len(queue.missing) > 1:
        queue.require_complete(" --slo can solve for only one of them.")
    field = queue.missing[0]
    value = limit_of(queue, field, targets)
    if value is not None and value < math.inf:
        return _judged(solve_queue(_with(queue, field, value)), targets, field, value)
    if value is None:
        verdict = {"met": False, "reachable": False}
        warning = _why_unreachable(queue, field, targets)
    else:
        verdict = {"met": True, "reachable": True}
        warning = f"The target sets no limit on the {field}: it holds however large that is."
    listed = [_entry(target, None, None) for target in targets]
    slo = verdict | {"solved_for": KEYS[field], "value": None, "targets": listed}
    return Solution(queue, stable=None, slo=slo, warnings=(warning,))


def _judged(
    solution: Solution, targets: Sequence[Target], field: str | None, value: float | None
) -> Solution:
    listed = [_entry(target, achieved(solution, target), _meets(solution, target)) for target in targets]
    slo = {
        "met": all(entry["met"] for entry in listed),
        "reachable": True if field else None,
        "solved_for": KEYS[field] if field else None,
        "value": value,
        "targets": listed,
    }
    return replace(solution, slo=slo)


def _entry(target: Target, value: float | None, met: bool | None) -> dict[str, Any]:
    return {
        "target": target.text,
        "measure": target.measure,
        "limit": target.limit,
        "value": value,
        "met": met,
    }


def _with(queue: Queue, field: str, value: float) -> Queue:
    changes: dict[str, Any] = {field: value, "missing": ()}
    if field == "servers" and queue.no_room:
        changes["capacity"] = value
    return replace(queue, **changes)


def _range(queue: Queue, field: str) -> tuple[float, float]:
    most = frames.MOST_STATES if queue.frame else MOST
    if field == "servers":
        return 1, queue.capacity if queue.capacity and not queue.no_room else most
    if field in ("capacity", "users"):
        return ((queue.servers or 1) if field == "capacity" else 1), most
    # Impatient or unlimited systems hold whatever is offered, and the size of their chain follows.
    erlangs = MOST if queue.servers is None else 1e6 * queue.servers
    if field == "rate":
        highest = min(
            erlangs / queue.service, 1 / (queue.frame or SMALLEST), MOST / (queue.patience or SMALLEST)
        )
        return min(1e-12 / queue.service, highest), highest
    return queue.frame or SMALLEST, erlangs / queue.rate if queue.rate else LARGEST


def limit_of(queue: Queue, field: str, targets: Sequence[Target]) -> float | None:
    """The least servers or room, or the most of anything else, that meets every target.

    None if no value does, and infinite if all do.
    """

    def holds(value: float, wanted: Sequence[Target] = targets) -> bool:
        solution = solve_queue(_with(queue, field, value))
        return all(_meets(solution, target) for target in wanted)

    least, most = _range(queue, field)
    if field == "servers":
        return _first(holds, max(int(queue.offered), 1) if queue.can_overload else 1, int(most))
    # More room loses fewer requests, and worsens every other measure.
    if field == "capacity" and (losses := [target for target in targets if target.measure == "loss"]):
        room = _first(lambda value: holds(value, losses), int(least), int(most))
        return room if room is not None and holds(room) else None
    if not holds(least):
        return None
    if field in ("capacity", "users"):
        too_many = _first(lambda value: not holds(value), int(least), int(most))
        return math.inf if too_many is None else too_many - 1
    while least < most:
        if not holds(trial := min(least * 8, most)):
            return boundary(holds, least, trial, 1e-9)
        least = trial
    return math.inf


def _first(holds: Callable[[int], bool], least: int, most: int) -> int | None:
    """The least whole number for which a condition, once true, stays true."""
    if least > most:
        return None
    low, high = least - 1, least
    while not holds(high):
        if high >= most:
            return None
        low, high = high, min(high + 4 * (high - low), most)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _why_unreachable(queue: Queue, field: str, targets: Sequence[Target]) -> str:
    if field != "service":
        alone = Queue(
            queue.service, 1e-9 / queue.service, None, service_cv=queue.service_cv, letters=queue.letters
        )
        for target in targets:
            best = achieved(solve_queue(alone), target) if target.measure == "response" else None
            if best is not None and best >= target.limit:
                return (
                    f"{target.text} is unreachable: the service time alone gives "
                    f"{units.format_seconds(best)}, with no waiting at all. Only faster service can meet it."
                )
    least, most = _range(queue, field)
    wanted = " and ".join(target.text for target in targets)
    return f"{wanted} is unreachable: no value of --{field} from {least:,.7g} to {most:,.7g} meets it."
