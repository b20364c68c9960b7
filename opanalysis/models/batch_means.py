"""Confidence intervals from one long run, cut into batches that are taken as independent."""

import math

import numpy as np

from opanalysis.models.erlang import Floats

BATCHES = 20
CONFIDENCE = 0.95
WARM_UP = 0.1
_STUDENT_T = 2.093  # for these two

TOO_SHORT = (
    "The run is too short to settle, so it has no confidence intervals. Raise --requests or --duration."
)

Interval = dict[str, float]


class Figures:
    """Named estimates, with their intervals."""

    def __init__(self) -> None:
        self.values: dict[str, float | None] = {}
        self.intervals: dict[str, Interval] = {}

    def add(self, name: str, value: float, deviations: Floats) -> None:
        """`deviations` is how far each batch lies from the value."""
        self.values[name] = float(value)
        # An event that never happened says little about how rare it is.
        if value and len(deviations) == BATCHES:
            half = _STUDENT_T * math.sqrt(deviations @ deviations / (BATCHES * (BATCHES - 1)))
            most = 1.0 if name == "utilization" or name.startswith("p_") else math.inf
            self.intervals[name] = {
                "low": max(float(value) - half, 0.0),
                "high": min(float(value) + half, most),
            }

    def add_ratio(self, name: str, amounts: Floats, per: Floats) -> None:
        if not per.sum():
            self.values[name] = None
            return
        value = float(amounts.sum() / per.sum())
        self.add(name, value, (amounts - value * per) / per.mean())


def unsettled(amounts: Floats, per: Floats) -> bool:
    """Whether each batch's ratio is so like the last that the batches cannot be independent."""
    if len(per) < BATCHES or not per.all():
        return True
    ratios = amounts / per
    deviations = ratios - ratios.mean()
    varies = np.abs(deviations).max() > 1e-3 * ratios.mean()
    return bool(varies and deviations[1:] @ deviations[:-1] > 0.55 * (deviations @ deviations))
