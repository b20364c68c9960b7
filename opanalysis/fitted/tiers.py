"""Stations in the entry point's requests, and the waits that they add up to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from collectors.tables import Floats, Rows
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitted.model import RouteDemand, Stored, not_negative, routes_from_stored, routes_to_stored


@dataclass(frozen=True, eq=False)
class Tier:
    """Times are for each request to the entry point: a station's own, times its visits.

    V visits of S seconds wait as long, in the mean, as one of V times S, so one queue stands for them all.
    """

    name: str
    queues: Queues | None = None  # one for each member of the model; None where no limit is known
    visits: float = 1.0
    seconds: float = 0.0  # its own work, which a speed-up shortens, without that of the tiers inside it
    parent: int | None = None  # the earlier tier whose time includes this one's
    weight: float = 1.0  # the share of its time that the caller waits out; 0 off the requests' path
    holds: bool = False  # its servers stay taken while the tiers inside it work
    routes: Mapping[str, RouteDemand] = field(default_factory=dict)

    def members(self, rows: Rows) -> Self:
        return replace(self, queues=self.queues and self.queues[rows])

    def to_dict(self) -> Stored:
        return {
            "name": self.name,
            "queues": self.queues and self.queues.to_dict(),
            "visits": self.visits,
            "seconds": self.seconds,
            "parent": self.parent,
            "weight": self.weight,
            "holds": self.holds,
            "routes": routes_to_stored(self.routes),
        }

    @classmethod
    def from_dict(cls, stored: Stored) -> Self:
        return cls(
            str(stored["name"]),
            stored["queues"] and Queues.from_dict(stored["queues"]),
            not_negative(stored["visits"]),
            not_negative(stored["seconds"]),
            stored["parent"],
            not_negative(stored["weight"]),
            bool(stored["holds"]),
            routes_from_stored(stored["routes"]),
        )


@dataclass(frozen=True, eq=False)
class Waits:
    """For each member: the mean, the chance of any wait, and the variance."""

    mean: Floats
    chance: Floats
    variance: Floats

    @classmethod
    def none(cls, members: int) -> Self:
        return cls(np.zeros(members), np.zeros(members), np.zeros(members))

    def plus(self, other: Self, weight: Floats | float = 1.0) -> Self:
        chance = 1 - (1 - self.chance) * (1 - other.chance * (np.asarray(weight) > 0))
        return type(self)(self.mean + weight * other.mean, chance, self.variance + weight**2 * other.variance)


def sped_up(
    tiers: Sequence[Tier], speedups: Sequence[float], mixes: Sequence[float]
) -> tuple[list[Tier], float]:
    """The tiers on faster servers, with `mixes` times the work, and the seconds that saves end to end."""
    saved = [0.0] * (len(tiers) + 1)  # the last is the whole system's
    changed = list(tiers)
    for at, tier in reversed(list(enumerate(tiers))):
        factor = mixes[at] / speedups[at]
        saved[at] += tier.seconds * (1 - factor)
        saved[-1 if tier.parent is None else tier.parent] += tier.weight * saved[at]
        if (queues := tier.queues) is not None:
            if tier.holds and any(other.parent == at for other in tiers):
                factor = max(1 - saved[at] / float(queues.service[0]), 1e-3)
            queues = replace(
                queues, service=queues.service * factor, background=queues.background / speedups[at]
            )
            changed[at] = replace(tier, queues=queues)
    return changed, saved[-1]


def waits(tiers: Sequence[Tier], rate: Floats | float, members: int, root: int | None = None) -> Waits:
    """All the waiting inside `root`, or in the whole system. Members at or past capacity get a huge wait."""
    total = Waits.none(members)
    for at, tier in enumerate(tiers):
        if tier.parent == root and tier.weight:
            total = total.plus(waits_at(tiers, at, rate, members), tier.weight)
    return total


def waits_at(tiers: Sequence[Tier], at: int, rate: Floats | float, members: int) -> Waits:
    """The waiting at one tier and at those inside it."""
    tier, inner = tiers[at], waits(tiers, rate, members, at)
    if tier.queues is None:
        return inner
    if not tier.holds or not inner.mean.any():
        return inner.plus(_own_waits(tier.queues, rate, tier.visits))
    # Only as many can wait inside as this tier has servers to spare, and they keep those servers taken.
    admitted = _admitted(tier.queues, [each for each in tiers if each.parent == at], rate)
    slowed = replace(tier.queues, service=tier.queues.service + inner.mean * admitted)
    own = _own_waits(slowed, rate, tier.visits)
    return (
        Waits.none(members)
        .plus(inner, np.maximum(admitted, 1 - own.mean / np.maximum(inner.mean, 1e-300)))
        .plus(own)
    )


def admitted_waits(tiers: Sequence[Tier], at: int, rate: Floats | float, members: int) -> Floats:
    """The mean time for which a tier's servers are held by waits inside it."""
    inside = [tier for tier in tiers if tier.parent == at]
    outer = tiers[at].queues
    return waits(tiers, rate, members, at).mean * (1.0 if outer is None else _admitted(outer, inside, rate))


def _admitted(outer: Queues, inside: Sequence[Tier], rate: Floats | float) -> Floats:
    """The share of the inner tiers' unhindered waiting that a caller with few servers lets happen."""
    limited = [tier.queues for tier in inside if tier.queues is not None]
    if not limited:
        return np.ones(len(outer))
    inner = min(limited, key=lambda queues: float(np.median(queues.capacity)))
    spare = np.maximum(outer.servers - inner.servers - rate * np.maximum(outer.service - inner.service, 0), 0)
    return 1 - np.minimum(inner.utilization(rate), 1 - 1e-6) ** (spare / inner.variability)


def _own_waits(queues: Queues, rate: Floats | float, visits: float) -> Waits:
    busy = np.minimum(queues.utilization(rate), 1 - 1e-6)
    once = queues.wait_chance(busy)
    mean = once * queues.wait_if_waiting(busy)
    # A request's visits come close together and meet much the same queue, so they wait or not as one.
    chance = np.minimum(once, 1) * min(visits, 1.0)
    return Waits(mean, chance, mean**2 * (2 / np.maximum(chance, 1e-300) - 1))
