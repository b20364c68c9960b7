"""Requests that ended unserved, which make a log look faster than its load would."""

import numpy as np

from collectors.tables import Outcome
from opanalysis.fitting.samples.request_sample import RequestSample
from opanalysis.fitting.samples.trace import Mask
from opanalysis.notices import Notice

NOTABLE_SHARE = 0.005  # fewer hardly move the mean or the p99
_CODES = {Outcome.TIMED_OUT: "timed_out", Outcome.REJECTED: "rejected", Outcome.ABANDONED: "abandoned"}


def timed_out(sample: RequestSample) -> Mask:
    """By their status, or by ending at one and the same longest time without a good one."""
    cut = sample.ended(Outcome.TIMED_OUT)
    stay = sample.stay[sample.pooled]
    if len(stay) < 100:
        return cut
    limit = float(np.partition(stay, -5)[-5])
    band = max(2 * sample.tick, 0.003 * limit)
    at_limit = sample.pooled & (np.abs(sample.stay - limit) <= band)
    below = np.count_nonzero((stay < limit - band) & (stay > limit - 3 * band))
    if (
        limit > 3 * np.median(stay)
        and at_limit.sum() >= max(20, 4 * below)
        and np.sum(stay > limit / 2) > at_limit.sum()
    ):
        return cut | (at_limit & ~sample.ended(Outcome.SERVED))
    return cut


def is_censored(sample: RequestSample) -> bool:
    """Whether so many time out that the log no longer shows how slow requests get."""
    return bool(timed_out(sample).sum() > 2 * NOTABLE_SHARE * len(sample.requests))


def lost_requests(sample: RequestSample) -> list[Notice]:
    """A notice for each way of ending unserved that is common enough to matter."""
    ended = {outcome: sample.ended(outcome) for outcome in _CODES} | {Outcome.TIMED_OUT: timed_out(sample)}
    return [
        Notice.of(_CODES[outcome], share=float(rows.mean()))
        for outcome, rows in ended.items()
        if rows.sum() > max(NOTABLE_SHARE * len(rows), 2)
    ]
