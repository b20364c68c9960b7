"""`simulate`: seeded Monte Carlo for one queue."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from opanalysis.errors import ParameterError
from opanalysis.models import parameters
from opanalysis.models.batch_means import CONFIDENCE, TOO_SHORT, WARM_UP, Interval
from opanalysis.models.distributions import Counts
from opanalysis.models.kendall import Queue, describe
from opanalysis.models.measuring import Trace, measure
from opanalysis.models.parameters import Quantity
from opanalysis.models.results import Result
from opanalysis.models.running import MOST_REQUESTS, Run, run_queue
from opanalysis.models.solution import count_figures

DEFAULT_REQUESTS = 200_000
_MOST_STEPS = 1000
_OVERLOADED = "Overloaded: the queue grew throughout, so these figures hold for this run alone."
_STEPPED = "The load varies, so these figures are averages over this run, without confidence intervals."
_OF_A_STEP = (
    "throughput",
    "utilization",
    "p_block",
    "mean_wait_seconds",
    "mean_response_seconds",
    "p95_response_seconds",
)


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Result):
    """`figures` has the keys of a `Solution`, and `confidence_intervals` their 95% intervals.

    `trace` holds the arrival, end and wait of every request, warm-up included.
    """

    parameters: dict[str, Any]
    stable: bool
    figures: dict[str, float | None]
    confidence_intervals: dict[str, Interval]
    in_system: Counts | None
    trace: Trace | None = None
    steps: list[dict[str, float | None]] = field(default_factory=list)
    warnings: tuple[str, ...] = ()
    _queue: Queue | None = None

    def to_dict(self) -> dict[str, Any]:
        return {
            "schema": 1,
            **self.parameters,
            "stable": self.stable,
            "exact": False,
            **self.figures,
            **count_figures(self.in_system, self._queue),
            "confidence": CONFIDENCE,
            "confidence_intervals": self.confidence_intervals,
            **({"steps": self.steps} if self.steps else {}),
            "warnings": list(self.warnings),
        }


def simulate(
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
    arrival_distribution: str = "gamma",
    service_distribution: str = "gamma",
    speeds: Sequence[float] = (),
    batch: int = 1,
    steps: Sequence[tuple[Quantity, Quantity]] = (),
    requests: int | None = None,
    duration: Quantity | None = None,
    seed: int = 0,
) -> Simulation:
    """Simulate what `solve` takes, and more: `simulate("M/G/2", rate=50, service="20ms", service_cv=2)`.

    `speeds` gives each server's own, and an arrival takes the fastest idle one. Requests come `batch` at
    a time, and the rate still counts requests. `steps` of (rate, time) replace `rate`. Without steps the
    first tenth is warm-up.
    """
    if len(steps) and (rate, users, frame, requests, duration) != (None,) * 5:
        raise ParameterError(
            "Steps set the rate and the length: drop --rate, --users, --frame, --requests and --duration."
        )
    if requests is not None and duration is not None:
        raise ParameterError("Give --requests or --duration, and not both.")
    loads = tuple(
        (parameters.per_second("A step's rate", r), parameters.seconds("A step", t)) for r, t in steps
    )
    seconds = sum(length for _, length in loads) or None
    queue = describe(
        model,
        rate=sum(load * length for load, length in loads) / seconds if seconds else rate,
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
    run = Run(
        requests=checked_requests(requests),
        duration=seconds if duration is None else parameters.seconds("The duration", duration),
        steps=loads,
        speeds=tuple(parameters.number("A speed", speed, 1e-6, 1e6) for speed in speeds),
        batch=parameters.whole("The batch size", batch),
        arrival_distribution=arrival_distribution,
        service_distribution=service_distribution,
        seed=checked_seed(seed),
    )
    queue.require_complete()
    _check_together(queue, run)
    return _summarize(queue, run, run_queue(queue, run))


def checked_requests(requests: int | None) -> int:
    return (
        DEFAULT_REQUESTS if requests is None else parameters.whole("--requests", requests, most=MOST_REQUESTS)
    )


def checked_seed(seed: int) -> int:
    return parameters.whole("--seed", seed, 0, 2**53)


def _check_together(queue: Queue, run: Run) -> None:
    if max(len(run.speeds), len(run.steps)) > _MOST_STEPS:
        raise ParameterError(
            f"Speeds and steps stop at {_MOST_STEPS:,}: not {max(len(run.speeds), len(run.steps)):,}."
        )
    if run.speeds and len(run.speeds) != queue.servers:
        raise ParameterError(f"{queue.name} needs one speed for each server, and has {len(run.speeds)}.")
    if run.speeds and (queue.sharing or queue.frame):
        raise ParameterError("--speeds needs first come first served, and no --frame.")
    if run.batch > 1 and (queue.users or queue.frame):
        raise ParameterError("--batch needs a --rate, and no --frame.")
    families = (run.arrival_distribution, run.service_distribution)
    for side, letter, family in zip(("arrival", "service"), queue.letters, families, strict=True):
        if family != "gamma" and (letter not in ("G", "GI") or queue.frame):
            raise ParameterError(
                f"{family} {side} times need G in place of {letter}, --{side}-cv, and no --frame."
            )


def _summarize(queue: Queue, run: Run, trace: Trace) -> Simulation:
    count = len(trace.arrivals)
    warm_up = 0 if run.steps else int(count * WARM_UP)
    figures, counts, settled = measure(trace, queue, warm_up, count)
    stable = not replace(queue, service=queue.service / float(np.mean(run.speeds or 1))).overloaded
    warning = _STEPPED if run.steps else _OVERLOADED if not stable else None if settled else TOO_SHORT
    added = {"speeds": list(run.speeds) or None, "batch": run.batch, "seed": run.seed}
    length = {"requests": count, "warm_up_requests": warm_up, "simulated_seconds": float(trace.arrivals[-1])}
    return Simulation(
        queue.to_dict() | added | length,
        stable,
        figures.values,
        {} if warning else figures.intervals,
        counts,
        trace,
        _each_step(queue, run, trace),
        (warning,) if warning else (),
        queue,
    )


def _each_step(queue: Queue, run: Run, trace: Trace) -> list[dict[str, float | None]]:
    cuts = np.searchsorted(trace.arrivals, np.cumsum([0.0, *(seconds for _, seconds in run.steps)]))
    rows = []
    for (rate, seconds), first, last in zip(run.steps, cuts[:-1].tolist(), cuts[1:].tolist(), strict=True):
        values: dict[str, float | None] = {}
        if last > first:
            # Only what was still inside when the step began, and the step's own requests, bear on it.
            earlier = np.flatnonzero(trace.ends[:first] > trace.arrivals[first])
            kept = np.append(earlier, np.arange(first, min(last + 1, len(trace.arrivals))))
            part = Trace(*(column[kept] for column in trace))
            values = measure(part, queue, len(earlier), len(earlier) + last - first).figures.values
        row: dict[str, float | None] = {"rate": rate, "seconds": seconds, "requests": last - first}
        rows.append(row | {name: values.get(name) for name in _OF_A_STEP})
    return rows
