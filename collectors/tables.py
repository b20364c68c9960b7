"""The two tables that every collector produces. Times are seconds, instants are seconds since 1970 UTC."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = NDArray[np.bool_] | NDArray[np.intp] | slice

OTHER = "(other)"  # the label that stands for all values past a cap


@dataclass(frozen=True, eq=False)
class Labels:
    """A column of text: each row holds an index into `names`, or -1 for none."""

    codes: NDArray[np.int32]
    names: tuple[str, ...]

    @classmethod
    def of(cls, values: Iterable[str | None]) -> Self:
        known: dict[str, int] = {}
        codes = [-1 if value is None else known.setdefault(value, len(known)) for value in values]
        return cls(np.array(codes, dtype=np.int32), tuple(known))

    @classmethod
    def constant(cls, name: str | None, rows: int) -> Self:
        return cls(np.full(rows, -1 if name is None else 0, dtype=np.int32), () if name is None else (name,))

    @classmethod
    def concat(cls, parts: Sequence["Labels"]) -> Self:
        known: dict[str, int] = {}
        codes = []
        for part in parts:
            renumbered = [known.setdefault(name, len(known)) for name in part.names]
            codes.append(np.array([*renumbered, -1], dtype=np.int32)[part.codes])
        return cls(np.concatenate(codes), tuple(known))

    def __getitem__(self, rows: Rows) -> Self:
        return type(self)(self.codes[rows], self.names)

    def counts(self) -> NDArray[np.intp]:
        """How many rows hold each name."""
        return np.bincount(self.codes + 1, minlength=len(self.names) + 1)[1:]

    def to_list(self) -> list[str | None]:
        names = (*self.names, None)
        return [names[code] for code in self.codes.tolist()]


class Outcome(IntEnum):
    """How a request ended, where that bears on the queue."""

    SERVED = 0
    FAILED = 1  # answered with an error
    TIMED_OUT = 2  # cut off by the server or proxy
    REJECTED = 3  # turned away without service
    ABANDONED = 4  # the client left
    LONG_LIVED = 5  # a WebSocket or tunnel: its duration is no response time


@dataclass(frozen=True)
class Clock:
    """What a log's clock can show."""

    stamp_resolution: float = 0.001  # 1.0 for whole-second timestamps
    duration_resolution: float = 0.001
    marks: Literal["start", "end", "both"] = "end"  # the end of the request that was stamped

    def coarsest(self, other: "Clock") -> "Clock":
        stamped = self if self.stamp_resolution >= other.stamp_resolution else other
        return replace(stamped, duration_resolution=max(self.duration_resolution, other.duration_resolution))


@dataclass(frozen=True, eq=False)
class Requests:
    """A batch of finished requests, in line order.

    `start` and `duration` are finite and no duration is negative. A column that the log lacks is None;
    a value that one row lacks is NaN. Timestamps are as logged: a whole second is not moved to its middle.
    """

    start: Floats
    duration: Floats
    clock: Clock = Clock()
    wait: Floats | None = None
    service: Floats | None = None
    upstream: Floats | None = None  # NaN where the front end answered by itself
    population: Floats | None = None  # active users of a load test
    trace: NDArray[np.uint64] | None = None  # a hash of the trace id; 0 for none
    outcome: NDArray[np.uint8] | None = None  # values of Outcome
    route: Labels | None = None
    backend: Labels | None = None
    status: Labels | None = None
    station: Labels | None = None  # a span's service; names[0] is the entry point. None for a plain log
    hidden: NDArray[np.bool_] | None = None  # left out by the user's filters, though it held a server
    virtual_host: Labels | None = None  # the host asked for, or else the name of a group of backends

    def __len__(self) -> int:
        return len(self.start)

    @property
    def end(self) -> Floats:
        return self.start + self.duration

    def __getitem__(self, rows: Rows) -> Self:
        columns = {name: getattr(self, name) for name in _REQUEST_COLUMNS}
        return replace(self, **{name: column[rows] for name, column in columns.items() if column is not None})

    @classmethod
    def empty(cls) -> Self:
        return cls(np.empty(0), np.empty(0))

    @classmethod
    def concat(cls, batches: Sequence["Requests"]) -> "Requests":
        batches = [batch for batch in batches if len(batch)]
        if len(batches) < 2:
            return batches[0] if batches else cls.empty()
        clock = batches[0].clock
        for batch in batches[1:]:
            clock = clock.coarsest(batch.clock)
        return cls(clock=clock, **{name: _joined(batches, name) for name in _REQUEST_COLUMNS})


_REQUEST_COLUMNS = tuple(column.name for column in fields(Requests) if column.name != "clock")


def _joined(batches: Sequence[Requests], name: str) -> Any:
    columns = [(getattr(batch, name), len(batch)) for batch in batches]
    example = next((column for column, _ in columns if column is not None), None)
    if example is None:
        return None
    if isinstance(example, Labels):
        return Labels.concat([Labels.constant(None, rows) if col is None else col for col, rows in columns])
    if name == "upstream":  # NaN would say that these requests never reached a worker
        return np.concatenate([b.duration if b.upstream is None else b.upstream for b in batches])
    absent = np.nan if example.dtype.kind == "f" else 0
    return np.concatenate(
        [np.full(rows, absent, example.dtype) if col is None else col for col, rows in columns]
    )


@dataclass(frozen=True, eq=False)
class Buckets:
    """Response times for each row: `counts[row, k]` requests took from bounds[k-1] to bounds[k]."""

    bounds: Floats  # rising; the last may be infinite
    counts: Floats


@dataclass(frozen=True, eq=False)
class CounterSamples:
    """What one station did in each of some spans of time: differences of counters, never their raw values.

    A row covers the `seconds` up to `time`. A column that the source lacks is None, and a value that is
    unknown or invalid is NaN, never 0. Rows of one table do not overlap in time.
    """

    station: str
    time: Floats
    seconds: Floats
    arrivals: Floats | None = None
    completions: Floats | None = None
    failures: Floats | None = None
    busy: Floats | None = None  # seconds, summed over servers
    response_sum: Floats | None = None
    wait_sum: Floats | None = None
    throttled: Floats | None = None  # seconds that a quota held the station back
    in_flight: Floats | None = None  # the mean number in the system, measured apart from response_sum
    servers: Floats | None = None  # may be fractional, as a CPU quota is
    replicas: Floats | None = None  # pods or instances that served; a fraction for one that did in part
    users: Floats | None = None  # of a load test. They may think between requests, so not all are in flight
    failed_response_sum: Floats | None = None  # the part of response_sum that the failures took
    buckets: Buckets | None = None
    # Busy time means only "at least one in flight", as on a disk, so 100% is not saturation.
    busy_hides_parallelism: bool = False
    # Busy time is the share of the whole station in use, as from a utilization column with no server count.
    busy_is_share: bool = False
    # Each class's own completions and response_sum, on the same rows. The columns above already include them.
    classes: dict[str, "CounterSamples"] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Rows) -> Self:
        columns = {column.name: getattr(self, column.name) for column in fields(self)}
        taken: dict[str, Any] = {
            name: col[rows] for name, col in columns.items() if isinstance(col, np.ndarray)
        }
        if self.buckets is not None:
            taken["buckets"] = Buckets(self.buckets.bounds, self.buckets.counts[rows])
        return replace(self, classes={name: part[rows] for name, part in self.classes.items()}, **taken)
