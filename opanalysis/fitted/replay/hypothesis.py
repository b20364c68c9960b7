"""One account of a station, complete enough to replay: its queues, its requests and how they arrive."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self, get_args

from collectors.tables import Floats
from opanalysis.fitted.model import RouteDemand, Scenario, Stored, changed_shares, not_negative
from opanalysis.fitted.replay.arrivals import Arrivals
from opanalysis.fitted.replay.distribution import Distribution, packed
from opanalysis.models.disciplines import DISCIPLINES, Discipline

Balancing = Literal["round robin", "random", "least connections"]


class Queue(NamedTuple):
    servers: int
    share: float = 1.0  # of the requests that take a server
    slowness: float = 1.0  # its service times, over those of all queues together

    @property
    def burden(self) -> float:
        """The share of all work that falls to each of its servers."""
        return self.share * self.slowness / self.servers


@dataclass(frozen=True, eq=False)
class RequestClass:
    """Requests of one route that fare alike."""

    route: str | None
    share: float  # for each counted request
    service: Distribution | None  # None for those that take no server
    outside: Distribution  # negative where a server stays busy after it has answered
    counted: bool = True  # False for those that the user's filters hide
    speed: float = 1.0


@dataclass(frozen=True, eq=False)
class Mix:
    classes: tuple[RequestClass, ...]

    @cached_property
    def pooled_share(self) -> float:
        """The requests that take a server, for each counted request."""
        return sum(each.share for each in self.classes if each.service)

    @cached_property
    def mean_service(self) -> float:
        return max(self._moment(1), 1e-12)

    @cached_property
    def service_variability(self) -> float:
        """The squared coefficient of variation."""
        return max(self._moment(2) / self.mean_service**2 - 1, 0.0)

    @property
    def mean_outside(self) -> float:
        return sum(each.share * each.outside.mean for each in self.classes if each.counted)

    def routes(self) -> dict[str, RouteDemand]:
        found = {}
        for route in dict.fromkeys(each.route for each in self.classes if each.route and each.counted):
            parts = [each for each in self.classes if each.route == route and each.counted]
            share = sum(each.share for each in parts)
            work = sum(each.share * each.service.mean for each in parts if each.service)
            found[route] = RouteDemand(share, work / share)
        return found

    def under(self, scenario: Scenario) -> "Mix":
        today = self.routes()
        shares, classes = changed_shares(today, scenario), []
        for each in self.classes:
            route = each.route or ""
            share = each.share * shares[route] / today[route].share if each.counted else each.share
            classes.append(replace(each, share=share, speed=scenario.route_speedups.get(route, 1.0)))
        return Mix(tuple(each for each in classes if each.share > 0))

    def _moment(self, power: int) -> float:
        total = sum(c.share * c.service.moment(power) / c.speed**power for c in self.classes if c.service)
        return total / self.pooled_share if self.pooled_share else 0.0


@dataclass(frozen=True, eq=False)
class Hypothesis:
    discipline: Discipline
    queues: tuple[Queue, ...]
    mix: Mix
    arrivals: Arrivals  # of the requests that take a server, before any balancing
    balancing: Balancing = "round robin"
    weight: float = 1.0  # how well the data supports it, beside the others of its model

    @classmethod
    def plain(
        cls,
        servers: int,
        discipline: Discipline,
        service: Floats,
        arrivals: Arrivals | None = None,
        weight: float = 1.0,
        outside: Floats | float = 0.0,
    ) -> Self:
        """One queue and one class of request, from samples of its times."""
        mix = Mix((RequestClass(None, 1.0, Distribution.of(service), Distribution.of(outside)),))
        return cls(discipline, (Queue(servers),), mix, arrivals or Arrivals(), weight=weight)

    @property
    def servers(self) -> int:
        return sum(queue.servers for queue in self.queues)

    @property
    def capacity(self) -> float:
        """The rate of counted requests that fills the busiest queue."""
        room: float = self.servers
        if self.balancing != "least connections":
            room = 1 / max(queue.burden for queue in self.queues)
        return room / max(self.mix.pooled_share * self.mix.mean_service, 1e-12)

    def under(self, scenario: Scenario) -> "Hypothesis":
        """With the scenario's servers, queues and routes."""
        result = self
        if scenario.route_shares or scenario.route_speedups:
            result = replace(result, mix=self.mix.under(scenario))
        servers = scenario.servers or self.servers
        count = min(scenario.queues or len(self.queues), servers)
        if (servers, count) == (self.servers, len(self.queues)):
            return result
        each, larger = divmod(servers, count)
        sizes = [each + 1] * larger + [each] * (count - larger)
        # Splitting one queue says nothing of a balancer, so it is by chance, as in the textbook.
        balancing = self.balancing if len(self.queues) > 1 else "random"
        return replace(
            result, queues=tuple(Queue(size, size / servers) for size in sizes), balancing=balancing
        )

    def to_dict(self, patterns: Sequence[Arrivals]) -> Stored:
        """Arrivals are large and often shared, so they are named by their place in `patterns`."""
        classes = [
            {
                "route": each.route,
                "share": each.share,
                "service": each.service and packed(each.service.slices),
                "outside": packed(each.outside.slices),
                "counted": each.counted,
            }
            for each in self.mix.classes
        ]
        return {
            "discipline": self.discipline.name,
            "queues": [
                {"servers": servers, "share": share, "slowness": slowness}
                for servers, share, slowness in self.queues
            ],
            "classes": classes,
            "arrivals": patterns.index(self.arrivals),
            "balancing": self.balancing,
            "weight": self.weight,
        }

    @classmethod
    def from_dict(cls, stored: Stored, patterns: Sequence[Arrivals]) -> Self:
        classes = tuple(
            RequestClass(
                each["route"],
                not_negative(each["share"]),
                Distribution.unpack(each["service"]) if each["service"] else None,
                Distribution.unpack(each["outside"]),
                bool(each["counted"]),
            )
            for each in stored["classes"]
        )
        queues = tuple(
            Queue(int(queue["servers"]), float(queue["share"]), float(queue["slowness"]))
            for queue in stored["queues"]
        )
        if not classes or min(min(queue) for queue in queues) <= 0:
            raise ValueError("a stored hypothesis has no requests or an empty queue")
        if stored["balancing"] not in get_args(Balancing):
            raise ValueError("it names no known balancer")
        arrivals, weight = patterns[stored["arrivals"]], not_negative(stored["weight"])
        return cls(
            DISCIPLINES[stored["discipline"]], queues, Mix(classes), arrivals, stored["balancing"], weight
        )
