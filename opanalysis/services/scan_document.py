"""What a scan is asked, and what it finds. Seconds and per second throughout; unknown is None."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from typing import Literal

from collectors.counters.counter_settings import CounterOptions
from collectors.counters.selectors import parse_matchers
from collectors.errors import InputError
from opanalysis.episodes.episode import Episode
from opanalysis.errors import ParameterError
from opanalysis.models.targets import Target, parse_target
from opanalysis.notices import Notice
from opanalysis.whatif.question import Load, Question

SCHEMA = 1
DEFAULT_TARGET = "utilization<80%"  # above it, waits grow fast on few servers
MOST_PARALLEL = 32
Scalar = str | float | bool | None


@dataclass(frozen=True)
class ScanRequest:
    source: str
    counters: CounterOptions = field(default_factory=CounterOptions)
    namespaces: Sequence[str] = ()  # shell patterns
    load: float = 1.0  # a multiple of each service's own peak
    slos: Sequence[Target] = ()
    parallel: int = 2  # queries in flight

    def __post_init__(self) -> None:
        Question(loads=[Load(self.load, of_peak=True)], slos=self.slos)
        if any(choice.role != "duration" for choice in self.counters.series):
            raise ParameterError("For a scan, --series takes only duration=HISTOGRAM.")
        if not 1 <= self.parallel <= MOST_PARALLEL:
            raise ParameterError(f"--parallel must be from 1 to {MOST_PARALLEL}, not {self.parallel}.")

    @property
    def targets(self) -> Sequence[Target]:
        """Those for which replicas are counted."""
        return self.slos or [parse_target(DEFAULT_TARGET)]


@dataclass(frozen=True)
class ServiceRow:
    """The fields are the keys of the JSON and the columns of the CSV."""

    namespace: str | None
    name: str
    kind: str | None = None
    peak_rate: float | None = None
    peak_time: str | None = None
    replicas: int | None = None  # at the peak
    replicas_now: int | None = None
    capacity_per_replica: float | None = None
    capacity_per_replica_low: float | None = None
    capacity_per_replica_high: float | None = None
    basis: str = "none"
    utilization: float | None = None  # at the peak
    fills: Literal["cpu", "pool"] | None = None
    cpu_limit: float | None = None  # cores of one replica's container
    cpu_utilization: float | None = None  # of that limit, at the peak
    throttled: float | None = None  # the share of the scheduler's periods, at the peak
    autoscaler_min_replicas: int | None = None
    autoscaler_max_replicas: int | None = None
    available_replicas: int | None = None  # what it would have at the load asked about
    min_replicas: int | None = None  # what it would need
    min_replicas_cautious: int | None = None  # at the slow end of the interval
    slo_met: bool | None = None
    weekly_growth: float | None = None  # 0.03 for daily peaks that rise 3% a week
    weekly_growth_low: float | None = None
    weekly_growth_high: float | None = None
    saturates_on: str | None = None
    saturates_on_cautious: str | None = None
    metric: str | None = None
    selector: str | None = None
    episodes: tuple[Episode, ...] = ()
    notices: tuple[Notice, ...] = ()

    @property
    def title(self) -> str:
        return f"{self.namespace}/{self.name}" if self.namespace else self.name

    def scalars(self) -> dict[str, Scalar]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        plain = {name: value for name, value in values.items() if not isinstance(value, tuple)}
        return {name: float(f"{x:.6g}") if isinstance(x, float) else x for name, x in plain.items()}

    def flat(self) -> dict[str, Scalar]:
        """A row of a table: the notices by their codes, and as text."""
        codes = " ".join(dict.fromkeys(notice.code for notice in self.notices))
        return self.scalars() | {"notices": codes, "notes": " ".join(each.text for each in self.notices)}

    def to_dict(self) -> dict[str, object]:
        episodes = [
            {"kind": each.kind, "start": instant(each.start), "end": instant(each.end), "station": self.title}
            for each in self.episodes
        ]
        return {**self.scalars(), "episodes": episodes, "notices": _notices(self.notices, self.title)}


@dataclass(frozen=True)
class Scan:
    source: str  # without credentials
    since: float
    until: float
    request: ScanRequest
    services: list[ServiceRow]  # the least room first
    notices: list[Notice]

    @property
    def slo_met(self) -> bool | None:
        """False if any service misses. None where there is no target, or no service could be judged."""
        verdicts = {row.slo_met for row in self.services} - {None}
        return all(verdicts) if verdicts else None

    def to_dict(self) -> dict[str, object]:
        targets = [target.text for target in self.request.slos]
        return {
            "schema": SCHEMA,
            "source": self.source,
            "since": instant(self.since),
            "until": instant(self.until),
            "load": self.request.load,
            "sized_for": [target.text for target in self.request.targets],
            "slo": {"targets": targets, "met": self.slo_met} if targets else None,
            "services": [row.to_dict() for row in self.services],
            "notices": _notices(self.notices, None),
            "warnings": [notice.text for notice in self.notices],
        }


def joined_selectors(*texts: str | None) -> str | None:
    try:
        return ",".join(str(each) for text in texts for each in parse_matchers(text or "")) or None
    except InputError as error:
        raise ParameterError(str(error)) from None


def instant(time: float | None) -> str | None:
    return None if time is None else datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _notices(notices: Sequence[Notice], station: str | None) -> list[dict[str, str | None]]:
    return [{"code": notice.code, "text": notice.text, "station": station} for notice in notices]
