"""The highest rate and the fewest servers that meet some targets."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from opanalysis.fitted.model import Model, Scenario
from opanalysis.models.roots import boundary
from opanalysis.models.targets import Target
from opanalysis.whatif.capacity import IDLE, capacity_under
from opanalysis.whatif.question import MOST_REPLICAS, MOST_SERVERS
from opanalysis.whatif.target_checks import percentiles_of, within

Targets = Target | Sequence[Target]
Test = Callable[[Scenario], bool]
FINE, ROUGH = 2e-3, 2e-2  # tolerances of a search
_TODAY = Scenario(1.0)


def highest_rate(
    model: Model,
    target: Targets,
    system: Scenario = _TODAY,
    *,
    cautious: bool = False,
    tolerance: float = FINE,
) -> float | None:
    """None when no rate meets the targets, or the data cannot tell. The rate of `system` is not used.

    With `cautious`, the far end of the 90% interval must meet them.
    """
    return highest_passing_rate(model, passing(model, target, cautious=cautious), system, tolerance)


def fewest_servers(
    model: Model, rate: float, target: Targets, system: Scenario = _TODAY, *, cautious: bool = False
) -> int | None:
    """None when no number meets the targets, or the data cannot tell. In a system, the bottleneck's."""
    return fewest_passing_servers(
        model, passing(model, target, cautious=cautious), replace(system, rate=rate)
    )


def passing(model: Model, target: Targets, *, cautious: bool) -> Test:
    targets = [target] if isinstance(target, Target) else target
    percentiles = percentiles_of(targets)

    def test(scenario: Scenario) -> bool:
        prediction = model.predict(scenario, percentiles, bounds=cautious)
        return all(within(prediction, each, model.summary, cautious=cautious) for each in targets)

    return test


def highest_passing_rate(model: Model, test: Test, system: Scenario, tolerance: float) -> float | None:
    capacity = capacity_under(model, system)
    if capacity is None:
        return None
    full = capacity.value

    def holds(rate: float) -> bool:
        return test(replace(system, rate=rate))

    if not holds(IDLE * full):
        return None
    if system.queue_limit is not None and holds(full):  # it stays stable by turning requests away
        return None if holds(100 * full) else boundary(holds, full, 100 * full, tolerance / 10)
    # Times follow the room that is left, so search its logarithm: that stays accurate next to capacity.
    fullness = boundary(lambda x: holds(-full * math.expm1(-x)), -math.log1p(-IDLE), 12.0, tolerance)
    return -full * math.expm1(-fullness)


def fewest_passing_servers(model: Model, test: Test, scenario: Scenario) -> int | None:
    today = model.summary.servers
    if not today:
        return None
    step = scenario.queues or 1  # each queue gets the same number

    def holds(count: int) -> bool:
        return test(replace(scenario, servers=count * step))

    summary = model.summary
    busy = today * scenario.rate / scenario.speedup / summary.capacity.value if summary.capacity else today
    found = least_whole(holds, math.ceil(busy / step), MOST_SERVERS // step)
    return found and found * step


def fewest_passing_replicas(model: Model, test: Test, scenario: Scenario) -> int | None:
    summary = model.summary
    if not summary.replicas or summary.capacity is None:
        return None
    alike = replace(scenario, servers=None, queues=None)
    busy = summary.replicas * scenario.rate / scenario.speedup / summary.capacity.value
    return least_whole(lambda count: test(replace(alike, replicas=count)), math.ceil(busy), MOST_REPLICAS)


def least_whole(holds: Callable[[int], bool], guess: int, most: int) -> int | None:
    """The least count from 1 to `most` at which a condition holds, given that it then goes on holding."""
    fails, count, stride = 0, min(max(guess, 1), most), 1
    while not holds(count):
        if count == most:
            return None
        fails, count, stride = count, min(count + stride, most), stride * 4
    while count - fails > 1:
        middle = (fails + count) // 2
        fails, count = (fails, middle) if holds(middle) else (middle, count)
    return count
