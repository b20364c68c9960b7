"""The sums that show whether requests were served, and how quickly."""

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Outcome, Requests
from opanalysis.laws.tally import Columns

HEALTH = ("served", "log_response", "failed", "failed_response")
_RATE_LIMITED = "429"  # a rule that was applied to one client, and no fault of the server's


def failed(requests: Requests) -> NDArray[np.bool_]:
    """Which requests got a server's error, timed out, or were given up by the client."""
    if requests.outcome is None:
        return np.zeros(len(requests), np.bool_)
    rows: NDArray[np.bool_] = requests.outcome != Outcome.SERVED.value
    rows &= requests.outcome != Outcome.LONG_LIVED.value
    if requests.status is not None and _RATE_LIMITED in requests.status.names:
        rows &= requests.status.codes != requests.status.names.index(_RATE_LIMITED)
    return rows


def health_columns(requests: Requests) -> Columns:
    """`log_response` is of the served. Its mean follows the typical request, and not the slowest few."""
    logs = np.log(requests.duration + max(requests.clock.duration_resolution, 1e-9))
    if requests.outcome is None or not requests.outcome.any():
        return {"served": None, "log_response": logs}
    served = (requests.outcome == Outcome.SERVED.value).astype(np.float64)
    lost = failed(requests).astype(np.float64)
    return dict(zip(HEALTH, (served, logs * served, lost, requests.duration * lost), strict=True))
