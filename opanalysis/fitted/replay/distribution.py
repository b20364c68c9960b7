"""A distribution of times, small enough to save, that keeps its sample's exact mean and far tail."""

import base64
from dataclasses import dataclass
from typing import Self

import numpy as np

from collectors.tables import Floats

# Even in the middle, and ever thinner in the tail, where the waiting comes from.
_EDGES = np.r_[np.linspace(0, 0.9, 136)[:-1], 1 - np.geomspace(0.1, 1e-5, 120), 1.0]
_WIDTHS = np.diff(_EDGES)


def packed(values: Floats) -> str:
    return base64.b64encode(values.astype("<f4").tobytes()).decode()


def unpacked(text: str) -> Floats:
    values = np.frombuffer(base64.b64decode(text), "<f4").astype(np.float64)
    if not np.isfinite(values).all():
        raise ValueError("a stored array holds something that is not a number")
    return values


def as_stored(values: Floats) -> Floats:
    """Rounded as saving would round it, so that a loaded model predicts the same."""
    return values.astype(np.float32).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Distribution:
    """The mean of each slice of the sorted sample. A single value stands for a constant."""

    slices: Floats

    @classmethod
    def of(cls, sample: Floats | float) -> Self:
        ordered = np.sort(np.atleast_1d(sample))
        if ordered[-1] - ordered[0] < 1e-9:
            return cls(as_stored(ordered[:1]))
        running = np.r_[0, np.cumsum(ordered)] / len(ordered)
        below = np.interp(_EDGES * len(ordered), np.arange(len(running)), running)
        return cls(as_stored(np.diff(below) / _WIDTHS))

    @classmethod
    def unpack(cls, text: str) -> Self:
        slices = unpacked(text)
        if len(slices) not in (1, len(_WIDTHS)):
            raise ValueError(f"a stored distribution has {len(slices)} slices")
        return cls(slices)

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, power: int) -> float:
        return float((self.slices**power * _WIDTHS).sum())

    def spread(self, count: int) -> Floats:
        """`count` rising values with this distribution and exactly its mean."""
        slices = np.broadcast_to(self.slices, _WIDTHS.shape)
        steps = np.diff(slices, prepend=slices[0], append=slices[-1])
        rise = np.minimum(steps[:-1], steps[1:])  # across a slice, without passing its neighbours
        shares = np.linspace(0, 1, count + 1)
        at = np.minimum(np.searchsorted(_EDGES, shares, "right") - 1, len(slices) - 1)
        part = (shares - _EDGES[at]) / _WIDTHS[at]
        within = _WIDTHS[at] * part * (slices[at] + rise[at] * (part - 1) / 2)
        values: Floats = np.diff(np.r_[0, np.cumsum(slices * _WIDTHS)][at] + within) * count
        return values
