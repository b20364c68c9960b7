"""Working ahead of the consumer, on the cores that this process may use."""

import math
import os
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8  # one consumer cannot keep up with more


def usable_cores(root: Path = Path("/")) -> int:
    """The cores of the affinity mask, or fewer under a cgroup's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    top = root / "sys/fs/cgroup"
    groups = [top]
    with suppress(OSError, IndexError):
        own = Path((root / "proc/self/cgroup").read_text().split("0::/")[1].split("\n")[0])
        groups += [top / group for group in (own, *own.parents)]
    quotas = [[group / "cpu.max"] for group in groups]
    for files in [*quotas, [top / "cpu/cpu.cfs_quota_us", top / "cpu/cpu.cfs_period_us"]]:
        with suppress(OSError, ValueError, ZeroDivisionError):
            quota, period = map(int, " ".join(file.read_text() for file in files).split())
            cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return cores


def map_ahead(work: Callable[[Item], Result], items: Iterator[Item], threads: int) -> Iterator[Result]:
    """Results in order. One more thread draws the items, and only a few are in hand at any time."""
    threads = min(threads, _MOST_THREADS)
    pending: queue.Queue[Future[Result] | None] = queue.Queue(threads + 2)
    stopped = threading.Event()
    pool = ThreadPoolExecutor(threads, "parse")

    def draw() -> None:
        try:
            for item in items:
                if stopped.is_set():
                    return
                pending.put(pool.submit(work, item))
            pending.put(None)
        except Exception as error:
            failed: Future[Result] = Future()
            failed.set_exception(error)
            pending.put(failed)

    # A daemon, because it may be waiting on a pipe when the user interrupts.
    threading.Thread(target=draw, name="read", daemon=True).start()
    try:
        while (future := pending.get()) is not None:
            yield future.result()
    finally:
        stopped.set()
        with suppress(queue.Empty):
            while True:
                pending.get_nowait()
        pool.shutdown(wait=False, cancel_futures=True)
