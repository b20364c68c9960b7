"""How a replica's CPU use follows its load, and so whether the CPU or a pool is what fills."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from collectors.cluster.containers import Cpu
from collectors.tables import CounterSamples, Floats
from opanalysis.laws.timeline import Peak

_CPU_FULL = 0.7  # of the limit, at capacity; throttling holds requests back before the mean reaches it
_THROTTLED = 0.1  # of the periods; bursts alone, on a CPU that idles, hit fewer
_MOSTLY = 0.6  # of a core, or of a request's time


@dataclass(frozen=True)
class Line:
    """The cores that one replica uses: `idle`, and `cost` more for each request a second."""

    idle: float
    cost: float

    @classmethod
    def through(cls, rates: Floats, cores: Floats) -> Self:
        """By the medians of the quietest and the busiest quarter, which a few odd rows do not move."""
        quiet, busy = rates <= np.quantile(rates, 0.25), rates >= np.quantile(rates, 0.75)
        low, high = (np.median([rates[rows], cores[rows]], axis=1) for rows in (quiet, busy))
        if high[0] < 1.2 * low[0] or high[1] <= low[1]:
            return cls(0.0, float(high[1] / high[0]))
        cost = float((high[1] - low[1]) / (high[0] - low[0]))
        return cls(float(high[1] - cost * high[0]), cost)

    def at(self, rate: float) -> float:
        return self.idle + self.cost * rate


@dataclass(frozen=True)
class CpuUse:
    container: Line
    pod: Line  # all of its containers, which is what an autoscaler watches
    limit: float | None  # the latest
    peak_share: float | None  # of the limit then
    peak_throttled: float | None

    @classmethod
    def of(cls, cpu: Cpu, samples: CounterSamples, peak: Peak, since: float) -> Self | None:
        """`since` is when the service last changed."""
        assert samples.completions is not None
        replicas = np.ones(len(samples)) if samples.replicas is None else samples.replicas
        served = samples.completions - (0 if samples.failures is None else np.nan_to_num(samples.failures))
        rows = np.isfinite(cpu.cores) & (replicas > 0) & (served > 0) & (samples.time > since)
        if not rows.any():
            return None
        rates = (served / samples.seconds)[rows] / replicas[rows]
        container, pod = (
            Line.through(rates, cores[rows] / replicas[rows])
            for cores in (cpu.cores, cpu.cores if cpu.pod_cores is None else cpu.pod_cores)
        )
        then = (samples.time > peak.start) & (samples.time - samples.seconds < peak.start + peak.seconds)
        share = None if samples.servers is None else _mean((cpu.cores / samples.servers)[then])
        throttled = None if cpu.throttled is None else _mean(cpu.throttled[then])
        return cls(container, pod, None if cpu.limit is None else _mean(cpu.limit[-1:]), share, throttled)

    def fills(self, capacity: float, service_seconds: float | None) -> Literal["cpu", "pool"] | None:
        """For one replica's capacity. With no limit, a busy CPU may be a full one or not."""
        cores = self.container.at(capacity)
        if (self.peak_throttled or 0.0) >= _THROTTLED:
            return "cpu"
        if self.limit:
            return "cpu" if cores >= _CPU_FULL * self.limit else "pool"
        if service_seconds and self.container.cost >= _MOSTLY * service_seconds:
            return "cpu"
        return "pool" if cores < _MOSTLY else None


def _mean(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else None
