"""Simulated services whose capacity is known. Each pod is an M/M/m queue. This uses none of the product."""

import math
import zlib
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

DAY = 86400
BOUNDS = (0.025, 0.1, 0.25, 0.5, 1.0, math.inf)
IDLE_CORES = 0.01
_NAME_LETTERS = list("bcdfghjklmnpqrstvwxz2456789")
_WEEK = np.array([0.93, 0.95, 0.7, 0.65, 0.96, 0.94, 1.0])


@dataclass(frozen=True)
class Workload:
    namespace: str
    name: str
    workers: int = 1  # in each pod
    service: float = 0.02  # seconds on a worker
    cpu: float | None = None  # CPU seconds of a request; None where the workers are cores
    limit: float | None = None  # cores; None for as many as there are workers
    replicas: int = 2  # the fewest, with an autoscaler
    most_replicas: int | None = None  # an autoscaler's maximum
    target: float = 0.7  # the autoscaler's share of the CPU request, which is the limit
    peak: float = 50.0  # requests a second
    weekly_growth: float = 1.0
    outage: tuple[float, float] | None = None  # its start, as a share of the history, and its seconds
    metrics: tuple[str, ...] = ("client",)
    kind: str = "Deployment"  # or "StatefulSet", "DaemonSet", or "job" outside Kubernetes
    sidecar: bool = False
    team: str = "web"

    @property
    def cores(self) -> float:
        return self.limit or self.workers

    @property
    def capacity_per_replica(self) -> float:
        return (self.workers - (0 if self.cpu else IDLE_CORES)) / self.service


@dataclass(frozen=True)
class Pod:
    """What one pod did in each of the scrape intervals from `first` on."""

    name: str
    owner: str
    first: int
    served: np.ndarray
    failed: np.ndarray
    seconds: np.ndarray
    within: np.ndarray  # served requests up to each bound
    cpu: np.ndarray


@dataclass(frozen=True)
class History:
    pods: list[Pod]
    replicas: np.ndarray
    peak_rate: float
    peak_replicas: int
    utilization: float


def simulate(workload: Workload, seconds: float, scrape: float, seed: int) -> History:
    random = np.random.default_rng([seed, zlib.crc32(f"{workload.namespace}/{workload.name}".encode())])
    rate = _demand(workload, seconds, scrape, random)
    replicas = _autoscaled(workload, rate, scrape)
    failing = np.zeros(len(rate), bool)
    if workload.outage:
        first = int(workload.outage[0] * len(rate))
        failing[first : first + math.ceil(workload.outage[1] / scrape)] = True
    pods = []
    for name, owner, first, stop in _lives(workload, replicas, random):
        each = rate[first:stop] / replicas[first:stop]
        pods.append(Pod(name, owner, first, *_serve(workload, each, failing[first:stop], scrape, random)))
    width = max(round(300 / scrape), 1)
    smooth = np.convolve(rate * ~failing, np.ones(width) / width, "valid")
    at = int(smooth.argmax())
    then = round(float(replicas[at : at + width].mean()))
    return History(pods, replicas, smooth[at], then, smooth[at] / then / workload.capacity_per_replica)


def _demand(workload, seconds, scrape, random):
    """A day's and a week's rhythm, growth, and a slow wander."""
    time = np.arange(0, seconds, scrape)
    daily = 0.6 - 0.4 * np.cos(2 * np.pi * (time / DAY - random.uniform(0.05, 0.15)))
    knots = np.arange(0, seconds + 1800, 1800)
    wander = np.interp(time, knots, random.lognormal(0, 0.02, len(knots)))
    rate = daily * _WEEK[(time // DAY).astype(int) % 7] * workload.weekly_growth ** (time / 7 / DAY) * wander
    return workload.peak * rate / rate.max()


def _autoscaled(workload, rate, scrape):
    """The autoscaler follows the highest CPU use of the last quarter of an hour, one scrape late."""
    if workload.most_replicas is None:
        return np.full(len(rate), workload.replicas)
    wanted = np.ceil(rate * (workload.cpu or workload.service) / (workload.target * workload.cores))
    held = math.ceil(900 / scrape)
    recent = np.lib.stride_tricks.sliding_window_view(np.r_[np.full(held, wanted[0]), wanted[:-1]], held)
    return recent.max(axis=1).clip(workload.replicas, workload.most_replicas).astype(int)


def _lives(workload, replicas, random):
    """Each pod's name, owner, first interval and end. A Deployment is rolled out anew halfway."""

    def letters(count):
        return "".join(random.choice(_NAME_LETTERS, count))

    deployed = workload.kind == "Deployment"
    edges = (0, len(replicas) // 2, len(replicas)) if deployed else (0, len(replicas))
    for begin, end in pairwise(edges):
        owner = f"{workload.name}-{letters(10)}" if deployed else workload.name
        for slot in range(replicas.max()):
            changes = np.flatnonzero(np.diff(np.r_[0, replicas[begin:end] > slot, 0])) + begin
            for first, stop in changes.reshape(-1, 2).tolist():
                suffix = slot if workload.kind in ("StatefulSet", "job") else letters(5)
                yield f"{owner}-{suffix}", owner, first, stop


def _serve(workload, rate, failing, scrape, random):
    """In an outage every request fails at once, and is tried twice more."""
    arrived = random.poisson(rate * scrape)
    served, failed = arrived * ~failing, 3 * arrived * failing
    count, workers, service = np.maximum(served, 1), workload.workers, workload.service
    busy = np.clip(count / scrape / workload.capacity_per_replica, 1e-6, 0.98)
    blocked = np.ones(len(busy))
    for servers in range(1, workers + 1):
        blocked = workers * busy * blocked / (servers + workers * busy * blocked)
    waits = blocked / (1 - busy * (1 - blocked))
    # Waits come in runs, so an interval's mean wait varies more than its count suggests.
    runs = np.maximum(count * waits * (1 - busy) ** 2 / 4, 4)
    wait = service / (workers * (1 - busy)) * random.gamma(runs, 1 / runs)
    work = random.gamma(count, service / count)
    bounds = np.array(BOUNDS[:-1])[:, None]
    slow, late = np.exp(-bounds / work), np.exp(-bounds / wait)
    over = (1 - waits) * slow + waits * (wait * late - work * slow) / (wait - work)
    within = np.vstack([np.round(served * (1 - over)), served])
    cpu = served * work * (workload.cpu or service) / service + IDLE_CORES * scrape
    return served, failed, served * (work + waits * wait), within, cpu * random.lognormal(0, 0.01, len(cpu))
