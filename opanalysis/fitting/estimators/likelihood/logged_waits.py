"""Logged wait or service times, which show the number of servers directly."""

from dataclasses import dataclass

import numpy as np

from collectors.tables import Floats
from opanalysis.fitting.samples.request_sample import RequestSample
from opanalysis.fitting.samples.trace import Trace

_LEAST_WAITS = 8
_USUALLY_FULL = 0.6  # of the waits must meet that count; hand-overs hide a server from the rest
_STRAYS = 0.02  # of the starts may seem to pass it, through rounding


@dataclass(frozen=True, eq=False)
class Logged:
    """In the trace's order."""

    service: Floats
    outside: Floats
    servers: int
    waited: int


def logged_queue(sample: RequestSample, trace: Trace) -> Logged | None:
    """None unless the same number were in service whenever somebody waited, and hardly ever more."""
    requests, stay = sample.requests, trace.stay
    wait, service = (
        None
        if column is None or np.isfinite(column[trace.rows]).mean() < 0.5
        else np.nan_to_num(column[trace.rows])
        for column in (requests.wait, requests.service)
    )
    if service is None:
        if wait is None:
            return None
        service = stay - wait
    service = np.clip(service, 0, stay)
    if wait is None:
        wait = np.maximum(stay - service - np.quantile(stay - service, 0.01), 0)
    begins, served = trace.end - service, service > 0
    waiting = trace.scored & (wait > 2.5 * trace.tick)
    if waiting.sum() < _LEAST_WAITS:
        return None
    starts, ends = np.sort(begins[served]), np.sort(trace.end[served])
    instants = (begins - wait / 2)[waiting] + trace.tick / 4
    busy = np.searchsorted(starts, instants) - np.searchsorted(ends, instants)
    servers = int(np.bincount(np.maximum(busy, 0)).argmax())
    ever = np.arange(1, len(starts) + 1) - np.searchsorted(ends, starts + 1.25 * trace.tick)
    slack = servers // 24
    full, over = np.mean(abs(busy - servers) <= slack), np.mean(ever > servers + slack)
    if not servers or full < _USUALLY_FULL or over > _STRAYS:
        return None
    return Logged(service, stay - service - np.minimum(wait, stay - service), servers, int(waiting.sum()))
