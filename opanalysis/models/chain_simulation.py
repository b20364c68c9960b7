"""Monte Carlo for birth-death chains and networks, by walking their Markov chains."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opanalysis.errors import ParameterError
from opanalysis.models.batch_means import BATCHES, TOO_SHORT, WARM_UP, Figures, unsettled
from opanalysis.models.chains import chain_rates
from opanalysis.models.distributions import Counts
from opanalysis.models.erlang import Floats
from opanalysis.models.measuring import measure_states
from opanalysis.models.network import Layout, Network, lay_out
from opanalysis.models.network_solution import NetworkSolution, assemble
from opanalysis.models.parameters import Quantity
from opanalysis.models.simulation import Simulation, checked_requests, checked_seed

_WARM_UP_BATCHES = round(BATCHES * WARM_UP)
_MOST_VISITS = 50_000_000
_MOST_STATION_UPDATES = 2_000_000_000


def simulate_birth_death(
    births: Sequence[Quantity], deaths: Sequence[Quantity], *, requests: int | None = None, seed: int = 0
) -> Simulation:
    """Simulate the chain of `solve_birth_death` for about `requests` births."""
    up, down = chain_rates(births, deaths)
    up, down = np.append(up, 0.0), np.append(0.0, down)
    requests, random = checked_requests(requests), np.random.default_rng(checked_seed(seed))
    from opanalysis.models.simulation_kernels import walk_chain

    time_in = np.zeros((_WARM_UP_BATCHES + BATCHES, len(up)))
    state = 0
    for batch in time_in:
        state = walk_chain(up, down, state, random.random(math.ceil(2 * requests / len(time_in))), batch)
    time_in = time_in[_WARM_UP_BATCHES:]
    seconds, area = time_in.sum(axis=1), time_in @ np.arange(len(up))
    figures = Figures()
    measure_states(figures, time_in, len(up) - 1)
    figures.add_ratio("throughput", time_in @ up, seconds)
    figures.add_ratio("mean_response_seconds", area, time_in @ up)
    short = unsettled(area, seconds)
    return Simulation(
        {"model": "birth-death", "seed": seed, "requests": requests},
        True,
        figures.values,
        {} if short else figures.intervals,
        Counts.from_weights(time_in.sum(axis=0)),
        warnings=(TOO_SHORT,) * short,
    )


def simulate_network(network: Network, *, requests: int | None = None, seed: int = 0) -> NetworkSolution:
    """Simulate a network for about `requests` requests."""
    layout = lay_out(network)
    steps = checked_requests(requests) * (float(layout.visits.sum()) + 1)
    if steps > (most := min(_MOST_VISITS, _MOST_STATION_UPDATES // len(layout.names))):
        raise ParameterError(
            f"That is {steps:,.0f} visits, and this network's limit is {most:,}. Lower --requests."
        )
    seconds, finished, area, busy = _walk(layout, steps, checked_seed(seed))
    if not finished.sum():
        raise ParameterError("No request finished. Raise --requests.")
    figures = Figures()
    figures.add_ratio("throughput", finished, seconds)
    figures.add_ratio("mean_in_system", area.sum(axis=1), seconds)
    figures.add_ratio("mean_response_seconds", area.sum(axis=1), finished)
    total = float(seconds.sum())
    result = assemble(
        layout, float(finished.sum()) / total, area.sum(axis=0) / total, busy.sum(axis=0) / total
    )
    short = result.stable and unsettled(area.sum(axis=1), seconds)
    return replace(
        result,
        exact=False,
        confidence_intervals=figures.intervals if result.stable and not short else {},
        warnings=result.warnings + (TOO_SHORT,) * short,
    )


def _walk(layout: Layout, steps: float, seed: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Each batch's seconds, finished requests, and integrals of requests and busy servers at each station."""
    from opanalysis.models.simulation_kernels import walk_network

    source = 1 / max(layout.think, 1e-12 * layout.services.min()) if layout.users else layout.rate
    speeds = np.append(1 / layout.services, source)
    servers = np.append(layout.servers, layout.users or 1)
    onward = np.cumsum(np.vstack([layout.routing, layout.entry]), axis=1)
    present = np.append(np.zeros(len(layout.names)), layout.users or np.inf)
    random = np.random.default_rng(seed)
    area, busy = np.zeros((2, _WARM_UP_BATCHES + BATCHES, len(speeds)))
    each = math.ceil(steps / len(area))
    totals = [
        walk_network(speeds, servers, onward, present, random.random((each, 2)), area[at], busy[at])
        for at in range(len(area))
    ]
    seconds, finished = np.array(totals[_WARM_UP_BATCHES:]).T
    return seconds, finished, area[_WARM_UP_BATCHES:, :-1], busy[_WARM_UP_BATCHES:, :-1]
