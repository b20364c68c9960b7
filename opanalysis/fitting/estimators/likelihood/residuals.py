"""Tests whether reconstructed service times follow the crowd or the load, which the right ones do not."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.samples.request_sample import RequestSample
from opanalysis.fitting.samples.trace import BLOCKS, Integers, Trace

_OVERHEADS = 0.05  # of the service time; real servers' overheads move it by less
_STRETCHES, _BY_CHANCE = 8, 2.0  # so many means pass this multiple of their variance one time in twenty
_CLEARLY = 4.5  # standard errors, which are themselves estimated from few blocks


class Effect(NamedTuple):
    """A difference in service time, as a share of the mean, and its standard error."""

    size: float = 0.0
    error: float = np.inf

    @property
    def clear(self) -> bool:
        """Too large for a real server's overheads, and for chance."""
        return abs(self.size) > max(_OVERHEADS, _CLEARLY * self.error)

    @property
    def proven(self) -> float:
        """As much of its size as chance does not explain."""
        return max(abs(self.size) - 2 * self.error, 0.0)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Of the scored requests, in time order."""

    values: Floats  # service time less its route's mean, in mean service times
    inside: Integers  # the crowd on arrival
    block: Integers
    instants: Floats
    rates: Floats  # of arrivals, by block
    mean: float  # service time

    @classmethod
    def of(cls, sample: RequestSample, trace: Trace, service: Floats, queue: Integers | None = None) -> Self:
        order = np.flatnonzero(trace.scored)
        order = order[np.argsort(sample.entered[trace.rows[order]], kind="stable")]
        rows, values, block = trace.rows[order], service[order], trace.block[order]
        mean = max(float(values.mean()), trace.tick / 10)
        values = _centred(values / mean, sample.routes[0][rows])
        if queue is not None:
            values = _centred(values, queue[rows])
        gaps = np.diff(sample.entered[rows], prepend=sample.entered[rows[0]])
        joined = np.diff(sample.stretch[rows], prepend=-1) == 0
        seconds = np.bincount(block, gaps * joined, BLOCKS)
        rates = np.bincount(block, joined, BLOCKS) / np.maximum(seconds, trace.tick)
        return cls(values, trace.crowd()[order], block, sample.entered[rows], rates, mean)

    @cached_property
    def counts(self) -> Floats:
        return np.bincount(self.block, minlength=BLOCKS).astype(np.float64)

    @cached_property
    def by_block(self) -> Floats:
        return np.bincount(self.block, self.values, BLOCKS) / np.maximum(self.counts, 1)

    @cached_property
    def error(self) -> float:
        """The standard error of the mean service time, with any drift from block to block."""
        return float(max(self.values.std() / len(self.values) ** 0.5, self.by_block.std() / BLOCKS**0.5))

    @property
    def drift(self) -> float:
        """The standard deviation of the service time from one stretch to another, beyond chance."""
        stretch = self.block * _STRETCHES // BLOCKS
        counts = np.maximum(np.bincount(stretch, minlength=_STRETCHES), 1)
        means = np.bincount(stretch, self.values, _STRETCHES) / counts
        return float(np.sqrt(max(means.var(ddof=1) - _BY_CHANCE * np.mean(self.values.var() / counts), 0)))

    @cached_property
    def crowd(self) -> Effect:
        """Those that met the largest crowds, against the rest."""
        crowded = self.inside > np.quantile(self.inside, 0.85)
        if min(crowded.sum(), (~crowded).sum()) < 20:
            return Effect()
        error = self.values.std() * np.sqrt(1 / crowded.sum() + 1 / (~crowded).sum())
        return Effect(float(self.values[crowded].mean() - self.values[~crowded].mean()), float(error))

    @cached_property
    def trend(self) -> tuple[Effect, float]:
        """The change for each request a second, and the sum of squares that this leaves."""
        return self.regressed(self.rates)

    @property
    def load(self) -> Effect:
        """The busiest block against the quietest, along the trend."""
        slope, extent = self.trend[0], float(np.ptp(self.rates[self.counts > 0]))
        return Effect(slope.size * extent, slope.error * extent) if extent else Effect()

    def regressed(self, cause: Floats) -> tuple[Effect, float]:
        """The slope of the blocks' means, and the sum of squares about it over a request's variance."""
        cause = cause - np.average(cause, weights=self.counts)
        spread, variance = float(self.counts @ cause**2), max(float(self.values.var()), 1e-12)
        slope = float(self.counts @ (cause * self.by_block)) / spread if spread > 0 else 0.0
        left = float(self.counts @ (self.by_block - slope * cause) ** 2) / variance
        error = np.sqrt(variance * max(left / (BLOCKS - 2), 1) / spread) if spread > 0 else np.inf
        return Effect(slope, float(error)), left


def _centred(values: Floats, group: Integers) -> Floats:
    return values - (np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group]
