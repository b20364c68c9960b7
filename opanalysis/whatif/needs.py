"""What one load needs to meet the targets: servers, replicas, or a multiple of what was measured."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from opanalysis.fitted.model import Model, Scenario
from opanalysis.fitted.pools_model import Member
from opanalysis.whatif import slo
from opanalysis.whatif.cases import Case, Cases
from opanalysis.whatif.spike import surge
from opanalysis.whatif.whatif_schema import Needs, PoolNeeds, Sizes

# Whether a scenario passes: by its best estimate or, if told to be cautious, by its interval's far end.
_Test = Callable[[bool, Scenario], bool]
_Search = Callable[[Model, slo.Test, Scenario], int | None]


def needs_of(cases: Cases, case: Case) -> Needs:
    """Pools are each sized for their own requests, and the figures at the top are the first to fill's."""
    # Users who wait are shared between the pools, so no pool has a load of its own.
    pools = [] if case.users else [_pool_needs(cases, case, pool) for pool in cases.pools]
    return Needs(
        sizes=pools[0].sizes if pools else _sizes_for(cases, case),
        min_servers_rate=None if case.users else case.scenario.rate,
        min_servers_users=case.users,
        min_servers_station=cases.pools[0].name if cases.pools else cases.baseline.bottleneck,
        min_servers_spike=_for_spike(slo.fewest_passing_servers, cases, case),
        min_replicas_spike=_for_spike(slo.fewest_passing_replicas, cases, case),
        pools=pools,
    )


def _sizes_for(cases: Cases, case: Case) -> Sizes:
    def passes(cautious: bool, scenario: Scenario) -> bool:
        return cases.passes(Case(scenario, case.users), cautious=cautious)

    def passes_open(cautious: bool, scenario: Scenario) -> bool:
        return cases.passes(Case(scenario), cautious=cautious)

    found = _sizes(cases.baseline.model, _resizable(cases, case.scenario), passes)
    if case.users:
        return found
    return _with_multiple(found, cases.baseline.model, case.scenario, passes_open)


def _pool_needs(cases: Cases, case: Case, pool: Member) -> PoolNeeds:
    whole = case.scenario
    own = Scenario(
        whole.rate * pool.share, speedup=whole.speedup * whole.station_speedups.get(pool.name, 1.0)
    )

    def passes(cautious: bool, scenario: Scenario) -> bool:
        return slo.passing(pool.model, cases.end_to_end, cautious=cautious)(scenario)

    sizes, summary = (
        _with_multiple(_sizes(pool.model, own, passes), pool.model, own, passes),
        pool.model.summary,
    )
    return PoolNeeds(pool.name, own.rate, summary.servers, summary.replicas, sizes)


def _sizes(model: Model, scenario: Scenario, passes: _Test) -> Sizes:
    def fewest(search: _Search) -> tuple[int | None, int | None]:
        best = search(model, partial(passes, False), scenario)
        cautious = best and search(model, partial(passes, True), scenario)
        return best, best and cautious and max(best, cautious)

    return Sizes(*fewest(slo.fewest_passing_servers), *fewest(slo.fewest_passing_replicas))


def _with_multiple(sizes: Sizes, model: Model, scenario: Scenario, passes: _Test) -> Sizes:
    """Where nothing was counted: copies of the whole, each with its share of the load."""
    if model.summary.servers or model.summary.replicas:
        return sizes

    def multiple(cautious: bool) -> float | None:
        most = slo.highest_passing_rate(model, partial(passes, cautious), scenario, slo.ROUGH)
        return math.ceil(10 * scenario.rate / most) / 10 if most else None

    best = multiple(False)
    cautious = best and multiple(True)
    return replace(sizes, min_multiple=best, min_multiple_cautious=best and cautious and max(best, cautious))


def best_sizes(cases: Cases, case: Case) -> tuple[int | None, int | None]:
    """The fewest servers and replicas alone, which is much quicker than all the needs."""
    if cases.pools:
        sizes = _pool_needs(cases, case, cases.pools[0]).sizes
        return sizes.min_servers, sizes.min_replicas

    def passes(scenario: Scenario) -> bool:
        return cases.passes(Case(scenario, case.users), cautious=False)

    asked = cases.baseline.model, passes, _resizable(cases, case.scenario)
    return slo.fewest_passing_servers(*asked), slo.fewest_passing_replicas(*asked)


def _for_spike(search: _Search, cases: Cases, case: Case) -> int | None:
    if (spike := cases.question.spike) is None or cases.pools:
        return None
    model, rate = cases.baseline.model, cases.rate_of(spike.load)

    def passes(scenario: Scenario) -> bool:
        worst = surge(model, scenario, rate, spike.seconds, cases.deciding).at_worst
        return cases.satisfied(Case(scenario), worst, cautious=False)

    return search(model, passes, _resizable(cases, case.scenario))


def _resizable(cases: Cases, scenario: Scenario) -> Scenario:
    """Without a named count for the bottleneck, which would override the one being tried."""
    named, bottleneck = scenario.station_servers, cases.baseline.bottleneck
    return replace(scenario, station_servers={name: named[name] for name in named if name != bottleneck})
