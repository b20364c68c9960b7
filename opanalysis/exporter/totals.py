"""A station's counters. They move as soon as a request is read."""

import math
from dataclasses import dataclass, field

import numpy as np

from collectors.tables import CounterSamples, Requests
from opanalysis.laws.health import failed

_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1, 2.5, 5, 10, 30)


@dataclass
class Totals:
    """None is what the source does not measure."""

    requests: float | None = None
    failed: float | None = None
    busy: float | None = None
    duration_sum: float | None = None
    bounds: list[float] = field(default_factory=list)
    counts: list[float] = field(default_factory=list)  # one more than the bounds, and not cumulative
    changes: int = 0

    def add_requests(self, requests: Requests) -> None:
        self.requests = (self.requests or 0) + len(requests)
        # The nanosecond keeps a duration that was converted from milliseconds inside its own bound.
        places = np.searchsorted(_BOUNDS, requests.duration - 1e-9)
        counts = np.bincount(places, minlength=len(_BOUNDS) + 1)
        self._observe(list(_BOUNDS), counts.tolist(), float(requests.duration.sum()))
        if requests.outcome is not None or requests.status is not None:
            self.failed = (self.failed or 0) + int(failed(requests).sum())
        if requests.service is not None:
            self.busy = (self.busy or 0) + float(np.nansum(requests.service))

    def add_counters(self, samples: CounterSamples) -> None:
        if samples.busy is not None:
            self.busy = (self.busy or 0) + float(np.nansum(samples.busy))
        if samples.failures is not None:
            self.failed = (self.failed or 0) + float(np.nansum(samples.failures))
        if samples.completions is None:
            return
        self.requests = (self.requests or 0) + float(np.nansum(samples.completions))
        if samples.response_sum is None:
            return
        known = np.isfinite(samples.response_sum + samples.completions)
        bounds: list[float] = self.bounds
        counts = [0.0] * len(bounds)
        if samples.buckets is not None:
            bounds = [bound for bound in samples.buckets.bounds.tolist() if math.isfinite(bound)]
            counts = np.nansum(samples.buckets.counts[known], axis=0).tolist()[: len(bounds)]
        beyond = max(float(samples.completions[known].sum()) - sum(counts), 0.0)
        self._observe(bounds, [*counts, beyond], float(samples.response_sum[known].sum()))

    def _observe(self, bounds: list[float], counts: list[float], seconds: float) -> None:
        if bounds != self.bounds or self.duration_sum is None:  # new buckets start again, as after a restart
            self.bounds, self.counts, self.duration_sum = bounds, [0.0] * len(counts), 0.0
        self.counts = [old + new for old, new in zip(self.counts, counts, strict=True)]
        self.duration_sum += seconds
