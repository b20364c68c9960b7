"""When each request ends, given when it arrives and the work it brings.

Arrays are float64 seconds, with arrivals sorted. `servers` and `users` are at least 1, and `capacity`, which
counts those in service too, is at least `servers`. A lost request ends at NaN.
"""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from opanalysis.models.jit import kernel

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

# A counter that starts as a literal 0 makes Numba compile what it is passed to twice.
ZERO = cast(int, np.int64(0))


def fcfs_ends(arrivals: Floats, services: Floats, servers: int) -> Floats:
    """First come first served, with one unlimited queue."""
    return fcfs_bounded_ends(arrivals, services, servers, servers + len(arrivals))


def fcfs_bounded_ends(arrivals: Floats, services: Floats, servers: int, capacity: int) -> Floats:
    """First come first served, losing whoever finds `capacity` requests inside."""
    arrivals, services = _paired(arrivals, services)
    ends = np.empty(len(arrivals))
    free_at = np.full(_at_most(servers, len(ends)), -np.inf)
    _first_come(arrivals, services, free_at, int(capacity - servers), np.empty(len(ends)), ends)
    return ends


def ps_bounded_ends(arrivals: Floats, works: Floats, servers: int, capacity: int) -> Floats:
    """Processor sharing, at min(1, servers / n) for each of n, losing whoever finds `capacity` inside."""
    arrivals, works = _paired(arrivals, works)
    return _run_shared(arrivals, works, servers, capacity, np.empty(0), np.empty(0))


def fcfs_closed(thinks: Floats, services: Floats, servers: int, users: int) -> tuple[Floats, Floats]:
    """Sorted arrivals, and their ends, when each user thinks, asks, waits for the answer, and thinks again.

    The users start thinking at time 0, for the first `users` of `thinks`, and the rest are used in turn. The
    last requests meet nobody who arrives after them, so drop a warm-up and, under sharing, a cool-down.
    """
    thinks, services = _paired(thinks, services)
    arrivals, ends = np.empty(len(services)), np.empty(len(services))
    free_at = np.full(_at_most(servers, len(ends)), -np.inf)
    _first_come_closed(thinks, services, free_at, _first_asks(thinks, users), arrivals, ends)
    return arrivals, ends


def ps_closed(
    thinks: Floats, works: Floats, servers: int, users: int, capacity: int | None = None
) -> tuple[Floats, Floats]:
    """`fcfs_closed` under processor sharing. A user who finds `capacity` requests inside thinks again."""
    thinks, works = _paired(thinks, works)
    arrivals = np.empty(len(works))
    return arrivals, _run_shared(
        arrivals, works, servers, capacity or users, thinks, _first_asks(thinks, users)
    )


# Compiled code checks no bounds, and compiles again for each new array type. These guard against both.
def _paired(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    if len(first) != len(second):
        raise ValueError(f"{len(first)} times do not pair with {len(second)} service times")
    return np.require(first, np.float64, ("C", "W")), np.require(second, np.float64, ("C", "W"))


def _at_most(count: int, requests: int) -> int:
    if count < 1:
        raise ValueError(f"{count} servers or users cannot run a request")
    return min(int(count), max(requests, 1))


def _first_asks(thinks: Floats, users: int) -> Floats:
    return np.sort(thinks[: _at_most(users, len(thinks))])


def _run_shared(
    arrivals: Floats, works: Floats, servers: int, capacity: int, thinks: Floats, asks: Floats
) -> Floats:
    count = len(works)
    ends = np.full(count, np.nan)
    finish, owner = np.empty(count + 1), np.empty(count + 1, np.int64)
    _share(arrivals, works, _at_most(servers, count), int(capacity), thinks, asks, finish, owner, ends)
    return ends


@kernel
def replace_least(heap: Floats, size: int, value: float) -> None:
    """Put `value` in place of the least of a binary heap's first `size` entries."""
    at, child = 0, 1
    while child < size:
        if child + 1 < size:
            child += heap[child + 1] < heap[child]
        if heap[child] >= value:
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = value


@kernel
def push(heap: Floats, size: int, value: float) -> None:
    """Add `value` to a binary heap of `size` entries."""
    at = size
    while at > 0 and heap[(at - 1) >> 1] > value:
        heap[at] = heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap[at] = value


@kernel
def push_owned(heap: Floats, owner: Integers, size: int, value: float, whose: int) -> None:
    """`push`, for a heap whose entries each belong to a request."""
    at = size
    while at > 0 and heap[(at - 1) >> 1] > value:
        parent = (at - 1) >> 1
        heap[at], owner[at] = heap[parent], owner[parent]
        at = parent
    heap[at], owner[at] = value, whose


@kernel
def pop_owned(heap: Floats, owner: Integers, size: int) -> None:
    """Remove the least of `size` entries."""
    size -= 1
    value, whose = heap[size], owner[size]
    at, child = 0, 1
    while child < size:
        if child + 1 < size:
            child += heap[child + 1] < heap[child]
        if heap[child] >= value:
            break
        heap[at], owner[at] = heap[child], owner[child]
        at, child = child, 2 * child + 1
    heap[at], owner[at] = value, whose


@kernel
def _first_come(
    arrivals: Floats, services: Floats, free_at: Floats, room: int, starts: Floats, ends: Floats
) -> None:
    admitted = 0
    for i in range(len(arrivals)):
        now = arrivals[i]
        start = free_at[0] if free_at[0] > now else now
        # Starts are in order, so the queue is full if the `room`-th latest still lies ahead.
        if admitted >= room and start > now and (room <= 0 or starts[admitted - room] > now):
            ends[i] = np.nan
            continue
        starts[admitted] = start
        admitted += 1
        ends[i] = start + services[i]
        replace_least(free_at, len(free_at), ends[i])


@kernel
def _first_come_closed(
    thinks: Floats, services: Floats, free_at: Floats, asks: Floats, arrivals: Floats, ends: Floats
) -> None:
    users = len(asks)
    for i in range(len(services)):
        arrivals[i] = asks[0]
        ends[i] = (free_at[0] if free_at[0] > asks[0] else asks[0]) + services[i]
        replace_least(free_at, len(free_at), ends[i])
        replace_least(asks, users, ends[i] + thinks[(users + i) % len(thinks)])


@kernel
def _share(
    arrivals: Floats,
    works: Floats,
    servers: int,
    capacity: int,
    thinks: Floats,
    asks: Floats,
    finish: Floats,
    owner: Integers,
    ends: Floats,
) -> None:
    """Everyone present gets work at one speed, so one virtual clock tells who finishes next.

    In a closed loop `asks` is a heap of when the thinking users will ask, and `arrivals` is filled.
    """
    count, users = len(works), len(asks)
    now = virtual = 0.0
    arrived = present = ZERO
    while arrived < count or present > 0:
        arrival = np.inf
        if arrived < count and users == 0:
            arrival = arrivals[arrived]
        elif arrived < count and present < users:
            arrival = asks[0]
        slowdown = present / servers if present > servers else 1.0
        if present > 0:
            left = finish[0] - virtual
            end = now + left * slowdown if left > 0 else now
            if not end > arrival:
                now, virtual, done = end, finish[0], owner[0]
                ends[done] = end
                pop_owned(finish, owner, present)
                if users > 0:
                    push(asks, users - present, end + thinks[(users + done) % count])
                present -= 1
                continue
        virtual = virtual + (arrival - now) / slowdown if present > 0 else 0.0
        now = arrival
        if users > 0:
            arrivals[arrived] = now
            replace_least(asks, users - present - 1, asks[users - present - 1])
        if present < capacity:
            push_owned(finish, owner, present, virtual + works[arrived], arrived)
            present += 1
        elif users > 0:
            push(asks, users - present - 1, now + thinks[(users + arrived) % count])
        arrived += 1
