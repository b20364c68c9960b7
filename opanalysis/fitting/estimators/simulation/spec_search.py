"""Searches for the queues whose simulations come closest to a coarse log."""

import numpy as np

from opanalysis.fitted.replay.hypothesis import Balancing
from opanalysis.fitting.estimators.simulation.log_simulator import LogSimulator, QueueSpec
from opanalysis.models.disciplines import FCFS, PS

FINAL_SIMULATIONS = 3
_MOST_FINALISTS = 7


def finalists(simulator: LogSimulator, servers: int | None, shared_queue: bool) -> list[QueueSpec]:
    """Guesses with a limit, nearest first, each simulated several times. `servers` pins the count."""
    log = simulator.log
    balancings: list[Balancing | None] = [None]
    if log.backends > 1 and not shared_queue and (servers or 0) % log.backends == 0:
        balancings.append(log.traffic.likely_balancing(log.backend))
    batches = simulator.batch_sizes
    kinds = [
        QueueSpec(discipline, None, batches[0], balancing)
        for discipline in (FCFS, PS)
        for balancing in balancings
    ]
    found = [_best_count(simulator, kind, servers) for kind in kinds]
    leader = min(found, key=simulator.distance)
    found += [_best_count(simulator, leader._replace(batch=batch), servers) for batch in batches[1:]]
    chosen = _near(simulator, found)
    if servers is None:
        chosen = _with_neighbours(simulator, chosen)
    return sorted(chosen, key=lambda spec: simulator.distance(spec, FINAL_SIMULATIONS))


def unnamed_queues(simulator: LogSimulator, best: QueueSpec, servers: int | None) -> QueueSpec | None:
    """Servers with a queue each, where they match the log as well as `best`, which has less capacity."""
    if best.servers == 1 or best.discipline is not PS or simulator.log.backends > 1:
        return None
    rival = _best_count(simulator, QueueSpec(FCFS, None, best.batch, apart=True), servers)
    apart, together = (simulator.distance(spec, FINAL_SIMULATIONS) for spec in (rival, best))
    return rival if apart < together else None


def unlimited(simulator: LogSimulator) -> float:
    """The distance of the best guess in which nobody waits."""
    return min(
        simulator.distance(QueueSpec(FCFS, None, batch), FINAL_SIMULATIONS) for batch in simulator.batch_sizes
    )


def _near(simulator: LogSimulator, specs: list[QueueSpec]) -> list[QueueSpec]:
    least = min(map(simulator.distance, specs))
    return [spec for spec in specs if simulator.distance(spec) < 1.5 * least + 12]


def _best_count(simulator: LogSimulator, kind: QueueSpec, servers: int | None) -> QueueSpec:
    queues = simulator.queues(kind)
    if servers is not None:
        return kind._replace(servers=servers // queues)

    def distance(count: int) -> float:
        return simulator.distance(kind._replace(servers=count))

    # From a count that the crowd seldom reaches, downward until things only get worse.
    crowd = simulator.busy_rate * float(simulator.log.lines.stay.mean()) / queues
    spread = float(np.sqrt(crowd * max(simulator.dispersion, 1)))
    tried = [int(crowd + 2.5 * spread) + 1]
    if kind.apart:  # these wait however many they are
        tried = [3 * tried[0]]
    if kind.servers:  # a like guess was best with that many
        tried = [kind.servers + 2 * _stride(kind.servers) + kind.servers // 8]
    distance(tried[0])
    while tried[-1] > 1:
        tried.append(
            max(1, min(tried[-1] - 1, round(tried[-1] - max(0.7 * spread, 0.3 * (tried[-1] - crowd)))))
        )
        if distance(tried[-1]) > 2 * min(map(distance, tried)) + 30:
            break
    while True:
        tried.sort()
        at = min(range(len(tried)), key=lambda at: distance(tried[at]))
        beside = tried[max(at - 1, 0)], tried[min(at + 1, len(tried) - 1)]
        between = {(tried[at] + other) // 2 for other in beside if abs(other - tried[at]) > _stride(other)}
        if not between:
            return kind._replace(servers=tried[at])
        tried += between


def _stride(servers: int) -> int:
    return 1 + servers // 40


def _with_neighbours(simulator: LogSimulator, seeds: list[QueueSpec]) -> list[QueueSpec]:
    """Add counts on either side for as long as they are about as near, so that the interval holds them."""
    chosen, pending = list(seeds), list(seeds)
    while pending and len(chosen) < _MOST_FINALISTS + len(seeds):
        pending.sort(key=lambda spec: simulator.distance(spec, FINAL_SIMULATIONS))
        spec = pending.pop(0)
        least = min(simulator.distance(each, FINAL_SIMULATIONS) for each in chosen)
        if spec.servers is None or simulator.distance(spec) > 1.3 * least + 6:
            continue
        for count in (spec.servers - _stride(spec.servers), spec.servers + _stride(spec.servers)):
            if count >= 1 and (neighbour := spec._replace(servers=count)) not in chosen:
                chosen.append(neighbour)
                pending.append(neighbour)
    return chosen
