"""What the user wants to know. Light to import, so that nonsense is refused before a log is read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Self

from opanalysis import units
from opanalysis.errors import ParameterError

if TYPE_CHECKING:
    from opanalysis.models.growth import Growth
    from opanalysis.models.targets import Target

MOST_SCENARIOS = 1_000
MOST_SERVERS = 100_000
MOST_REPLICAS = 10_000
MOST_USERS = 100_000
MOST_PLACES = 1_000_000
_RATES, _FACTORS, _TIMES = (1e-9, 1e9), (1e-6, 1e6), (1e-9, units.YEAR)


@dataclass(frozen=True)
class Load:
    """Requests per second or, with `of_peak`, a multiple of the measured peak."""

    amount: float
    of_peak: bool = False

    def __post_init__(self) -> None:
        _within(*(("load", _FACTORS) if self.of_peak else ("rate", _RATES)), self.amount)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `150`, `5/min`, `2x` or `150%`."""
        if text.strip().lower().endswith(("x", "%", "\N{MULTIPLICATION SIGN}")):
            return cls(units.parse_factor(text), of_peak=True)
        return cls(units.parse_rate(text))

    def rate(self, peak: float) -> float:
        return self.amount * peak if self.of_peak else self.amount


@dataclass(frozen=True)
class Spike:
    load: Load
    seconds: float

    def __post_init__(self) -> None:
        _within("length of a spike, in seconds,", _TIMES, self.seconds)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `300:30s` or `3x:2min`."""
        load, colon, seconds = text.partition(":")
        if not colon:
            raise ParameterError(f"{text!r} is not a spike. Write it LOAD:TIME, like 300:30s or 3x:2min.")
        return cls(Load.parse(load), units.parse_seconds(seconds))


def parse_sweep(text: str) -> list[Load]:
    """Read `50:200:16` or `1x:2x`: even steps from one load to another, 11 of them unless told."""
    parts = [part.strip() for part in text.split(":")]
    if len(parts) not in (2, 3):
        raise ParameterError(f"{text!r} is not a sweep. Write it FROM:TO:POINTS, like 50:200:16 or 1x:2x.")
    first, last, points = Load.parse(parts[0]), Load.parse(parts[1]), [*parts, "11"][2]
    if first.of_peak != last.of_peak:
        raise ParameterError(f"The ends of the sweep {text!r} must both be rates, or both multiples like 2x.")
    if not (points.isdecimal() and len(points) < 9 and 2 <= int(points) <= MOST_SCENARIOS):
        raise ParameterError(f"A sweep has 2 to {MOST_SCENARIOS:,} points, not {points!r}.")
    step = (last.amount - first.amount) / (int(points) - 1)
    return [Load(float(f"{first.amount + step * at:.12g}"), first.of_peak) for at in range(int(points))]


@dataclass(frozen=True)
class Question:
    """There is a scenario for each combination of a load, replicas, servers and a speed-up, in that order."""

    loads: Sequence[Load] = ()
    users: Sequence[int] = ()  # in place of loads: each waits for an answer, thinks, and asks again
    think: float | None = None
    servers: Sequence[int] = ()  # in a system of several stations, the bottleneck's
    speedups: Sequence[float] = ()
    station_servers: Mapping[str, Sequence[int]] = field(default_factory=dict)
    station_speedups: Mapping[str, Sequence[float]] = field(default_factory=dict)
    route_shares: Mapping[str, float] = field(default_factory=dict)
    route_speedups: Mapping[str, float] = field(default_factory=dict)
    queues: int | None = None
    queue_limit: int | None = None
    slos: Sequence["Target"] = ()
    station_slos: Mapping[str, Sequence["Target"]] = field(default_factory=dict)
    growth: "Growth | None" = None
    spike: Spike | None = None
    pooling: bool = False
    scalability: bool = False
    replicas: Sequence[int] = ()

    def __post_init__(self) -> None:
        self._check_sizes()
        self._check_together()

    def _check_sizes(self) -> None:
        counts = [self.servers, *self.station_servers.values()]
        speeds = [self.speedups, *self.station_speedups.values()]
        for servers in (each for listed in counts for each in listed):
            _whole("servers", 1, MOST_SERVERS, servers)
        for speedup in (each for listed in (*speeds, self.route_speedups.values()) for each in listed):
            _within("speed-up", _FACTORS, speedup)
        for replicas in self.replicas:
            _whole("replicas", 1, MOST_REPLICAS, replicas)
        for users in self.users:
            _whole("users", 1, MOST_USERS, users)
        for share in self.route_shares.values():
            _within("share of a route", (0, 1), share)
        if (shares := sum(self.route_shares.values())) > 1 + 1e-9:
            raise ParameterError(f"The routes' shares add up to {shares:.1%}, which is more than all.")
        if self.think:
            _within("think time, in seconds,", _TIMES, self.think)
        if self.queues is not None:
            _whole("queues", 1, MOST_SERVERS, self.queues)
        if self.queue_limit is not None:
            _whole("places in a queue", 0, MOST_PLACES, self.queue_limit)
        total = math.prod(
            len(listed) or 1 for listed in (self.loads, self.users, self.replicas, *counts, *speeds)
        )
        if total > MOST_SCENARIOS:
            raise ParameterError(f"That makes {total:,} scenarios, and the limit is {MOST_SCENARIOS:,}.")

    def _check_together(self) -> None:
        if self.think is not None and not self.users:
            raise ParameterError("--think needs --users: how many there are who think and then ask.")
        open_only = {
            "--rate, --load or --sweep": self.loads,
            "--growth": self.growth,
            "--spike": self.spike,
            "--queue-limit": self.queue_limit is not None,
        }
        for flag, given in open_only.items():
            if given and self.users:
                raise ParameterError(f"--users wait for their answers, so it cannot go with {flag}.")
        if self.replicas and self.servers:
            raise ParameterError("--to-replicas and --to-servers both set the size. Give one of them.")
        if self.queues and self.servers and self.queues > min(self.servers):
            raise ParameterError(f"{self.queues} queues need as many servers, not {min(self.servers)}.")
        for target in self.every_target:
            if target.measure == "loss" and self.queue_limit is None:
                raise ParameterError(
                    f"{target.text!r} needs --queue-limit, since a queue without a limit turns nobody away. "
                    "Give the number of places to wait, or 0 for none."
                )

    @property
    def asked(self) -> set[str]:
        """The names of the fields that were given."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name for name, value in values.items() if value or (value == 0 and value is not False)}

    @property
    def every_target(self) -> list["Target"]:
        return [*self.slos, *(target for targets in self.station_slos.values() for target in targets)]


def _within(name: str, limits: tuple[float, float], value: float) -> None:
    if not limits[0] <= value <= limits[1]:
        raise ParameterError(f"The {name} must be from {limits[0]:g} to {limits[1]:g}, not {value:g}.")


def _whole(name: str, least: int, most: int, value: int) -> None:
    if not least <= value <= most or value != int(value):
        raise ParameterError(f"The {name} must be a whole number from {least} to {most:,}, not {value}.")
