"""The predictions that go with an analysis. They come from the same code as those of `whatif`."""

from typing import Any

from opanalysis.whatif.baseline import Baseline
from opanalysis.whatif.projection import project
from opanalysis.whatif.question import Load, Question

Document = dict[str, Any]
PEAK = Load(1.0, of_peak=True)
_SHORT_CURVE = (0.25, 0.5, 0.75, 0.85, 0.95)  # of the capacity
_SHORT_CURVE_POINTS = 4


def short_curve(baseline: Baseline) -> list[Document]:
    """A few scenarios, from the peak towards capacity. None where no capacity is known."""
    summary = baseline.model.summary
    peak, capacity = summary.peak_rate, summary.capacity
    if capacity is None or not peak:
        return []
    rates = [float(f"{share * capacity.value:.3g}") for share in _SHORT_CURVE]
    others = [rate for rate in rates if abs(rate / peak - 1) > 0.03][1 - _SHORT_CURVE_POINTS :]
    loads = sorted([PEAK, *map(Load, others)], key=lambda load: load.rate(peak))
    scenarios: list[Document] = project(baseline, Question(loads=loads))["scenarios"]
    return scenarios
