"""The operational laws, solved for whatever the given quantities determine."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from opanalysis.errors import ParameterError
from opanalysis.models import parameters
from opanalysis.models.parameters import Quantity
from opanalysis.models.results import Result

_AGREEMENT = 0.02  # figures are typed to two or three digits


class _Law(NamedTuple):
    name: str
    whole: str
    operation: str
    left: str
    right: str


_R, _N, _X = "mean_response_seconds", "mean_in_system", "throughput"
_LAWS = (
    _Law("throughput", "completions", "*", _X, "period_seconds"),
    _Law("Little's law", _N, "*", _X, _R),
    _Law("Little's law", "mean_in_queue", "*", _X, "mean_wait_seconds"),
    _Law("utilization law", "busy_servers", "*", _X, "demand_seconds"),
    _Law("utilization law", "busy_servers", "*", "station_throughput", "service_seconds"),
    _Law("utilization law", "busy_servers", "*", "utilization", "servers"),
    _Law("utilization law", "busy_seconds", "*", "busy_servers", "period_seconds"),
    _Law("service demand", "busy_seconds", "*", "completions", "demand_seconds"),
    _Law("service demand", "demand_seconds", "*", "visits", "service_seconds"),
    _Law("forced flow", "station_throughput", "*", "visits", _X),
    _Law("bottleneck law", "servers", "*", "capacity", "demand_seconds"),
    _Law("bottleneck law", _X, "*", "capacity", "utilization"),
    _Law("interactive law", "users", "*", _X, "cycle_seconds"),
    _Law("interactive law", "cycle_seconds", "+", _R, "think_seconds"),
    _Law("interactive law", "thinking", "*", _X, "think_seconds"),
    _Law("interactive law", "users", "+", _N, "thinking"),
)
# These take the station to be the whole system.
_ONE_STATION = (
    _Law("wait plus service", _R, "+", "mean_wait_seconds", "demand_seconds"),
    _Law("wait plus service", _N, "+", "mean_in_queue", "busy_servers"),
)
_OF_NETWORKS = ("visits", "demand_seconds", "station_throughput")


@dataclass(frozen=True, repr=False)
class Laws(Result):
    """Every quantity that is known, and for each one that was derived, the law that gave it."""

    values: dict[str, float]
    derived: dict[str, str]
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {
            "schema": 1,
            "model": "laws",
            **self.values,
            "derived": self.derived,
            "warnings": list(self.warnings),
        }


def solve_laws(
    *,
    throughput: Quantity | None = None,
    response: Quantity | None = None,
    in_system: float | None = None,
    wait: Quantity | None = None,
    in_queue: float | None = None,
    service: Quantity | None = None,
    servers: int | None = None,
    utilization: float | None = None,
    users: float | None = None,
    think: Quantity | None = None,
    visits: float | None = None,
    demand: Quantity | None = None,
    station_throughput: Quantity | None = None,
    completions: float | None = None,
    period: Quantity | None = None,
    busy: Quantity | None = None,
) -> Laws:
    """Derive what follows from the given means: `solve_laws(throughput=100, response="20ms")`."""
    rates = {_X: throughput, "station_throughput": station_throughput}
    times = {_R: response, "mean_wait_seconds": wait, "service_seconds": service, "think_seconds": think}
    times |= {"demand_seconds": demand, "period_seconds": period, "busy_seconds": busy}
    counts = {
        _N: in_system,
        "mean_in_queue": in_queue,
        "users": users,
        "visits": visits,
        "completions": completions,
    }
    values = {name: parameters.per_second(name, rate) for name, rate in rates.items() if rate is not None}
    values |= {
        name: parameters.seconds(name, t, allow_zero=True) for name, t in times.items() if t is not None
    }
    values |= {name: parameters.number(name, n, 0, 1e18) for name, n in counts.items() if n is not None}
    if servers is not None:
        values["servers"] = parameters.whole("The number of servers", servers)
    if utilization is not None:
        values["utilization"] = parameters.number("The utilization", utilization, 0, 1)
    return _solve(values)


def _solve(values: dict[str, float]) -> Laws:
    one_station = not values.keys() & _OF_NETWORKS
    laws = _LAWS + _ONE_STATION * one_station
    derived: dict[str, str] = {}
    warnings = []
    if one_station:
        values["visits"] = 1.0
    _propagate(laws, values, derived)
    if "servers" not in values and ("utilization" in values or values.get("busy_servers", math.inf) <= 1):
        values["servers"] = 1
        warnings.append("One server is assumed. Give --servers for more.")
        _propagate(laws, values, derived)
    if values.get("utilization", 0) > 1 + 1e-9:
        warnings.append("The utilization is above 100%, so these servers cannot carry this throughput.")
    hidden = {"cycle_seconds", "thinking", *(_OF_NETWORKS * one_station)}
    if one_station and "demand_seconds" in derived and "service_seconds" in derived:
        derived["service_seconds"] = derived["demand_seconds"]
    derived = {name: law for name, law in derived.items() if name not in hidden}
    if not derived and not any({law.whole, law.left, law.right} <= values.keys() - hidden for law in laws):
        raise ParameterError(
            "The laws need more to go on. Give two of --throughput, --response and --in-system; or two of "
            "--throughput, --service and --utilization; or --users, --think and --throughput or --response."
        )
    return Laws(
        {name: value for name, value in values.items() if name not in hidden}, derived, tuple(warnings)
    )


def _propagate(laws: tuple[_Law, ...], values: dict[str, float], derived: dict[str, str]) -> None:
    before = -1
    while before < len(values):
        before = len(values)
        for law in laws:
            unknown = [name for name in (law.whole, law.left, law.right) if name not in values]
            if not unknown:
                _check(law, values)
            elif len(unknown) == 1 and (value := _missing(law, unknown[0], values)) is not None:
                values[unknown[0]], derived[unknown[0]] = value, law.name


def _combined(law: _Law, values: dict[str, float]) -> float:
    left, right = values[law.left], values[law.right]
    return left * right if law.operation == "*" else left + right


def _missing(law: _Law, name: str, values: dict[str, float]) -> float | None:
    if name == law.whole:
        return _combined(law, values)
    other = law.right if name == law.left else law.left
    if law.operation == "*":
        return values[law.whole] / values[other] if values[other] > 1e-100 else None
    if values[other] > values[law.whole] * (1 + 1e-9):
        raise ParameterError(
            f"These figures cannot all be true: {other} ({values[other]:g}) is a part of "
            f"{law.whole} ({values[law.whole]:g}), and is larger."
        )
    return max(values[law.whole] - values[other], 0.0)


def _check(law: _Law, values: dict[str, float]) -> None:
    if not math.isclose(
        expected := _combined(law, values), values[law.whole], rel_tol=_AGREEMENT, abs_tol=1e-15
    ):
        raise ParameterError(
            f"These figures cannot all be true ({law.name}): {law.left} {law.operation} {law.right} is "
            f"{expected:g}, but {law.whole} is {values[law.whole]:g}. Leave one out, and it is derived."
        )
