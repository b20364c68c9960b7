"""What a fit is told, and what it gives back beside the model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from opanalysis.fitted.model import Estimate, Model
from opanalysis.notices import Notice


@dataclass(frozen=True)
class FitOptions:
    family: str = "auto"  # or "mm1", "mmm", "replay", "curve"
    servers: int | None = None
    service: float | None = None
    shared_queue: bool = False  # backends take their requests from one queue
    backtest: bool = True


@dataclass(frozen=True)
class Backtest:
    """A fit to the quieter intervals, asked for the mean response time of the busiest."""

    train_rate: float  # the highest rate that the fit saw
    test_rate: float
    measured_seconds: float
    predicted: Estimate | None  # None when it foresaw overload
    # Predicted / measured - 1, for "model", "mm1", "mmm" and "nothing_changes". None means overload.
    errors: Mapping[str, float | None]


@dataclass(frozen=True)
class Check:
    """One assumption held against the data."""

    name: str  # in an operator's words, such as "Requests arrive independently"
    holds: bool | None
    detail: str


@dataclass(frozen=True)
class Candidate:
    """A structure that was weighed. `score` is its log likelihood less the winner's."""

    servers: int | None
    discipline: str
    score: float


@dataclass(frozen=True)
class Change:
    """The system changed at `time`, and the model describes what came after."""

    time: float
    kind: Literal["deploy", "resize"]


@dataclass(frozen=True)
class Fit:
    model: Model
    reason: str  # a sentence or two: why this model and this server count, or why none
    warnings: tuple[str, ...] = ()
    checks: tuple[Check, ...] = ()
    candidates: tuple[Candidate, ...] = ()
    backtest: Backtest | None = None
    change: Change | None = None
    overloaded: bool = False  # the data itself shows a queue that kept growing
    class_demands: Mapping[str, Estimate] = field(
        default_factory=dict
    )  # busy seconds a request, by regression

    @property
    def notices(self) -> tuple[Notice, ...]:
        return tuple(Notice.of("saved_warning", text=text) for text in self.warnings)
