"""One queue, as Kendall's notation and its parameters describe it."""

import math
import re
from dataclasses import dataclass
from typing import Any

from opanalysis.errors import ParameterError
from opanalysis.models import parameters
from opanalysis.models.parameters import Quantity

MOST_CV = 20

_LETTER = r"m|d|gi?|geom?|e[1-9]\d{0,3}"
_NOTATION = re.compile(
    rf"(?P<arrivals>{_LETTER})/(?P<service>{_LETTER})/(?P<servers>-?\d{{1,30}}|inf|[a-z])"
    r"(?:/(?P<capacity>-?\d{1,30}|inf|[a-z]|)(?:/(?P<users>-?\d{1,30}|inf|[a-z]))?)?"
    r"(?P<impatient>\+m)?(?:[-/](?P<discipline>ps|fcfs|fifo))?"
)


@dataclass(frozen=True)
class Queue:
    """`servers` and `capacity` are None when unlimited. A closed system has `users`, and no `rate`.

    What the caller left out is named in `missing`, and its field holds nothing of use.
    """

    service: float
    rate: float = 0.0
    servers: int | None = 1
    capacity: int | None = None
    users: int | None = None
    think: float = 0.0
    arrival_cv: float = 1.0
    service_cv: float = 1.0
    sharing: bool = False
    patience: float | None = None
    frame: float | None = None
    letters: tuple[str, str] = ("M", "M")
    no_room: bool = False  # the capacity follows the servers, as in M/M/m/m
    missing: tuple[str, ...] = ()

    @property
    def offered(self) -> float:
        return self.rate * self.service

    @property
    def can_overload(self) -> bool:
        return self.servers is not None and (self.capacity, self.users, self.patience) == (None, None, None)

    @property
    def overloaded(self) -> bool:
        return self.can_overload and self.offered >= (self.servers or 0) * parameters.FULL

    @property
    def name(self) -> str:
        def size(field: str, letter: str) -> str:
            return letter if field in self.missing else str(getattr(self, field) or "inf")

        sizes = [size("servers", "m")]
        if self.capacity or self.users:
            sizes.append(sizes[0] if self.no_room else size("capacity", "K"))
        if self.users:
            sizes.append(size("users", "N"))
        return "/".join([*self.letters, *sizes]) + "+M" * bool(self.patience) + "-PS" * self.sharing

    def to_dict(self) -> dict[str, Any]:
        closed = self.users is not None
        known = {
            "model": self.name,
            "discipline": "ps" if self.sharing else "fcfs",
            "rate": None if closed else self.rate,
            "service_seconds": self.service,
            "servers": self.servers,
            "max_in_system": None if self.no_room and "servers" in self.missing else self.capacity,
            "users": self.users,
            "think_seconds": self.think if closed else None,
            "arrival_cv": self.arrival_cv,
            "service_cv": self.service_cv,
            "patience_seconds": self.patience,
            "frame_seconds": self.frame,
        }
        return known | {KEYS[field]: None for field in self.missing}

    def require_complete(self, advice: str = "") -> None:
        if self.missing:
            flags = " and ".join(f"--{field}" for field in self.missing)
            raise ParameterError(f"{self.name} needs {flags}.{advice}")


# In JSON, `capacity` is the highest rate that a system can carry, so Kendall's goes by another name.
KEYS = {
    "rate": "rate",
    "service": "service_seconds",
    "servers": "servers",
    "capacity": "max_in_system",
    "users": "users",
}


def describe(
    model: str,
    *,
    rate: Quantity | None = None,
    service: Quantity | None = None,
    servers: int | None = None,
    capacity: int | None = None,
    users: int | None = None,
    think: Quantity | None = None,
    arrival_cv: float | None = None,
    service_cv: float | None = None,
    patience: Quantity | None = None,
    frame: Quantity | None = None,
) -> Queue:
    """Read notation such as `M/M/4/10`, and check it against the parameters."""
    written = _read(model)
    missing = [] if service is not None else ["service"]
    servers = _size("servers", written["servers"], servers, missing)
    no_room = written["servers"].isalpha() and written["servers"] == written["capacity"] != "inf"
    if no_room and capacity not in (None, servers):
        raise ParameterError(f"{model} has no waiting room, so --capacity {capacity} does not apply.")
    capacity = servers if no_room else _size("capacity", written["capacity"], capacity, missing)
    users = _size("users", written["users"], users, missing)
    if users is None and think is not None:
        users = 1
        missing.append("users")
    if users is None and rate is None:
        missing.append("rate")
    if users is not None and (think is None or rate is not None):
        raise ParameterError(
            "A fixed number of users sets its own rate: give --users and --think, and no --rate."
        )
    if written["impatient"] and patience is None:
        raise ParameterError(f"{model} needs --patience, the mean time that a request will wait.")
    if "geo" in written["arrivals"] + written["service"] and frame is None:
        raise ParameterError(f"{model} needs --frame, the length of one time step.")
    queue = Queue(
        service=1.0 if service is None else parameters.seconds("The service time", service),
        rate=0.0 if rate is None else parameters.per_second("The rate", rate),
        servers=servers,
        capacity=capacity,
        users=users,
        think=0.0 if think is None else parameters.seconds("The think time", think, allow_zero=True),
        arrival_cv=_variability("--arrival-cv", written["arrivals"], arrival_cv),
        service_cv=_variability("--service-cv", written["service"], service_cv),
        sharing=written["discipline"] == "ps",
        patience=None if patience is None else parameters.seconds("The patience", patience),
        frame=None if frame is None else parameters.seconds("The frame", frame),
        letters=(_letter(written["arrivals"]), _letter(written["service"])),
        no_room=no_room,
        missing=tuple(missing),
    )
    _check_together(queue)
    return queue


def _read(model: str) -> dict[str, str]:
    text = re.sub(r"\N{INFINITY}|infinity|infinite", "inf", "".join(model.lower().split()))
    match = _NOTATION.fullmatch(text)
    if match is None:
        raise ParameterError(
            f"{model!r} is not a model. Write arrivals/service/servers[/capacity[/users]] with the letters "
            "M, D, G or E2, such as M/M/4, M/G/1, M/M/4/20, M/M/inf or M/G/4-PS."
        )
    return match.groupdict("")


def _letter(written: str) -> str:
    return "Geo" if written.startswith("geo") else written.upper()


def _size(field: str, written: str, given: int | None, missing: list[str]) -> int | None:
    """A count from the notation or from its option. None is unlimited."""
    name = f"The {field}" if field == "capacity" else f"The number of {field}"
    if given is not None:
        given = parameters.whole(name, given)
    if len(written) == 1 and written.isalpha():
        missing.extend([field] * (given is None))
        return given or 1
    if not written or (written == "inf" and (given is None or field != "servers")):
        return given
    if written == "inf" or given not in (None, int(written)):
        raise ParameterError(f"The model says {written} and --{field} says {given}. Give one of them.")
    return parameters.whole(name, int(written))


def _variability(flag: str, letter: str, given: float | None) -> float:
    if given is not None:
        given = parameters.number(flag, given, 0, MOST_CV)
    if letter in ("g", "gi"):
        if given is None:
            raise ParameterError(f"G needs {flag}: the standard deviation over the mean (M is 1, D is 0).")
        return given
    implied = 0.0 if letter == "d" else 1 / math.sqrt(int(letter[1:])) if letter[0] == "e" else 1.0
    if given is not None and not math.isclose(given, implied):
        raise ParameterError(
            f"{_letter(letter)} means {flag} {implied:g}, not {given:g}. Write G in its place."
        )
    return implied


def _check_together(queue: Queue) -> None:
    sized = not {"servers", "capacity"} & set(queue.missing)
    if sized and queue.capacity is not None and queue.capacity < (queue.servers or math.inf):
        raise ParameterError(
            f"The capacity, {queue.capacity}, is below the {queue.servers or 'unlimited'} servers. "
            "It counts requests in service as well as those waiting."
        )
    if queue.sharing and queue.patience:
        raise ParameterError("Under processor sharing nobody waits to start, so --patience does not apply.")
    if queue.users and queue.capacity and not queue.think:
        raise ParameterError(
            "With a capacity, --think must be above 0, or refused users would retry for ever."
        )
    if queue.frame is not None:
        _check_frame(queue, queue.frame)


def _check_frame(queue: Queue, frame: float) -> None:
    plain = queue.arrival_cv == queue.service_cv == 1 and queue.servers is not None
    if not plain or queue.users or queue.sharing or queue.patience:
        raise ParameterError(f"--frame applies to M/M/m and M/M/m/K with a --rate, and not to {queue.name}.")
    if "service" not in queue.missing and frame > queue.service:
        raise ParameterError(f"The frame, {frame:g} s, is longer than the service time, {queue.service:g} s.")
    if queue.rate * frame > 1:
        raise ParameterError(
            f"A frame holds one arrival at most, and one of {frame:g} s would get {queue.rate * frame:g}. "
            "Shorten it."
        )
