"""A network of stations: its description, in Python or in TOML, and the visits that follow from it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from opanalysis.errors import ParameterError
from opanalysis.models import parameters
from opanalysis.models.erlang import Floats
from opanalysis.models.parameters import Quantity

MOST_STATIONS = 200
MOST_USERS = 100_000
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Station:
    """`service` is the mean time of one visit. `servers=None` is a pure delay, where nobody waits.

    Give either `visits` per request (1 if left out), or `routing`: the share of requests that go on to each
    other station. The rest are finished.
    """

    name: str
    service: Quantity
    servers: int | None = 1
    visits: float | None = None
    routing: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Network:
    """Open, with a `rate`, or closed, with `users` who `think` between requests.

    With routing, `entry` is the share of requests that start at each station: by default all at the first.
    """

    stations: Sequence[Station]
    rate: Quantity | None = None
    users: int | None = None
    think: Quantity = 0.0
    entry: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def from_toml(cls, text: str) -> "Network":
        import tomllib

        try:
            top = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ParameterError(f'Not valid TOML: {error}. Times and rates need quotes: "20ms".') from None
        _check_keys("the network", top, ("stations", "rate", "users", "think", "entry"))
        tables = top.pop("stations", None)
        if not isinstance(tables, dict):
            raise ParameterError("The network needs a table for each station, such as [stations.web].")
        _require_unit("think", top.get("think", 0))
        return cls([_read_station(name, table) for name, table in tables.items()], **_unquoted(top))


def _check_keys(place: str, table: Any, known: Sequence[str]) -> None:
    if not isinstance(table, dict):
        raise ParameterError(f"{place.capitalize()} must be a table with the keys {', '.join(known)}.")
    if unknown := [key for key in table if key not in known]:
        raise ParameterError(f"{unknown[0]!r} means nothing in {place}. Its keys are {', '.join(known)}.")


def _require_unit(name: str, time: Any) -> None:
    if time != 0 and not isinstance(time, str):
        raise ParameterError(f'{name} = {time} needs a unit, in quotes: "{time}ms" or "{time}s"?')


def _read_station(name: str, table: Any) -> Station:
    _check_keys(f"station {name!r}", table, ("service", "servers", "visits", "routing"))
    if "service" not in table:
        raise ParameterError(f'Station {name!r} needs a service time, such as service = "20ms".')
    _require_unit(f"Station {name!r}: service", table["service"])
    table = _unquoted(table)
    return Station(name, **(table | {"servers": None} if table.get("servers") == np.inf else table))


def _unquoted(table: dict[str, Any]) -> dict[str, Any]:
    """Times need quotes, so people put counts in them too."""
    counts = {}
    for key in table.keys() & {"servers", "visits", "users"}:
        if isinstance(table[key], str):
            with suppress(ValueError):
                counts[key] = float(table[key])
    return table | counts


@dataclass(frozen=True, eq=False)
class Layout:
    """A checked network as arrays. A pure delay has infinite servers, and an open network has no users."""

    names: list[str]
    services: Floats
    servers: Floats
    visits: Floats
    entry: Floats
    routing: Floats
    rate: float
    users: int
    think: float

    @property
    def demands(self) -> Floats:
        return self.visits * self.services


def lay_out(network: Network) -> Layout:
    stations = network.stations
    names = [station.name for station in stations]
    if not 0 < len(set(names)) == len(names) <= MOST_STATIONS:
        raise ParameterError(
            f"A network has 1 to {MOST_STATIONS} stations, each with its own name. "
            f"This one has {len(names)}, with {len(set(names))} names."
        )
    think = parameters.seconds("think", network.think, allow_zero=True)
    if (network.rate is None) == (network.users is None) or (think and network.users is None):
        raise ParameterError("A network has either a rate, or users and their think time.")
    routed = bool(network.entry) or any(station.routing for station in stations)
    visits, entry, routing = _follow_routing(network, names) if routed else _follow_visits(stations)
    services, servers = np.array([_sizes(station) for station in stations]).T.copy()
    rate = 0.0 if network.rate is None else parameters.per_second("rate", network.rate)
    users = 0 if network.users is None else parameters.whole("users", network.users, most=MOST_USERS)
    return Layout(names, services, servers, visits, entry, routing, rate, users, think)


def _sizes(station: Station) -> tuple[float, float]:
    try:
        servers = np.inf if station.servers is None else parameters.whole("servers", station.servers)
        return parameters.seconds("service", station.service), servers
    except ParameterError as error:
        raise ParameterError(f"Station {station.name!r}: {error}") from None


def _follow_visits(stations: Sequence[Station]) -> tuple[Floats, Floats, Floats]:
    """Means depend on the visits alone, so any routing that gives them will do for a simulation."""
    visits = np.array(
        [
            parameters.number(f"Station {s.name!r}: visits", 1 if s.visits is None else s.visits, 0, 1e9)
            for s in stations
        ]
    )
    total = float(visits.sum())
    if total < parameters.SMALLEST:
        raise ParameterError("No station has any visits.")
    entry = visits / max(total, 1)
    return visits, entry, np.tile(visits / total * (1 - 1 / max(total, 1)), (len(visits), 1))


def _shares(place: str, shares: Any, names: list[str]) -> Floats:
    if not isinstance(shares, Mapping):
        raise ParameterError(f"{place} must give a share for each station, such as {{ {names[-1]} = 0.5 }}.")
    if unknown := [name for name in shares if name not in names]:
        raise ParameterError(
            f"{place} names {unknown[0]!r}, which is not one of the stations: {', '.join(names)}."
        )
    row = np.array([parameters.number(f"{place} to {name!r}", shares.get(name, 0), 0, 1) for name in names])
    if row.sum() > 1 + _ROUNDING:
        raise ParameterError(f"{place} sums to {row.sum():.10g}, and shares cannot sum past 1.")
    return row


def _follow_routing(network: Network, names: list[str]) -> tuple[Floats, Floats, Floats]:
    if counted := [station.name for station in network.stations if station.visits is not None]:
        raise ParameterError(
            f"Station {counted[0]!r} has visits, in a network with routing. Use one or the other."
        )
    entry = _shares("The entry", network.entry or {names[0]: 1}, names)
    if entry.sum() < 1 - _ROUNDING:
        raise ParameterError(f"The entry sums to {entry.sum():.10g}, and every request must start somewhere.")
    routing = np.array([_shares(f"The routing of {s.name!r}", s.routing, names) for s in network.stations])
    if network.users is not None and not network.entry and (routing.sum(axis=1) > 1 - _ROUNDING).all():
        routing[:, 0] = 0  # in a pure cycle, each return to the first station starts a new request
    reached = _spread(entry > 0, routing)
    if not reached.all():
        raise ParameterError(
            f"No request reaches station {names[int(reached.argmin())]!r}. Route some to it."
        )
    can_finish = _spread(routing.sum(axis=1) < 1 - _ROUNDING, routing.T)
    if not can_finish.all():
        raise ParameterError(
            f"Requests that reach station {names[int(can_finish.argmin())]!r} never finish. "
            "Let the routing of some station on their way sum to less than 1."
        )
    visits = np.linalg.solve(np.eye(len(names)) - routing.T, entry)
    return np.maximum(visits, 0.0), entry, routing


def _spread(marked: Any, links: Floats) -> Any:
    for _ in links:
        marked = marked | (marked @ links > 0)
    return marked
