"""Finds the structure that explains a trace best, from coarse to fine."""

from collections.abc import Iterable

import numpy as np

from opanalysis.fitting.likelihood import NO_QUEUE, Judge, Structure
from opanalysis.fitting.trace import Trace

ENOUGH = 7.0  # the log likelihood by which a queue must beat none
_OUTSIDE_COST = 5.5  # what a delay outside the queue must earn
_CROWDED_SHARES = np.array([0.001, 0.006, 0.025, 0.08, 0.2, 0.4, 0.6, 0.8])
_PLAIN_TO_SEE = 0.1  # a gain for each request that no queue behind a long delay gives
_TEMPERATURE = 1.5
_MOST_RIVALS = 8
_DISCIPLINES = (Structure("fcfs"), Structure("ps"))


def merit(judge: Judge, structure: Structure) -> float:
    gain = judge.gain(structure)
    return gain - (_OUTSIDE_COST + abs(gain) / 500) * (structure.outside != 0)


def best_of(judge: Judge, structures: Iterable[Structure]) -> Structure:
    return max(structures, key=lambda structure: merit(judge, structure))


def survey(trace: Trace) -> tuple[Judge, Structure]:
    """A first look at every server count, with no delay outside the queue."""
    judge = Judge(trace)
    in_order, shared = (scan(judge, like) for like in _DISCIPLINES)
    if judge.gain(in_order) < max(ENOUGH, 0.6 * judge.gain(shared)):
        return judge, best_of(judge, [in_order, shared])
    blurred = _with_swaps(judge, in_order)
    if judge.gain(shared) > max(judge.gain(in_order), judge.gain(blurred)):
        return judge, shared
    if blurred.servers != in_order.servers:
        judge.scores = {
            each: score
            for each, score in judge.scores.items()
            if each.discipline != "fcfs" or each.blur == blurred.blur
        }
        blurred = scan(judge, blurred)
    return judge, blurred


def _with_swaps(judge: Judge, best: Structure) -> Structure:
    """Requests that swap places on their way in look like one more server.

    Allowing for too many swaps errs the same way, so the fewest servers that any allowance prefers are taken.
    """
    for blur in (1, 2):
        same = rival = best._replace(blur=blur)
        while (servers := rival.servers - _stride(rival.servers, best)) >= 1:
            if judge.gain(fewer := rival._replace(servers=servers)) <= judge.gain(rival):
                break
            rival = fewer
        if judge.gain(rival) > max(judge.gain(same) + 3, 0.6 * judge.gain(best), 2 * ENOUGH):
            best = rival
        elif judge.gain(same) > judge.gain(best) + 2:
            best = same
    return best


def refine(judge: Judge, best: Structure, servers: int | None = None) -> tuple[Judge, Structure]:
    """Look for a fixed delay, then judge the finalists on knots that suit the winner. `servers` pins them."""
    if servers is not None:
        best = best_of(
            judge,
            [
                like._replace(servers=servers)
                for like in (Structure("fcfs", blur=best.blur), Structure("ps"), best)
            ],
        )
    best = _with_outside(judge, best, pinned=servers is not None)
    final = Judge(judge.trace, judge.times(best))
    allowed = [each for each in judge.scores if each.servers and servers in (None, each.servers)]
    allowed = [each for each in allowed if each.discipline == "ps" or each.blur == best.blur]
    close = [each for each in allowed if merit(judge, each) > merit(judge, best) - 40]
    ranked = sorted(close, key=lambda each: merit(judge, each))
    plain = list({each.discipline: each for each in ranked if not each.outside}.values())
    finalists = [best, *plain] if servers else [_climb(final, each) for each in dict.fromkeys([best, *plain])]
    if best.outside:  # other counts need delays of their own
        others = {each[:2]: each for each in ranked if each.outside and each[:2] != best[:2]}
        finalists += list(others.values())[-2:]
    return final, best_of(final, finalists)


def rivals(judge: Judge, best: Structure) -> dict[Structure, float]:
    """The structures that the data allows, best first, with weights."""
    # Real servers are never quite the model, so the likelihood is trusted a little less than it says.
    temperature = _TEMPERATURE + min(max(judge.gain(best), 0) / 50, 3)
    weights = {
        each: float(np.exp(min(merit(judge, each) - merit(judge, best), 0) / temperature))
        for each in list(judge.scores)
        if each.servers and each != best
    }
    likely = sorted((each for each in weights if weights[each] > 0.03), key=lambda each: each.servers)
    step = max(1, -(-len(likely) // _MOST_RIVALS))
    return {best: 1.0} | {
        each: weights[each] * step * _stride(each.servers, best) for each in likely[step // 2 :: step]
    }


def outside_error(judge: Judge, best: Structure, service: float) -> float:
    """The standard error of a fitted delay, from the likelihood's curvature and the clock's rounding."""
    if not best.outside:
        return 0.0
    step = 0.05 * service
    drop = sum(
        judge.gain(best) - judge.gain(best._replace(outside=best.outside + side * step)) for side in (-1, 1)
    )
    sampling = step * (_TEMPERATURE / max(drop, 0.4)) ** 0.5
    return float(np.hypot(sampling, 0.4 * min(abs(best.outside), judge.trace.tick)))


def scan(judge: Judge, like: Structure) -> Structure:
    """The best server count for that discipline and delay."""
    crowd = judge.trace.crowd(like.outside)[judge.trace.scored]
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
        if tried[-1] <= usual and _hopeless(judge, like._replace(servers=tried[-1])):
            break
    while True:
        tried.sort()
        at = max(range(len(tried)), key=lambda at: judge.gain(like._replace(servers=tried[at])))
        beside = tried[max(at - 1, 0)], tried[min(at + 1, len(tried) - 1)]
        between = {(tried[at] + other) // 2 for other in beside} - {*tried}
        if not between:
            return like._replace(servers=tried[at])
        tried += between


def _hopeless(judge: Judge, structure: Structure) -> bool:
    """Too few servers for the start of the log and for its end, which a resize could set apart."""
    if judge.gain(structure) > -30:
        return False
    gains = judge.score(structure).sides - judge.score(NO_QUEUE).sides
    return bool(gains.max() < 2 * ENOUGH)


def _climb(judge: Judge, best: Structure) -> Structure:
    """Step to better server counts, and on past those that are nearly as good, for the interval's sake."""
    for side in (-1, 1):
        servers = best.servers
        while 1 <= (servers := servers + side * _stride(servers, best)) <= 2 * best.servers + 4:
            rival = best._replace(servers=servers)
            if judge.gain(rival) > judge.gain(best):
                best = rival
            elif judge.gain(rival) < judge.gain(best) - 8 or judge.gain(best) < ENOUGH / 2:
                break
    return best


def _stride(servers: int, best: Structure) -> int:
    """How many server counts this one stands for."""
    return 1 + abs(servers - best.servers) // 3


def _with_outside(judge: Judge, best: Structure, pinned: bool) -> Structure:
    tick, typical = judge.trace.tick, float(judge.pilot.mean())
    most = float(judge.pilot[len(judge.pilot) // 200])
    plain = best
    if judge.has_brief:  # some take no time at all
        return plain
    if (
        not pinned
        and most > max(2 * tick, 0.2 * typical)
        and judge.gain(best) < _PLAIN_TO_SEE * len(judge.trace)
    ):
        best = _behind_a_long_delay(judge, best, typical, most)
    if judge.gain(best) < ENOUGH:
        return plain
    best = _tune_outside(judge, best, typical, most)
    for side in () if pinned or abs(best.outside) < max(0.02 * typical, tick) else (-1, 1):
        while (servers := best.servers + side * (1 + best.servers // 32)) >= 1:
            # Along the ridge on which the capacity stays the same.
            outside = min(typical - (typical - best.outside) * servers / best.servers, most)
            rival = _tune_outside(judge, best._replace(servers=servers, outside=outside), typical, most)
            if judge.gain(rival) <= judge.gain(best):
                break
            best = rival
    # Rounding to the tick alone mimics a delay of a third of it.
    return best_of(judge, [plain, best]) if abs(best.outside) > 0.35 * tick else plain


def _behind_a_long_delay(judge: Judge, best: Structure, typical: float, most: float) -> Structure:
    """Such a delay hides the queue, since most of those who seem to be inside are not."""
    tick, least = judge.trace.tick, max(typical - most, typical / 40, 2 * judge.trace.tick)
    for service in np.geomspace(typical, least, 2 + int(np.log2(typical / least)))[1:]:
        outside = float(round((typical - service) / tick) * tick)
        likes = (Structure("fcfs", 0, outside, best.blur), Structure("ps", 0, outside))
        rival = best_of(judge, [scan(judge, like) for like in likes])
        if judge.gain(best) > 10 * ENOUGH and judge.gain(rival) < judge.gain(best) / 2:
            break
        best = best_of(judge, [best, rival])
    return best


def _tune_outside(judge: Judge, best: Structure, typical: float, most: float) -> Structure:
    """Bracket the best delay in growing steps, then close in on it by parabolas."""
    service = max(typical - best.outside, judge.trace.tick)
    step, bounds = 0.03 * service, (-0.3 * service, min(most + judge.trace.tick, 0.97 * typical))
    tried = sorted({best.outside + side * step for side in (-1, 0, 1)})
    for _ in range(8):
        gains = np.array([judge.gain(best._replace(outside=outside)) for outside in tried])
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
    return max((best._replace(outside=outside) for outside in tried), key=judge.gain)
