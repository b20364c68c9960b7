"""The two ends of a changed system's range: where it fills, and how fast it is when nobody waits."""

import math
from collections.abc import Sequence
from dataclasses import replace

from opanalysis.fitted.model import Estimate, Model, Prediction, Scenario

IDLE = 1e-4  # of the capacity
_SPARE_SERVERS = 4096  # more than arrive in any batch


def capacity_under(model: Model, scenario: Scenario) -> Estimate | None:
    """The rate that fills the scenario's system. It is in as much doubt as today's."""
    today = model.summary.capacity
    if today is None:
        return None
    # Utilization need not be proportional to the rate, so follow its slope between logarithms.
    rate, slope = today.value, 1.0
    last: tuple[float, float] | None = None
    for _ in range(20):
        busy = model.predict(replace(scenario, rate=rate, queue_limit=None), (), bounds=False).utilization
        if not busy or not 1e-12 < rate < 1e15:
            return None
        if abs(busy - 1) < 1e-9:
            break
        if last:
            slope = min(max(math.log(busy / last[1]) / math.log(rate / last[0]), 0.2), 5.0)
        last, rate = (rate, busy), rate / busy ** (1 / slope)
    scale = rate / today.value
    return Estimate(rate, today.low * scale, today.high and today.high * scale)


def unqueued(model: Model, scenario: Scenario, percentiles: Sequence[float], bounds: bool) -> Prediction:
    """With servers to spare and next to no load."""
    summary = model.summary
    rate = IDLE * (summary.capacity.value if summary.capacity else summary.peak_rate or 1.0)
    if not summary.servers:
        return model.predict(replace(scenario, rate=rate), percentiles, bounds=bounds)
    servers = max(_SPARE_SERVERS, scenario.servers or summary.servers)
    spare = replace(scenario, rate=rate, servers=servers, queues=None, station_servers={})
    found = model.predict(spare, percentiles, bounds=bounds)
    # Nobody asked for the spare servers, so how they are spread is no news.
    return replace(found, notices=tuple(each for each in found.notices if each.code != "servers_spread"))
