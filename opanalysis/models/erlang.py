"""Erlang's formulas, and the exact times of M/M/m.

`offered` is the load in erlangs: arrival rate times mean service time.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import overload

import numpy as np
from numpy.typing import NDArray

from opanalysis.models.roots import tail_quantile

Floats = NDArray[np.float64]

_FEW_SERVERS = 64
_CELLS_AT_ONCE = 1 << 20


@overload
def erlang_b(servers: int, offered: float) -> float: ...
@overload
def erlang_b(servers: int, offered: Floats) -> Floats: ...
def erlang_b(servers: int, offered: float | Floats) -> float | Floats:
    """The share of arrivals that find every server busy, when those are lost."""
    loads = np.asarray(offered, dtype=np.float64)
    if servers <= _FEW_SERVERS:
        blocked = np.ones_like(loads)
        for count in range(1, servers + 1):
            lost = loads * blocked
            blocked = lost / (count + lost)
    else:
        terms = int(9 * math.sqrt(servers)) + 30
        parts = np.array_split(loads.ravel(), 1 + loads.size * terms // _CELLS_AT_ONCE)
        blocked = np.concatenate([_by_series(servers, part, terms) for part in parts]).reshape(loads.shape)
    return blocked if loads.ndim else float(blocked)


def _by_series(servers: int, loads: Floats, terms: int) -> Floats:
    """Poisson probability of `servers` over that of at most `servers`, summed on the side that converges."""
    blocked = np.empty_like(loads)
    steps = np.arange(terms)
    over = loads > servers
    below = np.cumprod(np.maximum(servers - steps, 0) / loads[over, None], axis=1).sum(axis=1)
    blocked[over] = 1 / (1 + below)
    light = loads[~over]
    above = np.cumprod(light[:, None] / (servers + 1 + steps), axis=1).sum(axis=1)
    # Stirling's series, since the logarithms of the power and of the factorial nearly cancel.
    stirling = 1 / (12 * servers) - 1 / (360 * servers**3) + 1 / (1260 * servers**5)
    shortfall = (light - servers) / servers
    with np.errstate(divide="ignore"):
        exactly = np.exp(servers * (np.log1p(shortfall) - shortfall) - stirling)
    exactly /= math.sqrt(2 * math.pi * servers)
    blocked[~over] = exactly / (1 - exactly * above)
    return blocked


@overload
def erlang_c(servers: int, offered: float) -> float: ...
@overload
def erlang_c(servers: int, offered: Floats) -> Floats: ...
def erlang_c(servers: int, offered: float | Floats) -> float | Floats:
    """The share of arrivals that have to wait. It is 1 in overload."""
    loads = np.minimum(np.asarray(offered, dtype=np.float64), servers)
    blocked = erlang_b(servers, loads)
    waiting = servers * blocked / (servers - loads + loads * blocked)
    return waiting if np.ndim(offered) else float(waiting)


@dataclass(frozen=True)
class MMm:
    """M/M/m in its steady state. In overload every time is infinite."""

    servers: int
    rate: float
    service: float

    @property
    def stable(self) -> bool:
        return self.rate * self.service < self.servers

    @cached_property
    def p_wait(self) -> float:
        return erlang_c(self.servers, self.rate * self.service)

    @property
    def drain(self) -> float:
        """Those who wait do so for an exponential time with this rate."""
        return max(self.servers - self.rate * self.service, 0.0) / self.service

    @property
    def mean_wait(self) -> float:
        return self.p_wait / self.drain if self.stable else math.inf

    @property
    def mean_response(self) -> float:
        return self.mean_wait + self.service

    def wait_tail(self, seconds: float) -> float:
        """P(wait > seconds)."""
        return self.p_wait * math.exp(-self.drain * seconds)

    def response_tail(self, seconds: float) -> float:
        """P(response > seconds)."""
        slow, fast = sorted((self.drain, 1 / self.service))
        gap = (fast - slow) * seconds
        after_waiting = math.exp(-slow * seconds) * (
            1 + slow * seconds * (-math.expm1(-gap) / gap if gap else 1)
        )
        return (1 - self.p_wait) * math.exp(-seconds / self.service) + self.p_wait * after_waiting

    def wait_quantile(self, share: float) -> float:
        """The wait that `share` of requests (0.95 for p95) stay within."""
        if not self.stable:
            return math.inf
        return math.log(self.p_wait / (1 - share)) / self.drain if self.p_wait > 1 - share else 0.0

    def response_quantile(self, share: float) -> float:
        return tail_quantile(self.response_tail, share, self.mean_response) if self.stable else math.inf
