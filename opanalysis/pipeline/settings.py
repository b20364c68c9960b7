"""Everything that the user can say about a source."""

from dataclasses import dataclass, field

from collectors.counters.counter_settings import CounterOptions
from collectors.options import ReadOptions
from opanalysis.fitting.result import FitOptions
from opanalysis.laws.measurements import MeasureOptions


@dataclass(frozen=True)
class Settings:
    read: ReadOptions = field(default_factory=ReadOptions)
    counters: CounterOptions = field(default_factory=CounterOptions)
    measure: MeasureOptions = field(default_factory=MeasureOptions)
    fit: FitOptions = field(default_factory=FitOptions)


@dataclass(frozen=True)
class RunOptions:
    """How one run reads all of its sources."""

    duration: float = 60.0  # how long to watch live sources
    poll_every: float | None = None  # a thirtieth of the duration, from 0.2 to 15 s, when not given
    scheduler: str | None = None  # a Dask scheduler's address
    piece_bytes: int = 128 << 20  # how much of a large file one task of a cluster reads
