"""What one candidate queue does at a load."""

import numpy as np

from opanalysis.fitted.ensemble.answers import Outcome
from opanalysis.fitted.ensemble.queues import Queues
from opanalysis.fitted.time_distribution import Delay
from opanalysis.models.erlang import erlang_b

_MOST_PLACES = 1_000_000


def open_outcome(queue: Queues, rate: float) -> Outcome:
    """With room for everyone to wait. The queue must be stable."""
    chance = float(queue.wait_chance(queue.utilization(rate))[0])
    return Outcome(float(queue.unqueued[0]), Delay(chance, float(queue.waits(rate)[0])))


def bounded_outcome(queue: Queues, rate: float, limit: int) -> Outcome:
    """M/M/m/K. Under more variability the queue moves in longer steps, so it has fewer places."""
    servers, step = max(1, round(float(queue.servers[0] / queue.parts[0]))), float(queue.variability[0])
    busy = max(float(queue.utilization(rate)[0]), 1e-12)
    full = max(erlang_b(servers, busy * servers), 1e-300)
    ahead = np.arange(min(round(limit / step), _MOST_PLACES) + 1)
    logs = np.r_[np.log(max(1 - full, 1e-300)), np.log(full) + ahead * np.log(busy)]
    chances = np.exp(logs - logs.max())  # a free server, then each length of queue
    admitted, waiting = chances[:-1].sum(), chances[1:-1]
    loss = float(chances[-1] / chances.sum())
    if not waiting.sum() > 0:
        return Outcome(float(queue.unqueued[0]), Delay(0.0, 0.0), loss)
    turns = np.average(ahead[1:], weights=waiting)
    variance = turns + np.average((ahead[1:] - turns) ** 2, weights=waiting)
    chance = float(waiting.sum() / admitted)
    turn = step * float(queue.service[0] * queue.parts[0] / queue.servers[0])
    delay = Delay(chance, float(chance * turns * turn), float(variance / turns**2))
    return Outcome(float(queue.unqueued[0]), delay, loss)
