"""What the order of a log's lines shows of its timestamps."""

import numpy as np

from collectors.tables import Floats


def marks_starts(stamps: Floats, durations: Floats, slack: float) -> bool:
    """Logs are written as requests end. Stamps that are in order only with the duration added are starts."""
    as_ends, as_starts = ((np.diff(ends) < -slack).sum() for ends in (stamps, stamps + durations))
    return bool(as_ends >= 3 and as_starts <= as_ends / 10)
