"""The few predictions that the terminal shows with an analysis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from opanalysis.fitted.model import Scenario
from opanalysis.pipeline.analysis import Findings
from opanalysis.pipeline.analysis_schema import AnalysisDocument
from opanalysis.pipeline.outlook import Advice, advice_for, in_focus, short_curve
from opanalysis.whatif.baseline import Baseline
from opanalysis.whatif.question import Question
from opanalysis.whatif.whatif_schema import Outcome

_LIGHT_LOADS = (0.02, 0.4, 0.65)  # of the capacity; the short curve has the heavy ones
_LINE_POINTS = 200
Pairs = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class LoadCurve:
    """Mean response time against load. Each pair is a rate and a time."""

    measured: Pairs = ()
    predicted: Pairs = ()  # close enough together to draw as a line
    scenarios: Sequence[Outcome] = ()
    peak: float | None = None
    capacity: float | None = None
    advice: Advice | None = None  # only for separate pools


def load_curve(findings: Findings, document: AnalysisDocument) -> LoadCurve:
    if not document.shows_a_rate:
        return LoadCurve()
    baseline = in_focus(findings, document)
    summary, scenarios = baseline.model.summary, short_curve(baseline)
    return LoadCurve(
        measured=[
            (x.throughput, x.mean_response_seconds) for x in baseline.fitted_points if x.mean_response_seconds
        ],
        predicted=_line(baseline, scenarios),
        scenarios=scenarios,
        peak=summary.peak_rate or None,
        capacity=summary.capacity.value if summary.capacity else None,
        advice=advice_for(baseline, Question()) if summary.first_full_pool and not document.slo else None,
    )


def _line(baseline: Baseline, scenarios: Sequence[Outcome]) -> Pairs:
    capacity = baseline.model.summary.capacity
    if capacity is None:
        return ()
    known = {
        each.rate: each.response_seconds.mean.value
        for each in scenarios
        if each.rate and each.stable and each.response_seconds and each.rate < capacity.value
    }
    for rate in (share * capacity.value for share in _LIGHT_LOADS):
        if times := baseline.model.predict(Scenario(rate), (), bounds=False).response:
            known[rate] = times["mean"].value
    rates = sorted(rate for rate, time in known.items() if time > 0)
    if len(rates) < 2:
        return ()
    # The reciprocal of a queue's response time is close to a straight line in the load.
    dense = np.linspace(rates[0], rates[-1], _LINE_POINTS)
    times_between = 1 / np.interp(dense, rates, [1 / known[rate] for rate in rates])
    return list(zip(dense.tolist(), times_between.tolist(), strict=True))
