"""From weighed candidates to the equally likely ones that a model keeps."""

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Floats
from opanalysis.fitting.curve.queues import Queues
from opanalysis.fitting.result import Candidate

MEMBERS = 200
# The chi-squared by which a queue must beat a flat line. Chance alone does it a few times in a thousand.
QUEUEING_SEEN = 12.0


def weights_of(log_weights: Floats) -> Floats:
    weights: Floats = np.exp(log_weights - log_weights.max())
    return weights / float(weights.sum())


def resampled(queues: Queues, weights: Floats) -> NDArray[np.intp]:
    """Rows in proportion to their weights, evenly spread over the capacities so that no luck is involved."""
    order = np.argsort(queues.capacity, kind="stable")
    wanted = (np.arange(MEMBERS) + 0.5) / MEMBERS
    return order[np.searchsorted(np.cumsum(weights[order]), wanted).clip(0, len(order) - 1)]


def server_scores(queues: Queues, weights: Floats) -> tuple[Candidate, ...]:
    """The likeliest server counts, best first."""
    counts, place = np.unique(queues.servers, return_inverse=True)
    shares = np.bincount(place, weights)
    best = [at for at in np.argsort(-shares, kind="stable")[:5].tolist() if shares[at] > 0]
    return tuple(
        Candidate(max(1, round(counts[at])), "fcfs", float(np.log(shares[at] / shares.max()))) for at in best
    )
