"""How long each row lasts, in files that give rates at instants or no times at all."""

import numpy as np

from collectors.counters.differences import GAP
from collectors.counters.interval_rows import UNDATED_START
from collectors.counters.source_registry import Context
from collectors.tables import Floats


def lengths(times: Floats, context: Context, assumed: float) -> Floats:
    """For times in order. The row after a gap covers only one usual step."""
    steps = np.diff(times, prepend=np.nan)
    if not (steps > 0).any():
        return np.full(len(times), step(context, assumed))
    usual = context.options.step or float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    context.report.invalid(GAP, int((steps > 1.5 * usual + 1).sum()))
    return np.where((steps > 0) & (steps <= 1.5 * usual), steps, usual)


def evenly(
    rows: int, context: Context, assumed: float, start: float = UNDATED_START
) -> tuple[Floats, Floats]:
    """Ends and lengths for rows that have no times."""
    seconds = step(context, assumed)
    return start + seconds * np.arange(1, rows + 1, dtype=np.float64), np.full(rows, seconds)


def step(context: Context, assumed: float) -> float:
    if context.options.step is None:
        context.report.assume(
            f"{context.source} does not say how long its intervals are: each is taken as {assumed:g} s. "
            "Rates and means do not depend on that, but totals and error bars do. --step sets it."
        )
    return context.options.step or assumed
