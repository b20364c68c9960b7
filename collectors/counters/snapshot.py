"""Raw counter values, as a source shows them at one instant."""

from dataclasses import dataclass, field
from typing import NamedTuple

# Roles whose values are levels. All others only grow, and are differenced.
GAUGES = frozenset(
    ("throughput", "response", "wait", "utilization", "concurrency", "servers", "replicas", "quota", "period")
)


# The request for a status page is among those that the page counts, whoever made it.
FETCH = 1.0


class Series(NamedTuple):
    """One counter or gauge. Those of one station and role add up, each after its own differencing."""

    station: str
    role: str  # one of options.SERIES_ROLES or GAUGES, or one that interval_totals.py explains
    family: str = ""  # series that restart together, such as a histogram's count, sum and buckets
    part: str = ""  # tells apart series of one family and role
    scale: float = 1.0  # from the raw value to seconds or requests
    bound: float = 0.0  # a cumulative bucket's upper limit, in seconds
    group: str | None = None  # the class of request
    wraps_at: float | None = None  # in raw units
    own: float = 0.0  # what the request that fetched the page adds
    target: str = ""  # the process that exposes it
    disk: bool = False
    failed: bool | None = None  # whether it counts failed requests; None if no label tells
    top_only: bool = False  # when it first appears, it holds all that it ever counted


Values = dict[Series, float]


@dataclass
class Snapshot:
    values: Values = field(default_factory=dict)
    # Prometheus counters begin at zero, so a new or restarted series still says how much it counted.
    counts_from_zero: bool = False
    targets: frozenset[str] = frozenset(("",))  # the processes that answered
    started: float | None = None  # changes at a restart
    uptime: float | None = None  # falls at a restart
    times: dict[str, float] = field(default_factory=dict)  # for stations that stamp their own samples
