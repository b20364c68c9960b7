"""`opanalysis sample`: the tutorial's log of a simulated, autoscaled shop."""

import heapq
import math
import random
import time
from collections.abc import Iterator

import click

from opanalysis import files
from opanalysis.cli.destinations import FILE, Destinations, force_option

START, SECONDS = 1_796_319_000, 45 * 60  # a Thursday evening
WORKERS = 3  # in each pod
ROUTES = {"/items/17": (0.6, 0.15), "/search": (0.3, 0.3), "/checkout": (0.1, 0.7)}  # share, mean seconds
POD_CAPACITY = WORKERS / sum(share * mean for share, mean in ROUTES.values())
TOP_RATE, TARGET_UTILIZATION = 44.0, 0.65
OUTAGE = range(36 * 60, 39 * 60)  # each request gets an instant 502, and is tried three times
_SPREAD = 0.4  # of the logarithm of a route's times


def rate_at(second: float) -> float:
    return TOP_RATE * (0.2 + 0.8 * math.sin(math.pi * second / SECONDS) ** 2)


def requests(rng: random.Random) -> Iterator[tuple[float, float, str, int, int]]:
    """The end, duration, route, status and pod of each. Pods take turns, and each has its own queue."""
    pods: list[tuple[int, list[float]]] = []
    now, started, turn = 0.0, 0, 0
    while (now := now + rng.expovariate(TOP_RATE)) < SECONDS:
        if rng.random() > rate_at(now) / TOP_RATE:
            continue
        wanted = math.ceil(rate_at(now // 60 * 60) / POD_CAPACITY / TARGET_UTILIZATION)
        while len(pods) < wanted:
            pods.append((started := started + 1, [0.0] * WORKERS))
        del pods[:-wanted]
        pod, free = pods[(turn := turn + 1) % wanted]
        (route,) = rng.choices(list(ROUTES), [share for share, _ in ROUTES.values()])
        if int(now) in OUTAGE:
            yield from ((now + 0.5 * retry, 0.001, route, 502, pod) for retry in range(3))
            continue
        end = max(now, free[0]) + ROUTES[route][1] * rng.lognormvariate(-(_SPREAD**2) / 2, _SPREAD)
        heapq.heapreplace(free, end)
        yield end, end - now, route, 200, pod


def lines(seed: int = 1) -> Iterator[str]:
    for end, duration, route, status, pod in sorted(requests(random.Random(seed))):
        stamp = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(START + end))
        yield (
            f'192.0.2.1 - - [{stamp}] "GET {route} HTTP/1.1" {status} 512 "-" "opanalysis-simulate" '
            f"rt={duration:.3f} msec={START + end:.3f} ua=10.1.0.{pod}:8000\n"
        )


@click.command(
    "sample",
    epilog="""\b
Examples:
  opanalysis sample shop.log
  opanalysis analyze shop.log""",
)
@click.argument("file", type=FILE)
@force_option
def command(file: str, force: bool) -> None:
    """Write a sample nginx log to try the other commands on.

    It holds 45 minutes of a simulated shop with an outage. Its pods follow the load, and each can take 12
    requests a second.
    """
    Destinations({files.SIMULATED_LOG: file}, force=force).check([])
    files.write_text(file, "".join(lines()))
