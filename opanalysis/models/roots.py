"""Searches along functions that only go one way."""

from collections.abc import Callable


def boundary(
    holds: Callable[[float], bool], inside: float, outside: float, tolerance: float = 1e-12
) -> float:
    """The last value on the way from `inside` to `outside` at which a condition holds."""
    for _ in range(200):
        if abs(outside - inside) <= tolerance * abs(inside):
            break
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if holds(middle) else (inside, middle)
    return inside


def tail_quantile(tail: Callable[[float], float], share: float, scale: float) -> float:
    """The least time t with P(T > t) <= 1 - share. `scale` is any positive guess at it."""
    if tail(0.0) <= 1 - share:
        return 0.0
    while tail(scale) > 1 - share:
        scale *= 2
    return boundary(lambda seconds: tail(seconds) <= 1 - share, scale, 0.0)
