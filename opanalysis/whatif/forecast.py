"""The `growth` part of the document: when a growing peak breaks the targets, and when it fills the system."""

import math
from dataclasses import replace
from datetime import UTC, datetime

from opanalysis.models.growth import Growth
from opanalysis.whatif.capacity import capacity_under
from opanalysis.whatif.cases import Case, Cases
from opanalysis.whatif.needs import best_sizes
from opanalysis.whatif.question import Load
from opanalysis.whatif.scenario_outcomes import Outcomes
from opanalysis.whatif.whatif_schema import GrowthDocument, GrowthPeriod, SloDocument

_MOST_STEPS = 6
_LAST_DATE = datetime(9999, 1, 1, tzinfo=UTC).timestamp()


def growth_document(
    cases: Cases, outcomes: Outcomes, growth: Growth, slo: SloDocument | None
) -> GrowthDocument:
    """For the first system, counted from the peak."""
    peak, start = cases.rate_of(Load(1.0, of_peak=True)), cases.baseline.peak_start
    capacity = capacity_under(cases.baseline.model, cases.systems[0])
    periods = _periods(cases, outcomes, growth, capacity.value / peak if capacity else 1.0)
    breaks = breaks_cautious = 0.0 if periods[0].outcome.slo_met is False else None
    if slo and slo.limits.max_rate:
        breaks, breaks_cautious = slo.limits.max_rate, slo.limits.max_rate_cautious or 0.0

    def when(rate: float | None) -> tuple[float | None, str | None]:
        seconds = None if rate is None else growth.seconds_until(rate / peak)
        return seconds, _date(start, seconds)

    return GrowthDocument(
        growth.factor,
        growth.period,
        _date(start, 0.0),
        *when(capacity.value if capacity else None),
        *when(capacity.low if capacity else None),
        *when(breaks),
        *when(breaks_cautious),
        periods,
    )


def _periods(cases: Cases, outcomes: Outcomes, growth: Growth, headroom: float) -> list[GrowthPeriod]:
    """In steps of whole periods, up to the first that is past capacity."""
    needed = max(math.ceil(growth.seconds_until(headroom) / growth.period), 1)
    stride, system = math.ceil(needed / _MOST_STEPS), cases.systems[0]
    periods = []
    for count in range(0, needed + stride, stride):
        seconds = count * growth.period
        case = Case(replace(system, rate=system.rate * growth.after(seconds)))
        sizes = best_sizes(cases, case) if cases.question.every_target else (None, None)
        periods.append(GrowthPeriod(seconds, outcomes.outcome(case), *sizes))
    return periods


def _date(start: float | None, seconds: float | None) -> str | None:
    if start is None or seconds is None or not 0 < start + seconds < _LAST_DATE:
        return None
    return datetime.fromtimestamp(start + seconds, UTC).date().isoformat()
