"""The model that predicts by replaying the recovered service times against the log's own arrivals."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import ClassVar, Self

import numpy as np

from collectors.tables import Floats
from opanalysis.fitted.model import (
    Z90,
    Estimate,
    Model,
    Prediction,
    Scenario,
    Stored,
    Summary,
    not_negative,
    statistic_name,
    without_upper_bound,
)
from opanalysis.fitted.replay.arrivals import Arrivals
from opanalysis.fitted.replay.hypothesis import Hypothesis
from opanalysis.fitted.replay.playback import (
    Load,
    Outcome,
    play,
    replay_length,
    rough_response,
    service_sample,
    variability,
)
from opanalysis.notices import Notice

# What real servers add that no log shows, as a standard deviation of the service time: a little at once,
# more with each step of utilization past the peak, and more with each doubling or halving of the servers.
_OVERHEAD, _OVERHEAD_PER_LOAD, _OVERHEAD_PER_DOUBLING = 0.004, 0.03, 0.01
DEVIATES = np.array([NormalDist().inv_cdf((step + 0.5) / 50) for step in range(50)])
_REGULAR = 0.7  # arrivals with less dispersion than this are paced


@dataclass(frozen=True)
class Uncertainty:
    """What the fit leaves open, beside the choice among hypotheses. Spreads are those of logarithms."""

    service: float = 0.0  # in the mean service time
    waiting: float = 0.0  # in the waits at a given utilization, which follow the variability
    beyond: float = 0.0  # in the service time, for each unit of utilization past the peak
    unbounded: Notice | None = None  # why the data sets no upper end past the peak


@dataclass(frozen=True, eq=False)
class ReplayModel(Model):
    """The first hypothesis gives the values and the summary. All of them, by weight, give the bounds."""

    family: ClassVar[str] = "replay"

    hypotheses: tuple[Hypothesis, ...]
    peak_rate: float
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    # Service times are as fitted at the peak, and grow by this share for each further peak's worth of load.
    growth: float = 0.0  # of the service time with load; no fit sets it, but version 1 saved it
    wait_factor: float = 1.0  # the log's waits over a replay's, where slow requests come in runs

    @cached_property
    def summary(self) -> Summary:
        best = self.hypotheses[0]
        counts = np.array([each.servers for each in self.hypotheses])
        fewest, most = (int(counts[at]) for at in _outer(counts, self._weights))
        each = "/".join(sorted({str(queue.servers) for queue in best.queues}, key=int))
        kind = f"{'M' if best.arrivals.poisson else 'G'}/G/{each}{best.discipline.kendall_suffix}"
        return Summary(
            kind=kind if len(best.queues) == 1 else f"{len(best.queues)} x G{kind[1:]}",
            discipline=best.discipline.name,
            peak_rate=self.peak_rate,
            servers=best.servers,
            servers_range=(
                min(fewest, best.servers),
                None if self.uncertainty.unbounded else max(most, best.servers),
            ),
            queues=len(best.queues),
            service_seconds=best.mix.mean_service,
            service_cv=math.sqrt(best.mix.service_variability),
            arrival_cv=math.sqrt(best.arrivals.dispersion),
            outside_seconds=max(best.mix.mean_outside, 0.0),
            utilization=self.peak_rate / best.capacity,
            capacity=self._capacity(),
            routes=best.mix.routes(),
            basis="queue",
        )

    def _predict(self, scenario: Scenario, percentiles: Sequence[float], bounds: bool) -> Prediction:
        if scenario.servers == self.hypotheses[0].servers:
            scenario = replace(scenario, servers=None)
        best = self.hypotheses[0].under(scenario)
        load = self._load(best, scenario)
        unbounded = self.uncertainty.unbounded if load.utilization > self._peak_load * (1 + 1e-9) else None
        notices = (*self._assumptions(best, scenario), *without_upper_bound(unbounded))
        known = Prediction(scenario.rate, best.servers, True, load.utilization, None, notices=notices)
        if not _steady(load):
            return self._overload(known, best, scenario, load)
        low = high = value = play(best, load, percentiles, self._length)
        upper: Outcome | None = None if unbounded else high
        if bounds:
            low, upper = self._bounds(best, scenario, load, percentiles, open_ended=bool(unbounded))
            if upper is None and not unbounded:
                notices += (Notice.of("near_capacity"),)
        names = ["mean", *map(statistic_name, percentiles)]
        response, wait = (
            {name: _estimate(part, at, value, low, upper) for at, name in enumerate(names)}
            for part in ("response", "wait")
        )
        loss = None if scenario.queue_limit is None else _estimate("loss", (), value, low, upper)
        served = min(load.utilization * (1 - value.loss), 1.0)
        return replace(known, utilization=served, response=response, wait=wait, loss=loss, notices=notices)

    def service_times(self, count: int, seed: int = 0) -> Floats | None:
        return service_sample(self.hypotheses[0].mix, count, seed)

    def to_dict(self) -> Stored:
        patterns = list(dict.fromkeys(each.arrivals for each in self.hypotheses))
        return {
            "peak_rate": self.peak_rate,
            "doubt": {
                "service": self.uncertainty.service,
                "waiting": self.uncertainty.waiting,
                "beyond": self.uncertainty.beyond,
                "unbounded": self.uncertainty.unbounded and self.uncertainty.unbounded.to_stored(),
            },
            "growth": self.growth,
            "wait_factor": self.wait_factor,
            "hypotheses": [each.to_dict(patterns) for each in self.hypotheses],
            "arrivals": [pattern.to_dict() for pattern in patterns],
        }

    @classmethod
    def from_dict(cls, stored: Stored) -> Self:
        patterns = [Arrivals.from_dict(pattern) for pattern in stored["arrivals"]]
        hypotheses = tuple(Hypothesis.from_dict(each, patterns) for each in stored["hypotheses"])
        if not hypotheses:
            raise ValueError("the stored model has no hypothesis")
        doubt = stored["doubt"]
        service, waiting, beyond = (not_negative(doubt[key]) for key in ("service", "waiting", "beyond"))
        uncertainty = Uncertainty(
            service, waiting, beyond, Notice.from_stored(doubt["unbounded"]) if doubt["unbounded"] else None
        )
        sizes = (not_negative(stored[key]) for key in ("growth", "wait_factor"))
        return cls(hypotheses, not_negative(stored["peak_rate"]), uncertainty, *sizes)

    @cached_property
    def _length(self) -> int:
        return replay_length(self.hypotheses[0])

    @property
    def _weights(self) -> Floats:
        return np.array([each.weight for each in self.hypotheses])

    @property
    def _peak_load(self) -> float:
        return self.peak_rate / self.hypotheses[0].capacity

    def _load(self, hypothesis: Hypothesis, scenario: Scenario, error: float = 1.0) -> Load:
        """`error` multiplies the service times."""
        nominal = scenario.rate / hypothesis.capacity / scenario.speedup
        slowdown = error * max(1 + self.growth * (nominal / self._peak_load - 1), 0.1)
        # More servers are for more users, whose bursts do not coincide.
        streams = min(max(round(hypothesis.servers / self.hypotheses[0].servers), 1), 16)
        return Load(
            max(nominal * slowdown, 1e-9),
            slowdown / scenario.speedup,
            scenario.queue_limit,
            streams,
            self.wait_factor,
        )

    def service_spread(self, utilization: float, servers: int) -> float:
        """The standard deviation of the logarithm of the service time, in such a system."""
        past = max(min(utilization, 1.0) - self._peak_load, 0.0)
        doublings = min(abs(math.log2(servers / self.hypotheses[0].servers)), 3)
        overhead = _OVERHEAD + _OVERHEAD_PER_LOAD * past + _OVERHEAD_PER_DOUBLING * doublings
        replaying = math.sqrt(variability(self.hypotheses[0]) / self._length)
        return math.hypot(self.uncertainty.service, self.uncertainty.beyond * past, overhead, replaying)

    def _bounds(
        self, best: Hypothesis, scenario: Scenario, load: Load, percentiles: Sequence[float], open_ended: bool
    ) -> tuple[Outcome, Outcome | None]:
        """Ranks every hypothesis and error of the service time by formula, and replays the 5th and 95th."""
        errors = np.exp(DEVIATES * self.service_spread(load.utilization, best.servers))
        rivals = [best, *(each.under(scenario) for each in self.hypotheses[1:])]
        rough = []
        for rival in rivals:
            at = self._load(rival, scenario)
            pooled = rough_response(rival, at.utilization * errors) * errors * at.slowdown
            rough.append(pooled * rival.mix.mean_service * rival.mix.pooled_share + rival.mix.mean_outside)
        ends = []
        ranks = _outer(np.concatenate(rough), np.repeat(self._weights, len(errors)))
        for rank, side in zip(ranks, (-1, 1), strict=True):
            rival, error = rivals[rank // len(errors)], float(errors[rank % len(errors)])
            waiting = self.wait_factor * math.exp(side * self.uncertainty.waiting)
            ends.append((rival, replace(self._load(rival, scenario, error), wait_factor=waiting)))
        (kind, light), (harsh, heavy) = ends
        if open_ended:  # the limit that was fitted may not be there at all
            light = replace(light, utilization=min(light.utilization, self._peak_load))
        if harsh.arrivals.dispersion < _REGULAR and load.utilization > self._peak_load:
            harsh = replace(harsh, arrivals=_POISSON)  # further users would not keep the pace
        if not _steady(light):
            kind, light = best, load
        low = play(kind, light, percentiles, self._length)
        return low, play(harsh, heavy, percentiles, self._length) if _steady(
            heavy
        ) and not open_ended else None

    def _limit(self, capacity: float) -> float:
        """The rate that fills a system of that capacity, once its service times have grown with the load."""
        if self.growth <= 0:
            return capacity
        square, linear = self.growth / self._peak_load, 1 - self.growth
        return capacity * (math.sqrt(linear**2 + 4 * square) - linear) / (2 * square)

    def _capacity(self) -> Estimate:
        value = self._limit(self.hypotheses[0].capacity)
        errors = np.exp(DEVIATES * self.service_spread(1.0, self.hypotheses[0].servers))
        rates = np.concatenate([self._limit(each.capacity) * errors for each in self.hypotheses])
        low, high = (float(rates[at]) for at in _outer(rates, np.repeat(self._weights, len(errors))))
        if self.uncertainty.unbounded:
            return Estimate(value, min(low, value, self.peak_rate), None)
        return Estimate(value, min(low, value), max(high, value))

    def _overload(self, known: Prediction, best: Hypothesis, scenario: Scenario, load: Load) -> Prediction:
        notices = known.notices
        margin = math.exp(Z90 * self.service_spread(1.0, best.servers))
        if any(self._load(each.under(scenario), scenario).utilization < margin for each in self.hypotheses):
            notices += (Notice.of("probably_overloaded", capacity=scenario.rate / load.utilization),)
        # Only the queues that are over their own capacity fall behind.
        fullest = max(queue.burden for queue in best.queues)
        behind = 1 - 1 / load.utilization
        if best.balancing != "least connections":
            behind = sum(
                max(each.share - each.share * fullest / each.burden / load.utilization, 0)
                for each in best.queues
            )
        growth = scenario.rate * best.mix.pooled_share * behind
        return replace(known, stable=False, backlog_growth=growth, notices=notices)

    def _assumptions(self, best: Hypothesis, scenario: Scenario) -> tuple[Notice, ...]:
        if len(best.queues) == 1 or not (scenario.servers or scenario.queues):
            return ()
        spread = {"servers": best.servers, "queues": len(best.queues)}
        return (Notice.of("servers_spread", balancing=best.balancing, **spread),)


_POISSON = Arrivals()


def _steady(load: Load) -> bool:
    return load.utilization < 1 or load.queue_limit is not None


def _outer(values: Floats, weights: Floats) -> list[int]:
    """Where the 5th and 95th weighted percentiles are."""
    order = np.argsort(values, kind="stable")
    return [int(at) for at in order[np.searchsorted(np.cumsum(weights[order]) / weights.sum(), [0.05, 0.95])]]


def _estimate(part: str, at: int | tuple[()], value: Outcome, low: Outcome, high: Outcome | None) -> Estimate:
    """Rivals are ranked by their means, so for another statistic either may be the higher."""
    found = [float(np.asarray(getattr(each, part))[at]) for each in (value, low, high) if each]
    return Estimate(found[0], min(found), max(found) if high else None)
