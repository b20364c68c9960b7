"""What the user can say about the sidecar as a whole. Light to import."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from opanalysis.units import DAY

DEFAULT_INTERVAL = 10.0


@dataclass(frozen=True)
class ServeOptions:
    slos: tuple[str, ...] = ()  # for the stations that have none of their own
    load_factors: tuple[float, ...] = (1.0, 1.5, 2.0)
    from_start: bool = False
    state: str | None = None
    memory: float = 7 * DAY  # how far back the fit looks
    scale_down_after: float = 60.0
    start_up: float = 30.0  # from asking for a server until it serves
    new_normal_after: float = 3600.0  # how long a slowdown lasts before the model takes it for a deploy
    poll_every: float | None = None  # of counter sources; their interval when not given
    # Where to read the number of workers, by station name; None stands for every other station.
    servers_from: Mapping[str | None, str] = field(default_factory=dict)
    textfile: str | None = None
