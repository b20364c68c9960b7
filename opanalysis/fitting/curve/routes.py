"""Each route's part of the work, and what another mix of routes does to the mean."""

from collections.abc import Mapping

import numpy as np

from opanalysis.errors import ParameterError
from opanalysis.fitted.model import RouteDemand, Scenario
from opanalysis.laws.measurements import Measurements


def route_demands(measurements: Measurements, service: float, wait: float) -> dict[str, RouteDemand]:
    """Share out the mean `service` by each route's own time, less the mean `wait` that all routes meet."""
    groups = measurements.groups.get("route") or measurements.groups.get("class")
    if groups is None:
        return {}
    counts = groups.totals["completions"]
    work = groups.totals["work" if "work" in groups.totals else "response"]
    if not counts.sum() or not work.sum():
        return {}
    each = work / np.maximum(counts, 1)
    if "service" not in measurements.intervals.sums and "wait" not in measurements.intervals.sums:
        each = np.maximum(each - wait, 0.1 * each)
    shares = counts / counts.sum()
    each *= service / (shares @ each)
    return {
        name: RouteDemand(float(share), float(seconds))
        for name, share, seconds in zip(groups.names, shares, each, strict=True)
        if share > 0
    }


def work_factor(routes: Mapping[str, RouteDemand], scenario: Scenario) -> float:
    """The scenario's mean work for each request, over today's."""
    named = [*scenario.route_shares, *scenario.route_speedups]
    if not named:
        return 1.0
    for name in named:
        if name not in routes:
            largest = sorted(routes, key=lambda route: -routes[route].share)[:12]
            known = f"The routes are {', '.join(largest)}." if routes else "The data names no routes."
            raise ParameterError(f"There is no route {name!r}. {known}")
    given = sum(scenario.route_shares.values())
    others = sum(route.share for name, route in routes.items() if name not in scenario.route_shares)
    if given > 1 + 1e-9 or (not others and given < 1 - 1e-9):
        raise ParameterError(f"The routes' shares add up to {given:.0%}, and must come to 100%.")
    rest = max(1 - given, 0) / others if others else 0.0
    then = sum(
        scenario.route_shares.get(name, route.share * rest)
        * route.service_seconds
        / scenario.route_speedups.get(name, 1.0)
        for name, route in routes.items()
    )
    now = sum(route.share * route.service_seconds for route in routes.values())
    return max(then / now, 1e-9) if now else 1.0
