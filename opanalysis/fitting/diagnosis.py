"""Holds a finding against the data, and turns what does not hold into warnings and wider intervals."""

import math
from dataclasses import dataclass, field

from collectors.tables import Outcome
from opanalysis.fitting import sharing, symptoms
from opanalysis.fitting.finding import Finding
from opanalysis.fitting.hypothesis import Hypothesis
from opanalysis.fitting.playback import variability
from opanalysis.fitting.residuals import Residuals
from opanalysis.fitting.result import Check
from opanalysis.fitting.search import ENOUGH

CLOSED_LOOP = (
    "This looks like a closed loop, such as a load test: clients wait for an answer before they ask again, "
    "so the load eases as the system slows. Independent users would queue far more. Predictions at a rate "
    "are for those; for a fixed number of clients, ask with --users and --think."
)
_OTHER_CAUSES = (
    "Something else may be the limit, such as a database, a lock or the CPU; or there are several queues "
    "(log the backend); or the log is only a sample of what these servers do."
)
_SLOW_SPELLS = (
    "Requests are slow in spells, as under pauses or behind a slow dependency, but more arrivals were not "
    "seen to slow them. That is no queue, so the capacity is unknown."
)
_IMITATED = f"The log resembles servers that share their time, but a replay of those differs. {_OTHER_CAUSES}"
_NO_UPPER_END = "Past the peak there is no upper bound."


@dataclass
class Diagnosis:
    checks: list[Check] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unbounded: str | None = None
    beyond: float = 0.0
    growth: float = 0.0  # of the service time, for each request a second
    wait_factor: float = 1.0
    closed: bool = False
    overloaded: bool = False

    def note(self, name: str, trouble: str | None, otherwise: str, *, unbounds: bool = False) -> None:
        self.checks.append(Check(name, trouble is None, trouble or otherwise))
        if trouble and unbounds and not self.unbounded:
            trouble = self.unbounded = f"{trouble} {_NO_UPPER_END}"
        if trouble:
            self.warnings.append(trouble)


def unexplained(found: Finding) -> str | None:
    """Why the rise of response time is no queue at all. Sharing can mimic a part of any rise."""
    if found.logged or (found.best.discipline == "fcfs" and found.evidence > 30 * ENOUGH):
        return None
    left, raw = found.residuals, Residuals.of(found.pool, found.trace, found.trace.stay, found.queue)
    for after, before in ((left.load, raw.load), (left.crowd, raw.crowd)):
        if after.clear and after.size * left.mean > 0.4 * before.size * raw.mean > 0:
            return (
                f"Response time grows with load, by {before.size:.0%} in this log, but not as a queue for "
                f"servers would make it: the service time itself grows. {_OTHER_CAUSES}"
            )
    return _SLOW_SPELLS if found.queueing_seen and sharing.is_slow_spells(found) else None


def diagnose(found: Finding, hypothesis: Hypothesis) -> Diagnosis:
    result, pool = Diagnosis(), found.pool
    result.closed = symptoms.closed_loop(found)
    result.note(
        "Clients ask without waiting for answers",
        CLOSED_LOOP if result.closed else None,
        "Arrivals take no notice of how slow the system is.",
        unbounds=True,
    )
    overload = None if result.closed else symptoms.overload(found, variability(hypothesis))
    result.overloaded = overload is not None
    result.note("The system kept up", overload, "No backlog kept growing.")
    _check_service(found, result)
    lost = symptoms.lost_requests(pool)
    cut_short = symptoms.timed_out(pool).mean() > 2 * symptoms.NOTABLE_SHARE
    result.note(
        "Every request is served", " ".join(lost) or None, "Few time out or are rejected.", unbounds=cut_short
    )
    patient = not lost and pool.ended(Outcome.REJECTED).mean() < symptoms.NOTABLE_SHARE / 5
    alike = len(set(hypothesis.queues)) == 1 and hypothesis.balancing != "least connections"
    if patient and alike and not (result.closed or result.overloaded or result.growth or found.unpinned):
        _check_replay(found, result)
    result.checks.append(_arrivals(hypothesis))
    return result


def _check_service(found: Finding, result: Diagnosis) -> None:
    load, crowd = found.residuals.load, found.residuals.crowd
    grows = None
    if load.clear and load.size > 0:
        result.growth = found.residuals.trend[0].size
        grows = (
            f"Service time grows with load: by {load.size:.0%} from the quietest part of the log to the "
            "busiest, waiting aside. The prediction carries that on in a straight line, and more servers "
            "may not help."
        )
    result.note(
        "Service time does not grow with load", grows, "It is alike when quiet and busy.", unbounds=True
    )
    misfit = None
    if crowd.clear:
        misfit = (
            "This queue does not explain all of the log: requests that met a crowd took "
            f"{abs(crowd.size):.0%} {'longer' if crowd.size > 0 else 'less'} than it accounts for. "
            f"{_OTHER_CAUSES}"
        )
    result.note(
        "One kind of queue explains the waits", misfit, "Without them, crowds slow nobody.", unbounds=True
    )
    result.beyond = math.hypot(2 * crowd.proven, load.proven)
    # Sharing behind a long delay is also how a chain of tiers looks from its front.
    if (
        found.best.discipline == "ps"
        and found.best.servers > 1
        and found.best.outside > 0.1 * found.residuals.mean
    ):
        result.beyond = math.hypot(result.beyond, 0.1)


def _check_replay(found: Finding, result: Diagnosis) -> None:
    gap, trouble = symptoms.replay_gap(found), None
    if abs(gap.size) > max(0.15, 4 * gap.error):
        result.wait_factor = math.exp(gap.size)
        trouble = (
            f"The log's waits are {result.wait_factor:.1f} times those of a replay, as when slow requests "
            "come in runs. Predicted waits are scaled to match, and less certain."
        )
    if imitated := sharing.is_imitated(found, gap):
        trouble = _IMITATED
    close = f"Its waits are {math.exp(-gap.size):.0%} of those in the log."
    result.note("A replay reproduces the log", trouble, close, unbounds=imitated)


def _arrivals(hypothesis: Hypothesis) -> Check:
    arrivals, name = hypothesis.arrivals, "Requests arrive independently"
    if arrivals.poisson or (not arrivals.lingers and abs(arrivals.dispersion - 1) < 0.2):
        return Check(name, True, "No batches or bursts.")
    manner = "in bursts" if arrivals.lingers else "in batches"
    manner = "more evenly than independent users would" if arrivals.dispersion < 1 else manner
    return Check(name, False, f"They come {manner}, and the prediction keeps that.")
