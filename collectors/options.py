"""What the user said about how to read a source. Light to import."""

from dataclasses import dataclass
from typing import Literal, Self

from collectors.errors import InputError

LABEL_ROLES = ("route", "backend", "status", "host")
REQUEST_ROLES = ("start", "end", "duration", "wait", "service", "upstream", *LABEL_ROLES)
INTERVAL_ROLES = (
    "time",
    "throughput",
    "response",
    "utilization",
    "concurrency",
    "servers",
    "class",
    "replicas",
    "failures",
    "users",
)
UNITS = ("ns", "us", "ms", "s", "min", "h", "%", "ratio", "count", "/s", "/min", "/h")


@dataclass(frozen=True)
class Column:
    """Which field plays a role. `name` may be a dotted JSON path, or a position counted from 1."""

    role: str
    name: str
    unit: str | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read ROLE=NAME[:UNIT]."""
        role, _, name = (part.strip() for part in text.partition("="))
        if role not in REQUEST_ROLES + INTERVAL_ROLES or not name:
            raise InputError(
                f"{text!r} is not ROLE=NAME[:UNIT], such as duration=elapsed:ms. "
                f"The roles are {', '.join(REQUEST_ROLES + INTERVAL_ROLES)}."
            )
        bare, colon, unit = name.rpartition(":")
        unit = unit.replace("\N{MICRO SIGN}", "u")
        return cls(role, bare, unit) if colon and unit in UNITS else cls(role, name)


@dataclass(frozen=True)
class ReadOptions:
    """For files, of logs or of counters."""

    format: str | None = None
    log_format: str | None = None
    columns: tuple[Column, ...] = ()
    timezone: str | None = None  # of timestamps that name none; UTC when not given
    date_order: Literal["dmy", "mdy"] | None = None
    encoding: str | None = None

    def column(self, role: str) -> Column | None:
        return next((column for column in self.columns if column.role == role), None)
