"""Exact means of a network whose stations have exponential service."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from opanalysis import units
from opanalysis.errors import ParameterError
from opanalysis.models.distributions import running_product_logs
from opanalysis.models.erlang import Floats, MMm
from opanalysis.models.network import Layout, Network, lay_out
from opanalysis.models.parameters import FULL
from opanalysis.models.results import Result

_MOST_USER_SERVER_PAIRS = 200_000_000


@dataclass(frozen=True)
class StationSolution:
    """Demand and residence are per request, over all its visits. The other times are per visit."""

    name: str
    servers: int | None
    service_seconds: float
    visits: float
    demand_seconds: float
    throughput: float | None
    utilization: float | None
    mean_in_system: float | None
    mean_response_seconds: float | None
    residence_seconds: float | None


@dataclass(frozen=True, repr=False)
class NetworkSolution(Result):
    """`capacity` is the throughput at which the `bottleneck` saturates."""

    rate: float | None
    users: int | None
    think_seconds: float | None
    stable: bool
    exact: bool
    throughput: float | None
    mean_in_system: float | None
    mean_response_seconds: float | None
    bottleneck: str | None
    capacity: float | None
    bounds: dict[str, float | None]
    stations: list[StationSolution]
    confidence_intervals: dict[str, Any] | None = None
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {"schema": 1, "model": "network", **asdict(self), "warnings": list(self.warnings)}


def solve_network(network: Network) -> NetworkSolution:
    """Solve an open network station by station, or a closed one as a whole."""
    layout = lay_out(network)
    if layout.users:
        return assemble(layout, *_closed(layout))
    rates = layout.rate * layout.visits
    inside = [
        rate * (MMm(int(servers), rate, service).mean_response if servers < math.inf else service)
        for servers, rate, service in zip(
            layout.servers, rates.tolist(), layout.services.tolist(), strict=True
        )
    ]
    return assemble(layout, layout.rate, np.array(inside))


def assemble(
    layout: Layout, throughput: float, inside: Floats, busy: Floats | None = None
) -> NetworkSolution:
    """The operational laws give the rest from the throughput and the mean number at each station."""
    loads = layout.demands / layout.servers
    worst = int(loads.argmax())
    capacity = 1 / float(loads[worst]) if loads[worst] else None
    stable = capacity is None or layout.rate < capacity * FULL
    if not stable or busy is None:
        busy = (throughput if stable else layout.rate) * layout.demands
    stations = [
        _station(layout, at, float(busy[at]), throughput if stable else None, float(inside[at]))
        for at in range(len(layout.names))
    ]
    warnings = []
    if not stable and capacity is not None:
        warnings.append(
            f"Overloaded: {units.format_rate(layout.rate)} arrive and {layout.names[worst]!r} can carry "
            f"{units.format_rate(capacity)}, so its queue grows without end."
        )
    return NetworkSolution(
        rate=layout.rate or None,
        users=layout.users or None,
        think_seconds=layout.think if layout.users else None,
        stable=stable,
        exact=True,
        throughput=throughput if stable else None,
        mean_in_system=float(inside.sum()) if stable else None,
        mean_response_seconds=float(inside.sum()) / throughput if stable else None,
        bottleneck=layout.names[worst] if capacity else None,
        capacity=capacity,
        bounds=_bounds(layout, capacity or math.inf),
        stations=stations,
        warnings=tuple(warnings),
    )


def _station(
    layout: Layout, at: int, busy: float, throughput: float | None, inside: float
) -> StationSolution:
    visits, service = float(layout.visits[at]), float(layout.services[at])
    servers = int(layout.servers[at]) if layout.servers[at] < math.inf else None
    return StationSolution(
        name=layout.names[at],
        servers=servers,
        service_seconds=service,
        visits=visits,
        demand_seconds=visits * service,
        throughput=throughput * visits if throughput else None,
        utilization=busy / servers if servers else None,
        mean_in_system=inside if throughput else None,
        mean_response_seconds=inside / throughput / visits if throughput and visits else None,
        residence_seconds=inside / throughput if throughput else None,
    )


def _bounds(layout: Layout, capacity: float) -> dict[str, float | None]:
    """What holds whatever the distributions are."""
    demand = float(layout.demands.sum())
    users, think = layout.users, layout.think
    bounds = {
        "max_throughput": min(capacity, users / (demand + think)) if users else capacity,
        "min_response_seconds": max(demand, users / capacity - think),
        "min_throughput": users / (users * demand + think) if users else math.inf,
        "max_response_seconds": users * demand if users else math.inf,
        "saturation_users": capacity * (demand + think) if users else math.inf,
    }
    return {name: bound if bound < math.inf else None for name, bound in bounds.items()}


def _closed(layout: Layout) -> tuple[float, Floats]:
    """Throughput and mean numbers, equal to those of exact mean value analysis.

    That recursion subtracts, and with several servers it loses every digit. Buzen's convolution only
    adds, and in logarithms it cannot overflow.
    """
    users, demands = layout.users, layout.demands
    queues = np.flatnonzero((layout.servers < users) & (demands > 0))
    if users * (servers := int(layout.servers[queues].sum())) > _MOST_USER_SERVER_PAIRS:
        raise ParameterError(
            f"{users:,} users times {servers:,} servers is past the limit of {_MOST_USER_SERVER_PAIRS:,}. "
            'Give servers = "inf" to stations that never fill.'
        )
    delay = layout.think + float(np.delete(demands, queues).sum())
    everyone = running_product_logs(delay / np.arange(1, users + 1))
    weights = [
        running_product_logs(demands[at] / np.minimum(np.arange(1, users + 1), layout.servers[at]))
        for at in queues
    ]
    stations = list(zip(weights, layout.servers[queues].astype(int).tolist(), strict=True))
    means = []
    for own, others in zip(weights, _all_but_each(everyone, stations), strict=True):
        logs = own + others[::-1]
        shares = np.exp(logs - logs.max())
        means.append(shares @ np.arange(users + 1) / shares.sum())
    everyone = _with_stations(everyone, stations)
    throughput = math.exp(everyone[-2] - everyone[-1])
    inside = throughput * demands
    inside[queues] = means
    return throughput, inside


def _all_but_each(logs: Floats, stations: list[tuple[Floats, int]]) -> Iterator[Floats]:
    """For each station in turn, the constants of the network without it."""
    if len(stations) <= 1:
        yield from [logs] * len(stations)
        return
    first, second = stations[: len(stations) // 2], stations[len(stations) // 2 :]
    yield from _all_but_each(_with_stations(logs, second), first)
    yield from _all_but_each(_with_stations(logs, first), second)


def _with_stations(logs: Floats, stations: list[tuple[Floats, int]]) -> Floats:
    """Convolve with each station's weights, which are geometric once its servers are all busy."""
    count = len(logs)
    for weights, servers in stations:
        slope = np.arange(count - servers) * (weights[servers] - weights[servers - 1])
        total = logs.copy()
        all_busy = weights[servers] + slope + np.logaddexp.accumulate(logs[: count - servers] - slope)
        total[servers:] = np.logaddexp(total[servers:], all_busy)
        for busy in range(1, servers):
            total[busy:] = np.logaddexp(total[busy:], weights[busy] + logs[: count - busy])
        logs = total
    return logs
