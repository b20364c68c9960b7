"""Looking for the guesses whose simulations come closest to a coarse log."""

import numpy as np

from opanalysis.fitting.coarse.imitation import Guess, Imitator
from opanalysis.fitting.hypothesis import Balancing, Discipline

_DISCIPLINES: tuple[Discipline, ...] = ("fcfs", "ps")
FINAL_SIMULATIONS = 3
_MOST_FINALISTS = 7


def finalists(imitator: Imitator, servers: int | None, shared_queue: bool) -> list[Guess]:
    """Guesses with a limit, nearest first, each simulated several times. `servers` pins the count."""
    log = imitator.log
    balancings: list[Balancing | None] = [None]
    if log.backends > 1 and not shared_queue and (servers or 0) % log.backends == 0:
        balancings.append(log.traffic.likely_balancing(log.backend))
    batches = imitator.batch_sizes
    kinds = [
        Guess(discipline, None, batches[0], balancing)
        for discipline in _DISCIPLINES
        for balancing in balancings
    ]
    found = [_best_count(imitator, kind, servers) for kind in kinds]
    leader = min(found, key=imitator.distance)
    found += [_best_count(imitator, leader._replace(batch=batch), servers) for batch in batches[1:]]
    chosen = _near(imitator, found)
    if servers is None:
        chosen = _with_neighbours(imitator, chosen)
    return sorted(chosen, key=lambda guess: imitator.distance(guess, FINAL_SIMULATIONS))


def unnamed_queues(imitator: Imitator, best: Guess, servers: int | None) -> Guess | None:
    """Servers with a queue each, where they match the log as well as `best`, which has less capacity."""
    if best.servers == 1 or best.discipline != "ps" or imitator.log.backends > 1:
        return None
    rival = _best_count(imitator, Guess("fcfs", None, best.batch, apart=True), servers)
    apart, together = (imitator.distance(guess, FINAL_SIMULATIONS) for guess in (rival, best))
    return rival if apart < together else None


def unlimited(imitator: Imitator) -> float:
    """The distance of the best guess in which nobody waits."""
    return min(
        imitator.distance(Guess("fcfs", None, batch), FINAL_SIMULATIONS) for batch in imitator.batch_sizes
    )


def _near(imitator: Imitator, guesses: list[Guess]) -> list[Guess]:
    least = min(map(imitator.distance, guesses))
    return [guess for guess in guesses if imitator.distance(guess) < 1.5 * least + 12]


def _best_count(imitator: Imitator, kind: Guess, servers: int | None) -> Guess:
    queues = imitator.queues(kind)
    if servers is not None:
        return kind._replace(servers=servers // queues)

    def distance(count: int) -> float:
        return imitator.distance(kind._replace(servers=count))

    # From a count that the crowd seldom reaches, downward until things only get worse.
    crowd = imitator.busy_rate * float(imitator.log.lines.stay.mean()) / queues
    spread = float(np.sqrt(crowd * max(imitator.dispersion, 1)))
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


def _with_neighbours(imitator: Imitator, seeds: list[Guess]) -> list[Guess]:
    """Add counts on either side for as long as they are about as near, so that the interval holds them."""
    chosen, pending = list(seeds), list(seeds)
    while pending and len(chosen) < _MOST_FINALISTS + len(seeds):
        pending.sort(key=lambda guess: imitator.distance(guess, FINAL_SIMULATIONS))
        guess = pending.pop(0)
        least = min(imitator.distance(each, FINAL_SIMULATIONS) for each in chosen)
        if guess.servers is None or imitator.distance(guess) > 1.3 * least + 6:
            continue
        for count in (guess.servers - _stride(guess.servers), guess.servers + _stride(guess.servers)):
            if count >= 1 and (neighbour := guess._replace(servers=count)) not in chosen:
                chosen.append(neighbour)
                pending.append(neighbour)
    return chosen
