"""The ways of fitting a station. A new one is a class with this contract, and a line in `ESTIMATORS`."""

from typing import Protocol

from opanalysis.fitting.estimators.ensemble import EnsembleEstimator
from opanalysis.fitting.estimators.likelihood import LikelihoodEstimator
from opanalysis.fitting.estimators.load_dependent import LoadDependentEstimator
from opanalysis.fitting.estimators.markov import MarkovEstimator
from opanalysis.fitting.estimators.simulation import SimulationEstimator
from opanalysis.fitting.estimators.utilization_law import UtilizationLawEstimator
from opanalysis.fitting.result import Candidate, FitOptions
from opanalysis.fitting.station_data import StationData
from opanalysis.notices import Notice


class Estimator(Protocol):
    """One statistical method. It holds no fallback, chooses no data and writes no sentence."""

    @property
    def name(self) -> str:
        """The value of --model that asks for it. Methods that give one kind of model share a name."""

    def declines(self, data: StationData, options: FitOptions) -> Notice | None:
        """Why it cannot take this data, cheaply. `NOT_APPLICABLE` leaves the explaining to another."""

    def fit(self, data: StationData, options: FitOptions) -> Candidate: ...


# The most exact first.
ESTIMATORS: list[Estimator] = [
    LikelihoodEstimator(),
    SimulationEstimator(),
    EnsembleEstimator(),
    LoadDependentEstimator(),
    MarkovEstimator("mmm"),
    MarkovEstimator("mm1", servers=1),
    UtilizationLawEstimator(),
]


def model_names() -> list[str]:
    """The values of --model."""
    return list(dict.fromkeys(["auto", *(estimator.name for estimator in ESTIMATORS)]))
