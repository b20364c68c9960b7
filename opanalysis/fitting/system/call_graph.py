"""Arranges the stations as callers and the tiers that they call, so that no time counts twice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from opanalysis.fitted.ensemble.ensemble_model import EnsembleModel
from opanalysis.fitted.tiers import Tier
from opanalysis.fitting.system.members import Member
from opanalysis.fitting.system.nesting import Relation, nesting, relation
from opanalysis.notices import Notice

_INSIDE = ("inside", "perhaps inside")
_NOTICES = {
    "after": "tier_follows",
    "perhaps inside": "tier_perhaps_inside",
    "around": "tier_encloses",
    "apart": "tier_apart",
}
_MOST_CALLERS = 12  # looked at for each station


@dataclass(frozen=True, eq=False)
class CallGraph:
    members: list[Member]  # in the order of the tiers
    tiers: list[Tier]
    relations: list[Relation]  # to the entry point
    notices: list[Notice]


def lay_out(entry: Member, others: Sequence[Member]) -> CallGraph:
    # A caller's time is at least that of what it calls, so this order puts callers first.
    members = [entry, *sorted(others, key=lambda member: -member.residence)]
    relations: list[Relation] = ["inside"]
    tiers = [_tier(entry, None, 1.0)]
    for at, member in enumerate(members[1:], 1):
        found: Relation = "apart"
        if member.aligned and (member.visits or member.demand):
            found = relation(entry.measurements, member.measurements, member.visits, member.lag)
        parent = _caller(members[:at], relations, member) if found in _INSIDE else None
        relations.append(found)
        tiers.append(_tier(member, parent, 1.0 if found in (*_INSIDE, "after") else 0.0))
    for at in range(len(tiers)):
        _share_time(tiers, members, at)
    return CallGraph(members, tiers, relations, _notices(members, relations))


def _tier(member: Member, parent: int | None, weight: float) -> Tier:
    queues = member.queues
    # Busy time is the station's own work. A pool's service time takes in whatever it waits for.
    by_busy_time = (
        isinstance(member.fit.model, EnsembleModel) and "busy" in member.measurements.intervals.sums
    )
    seconds = member.residence if queues is None else float(queues.service[0])
    return Tier(
        member.name, queues, member.visits or 1.0, seconds, parent, weight, not by_busy_time, member.routes
    )


def _caller(earlier: Sequence[Member], relations: Sequence[Relation], member: Member) -> int:
    """The innermost station whose time is seen to include this one's, or else the entry point."""
    callers = [at for at in range(1, len(earlier)) if relations[at] in _INSIDE]
    for at in reversed(callers[:_MOST_CALLERS]):
        if not earlier[at].measurements.busy_hides_parallelism:
            found = nesting(earlier[at].measurements, member.measurements, member.lag - earlier[at].lag)
            if found is not None and found.contained:
                return at
    return 0


def _share_time(tiers: list[Tier], members: Sequence[Member], at: int) -> None:
    """Take the inner tiers' time out of their caller's. Where they add up to more, they ran side by side."""
    inside = [row for row, tier in enumerate(tiers) if tier.parent == at]
    called, own = sum(members[row].residence for row in inside), members[at].residence
    if not called or not own:
        return
    overlap = min(own / called, 1.0)
    for row in inside:
        tiers[row] = replace(tiers[row], weight=overlap)
    if tiers[at].holds:
        tiers[at] = replace(tiers[at], seconds=max(tiers[at].seconds - overlap * called, 0.0))


def _notices(members: Sequence[Member], relations: Sequence[Relation]) -> list[Notice]:
    entry, notices = members[0], []
    for wanted, code in _NOTICES.items():
        related = (member for member, kind in zip(members, relations, strict=True) if kind == wanted)
        names = ", ".join(member.name for member in related if member.aligned and member.visits)
        if names and not (wanted == "apart" and entry.measurements.busy_hides_parallelism):
            notices.append(Notice.of(code, entry=entry.name, names=names))
    return notices
