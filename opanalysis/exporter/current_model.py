"""What is believed about a station, and what follows from it. Immutable, so that threads can share it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from opanalysis.fitted.model import Model, Prediction, Scenario
from opanalysis.whatif.saved import model_from_dict, model_to_dict


@dataclass(frozen=True)
class CurrentModel:
    model: Model
    fitted_at: float
    backtest_error: float | None = None
    resized_to: int | None = None  # the pool's size, where that has changed since the fit
    inherited: bool = False  # its data is gone, with a restart or a resize

    @property
    def has_queue(self) -> bool:
        return self.model.summary.capacity is not None

    @property
    def servers(self) -> int | None:
        return (self.resized_to or self.model.summary.servers) if self.has_queue else None

    @property
    def capacity(self) -> float | None:
        summary = self.model.summary
        if summary.capacity is None:
            return None
        return summary.capacity.value * (
            self.resized_to / summary.servers if self.resized_to and summary.servers else 1
        )

    @property
    def unqueued(self) -> float:
        """The mean response time if nobody had to wait."""
        summary = self.model.summary
        return (summary.service_seconds or 0.0) + (summary.outside_seconds or 0.0)

    def resized(self, servers: int) -> Self:
        """A resize changes nothing but the count, so the service times stay."""
        changed = self.has_queue and servers != self.model.summary.servers
        return replace(self, resized_to=servers if changed else None, inherited=True)

    def predict(self, rate: float, *, bounds: bool = True) -> Prediction:
        return self.model.predict(Scenario(rate, self.resized_to), (95.0, 99.0), bounds=bounds)

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": model_to_dict(self.model),
            "fitted_at": self.fitted_at,
            "backtest_error": self.backtest_error,
            "resized_to": self.resized_to,
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        error, resized_to = stored["backtest_error"], stored["resized_to"]
        return cls(
            model_from_dict(stored["model"]),
            float(stored["fitted_at"]),
            None if error is None else float(error),
            None if resized_to is None else int(resized_to),
            inherited=True,
        )


@dataclass(frozen=True)
class LoadPredictions:
    """A belief's predictions at multiples of one base load."""

    belief: CurrentModel
    base_load: float
    predictions: Mapping[float, Prediction]  # by load factor
