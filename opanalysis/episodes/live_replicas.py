"""Counts the replicas that serve a live station now, from the backends that its requests name."""

import math
from dataclasses import dataclass

import numpy as np

from collectors.tables import Requests
from opanalysis.laws.health import failed

_TURNS = 12  # a replica that gets its share misses so many of its turns about once in 160,000 times
_SHORTEST_ABSENCE = 10.0  # seconds; a stall is shorter
_MOST_REPLICAS = 4096  # more names are no replicas, but clients or request ids


@dataclass
class _Replica:
    joined_at: float
    served_at: float
    turn: int  # how many requests the station had served by then


class LiveReplicas:
    """Absence is counted in the requests that others served, so an outage or a silence removes nobody."""

    def __init__(self) -> None:
        self.count: int | None = None  # None where the data names no replicas
        self.left_at = -math.inf  # when the latest to leave last served
        self._replicas: dict[tuple[str, str], _Replica] = {}
        self._served = 0
        self._newest = -math.inf
        self._settled = False  # each replica has had its turns since the start

    def add(self, origin: str, requests: Requests) -> None:
        """`origin` is the file or sender, which stands for a host with its own queue."""
        rows = np.flatnonzero(~failed(requests))
        backend = requests.backend
        codes = np.zeros(len(rows), np.int32) if backend is None else backend.codes[rows]
        rows, codes = rows[codes >= 0][::-1], codes[codes >= 0][::-1]
        if not len(rows):
            return
        self._served += len(rows)
        present, later = np.unique(codes, return_index=True)
        ends = requests.end[rows[later]].tolist()
        for code, after, end in zip(present.tolist(), later.tolist(), ends, strict=True):
            name = (origin, "" if backend is None else backend.names[code])
            if name in self._replicas or len(self._replicas) < _MOST_REPLICAS:
                replica = self._replicas.setdefault(
                    name, _Replica(end if self._settled else -math.inf, end, 0)
                )
                replica.served_at, replica.turn = max(replica.served_at, end), self._served - after
        self._newest = max(self._newest, *ends)

    def recount(self) -> None:
        """Call when every source has been read up to the present."""
        patience = _TURNS * len(self._replicas)
        for name, each in list(self._replicas.items()):
            if self._served - each.turn > patience and self._newest - each.served_at > _SHORTEST_ABSENCE:
                del self._replicas[name]
                self.left_at = max(self.left_at, each.served_at)
        self._settled |= self._served > max(patience, _TURNS * (self.count or 0))
        if self._settled and (
            self.count or len(self._replicas) > 1 or any(name for _, name in self._replicas)
        ):
            self.count = len(self._replicas)

    def all_joined_after(self, instant: float) -> bool:
        return bool(self._replicas) and all(each.joined_at > instant for each in self._replicas.values())
