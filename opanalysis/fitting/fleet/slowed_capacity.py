"""How much slower the servers were in a slowdown, and what capacity that left."""

import math
from collections.abc import Sequence
from dataclasses import replace

from opanalysis.episodes.activity import Activity
from opanalysis.episodes.episode import Episode
from opanalysis.fitted.model import Model, Scenario
from opanalysis.laws.measurements import Measurements

_MOST_SIZED = 8  # the latest; each takes some predictions
_HALVINGS = 6
_MERE_QUEUEING = 1.3  # servers no slower than this were nearly full, and chance built their queue


def with_capacity(
    episodes: Sequence[Episode], model: Model, activity: Activity, measurements: Measurements
) -> list[Episode]:
    """Slower servers also queue more, so the model says what slowness gives the response time seen."""
    summary, result = model.summary, list(episodes)
    slowdowns = [at for at, each in enumerate(result) if each.kind == "slowdown"][-_MOST_SIZED:]
    for at in slowdowns if summary.capacity else ():
        episode = result[at]
        run = activity.between(episode.start, episode.end)
        run = run[: (len(run) + 1) // 2]  # before any backlog is worked off
        size = (run.mean_replicas or 1) / summary.replicas if summary.replicas else 1.0
        rate = run.rate / measurements.options.sample_rate / size
        factor = _slowness(
            model, rate, episode.factor or 1.0, "p50" if measurements.from_requests else "mean"
        )
        assert summary.capacity
        result[at] = replace(episode, factor=factor, capacity=summary.capacity.value * size / factor)
    return [each for each in result if not each.factor or each.factor > _MERE_QUEUEING]


def _slowness(model: Model, rate: float, seen: float, statistic: str) -> float:
    def response(slowness: float) -> float:
        times = model.predict(Scenario(rate, speedup=1 / slowness), (50,), bounds=False).response
        return times.get(statistic, times["mean"]).value if times else math.inf

    capacity, wanted = model.summary.capacity, seen * response(1.0)
    assert capacity
    low, high = 1.0, max(min(seen, capacity.value / rate), 1.0)
    for _ in range(_HALVINGS):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if response(middle) < wanted else (low, middle)
    return high
