"""A span of time in which a station was not its usual self."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["outage", "slowdown", "overload", "deploy", "resize"]


@dataclass(frozen=True)
class Episode:
    """Instants are seconds since 1970. A change that took no time ends when it starts."""

    kind: Kind
    start: float
    end: float | None  # None while it lasts
    pool: str | None = None  # where only one of several pools had it
    failed_share: float | None = None  # of the requests in an outage
    factor: float | None = None  # how many times longer requests took in a slowdown
    capacity: float | None = None  # requests per second that the replicas of that time could take
    period: float | None = None  # seconds from one to the next, where it recurs
