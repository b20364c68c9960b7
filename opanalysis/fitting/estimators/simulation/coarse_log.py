"""A coarse log's requests, sorted into what the comparison with simulations needs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from collectors.tables import Floats, Requests
from opanalysis.fitting.estimators.simulation.summary_statistics import Lines
from opanalysis.fitting.estimators.simulation.traffic import Traffic
from opanalysis.fitting.samples.request_sample import RequestSample
from opanalysis.fitting.samples.trace import Integers

_MOST_BACKENDS = 64


@dataclass(frozen=True, eq=False)
class CoarseLog:
    lines: Lines
    step: float  # of the clock, in seconds
    stamps_end: bool
    backend: Integers  # of each line, numbered from 0
    order: str | None  # lines follow the "end" or the "start" of requests, or nothing
    service: Floats | None  # sorted, where the log has it or the wait
    tick: float  # of the durations

    @classmethod
    def of(cls, sample: RequestSample) -> Self:
        backend = _backends(sample.requests[sample.pooled])
        rows = np.flatnonzero(sample.pooled)[np.argsort(backend, kind="stable")]
        requests, stay, backend = sample.requests[rows], sample.stay[rows], np.sort(backend)
        step, by_end = requests.clock.stamp_resolution, requests.clock.marks != "start"
        stamp = np.floor((requests.end if by_end else requests.start) / step + 1e-3).astype(np.int64)
        order = _line_order(stamp, requests.duration / step, backend, by_end)
        lines = _placed(stamp, stay, backend, step, by_end, ordered=order is not None)
        return cls(
            lines, step, by_end, backend, order, _logged_service(requests), requests.clock.duration_resolution
        )

    @property
    def traffic(self) -> Traffic:
        return self.lines.traffic

    @property
    def backends(self) -> int:
        return int(self.backend[-1]) + 1

    def as_logged(self, arrivals: Floats, stay: Floats, backend: Integers) -> Lines:
        """Simulated requests, with as much lost as this log has lost."""
        order = np.argsort(arrivals if self.order == "start" else arrivals + stay, kind="stable")
        if self.backends > 1:
            order = order[np.argsort(backend[order].astype(np.int8), kind="stable")]
        stamp = ((arrivals + stay * self.stamps_end)[order] / self.step).astype(np.int64)
        return _placed(stamp, stay[order], backend[order], self.step, self.stamps_end, self.order is not None)


def _placed(
    stamp: Integers, stay: Floats, backend: Integers, step: float, by_end: bool, ordered: bool
) -> Lines:
    """Guess each line's step of arrival, taking the ends within a step to be evenly spread in line order."""
    if not by_end:
        return Lines(stay, Traffic.of(stamp))
    within = chance = np.random.default_rng(0).random(len(stamp))
    if ordered:
        firsts = np.flatnonzero(
            (np.diff(stamp, prepend=stamp[0] - 1) != 0) | (np.diff(backend, prepend=0) != 0)
        )
        sizes = np.diff(firsts, append=len(stamp))
        within = (np.arange(len(stamp)) - np.repeat(firsts, sizes) + chance) / np.repeat(sizes, sizes)
    return Lines(stay, Traffic.of(np.floor(stamp + within - stay / step).astype(np.int64)))


def _backends(requests: Requests) -> Integers:
    """Numbers each line's backend. All are 0 unless a few backends share the requests about evenly."""
    if requests.backend is not None:
        _, backend, counts = np.unique(requests.backend.codes, return_inverse=True, return_counts=True)
        if len(counts) <= _MOST_BACKENDS and counts.min() > 0.7 * counts.max():
            return backend
    return np.zeros(len(requests), np.int64)


def _line_order(stamp: Integers, steps_taken: Floats, backend: Integers, by_end: bool) -> str | None:
    moves = np.diff(stamp)[np.diff(backend) == 0]
    backward = int((moves < 0).sum())
    if by_end:
        return "end" if backward <= 5 + 0.05 * (moves > 0).sum() else None
    if (moves < -2 - steps_taken.max()).sum() > 5 + 0.05 * (moves > 0).sum():
        return None
    # Lines written as requests end put some earlier starts after later ones. A sorted table does not.
    return "end" if backward > 5 else "start"


def _logged_service(requests: Requests) -> Floats | None:
    service = requests.service
    if service is None and requests.wait is not None and np.nanmax(requests.wait, initial=0) > 0:
        service = requests.duration - requests.wait
    if service is None or not np.isfinite(service).all():
        return None
    return np.sort(np.maximum(service, 0))
