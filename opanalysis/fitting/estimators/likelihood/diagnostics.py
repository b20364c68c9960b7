"""Holds a reconstructed queue against the data. What does not hold widens the intervals."""

import math
from dataclasses import dataclass, field

from collectors.tables import Outcome
from opanalysis.fitted.replay.hypothesis import Hypothesis
from opanalysis.fitted.replay.playback import variability
from opanalysis.fitting.checks.lost_requests import NOTABLE_SHARE, lost_requests, timed_out
from opanalysis.fitting.estimators.likelihood import sharing, symptoms
from opanalysis.fitting.estimators.likelihood.reconstruction import Reconstruction
from opanalysis.fitting.estimators.likelihood.residuals import Residuals
from opanalysis.fitting.estimators.likelihood.structure_search import QUEUE_EVIDENCE
from opanalysis.fitting.result import Check
from opanalysis.models.disciplines import FCFS, PS
from opanalysis.notices import Notice

_BEYOND_DOUBT = 30 * QUEUE_EVIDENCE  # only a real pool makes so many requests start as others end
_MOSTLY_LEFT = 0.4  # a queue that leaves this share of the rise in response time is not its cause
_LONG_DELAY = 0.1  # of the service time
_REPLAY_LEEWAY = 0.15  # as a logarithm; real servers' waits differ from a replay's by up to this
_NEARLY_POISSON = 0.2  # in dispersion


@dataclass
class Diagnostics:
    checks: list[Check] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    unbounded: Notice | None = None
    beyond: float = 0.0
    growth: float = 0.0  # of the service time, for each request a second
    wait_factor: float = 1.0
    closed: bool = False
    overloaded: bool = False

    def check(
        self, assumption: str, trouble: Notice | None, *, unbounds: bool = False, **values: float
    ) -> None:
        self.checks.append(
            Check(assumption, trouble is None, trouble or Notice.of(f"{assumption}_holds", **values))
        )
        if trouble:
            self.notices.append(trouble)
            self.unbounded = self.unbounded or (trouble if unbounds else None)


def unexplained(found: Reconstruction) -> Notice | None:
    """Why the rise of response time is no queue at all. Sharing can mimic a part of any rise."""
    if found.logged or (found.discipline is FCFS and found.evidence > _BEYOND_DOUBT):
        return None
    left, raw = found.residuals, Residuals.of(found.sample, found.trace, found.trace.stay, found.queue)
    for after, before in ((left.load, raw.load), (left.crowd, raw.crowd)):
        if after.clear and after.size * left.mean > _MOSTLY_LEFT * before.size * raw.mean > 0:
            return Notice.of("slowed_but_not_queued", rise=before.size)
    return Notice.of("slow_spells") if found.queueing_seen and sharing.is_slow_spells(found) else None


def diagnose(found: Reconstruction, hypothesis: Hypothesis) -> Diagnostics:
    result, sample = Diagnostics(closed=symptoms.closed_loop(found)), found.sample
    result.check("open_arrivals", Notice.of("closed_loop") if result.closed else None, unbounds=True)
    overload = None if result.closed else symptoms.overload(found, variability(hypothesis))
    result.overloaded = overload is not None
    result.check("kept_up", overload)
    _check_service(found, result)
    lost = lost_requests(sample)
    result.check("all_served", next(iter(lost), None), unbounds=timed_out(sample).mean() > 2 * NOTABLE_SHARE)
    patient = not lost and sample.ended(Outcome.REJECTED).mean() < NOTABLE_SHARE / 5
    alike = len(set(hypothesis.queues)) == 1 and hypothesis.balancing != "least connections"
    if patient and alike and not (result.closed or result.overloaded or result.growth or found.unpinned):
        _check_replay(found, result)
    result.checks.append(_arrivals(hypothesis))
    return result


def _check_service(found: Reconstruction, result: Diagnostics) -> None:
    load, crowd = found.residuals.load, found.residuals.crowd
    grows = load.clear and load.size > 0
    result.growth = found.residuals.trend[0].size if grows else 0.0
    result.check(
        "steady_service", Notice.of("service_grows", rise=load.size) if grows else None, unbounds=True
    )
    result.check(
        "one_queue",
        Notice.of("crowds_unexplained", excess=crowd.size) if crowd.clear else None,
        unbounds=True,
    )
    result.beyond = math.hypot(2 * crowd.proven, load.proven)
    # Sharing behind a long delay is also how a chain of tiers looks from its front.
    best = found.best
    if best.discipline is PS and best.servers > 1 and best.outside > _LONG_DELAY * found.residuals.mean:
        result.beyond = math.hypot(result.beyond, 0.1)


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
