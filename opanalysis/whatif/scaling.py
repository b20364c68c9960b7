"""The Universal Scalability Law, for throughput measured at several levels of concurrency."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from opanalysis.models.scalability import fit_scalability
from opanalysis.whatif.baseline import Point

_CURVE_POINTS = 40
_LEAST_SPAN = 2.0  # the highest level over the lowest
TOO_FEW_LEVELS = (
    "The Scalability Law needs throughput at three or more levels of concurrency, the highest at least twice "
    "the lowest. Run a load test in steps, or give a table with the columns concurrency and throughput."
)
_CAUTIONS = {
    "concurrency": (
        "Concurrency here is the number of requests in the system, waiting ones included. The law then "
        "describes today's system, and not what more servers would give. Unless the system was driven to its "
        "limit, the fitted queue's capacity is the better figure."
    ),
    "servers": (
        "Throughput against the number of servers shows how they scale only if they were kept full. Under an "
        "autoscaler it shows the demand instead."
    ),
}


def scalability_document(
    concurrency: Sequence[float], throughput: Sequence[float], basis: str, asked: Sequence[float] = ()
) -> dict[str, Any]:
    """`basis` says what concurrency counts. Throughput is predicted at each level that is `asked`."""
    law = fit_scalability(concurrency, throughput)
    document = law.to_dict()
    highest, peak = law.highest_concurrency, law.peak_concurrency.value or 0.0
    levels = np.linspace(min(*concurrency, 1), min(max(1.25 * peak, highest), 3 * highest), _CURVE_POINTS)

    def at(level: float) -> dict[str, Any]:
        linear = (law.unit_throughput.value or 0.0) * level
        return {
            "concurrency": level,
            "throughput": law.throughput(level)._asdict(),
            "linear_throughput": linear,
        }

    return document | {
        "basis": basis,
        "measured": [
            {"concurrency": n, "throughput": x} for n, x in zip(concurrency, throughput, strict=True)
        ],
        "curve": [at(level) for level in levels.tolist()],
        "predictions": [at(level) for level in asked],
        "warnings": [*document["warnings"], *([_CAUTIONS[basis]] if basis in _CAUTIONS else [])],
    }


def measured_levels(
    points: Sequence[Point], bases: Sequence[str]
) -> tuple[str, list[float], list[float]] | None:
    """The first of these fields of Point that spans several levels, with the levels and the throughputs."""
    for basis in bases:
        pairs = [
            (level, p.throughput) for p in points if (level := getattr(p, basis) or 0) > 0 < p.throughput
        ]
        levels = [level for level, _ in pairs]
        if len({f"{level:.2g}" for level in levels}) >= 3 and max(levels) >= _LEAST_SPAN * min(levels):
            return basis, levels, [throughput for _, throughput in pairs]
    return None
