"""What the user said about how to read counters. Light to import."""

from dataclasses import dataclass
from typing import Self

from collectors.errors import InputError

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
SCALES = {**SECONDS_IN, "%": 0.01, "ratio": 1.0, "/s": 1.0, "/min": 1 / 60, "/h": 1 / 3600}

COUNTER_ROLES = ("arrivals", "completions", "failures", "busy", "response_sum", "wait_sum", "throttled")
LEVEL_ROLES = ("throughput", "response", "utilization", "concurrency", "servers", "replicas")
SERIES_ROLES = ("duration", *COUNTER_ROLES, *LEVEL_ROLES)


@dataclass(frozen=True)
class SeriesChoice:
    """Which Prometheus series plays a role. `duration` names a whole histogram or summary."""

    role: str
    query: str
    unit: str | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read ROLE=QUERY[:UNIT]."""
        role, _, query = (part.strip() for part in text.partition("="))
        if role not in SERIES_ROLES or not query:
            raise InputError(
                f"{text!r} is not ROLE=SERIES[:UNIT], such as completions=jobs_done_total. "
                f"The roles are {', '.join(SERIES_ROLES)}."
            )
        bare, colon, unit = query.rpartition(":")
        return cls(role, bare, unit) if colon and unit in SCALES else cls(role, query)


@dataclass(frozen=True)
class CounterOptions:
    """Holds no secret, only the names of files that do."""

    preset: str | None = None
    selector: str | None = None  # label matchers, such as job="shop"
    series: tuple[SeriesChoice, ...] = ()
    station_label: str | None = None
    class_label: str | None = None
    devices: tuple[str, ...] = ()  # shell patterns for the stations to keep
    since: float | None = None
    until: float | None = None
    step: float | None = None  # seconds between points of history, or of a file without times
    timeout: float = 10.0
    bearer_token_file: str | None = None
    basic_auth_file: str | None = None
    header_file: str | None = None
    headers: tuple[str, ...] = ()  # each "Name: value"
    ca_file: str | None = None
    proc_root: str = "/proc"
    sys_root: str = "/sys"
