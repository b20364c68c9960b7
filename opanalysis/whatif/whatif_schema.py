"""The document of `whatif`. Field names are JSON keys, and so are never renamed.

Times are in seconds and rates per second. What the data cannot show is None.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from opanalysis.fitted.model import Basis, Estimate, Scenario, Summary
from opanalysis.json_codec import INLINED, UNLISTED, only_with
from opanalysis.models.scalability import Estimate as LawEstimate
from opanalysis.models.targets import Measure
from opanalysis.notices import Notice

SCHEMA = 1
_LEAST_ROOM = 0.03  # of the capacity; no estimate of it is finer than that


@dataclass(frozen=True)
class NoticeDocument:
    code: str
    text: str
    station: str | None

    @classmethod
    def of(cls, notice: Notice, where: str = "") -> Self:
        """`where` opens the text of a notice that holds only for some stations or scenarios."""
        return cls(notice.code, f"{where}: {notice.text}" if where else notice.text, notice.station)


def by_station(notices: Iterable[Notice], alone: str | None) -> list[NoticeDocument]:
    """Each text once, opened by the stations that it is about, unless that is the only one, `alone`."""
    alike: dict[str, list[Notice]] = {}
    for notice in notices:
        alike.setdefault(notice.text, []).append(notice)
    found = []
    for same in alike.values():
        names = dict.fromkeys(each.station for each in same if each.station and each.station != alone)
        found.append(NoticeDocument.of(same[0], ", ".join(names)))
    return found


def said_once(notices: Iterable[Notice | NoticeDocument]) -> list[NoticeDocument]:
    by_text: dict[str, NoticeDocument] = {}
    for each in notices:
        document = NoticeDocument.of(each) if isinstance(each, Notice) else each
        by_text.setdefault(document.text, document)
    return list(by_text.values())


class WithNotices:
    """Fills a document's `warnings` with the texts of its `notices`."""

    notices: Sequence[NoticeDocument]

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", [each.text for each in self.notices])


@dataclass(frozen=True)
class ModelDocument:
    kind: str
    discipline: str
    servers: int | None
    servers_low: int | None
    servers_high: int | None
    queues: int
    service_seconds: float | None
    service_cv: float | None
    arrival_cv: float | None
    outside_seconds: float | None
    peak_rate: float | None
    utilization: float | None
    capacity: float | None
    capacity_low: float | None
    capacity_high: float | None
    headroom: float | None
    basis: Basis
    replicas: int | None
    replicas_now: int | None
    capacity_per_replica: float | None
    first_full_pool: str | None
    limit: Estimate | None = field(metadata=UNLISTED)  # the capacity with its interval
    limit_over_peak: float | None = field(metadata=UNLISTED)

    @property
    def is_fleet(self) -> bool:
        """Whether its size is best told in replicas."""
        return self.replicas is not None and (
            max(self.replicas, self.replicas_now or 0) > 1 or not self.servers
        )

    @property
    def is_queue(self) -> bool:
        """Whether `kind` is in Kendall's notation, so that the servers stand for something in the system."""
        return "/" in self.kind

    @property
    def has_room(self) -> bool:
        return (self.headroom or 0.0) >= _LEAST_ROOM

    @classmethod
    def of(cls, summary: Summary) -> Self:
        capacity, peak = summary.capacity, summary.peak_rate
        fewest, most = summary.servers_range or (None, None)
        return cls(
            kind=summary.kind,
            discipline=summary.discipline,
            servers=summary.servers,
            servers_low=fewest,
            servers_high=most,
            queues=summary.queues,
            service_seconds=summary.service_seconds,
            service_cv=summary.service_cv,
            arrival_cv=summary.arrival_cv,
            outside_seconds=summary.outside_seconds,
            peak_rate=peak or None,
            utilization=summary.utilization,
            capacity=capacity.value if capacity else None,
            capacity_low=capacity.low if capacity else None,
            capacity_high=capacity.high if capacity else None,
            headroom=1 - peak / capacity.value if capacity and peak else None,
            basis=summary.basis,
            replicas=summary.replicas,
            replicas_now=summary.replicas_now,
            capacity_per_replica=capacity.value / summary.replicas if capacity and summary.replicas else None,
            first_full_pool=summary.first_full_pool,
            limit=capacity,
            limit_over_peak=capacity.value / peak if capacity and peak else None,
        )


@dataclass(frozen=True)
class EntryModel:
    """The end-to-end model, with the station that requests enter and the one that fills first."""

    station: str
    fitted: ModelDocument = field(metadata=INLINED)
    bottleneck: str | None


@dataclass(frozen=True)
class System:
    """A scenario without its load."""

    servers: int | None
    speedup: float
    route_shares: Mapping[str, float]
    route_speedups: Mapping[str, float]
    queues: int | None
    queue_limit: int | None
    station_servers: Mapping[str, int]
    station_speedups: Mapping[str, float]
    replicas: int | None
    in_replicas: bool = field(metadata=UNLISTED)  # whether its size is best told in those
    pool: str | None = field(metadata=UNLISTED)  # of several, the one that `servers` and `replicas` count

    @classmethod
    def of(cls, scenario: Scenario, servers: int | None, summary: Summary) -> Self:
        # The replicas are unknown once the servers are set by themselves.
        resized = scenario.servers or summary.first_full_pool in scenario.station_servers
        replicas = None if resized else scenario.replicas or summary.replicas
        return cls(
            servers,
            scenario.speedup,
            scenario.route_shares,
            scenario.route_speedups,
            scenario.queues,
            scenario.queue_limit,
            scenario.station_servers,
            scenario.station_speedups,
            replicas,
            bool(replicas and (scenario.replicas or ModelDocument.of(summary).is_fleet)),
            summary.first_full_pool,
        )


class Times(dict[str, Estimate | None]):
    """By statistic: "mean", "p50" and so on. One that the data cannot give is None."""

    @property
    def mean(self) -> Estimate:
        mean = self["mean"]
        assert mean is not None
        return mean


@dataclass(frozen=True)
class TargetVerdict:
    target: str
    station: str | None
    measure: Measure
    limit: float
    predicted: Estimate | None
    met: bool | None
    certain: bool  # the whole interval is on one side of the limit


@dataclass(frozen=True)
class SpikeOutcome:
    rate: float
    seconds: float
    worst_delay_seconds: Estimate | None
    backlog: Estimate | None
    drain_seconds: Estimate | None
    lost: Estimate | None
    response_seconds: Times | None
    slo_met: bool | None
    targets: Sequence[TargetVerdict]


@dataclass(frozen=True)
class Outcome:
    """One scenario and its prediction."""

    rate: float | None
    load: float | None  # times the peak
    users: int | None
    think_seconds: float | None
    system: System = field(metadata=INLINED)
    stable: bool | None
    utilization: float | None
    response_seconds: Times | None
    wait_seconds: Times | None
    loss: Estimate | None
    backlog_growth: float | None
    slo_met: bool | None
    targets: Sequence[TargetVerdict]
    pools: Mapping[str, float] = field(default_factory=dict, metadata=only_with("pools"))  # utilizations
    spike: SpikeOutcome | None = field(default=None, metadata=only_with("spike"))
    pooling: "Mapping[str, Outcome] | None" = field(default=None, metadata=only_with("pooling_asked"))
    pooling_asked: bool = field(default=False, metadata=UNLISTED)

    @property
    def fullest_pool(self) -> str | None:
        return max(self.pools, key=self.pools.__getitem__, default=None)

    def response(self, statistic: str) -> Estimate | None:
        return self.response_seconds.get(statistic) if self.response_seconds else None


@dataclass(frozen=True)
class Limits:
    """The most that one system takes within the targets."""

    max_rate: float | None
    max_users: int | None = field(metadata=only_with("in_users"))
    max_rate_cautious: float | None
    max_users_cautious: int | None = field(metadata=only_with("in_users"))
    max_rate_bounded: bool | None  # False where the model gives no upper bound at that rate
    in_users: bool = field(metadata=UNLISTED)


@dataclass(frozen=True)
class SystemLimits:
    system: System = field(metadata=INLINED)
    limits: Limits = field(metadata=INLINED)


@dataclass(frozen=True)
class Sizes:
    """The least that meets the targets. Where nothing was counted, it is a multiple of today's size."""

    min_servers: int | None
    min_servers_cautious: int | None
    min_replicas: int | None
    min_replicas_cautious: int | None
    min_multiple: float | None = None
    min_multiple_cautious: float | None = None

    @property
    def found(self) -> bool:
        return bool(self.min_servers or self.min_replicas or self.min_multiple)


@dataclass(frozen=True)
class PoolNeeds:
    name: str
    rate: float  # its own part of the load
    servers: int | None  # today's
    replicas: int | None
    sizes: Sizes = field(metadata=INLINED)


@dataclass(frozen=True)
class Needs:
    sizes: Sizes = field(metadata=INLINED)
    min_servers_rate: float | None  # the load that the sizes are for
    min_servers_users: int | None
    min_servers_station: str | None
    min_servers_spike: int | None
    min_replicas_spike: int | None
    pools: Sequence[PoolNeeds]


@dataclass(frozen=True)
class SloDocument:
    """`limits` are the first system's, and `needs` are for the heaviest load asked about."""

    targets: Sequence[str]
    met: bool | None
    unreachable: bool | None
    unqueued_seconds: float | None  # the figure that makes it so
    limits: Limits = field(metadata=INLINED)
    needs: Needs = field(metadata=INLINED)
    systems: Sequence[SystemLimits]


@dataclass(frozen=True)
class GrowthPeriod:
    after_seconds: float
    outcome: Outcome = field(metadata=INLINED)
    min_servers: int | None
    min_replicas: int | None


@dataclass(frozen=True)
class GrowthDocument:
    factor: float
    period_seconds: float
    from_: str | None
    saturates_after_seconds: float | None
    saturates_on: str | None
    saturates_cautious_after_seconds: float | None
    saturates_cautious_on: str | None
    slo_breaks_after_seconds: float | None
    slo_breaks_on: str | None
    slo_breaks_cautious_after_seconds: float | None
    slo_breaks_cautious_on: str | None
    periods: Sequence[GrowthPeriod]


@dataclass(frozen=True)
class MeasuredLevel:
    concurrency: float
    throughput: float


@dataclass(frozen=True)
class FittedLevel:
    concurrency: float
    throughput: LawEstimate
    linear_throughput: float


@dataclass(frozen=True)
class ScalabilityDocument(WithNotices):
    contention: LawEstimate
    coherency: LawEstimate
    unit_throughput: LawEstimate
    peak_concurrency: LawEstimate
    peak_throughput: LawEstimate
    ceiling: LawEstimate
    points: int
    highest_concurrency: float
    r_squared: float | None
    warnings: Sequence[str] = field(init=False)
    basis: str  # what concurrency counts: "users", "servers", "concurrency" or "table"
    measured: Sequence[MeasuredLevel]
    curve: Sequence[FittedLevel]
    predictions: Sequence[FittedLevel]
    notices: Sequence[NoticeDocument] = field(default=(), metadata=UNLISTED)
    columns: Mapping[str, str] | None = field(default=None, metadata=only_with("columns"))


@dataclass(frozen=True)
class LoadLevel:
    """What was measured at one load of a test."""

    rate: float
    users: float | None
    in_flight: float | None
    mean_response_seconds: float | None
    p95_response_seconds: float | None


@dataclass(frozen=True)
class LoadTestDocument:
    closed: bool  # a fixed number of clients made the load
    knee: LoadLevel | None  # the lightest load with nearly the top throughput; None if that was still rising
    highest: LoadLevel  # by throughput
    heaviest: LoadLevel
    collapsed: bool  # throughput fell away past the knee
    targets_judged: bool
    highest_meeting_targets: LoadLevel | None


@dataclass(frozen=True, kw_only=True)
class WhatifDocument(WithNotices):
    schema: int = SCHEMA
    model: EntryModel | None = None
    scenarios: Sequence[Outcome] = ()
    slo: SloDocument | None = None
    growth: GrowthDocument | None = None
    scalability: ScalabilityDocument | None = None
    load_test: LoadTestDocument | None = None
    warnings: Sequence[str] = field(init=False)
    notices: Sequence[NoticeDocument] = ()
