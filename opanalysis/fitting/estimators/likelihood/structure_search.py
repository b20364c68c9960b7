"""Finds the structure that explains a trace best, from coarse to fine."""

from collections.abc import Iterable

import numpy as np

from opanalysis.fitting.estimators.likelihood.profile_likelihood import NO_QUEUE, Likelihood, Structure
from opanalysis.fitting.samples.trace import Trace
from opanalysis.models.disciplines import FCFS, PS

QUEUE_EVIDENCE = 7.0  # the log likelihood by which a queue must beat none
_OUTSIDE_COST = 5.5  # what a delay outside the queue must earn
_CROWDED_SHARES = np.array([0.001, 0.006, 0.025, 0.08, 0.2, 0.4, 0.6, 0.8])
_PLAIN_TO_SEE = 0.1  # a gain for each request that no queue behind a long delay gives
_TEMPERATURE = 1.5  # divides log likelihoods, since requests are not quite independent
_MOST_RIVALS = 8
_DISCIPLINES = (Structure(FCFS), Structure(PS))


def penalized_gain(likelihood: Likelihood, structure: Structure) -> float:
    gain = likelihood.gain(structure)
    return gain - (_OUTSIDE_COST + abs(gain) / 500) * (structure.outside != 0)


def best_of(likelihood: Likelihood, structures: Iterable[Structure]) -> Structure:
    return max(structures, key=lambda structure: penalized_gain(likelihood, structure))


def survey(trace: Trace) -> tuple[Likelihood, Structure]:
    """A first look at every server count, with no delay outside the queue."""
    likelihood = Likelihood(trace)
    in_order, shared = (scan(likelihood, like) for like in _DISCIPLINES)
    if likelihood.gain(in_order) < max(QUEUE_EVIDENCE, 0.6 * likelihood.gain(shared)):
        return likelihood, best_of(likelihood, [in_order, shared])
    blurred = _with_swaps(likelihood, in_order)
    if likelihood.gain(shared) > max(likelihood.gain(in_order), likelihood.gain(blurred)):
        return likelihood, shared
    if blurred.servers != in_order.servers:
        likelihood.scores = {
            each: score
            for each, score in likelihood.scores.items()
            if each.discipline is not FCFS or each.blur == blurred.blur
        }
        blurred = scan(likelihood, blurred)
    return likelihood, blurred


def _with_swaps(likelihood: Likelihood, best: Structure) -> Structure:
    """Allows for requests that swap places on their way in, which look like one more server.

    Allowing for too many swaps errs the same way, so the fewest servers that any allowance prefers are taken.
    """
    for blur in (1, 2):
        same = rival = best._replace(blur=blur)
        while (servers := rival.servers - _stride(rival.servers, best)) >= 1:
            if likelihood.gain(fewer := rival._replace(servers=servers)) <= likelihood.gain(rival):
                break
            rival = fewer
        if likelihood.gain(rival) > max(
            likelihood.gain(same) + 3, 0.6 * likelihood.gain(best), 2 * QUEUE_EVIDENCE
        ):
            best = rival
        elif likelihood.gain(same) > likelihood.gain(best) + 2:
            best = same
    return best


def refine(
    likelihood: Likelihood, best: Structure, servers: int | None = None
) -> tuple[Likelihood, Structure]:
    """Look for a fixed delay, then judge the finalists on knots that suit the winner. `servers` pins them."""
    if servers is not None:
        best = best_of(
            likelihood,
            [
                like._replace(servers=servers)
                for like in (Structure(FCFS, blur=best.blur), Structure(PS), best)
            ],
        )
    best = _with_outside(likelihood, best, pinned=servers is not None)
    final = Likelihood(likelihood.trace, likelihood.times(best))
    allowed = [each for each in likelihood.scores if each.servers and servers in (None, each.servers)]
    allowed = [each for each in allowed if each.discipline is PS or each.blur == best.blur]
    close = [
        each for each in allowed if penalized_gain(likelihood, each) > penalized_gain(likelihood, best) - 40
    ]
    ranked = sorted(close, key=lambda each: penalized_gain(likelihood, each))
    plain = list({each.discipline: each for each in ranked if not each.outside}.values())
    finalists = (
        [best, *plain] if servers else [_hill_climb(final, each) for each in dict.fromkeys([best, *plain])]
    )
    return final, best_of(final, finalists)


def rivals(likelihood: Likelihood, best: Structure) -> dict[Structure, float]:
    """The structures that the data allows, best first, with weights."""
    # Real servers are never quite the model, so the likelihood is trusted a little less than it says.
    temperature = _TEMPERATURE + min(max(likelihood.gain(best), 0) / 50, 3)
    weights = {
        each: float(
            np.exp(min(penalized_gain(likelihood, each) - penalized_gain(likelihood, best), 0) / temperature)
        )
        for each in list(likelihood.scores)
        if each.servers and each != best
    }
    likely = sorted((each for each in weights if weights[each] > 0.03), key=lambda each: each.servers)
    step = max(1, -(-len(likely) // _MOST_RIVALS))
    return {best: 1.0} | {
        each: weights[each] * step * _stride(each.servers, best) for each in likely[step // 2 :: step]
    }


def scan(likelihood: Likelihood, like: Structure) -> Structure:
    """The best server count for that discipline and delay."""
    crowd = likelihood.trace.crowd(like.outside)[likelihood.trace.scored]
    counts = sorted({max(int(count) - 1, 1) for count in np.quantile(crowd, 1 - _CROWDED_SHARES)})
    tried, usual = [int(crowd.max()) + 1], np.median(crowd)
    while tried[-1] > 1:
        counts = [count for count in counts if count < tried[-1]]
        # Steps of at most a half, and of at least a tenth or a root while the crowd leaves a choice.
        step = max(1, int(min(tried[-1] / 10, tried[-1] ** 0.5)))
        tried.append(
            min(max(counts[-1] if counts else 0, tried[-1] * (2 if counts else 3) // 4, 1), tried[-1] - step)
        )
        # A wrong count can score below none while the right one lies further down, so go at least halfway.
        if tried[-1] <= usual and _too_few_throughout(likelihood, like._replace(servers=tried[-1])):
            break
    while True:
        tried.sort()
        at = max(range(len(tried)), key=lambda at: likelihood.gain(like._replace(servers=tried[at])))
        beside = tried[max(at - 1, 0)], tried[min(at + 1, len(tried) - 1)]
        between = {(tried[at] + other) // 2 for other in beside} - {*tried}
        if not between:
            return like._replace(servers=tried[at])
        tried += between


def _too_few_throughout(likelihood: Likelihood, structure: Structure) -> bool:
    """Too few servers for the start of the log and for its end, which a resize could set apart."""
    if likelihood.gain(structure) > -30:
        return False
    gains = likelihood.score(structure).sides - likelihood.score(NO_QUEUE).sides
    return bool(gains.max() < 2 * QUEUE_EVIDENCE)


def _hill_climb(likelihood: Likelihood, best: Structure) -> Structure:
    """Step to better server counts, and on past those that are nearly as good, for the interval's sake."""
    for side in (-1, 1):
        servers = best.servers
        while 1 <= (servers := servers + side * _stride(servers, best)) <= 2 * best.servers + 4:
            rival = best._replace(servers=servers)
            if likelihood.gain(rival) > likelihood.gain(best):
                best = rival
            elif (
                likelihood.gain(rival) < likelihood.gain(best) - 8
                or likelihood.gain(best) < QUEUE_EVIDENCE / 2
            ):
                break
    return best


def _stride(servers: int, best: Structure) -> int:
    """How many server counts this one stands for."""
    return 1 + abs(servers - best.servers) // 3


def _with_outside(likelihood: Likelihood, best: Structure, pinned: bool) -> Structure:
    tick, typical = likelihood.trace.tick, float(likelihood.pilot.mean())
    most = float(likelihood.pilot[len(likelihood.pilot) // 200])
    plain = best
    if likelihood.has_brief:  # some take no time at all
        return plain
    if (
        not pinned
        and most > max(2 * tick, 0.2 * typical)
        and likelihood.gain(best) < _PLAIN_TO_SEE * len(likelihood.trace)
    ):
        best = _behind_a_long_delay(likelihood, best, typical, most)
    if likelihood.gain(best) < QUEUE_EVIDENCE:
        return plain
    best = _tune_outside(likelihood, best, typical, most)
    for side in () if pinned or abs(best.outside) < max(0.02 * typical, tick) else (-1, 1):
        while (servers := best.servers + side * (1 + best.servers // 32)) >= 1:
            # Along the ridge on which the capacity stays the same.
            outside = min(typical - (typical - best.outside) * servers / best.servers, most)
            rival = _tune_outside(likelihood, best._replace(servers=servers, outside=outside), typical, most)
            if likelihood.gain(rival) <= likelihood.gain(best):
                break
            best = rival
    # Rounding to the tick alone mimics a delay of a third of it.
    return best_of(likelihood, [plain, best]) if abs(best.outside) > 0.35 * tick else plain


def _behind_a_long_delay(likelihood: Likelihood, best: Structure, typical: float, most: float) -> Structure:
    """Scans the server counts again under long fixed delays, which hide a queue from the first survey."""
    tick, least = likelihood.trace.tick, max(typical - most, typical / 40, 2 * likelihood.trace.tick)
    for service in np.geomspace(typical, least, 2 + int(np.log2(typical / least)))[1:]:
        outside = float(round((typical - service) / tick) * tick)
        likes = (Structure(FCFS, 0, outside, best.blur), Structure(PS, 0, outside))
        rival = best_of(likelihood, [scan(likelihood, like) for like in likes])
        if likelihood.gain(best) > 10 * QUEUE_EVIDENCE and likelihood.gain(rival) < likelihood.gain(best) / 2:
            break
        best = best_of(likelihood, [best, rival])
    return best


def _tune_outside(likelihood: Likelihood, best: Structure, typical: float, most: float) -> Structure:
    """Bracket the best delay in growing steps, then close in on it by parabolas."""
    service = max(typical - best.outside, likelihood.trace.tick)
    step, bounds = 0.03 * service, (-0.3 * service, min(most + likelihood.trace.tick, 0.97 * typical))
    tried = sorted({best.outside + side * step for side in (-1, 0, 1)})
    for _ in range(8):
        gains = np.array([likelihood.gain(best._replace(outside=outside)) for outside in tried])
        at = int(gains.argmax())
        if at in (0, len(tried) - 1):
            step *= 2
            further = float(np.clip(tried[at] + (step if at else -step), *bounds))
        else:
            curve = np.polyfit(
                np.array(tried[at - 1 : at + 2]) - tried[at], gains[at - 1 : at + 2] - gains[at], 2
            )
            further = float(tried[at] - curve[1] / (2 * curve[0])) if curve[0] < 0 else tried[at]
        if min(abs(further - outside) for outside in tried) < 0.002 * service:
            break
        tried = sorted([*tried, further])
    return max((best._replace(outside=outside) for outside in tried), key=likelihood.gain)
