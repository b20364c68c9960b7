"""How far a model can be trusted, from how it did on the busiest intervals when those were hidden from it."""

from typing import Literal

from opanalysis.fitting.result import Fit
from opanalysis.whatif.load_test import KNEE_SHARE

Trust = Literal[
    "good",
    "fair",
    "rough",
    "untested",
    "uninformative",  # the backtest could hardly have failed
    "unbounded",  # the capacity has no upper end
    "foresaw_overload",
    "false_overload",
]
GOOD_ERROR = 0.1  # about the scatter of a measured mean from one busy interval to the next
FAIR_ERROR = 0.25  # beyond this, sizing by the model is off by a server in four


def trust_in(fit: Fit) -> Trust | None:
    """None for a model that claims no capacity."""
    capacity, test = fit.model.summary.capacity, fit.backtest
    if capacity is None:
        return None
    if test is None:
        return "untested"
    error = test.errors["model"]
    if error is None:
        filled = fit.overloaded or fit.model.summary.basis == "saturation"
        # Clients who wait their turn can hold a system at its limit without overloading it.
        filled |= fit.fails("open_arrivals") and test.test_rate >= KNEE_SHARE * capacity.value
        return "foresaw_overload" if filled else "false_overload"
    if abs(error) > FAIR_ERROR:
        return "rough"
    if capacity.high is None:
        return "unbounded"
    if not test.informative:
        return "uninformative"
    return "good" if abs(error) <= GOOD_ERROR else "fair"
