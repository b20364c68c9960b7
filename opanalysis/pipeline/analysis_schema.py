"""The document of `analyze`. Field names are JSON keys, and so are never renamed.

Times are in seconds, rates per second, and instants in ISO 8601. What the data cannot show is None.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from opanalysis.episodes.episode import Kind
from opanalysis.fitted.model import Estimate
from opanalysis.json_codec import INLINED, UNLISTED, only_with
from opanalysis.pipeline.trust import Trust
from opanalysis.whatif.whatif_schema import (
    LoadTestDocument,
    ModelDocument,
    NoticeDocument,
    Outcome,
    SloDocument,
    WithNotices,
)

SCHEMA = 1


@dataclass(frozen=True)
class Skipped:
    reason: str
    lines: int
    source: str
    first_line: int


@dataclass(frozen=True)
class InputDocument:
    format: str
    sources: Sequence[str]
    requests: int | None
    mean_response_seconds: float | None
    lines: int
    used_lines: int
    skipped_lines: int
    skipped: Sequence[Skipped]
    invalid_intervals: int
    filtered_requests: int
    assumptions: Sequence[str]
    durations: Sequence[str]  # the fields that were read as the duration


@dataclass(frozen=True)
class LawFigures:
    """What the operational laws give for a stretch of time."""

    arrivals: float | None
    completions: float | None
    failures: float | None
    flow_balance: float | None
    arrival_rate: float | None
    throughput: float | None
    mean_response_seconds: float | None
    p50_response_seconds: float | None
    p95_response_seconds: float | None
    p99_response_seconds: float | None
    mean_in_system: float | None
    mean_wait_seconds: float | None
    mean_service_seconds: float | None
    mean_busy_servers: float | None
    utilization: float | None
    throttled_ratio: float | None


@dataclass(frozen=True)
class Measured:
    start: str
    end: str
    seconds: float
    figures: LawFigures = field(metadata=INLINED)
    peak_throughput: float | None
    peak_start: str | None
    peak_seconds: float | None
    long_lived: int
    abandoned: int | None  # requests whose client left; they are not among the failures
    littles_law_ratio: float | None
    fitted_utilization: float | None = field(metadata=UNLISTED)


@dataclass(frozen=True)
class IntervalRecord:
    start: str
    seconds: float
    figures: LawFigures = field(metadata=INLINED)
    fitted_utilization: float | None  # of the replicas then; None in an outage, a slowdown or before a change


@dataclass(frozen=True)
class FlowDocument:
    """One route, backend, status, host or class."""

    name: str
    completions: float | None
    visits: float | None
    throughput: float | None
    mean_response_seconds: float | None
    p95_response_seconds: float | None
    service_seconds: float | None
    demand_share: float | None
    demand_basis: Literal["fitted", "measured"]


@dataclass(frozen=True)
class ChangeDocument:
    time: str
    kind: str


@dataclass(frozen=True)
class BacktestDocument:
    train_rate: float
    test_rate: float
    measured_seconds: float
    predicted: Estimate | None
    errors: Mapping[str, float | None]
    informative: bool


@dataclass(frozen=True)
class CheckDocument:
    name: str
    holds: bool | None
    detail: str


@dataclass(frozen=True)
class CandidateDocument:
    servers: int | None
    discipline: str
    score: float


@dataclass(frozen=True)
class EpisodeDocument:
    kind: Kind
    start: str
    end: str | None  # None while it lasts
    station: str
    pool: str | None
    failed_share: float | None
    factor: float | None
    capacity: float | None  # what was left during it
    period_seconds: float | None  # where it recurs


@dataclass(frozen=True)
class PoolDocument:
    """Its model counts only its own requests."""

    name: str
    share: float
    backends: Sequence[str]
    total_capacity: float | None  # the whole station's rate at which this pool fills
    model: ModelDocument
    reason: str
    trust: Trust | None


@dataclass(frozen=True)
class StationDocument:
    name: str
    source: Literal["requests", "counters"]
    measured: Measured
    interval_seconds: float
    intervals: Sequence[IntervalRecord]
    routes: Sequence[FlowDocument]
    backends: Sequence[FlowDocument]
    statuses: Sequence[FlowDocument]
    hosts: Sequence[FlowDocument]
    classes: Sequence[FlowDocument]
    model: ModelDocument
    reason: str
    overloaded: bool
    change: ChangeDocument | None
    backtest: BacktestDocument | None
    checks: Sequence[CheckDocument]
    candidates: Sequence[CandidateDocument]
    class_demands: Mapping[str, Estimate]
    visits: float | None
    demand_seconds: float | None
    entry_capacity: float | None
    trust: Trust | None
    reason_code: str
    remedy: str | None  # how to find a limit that the data does not show
    pools: Sequence[PoolDocument]  # the first to fill comes first; empty for a single pool
    virtual_hosts: Sequence[FlowDocument]

    @property
    def fullness(self) -> float:
        return self.model.utilization or self.measured.figures.utilization or 0.0

    def groups(self, by: str) -> list[FlowDocument]:
        """Routes, backends, hosts or statuses, the largest demand first."""
        flows = {
            "route": self.routes or self.classes,
            "backend": self.backends or self.hosts,
            "host": self.virtual_hosts or self.hosts,
            "status": self.statuses,
        }
        return sorted(flows[by], key=lambda each: -(each.demand_share or 0))

    def typical_intervals(self, most: int) -> Sequence[IntervalRecord]:
        """All of them or, of many, a spread from the quietest to the busiest, in order of time."""
        if len(self.intervals) <= most:
            return self.intervals
        longest = max(each.seconds for each in self.intervals)
        usual = [each for each in self.intervals if each.fitted_utilization is not None] or self.intervals
        whole = [each for each in usual if each.seconds > 0.8 * longest]
        ranked = sorted(
            whole if len(whole) >= most else self.intervals,
            key=lambda each: (each.figures.throughput or 0, each.figures.utilization or 0),
        )
        picked = [ranked[round(at * (len(ranked) - 1) / (most - 1))] for at in range(most)]
        return sorted(picked, key=lambda each: each.start)


@dataclass(frozen=True)
class StationRow:
    """A station in a table of several. Those of a saved model have no measurements."""

    name: str
    visits: float | None
    model: ModelDocument
    demand_seconds: float | None
    entry_capacity: float | None
    throughput: float | None = None
    mean_response_seconds: float | None = None
    utilization: float | None = None


@dataclass(frozen=True)
class SystemDocument:
    bottleneck: str | None
    next_bottleneck: str | None
    capacity: float | None
    model: ModelDocument


@dataclass(frozen=True, kw_only=True)
class AnalysisDocument(WithNotices):
    schema: int = SCHEMA
    input: InputDocument
    stations: Sequence[StationDocument]
    system: SystemDocument
    warnings: Sequence[str] = field(init=False)
    notices: Sequence[NoticeDocument]
    episodes: Sequence[EpisodeDocument]
    load_test: LoadTestDocument | None
    scenarios: Sequence[Outcome] = field(default=(), metadata=only_with("slo"))
    slo: SloDocument | None = field(default=None, metadata=only_with("slo"))
    shows_a_rate: bool = field(metadata=UNLISTED)  # one request of 10 ms is not a hundred a second

    @property
    def focus(self) -> StationDocument:
        """The station that decides the answer. Of disks side by side, that is the fullest."""
        if self.system.bottleneck is None and self.stations[0].source == "counters":
            return self.fullest_first[0]
        return next((each for each in self.stations if each.name == self.system.bottleneck), self.stations[0])

    @property
    def fullest_first(self) -> list[StationDocument]:
        return sorted(self.stations, key=lambda each: -each.fullness)

    @property
    def station_rows(self) -> list[StationRow]:
        return [
            StationRow(
                each.name,
                each.visits,
                each.model,
                each.demand_seconds,
                each.entry_capacity,
                each.measured.figures.throughput,
                each.measured.figures.mean_response_seconds,
                each.measured.figures.utilization,
            )
            for each in self.fullest_first
        ]
