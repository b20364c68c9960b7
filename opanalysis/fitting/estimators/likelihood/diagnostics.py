"""Holds a reconstructed queue against the data. What does not hold widens the intervals."""

import math
from dataclasses import dataclass, field

import numpy as np

from collectors.tables import Outcome
from opanalysis.fitted.replay.hypothesis import Hypothesis
from opanalysis.fitting.checks.lost_requests import NOTABLE_SHARE, is_censored, lost_requests
from opanalysis.fitting.estimators.likelihood import sharing, symptoms
from opanalysis.fitting.estimators.likelihood.reconstruction import Reconstruction
from opanalysis.fitting.result import Check
from opanalysis.fitting.samples.level_rates import LevelRates
from opanalysis.models.disciplines import PS
from opanalysis.notices import Notice

_REPLAY_LEEWAY = 0.15  # as a logarithm; real servers' waits differ from a replay's by up to this
_NOTABLE_RISE = 1.1  # in the limit; a smooth knee that is fitted to a sharp one gains about this much
_NEARLY_POISSON = 0.2  # in dispersion


@dataclass
class Diagnostics:
    checks: list[Check] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    unbounded: Notice | None = None
    beyond: float = 0.0
    wait_factor: float = 1.0

    @property
    def is_approximate(self) -> bool:
        """Lost requests leave the structure sound, though they hide its upper end."""
        return self.unbounded is not None and self.unbounded.code not in (
            "timed_out",
            "rejected",
            "abandoned",
        )

    def check(
        self, assumption: str, trouble: Notice | None, *, unbounds: bool = False, **values: float
    ) -> None:
        self.checks.append(
            Check(assumption, trouble is None, trouble or Notice.of(f"{assumption}_holds", **values))
        )
        if trouble:
            self.notices.append(trouble)
            self.unbounded = self.unbounded or (trouble if unbounds else None)


def diagnose(found: Reconstruction, hypothesis: Hypothesis, *, closed: bool, overloaded: bool) -> Diagnostics:
    result, sample = Diagnostics(), found.sample
    result.check("open_arrivals", Notice.of("closed_loop") if closed else None)
    _check_service(found, result, closed)
    lost = lost_requests(sample)
    result.check("all_served", next(iter(lost), None), unbounds=is_censored(sample))
    patient = not lost and sample.ended(Outcome.REJECTED).mean() < NOTABLE_SHARE / 5
    alike = len(set(hypothesis.queues)) == 1 and hypothesis.balancing != "least connections"
    if patient and alike and not (closed or overloaded or result.unbounded or found.unpinned):
        _check_replay(found, result)
    arrivals = _arrivals(hypothesis)
    # Under sharing, only Poisson arrivals make the rates independent of how service times are spread.
    if arrivals.holds and found.best.discipline is PS and found.queues == 1 and not result.unbounded:
        _check_knee(found, result)
    result.checks.append(arrivals)
    return result


def _check_knee(found: Reconstruction, result: Diagnostics) -> None:
    """Shared servers finish no faster once all are taken, but a server that batches does."""
    trace, best = found.trace, found.best
    rates = LevelRates.of(trace.arrival, np.maximum(trace.end - best.outside, trace.arrival))
    if rates and (rise := rates.rise_past(best.servers)) > _NOTABLE_RISE:
        result.checks = [each for each in result.checks if each.assumption != "one_queue"]
        result.check("one_queue", Notice.of("crowds_quicker", excess=1 - 1 / rise), unbounds=True)


def _check_service(found: Reconstruction, result: Diagnostics, closed: bool) -> None:
    load, crowd = found.residuals.load, found.residuals.crowd
    moves = Notice.of("service_grows" if load.size > 0 else "service_shrinks", rise=abs(load.size))
    # In a loop, quicker requests raise the rate by themselves.
    result.check(
        "steady_service", moves if load.clear and (load.size > 0 or not closed) else None, unbounds=True
    )
    result.check(
        "one_queue",
        Notice.of("crowds_unexplained" if crowd.size > 0 else "crowds_quicker", excess=abs(crowd.size))
        if crowd.clear
        else None,
        unbounds=True,
    )
    result.beyond = math.hypot(2 * crowd.proven, load.proven)


def _check_replay(found: Reconstruction, result: Diagnostics) -> None:
    gap, trouble = symptoms.replay_gap(found), None
    if abs(gap.size) > max(_REPLAY_LEEWAY, 4 * gap.error):
        result.wait_factor = math.exp(gap.size)
        trouble = Notice.of("waits_scaled", factor=result.wait_factor)
    if imitated := sharing.is_imitated(found, gap):
        trouble = Notice.of("sharing_imitated")
    result.check("replay_matches", trouble, unbounds=imitated, share=math.exp(-gap.size))


def _arrivals(hypothesis: Hypothesis) -> Check:
    arrivals = hypothesis.arrivals
    if arrivals.poisson or (not arrivals.lingers and abs(arrivals.dispersion - 1) < _NEARLY_POISSON):
        return Check("independent_arrivals", True, Notice.of("independent_arrivals_holds"))
    manner = (
        "come_evenly"
        if arrivals.dispersion < 1
        else "come_in_bursts"
        if arrivals.lingers
        else "come_in_batches"
    )
    return Check("independent_arrivals", False, Notice.of(manner))
