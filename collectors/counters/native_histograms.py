"""Native histograms, as the query API gives them, turned into cumulative counts at shared bounds."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from collectors.tables import Floats

# Exponential bounds are powers of 2^(1/256) at the finest. Four to a doubling are 19% apart, which is finer
# than any usual classic histogram, and bounds the memory.
_FINEST_PER_DOUBLING, _KEPT_PER_DOUBLING = 256, 4


class NativeHistogram(NamedTuple):
    total: float  # the count of observations
    sum: float
    buckets: Floats  # a row for each bucket in use: its lower bound, upper bound and own count

    @classmethod
    def decode(cls, fields: Mapping[str, Any]) -> Self:
        buckets = np.array([bucket[1:] for bucket in fields.get("buckets") or ()], dtype=np.float64)
        return cls(float(fields["count"]), float(fields["sum"]), buckets.reshape(-1, 3))

    def cumulative(self, bounds: Floats) -> Floats:
        """How many took at most each bound. A bound inside a bucket takes its share of the bucket."""
        lower, upper, counts = self.buckets.T
        lower = np.clip(lower, 0.0, None)
        with np.errstate(invalid="ignore", divide="ignore"):
            inside = np.nan_to_num(np.clip((bounds[:, None] - lower) / (upper - lower), 0.0, 1.0))
        below: Floats = np.where(bounds[:, None] >= upper * (1 - 1e-9), 1.0, inside) @ counts
        return below


def shared_bounds(histograms: Iterable[NativeHistogram]) -> Floats:
    """Rising bounds that enclose every bucket in use, ending in infinity. Custom bounds are all kept."""
    edges = np.unique(np.concatenate([np.empty(0), *(one.buckets[:, :2].ravel() for one in histograms)]))
    edges = edges[(edges > 0) & np.isfinite(edges)]
    doublings = np.log2(edges)
    finest = doublings * _FINEST_PER_DOUBLING
    if np.allclose(finest[1:], np.round(finest[1:]), rtol=0, atol=1e-6):  # the first may be the zero bucket's
        places = np.round(doublings * _KEPT_PER_DOUBLING, 6)
        edges = 2 ** (np.union1d(np.floor(places), np.ceil(places)) / _KEPT_PER_DOUBLING)
    return np.append(edges, math.inf)
