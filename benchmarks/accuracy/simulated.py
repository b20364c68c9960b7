"""Recordings of simulated systems, made on demand and cached.

Ciw makes the training log for seeds below 10,000. From there on the fast simulator makes it, which gives
any number of systems to develop on. The truth takes millions of requests, so it is always the fast one's.
"""

import dataclasses
import time
from functools import lru_cache
from pathlib import Path

import numpy as np

from benchmarks import CACHE
from benchmarks.accuracy.queues import Times, ciw_ends, fast_ends
from benchmarks.accuracy.systems import System, has_queue
from benchmarks.truth import TRAINING_LOADS, TRUTH_NAME, measured_point, write_recording

FIRST_FAST_SEED = 10_000
TRAINING_REQUESTS = 30_000
TRUTH_REQUESTS = 3_000_000
ASKED_LOAD = 0.8
_EPOCH_MILLISECONDS = 1_767_614_400_000
_ROUNDING_SECONDS = 1e-7


def training_requests(seed: int) -> tuple[Times, Times, Times]:
    """Arrivals, work and ends in order of arrival, before any clock has rounded them."""
    system, rng = System.from_seed(seed), np.random.default_rng([seed, 1])
    arrivals = rng.random() + system.draw_arrivals(rng, TRAINING_REQUESTS, TRAINING_LOADS)
    work = system.draw_work(rng, TRAINING_REQUESTS)
    simulate = ciw_ends if seed < FIRST_FAST_SEED else fast_ends
    return arrivals, work, simulate(arrivals, work, system.servers, system.discipline)


def nginx_log(arrivals: Times, ends: Times) -> str:
    """nginx truncates both clock readings to the millisecond, subtracts them, and logs at the end."""
    order = np.argsort(ends, kind="stable")
    starts_ms, ends_ms = (
        (np.floor(times[order] * 1000).astype(np.int64) + _EPOCH_MILLISECONDS).tolist()
        for times in (arrivals, ends)
    )
    return "".join(
        f'192.0.2.1 - - [{_stamp(end // 1000)}] "GET /work HTTP/1.1" 200 2 "-" "rig/1.0" '
        f"rt={(end - start) / 1000:.3f} msec={end / 1000:.3f}\n"
        for start, end in zip(starts_ms, ends_ms, strict=True)
    )


@lru_cache(maxsize=1)
def _stamp(second: int) -> str:
    return time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(second))


def recording(seed: int, cache: Path = CACHE / "simulated") -> Path:
    """The folder that holds this system's `train.log.gz` and `truth.json`."""
    folder = cache / str(seed)
    if not (folder / TRUTH_NAME).exists():
        system = System.from_seed(seed)
        arrivals, work, ends = training_requests(seed)
        truth = {
            "front": "nginx",
            **dataclasses.asdict(system),
            "delayed_share": float(np.mean(ends - arrivals - work > _ROUNDING_SECONDS)),
            "measured": [measured_point(system.servers, system.rate(ASKED_LOAD), _true_responses(seed))],
        }
        if not has_queue(seed):
            truth["servers"] = truth["measured"][0]["servers"] = None
        write_recording(folder, nginx_log(arrivals, ends), truth)
    return folder


def _true_responses(seed: int) -> Times:
    system, rng = System.from_seed(seed), np.random.default_rng([seed, 2])
    arrivals = system.draw_arrivals(rng, TRUTH_REQUESTS, [ASKED_LOAD])
    work = system.draw_work(rng, TRUTH_REQUESTS)
    return fast_ends(arrivals, work, system.servers, system.discipline) - arrivals
