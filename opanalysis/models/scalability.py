"""Gunther's Universal Scalability Law: X(N) = g N / (1 + a (N - 1) + b N (N - 1))."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from opanalysis.errors import ParameterError
from opanalysis.models import least_squares, parameters
from opanalysis.models.erlang import Floats
from opanalysis.models.results import Result

_REFITS = 200
_MOST_POINTS = 20_000


class Estimate(NamedTuple):
    """A value and its 90% interval. What is unbounded, or cannot be told, is None."""

    value: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True, repr=False, eq=False)
class Scalability(Result):
    """A fitted law: `contention` is a, `coherency` is b, and `unit_throughput` is g."""

    _fit: Floats
    _refits: Floats
    points: int
    highest_concurrency: float
    r_squared: float | None

    def _estimate(self, figure: Callable[[float, float, float], float]) -> Estimate:
        spread = sorted(figure(*refit) for refit in self._refits)
        ends = [spread[len(spread) // 20], spread[-1 - len(spread) // 20]] if spread else [math.inf] * 2
        value = figure(*self._fit)
        if spread:
            ends = [min(ends[0], value), max(ends[1], value)]
        return Estimate(*(float(x) if math.isfinite(x) else None for x in (value, *ends)))

    @property
    def contention(self) -> Estimate:
        return self._estimate(lambda a, b, g: a)

    @property
    def coherency(self) -> Estimate:
        return self._estimate(lambda a, b, g: b)

    @property
    def unit_throughput(self) -> Estimate:
        return self._estimate(lambda a, b, g: g)

    @property
    def peak_concurrency(self) -> Estimate:
        """Where throughput starts to fall. Without a coherency cost it never does."""
        return self._estimate(lambda a, b, g: _peak(a, b))

    @property
    def peak_throughput(self) -> Estimate:
        """The throughput at the peak or, without one, the ceiling."""
        return self._estimate(lambda a, b, g: _law(_peak(a, b), a, b, g) if b else _ceiling(a, g))

    @property
    def ceiling(self) -> Estimate:
        """The throughput that contention alone would allow (Amdahl's law)."""
        return self._estimate(lambda a, b, g: _ceiling(a, g))

    def throughput(self, concurrency: float) -> Estimate:
        """The throughput expected at a concurrency."""
        level = parameters.number("The concurrency", concurrency, parameters.SMALLEST, parameters.LARGEST)
        return self._estimate(lambda a, b, g: _law(level, a, b, g))

    @property
    def warnings(self) -> tuple[str, ...]:
        peak = self.peak_concurrency.value
        cautions = {
            "Three points fit any such curve, so its uncertainty is unknown.": not len(self._refits),
            "No peak was measured, so where throughput tops out is an extrapolation.": (
                peak is None or peak > self.highest_concurrency
            ),
            "The law explains under 80% of the variation in throughput.": (self.r_squared or 0) < 0.8,
        }
        return tuple(text for text, applies in cautions.items() if applies)

    def to_dict(self) -> dict[str, Any]:
        names = (
            "contention",
            "coherency",
            "unit_throughput",
            "peak_concurrency",
            "peak_throughput",
            "ceiling",
        )
        return {name: getattr(self, name)._asdict() for name in names} | {
            "points": self.points,
            "highest_concurrency": self.highest_concurrency,
            "r_squared": self.r_squared,
            "warnings": list(self.warnings),
        }


def _law(n: Any, a: float, b: float, g: float) -> Any:
    return g * n / np.maximum(1 + a * (n - 1) + b * n * (n - 1), 1e-12)


def _peak(a: float, b: float) -> float:
    return max(math.sqrt((1 - a) / b), 1.0) if b else math.inf


def _ceiling(a: float, g: float) -> float:
    return g / a if a else math.inf


def fit_scalability(concurrency: ArrayLike, throughput: ArrayLike) -> Scalability:
    """Fit the law, by least squares, to throughputs measured at three or more levels of concurrency."""
    levels, rates = _checked(concurrency, throughput)
    fit = _least_squares(levels, rates, _first_guess(levels, rates), 1e-12)
    fitted = _law(levels, *fit)
    residuals = rates - fitted
    refits = []
    if freedom := len(levels) - 3:
        # Each point keeps its own scatter, widened for how hard it pulled the fit and for how few points
        # there are.
        leverage = (np.linalg.qr(_slopes(levels, fit))[0] ** 2).sum(axis=1)
        scatter = residuals / np.maximum(1 - leverage, 0.05)
        random = np.random.default_rng(0)
        for _ in range(_REFITS):
            noise = random.standard_normal(len(levels)) * math.sqrt(freedom / random.chisquare(freedom))
            refits.append(_least_squares(levels, fitted + scatter * noise, fit, 1e-4))
    variation = float(((rates - rates.mean()) ** 2).sum())
    r_squared = 1 - float(residuals @ residuals) / variation if variation else None
    return Scalability(fit, np.array(refits), len(levels), float(levels.max()), r_squared)


def _checked(concurrency: ArrayLike, throughput: ArrayLike) -> tuple[Floats, Floats]:
    try:
        levels, rates = np.asarray(concurrency, np.float64), np.asarray(throughput, np.float64)
    except (TypeError, ValueError) as error:
        raise ParameterError(f"Concurrency and throughput must be numbers: {error}.") from None
    if levels.ndim != 1 or levels.shape != rates.shape or len(levels) > _MOST_POINTS:
        raise ParameterError(
            f"Give a throughput per concurrency, up to {_MOST_POINTS:,}: not {rates.size} for {levels.size}."
        )
    for name, values in (("concurrency", levels), ("throughput", rates)):
        if len(bad := values[~((values > 0) & (values <= parameters.LARGEST))]):
            raise ParameterError(f"Each {name} must be above zero and at most 1e12, and {bad[0]:g} is not.")
    if (distinct := len(np.unique(levels))) < 3:
        raise ParameterError(
            f"The law needs throughput at 3 or more levels of concurrency, and has {distinct}."
        )
    return levels, rates


def _first_guess(levels: Floats, rates: Floats) -> Floats:
    """N / X is linear in the coefficients."""
    weights = rates**2 / levels
    terms = np.column_stack([levels - 1, levels * (levels - 1), np.ones(len(levels))]) * weights[:, None]
    a, b, c = least_squares.nonnegative(terms, rates)
    return np.array([min(a / c, 0.99), min(b / c, 0.99), 1 / c] if c > 0 else [0.5, 0.0, rates.max()])


def _slopes(levels: Floats, fit: Floats) -> Floats:
    unit = _law(levels, fit[0], fit[1], 1.0)
    by_contention = -fit[2] * unit**2 * (levels - 1) / levels
    return np.column_stack([by_contention, by_contention * levels, unit])


def _least_squares(levels: Floats, rates: Floats, guess: Floats, tolerance: float) -> Floats:
    size = float(np.abs(rates).max())
    scale = np.array([1 / levels.max(), 1 / levels.max() ** 2, guess[2]])
    found = least_squares.bounded(
        lambda x: (_law(levels, *(x * scale)) - rates) / size,
        lambda x: _slopes(levels, x * scale) * scale / size,
        guess / scale,
        np.array([0, 0, 1e-9]),
        np.array([1 / scale[0], 1 / scale[1], np.inf]),
        tolerance,
    )
    # A cost too small to bend the measured curve is rounding, and would put a peak at a made-up place.
    fit: Floats = np.where(found < 1e-9, 0.0, found) * scale
    return fit
