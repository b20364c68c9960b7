"""What a fit is told, and what it gives back beside the model."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from opanalysis.episodes.change_points import Change
from opanalysis.fitted.model import Estimate, Model
from opanalysis.notices import Notice

NOT_APPLICABLE = Notice.of("not_applicable")


@dataclass(frozen=True)
class FitOptions:
    family: str = "auto"  # or the name of an estimator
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
    informative: bool = False  # the response time moved enough for the test to have failed


@dataclass(frozen=True)
class Check:
    """One assumption held against the data."""

    assumption: str  # the code of its phrase
    holds: bool | None
    finding: Notice

    @property
    def name(self) -> str:
        return Notice.of(self.assumption).text

    @property
    def detail(self) -> str:
        return self.finding.text


@dataclass(frozen=True)
class StructureScore:
    """A structure that was weighed. `score` is its log likelihood less the winner's."""

    servers: int | None
    discipline: str
    score: float


@dataclass(frozen=True)
class Candidate:
    """What one estimator makes of the data."""

    model: Model | None  # None where it finds no limit
    reason: Notice  # why this model and this server count, or why none
    notices: tuple[Notice, ...] = ()
    checks: tuple[Check, ...] = ()
    candidates: tuple[StructureScore, ...] = ()
    change: Change | None = None  # which what the model leaves unexplained shows
    class_demands: Mapping[str, Estimate] = field(default_factory=dict)  # busy seconds a request
    approximate: bool = False  # its structure does not account for all of the data

    def fails(self, assumption: str) -> bool:
        return any(check.assumption == assumption and check.holds is False for check in self.checks)


@dataclass(frozen=True)
class Fit(Candidate):
    """The driver's answer. Its model describes what came after `change`."""

    model: Model
    backtest: Backtest | None = None
    overloaded: bool = False  # the data itself shows a queue that kept growing

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(notice.text for notice in self.notices)
