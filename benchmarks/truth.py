"""The shape of a recording: a folder with `train.log.gz` and `truth.json`."""

import gzip
import json
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

TRAINING_LOADS = (0.25, 0.35, 0.45, 0.55, 0.60, 0.40)
LOG_NAME = "train.log.gz"
TRUTH_NAME = "truth.json"
_WARM_UP_SHARE = 0.02
_BATCHES = 12


def measured_point(servers: int, rate: float, responses: NDArray[np.float64]) -> dict[str, Any]:
    """Summarise response times, given in time order, of a run that began empty."""
    settled = responses[int(len(responses) * _WARM_UP_SHARE) :]
    # Neighbouring responses are correlated; the means of long batches are nearly independent.
    batch_means = [batch.mean() for batch in np.array_split(settled, _BATCHES)]
    figures = {
        "rate": rate,
        "mean": settled.mean(),
        "mean_standard_error": np.std(batch_means, ddof=1) / np.sqrt(_BATCHES),
        **dict(zip(("p50", "p95", "p99"), np.percentile(settled, [50, 95, 99]), strict=True)),
    }
    rounded = {name: float(f"{value:.6g}") for name, value in figures.items()}
    return {"servers": servers, "requests": len(settled), **rounded}


def write_recording(folder: Path, log: str, truth: dict[str, Any]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / LOG_NAME).write_bytes(gzip.compress(log.encode(), compresslevel=6, mtime=0))
    # The truth comes last and at once, because its presence says that the recording is whole.
    partial = folder / f"{TRUTH_NAME}.partial"
    partial.write_text(json.dumps(truth, indent=1) + "\n")
    partial.replace(folder / TRUTH_NAME)


def end_and_response(line: str) -> tuple[float, float]:
    """Read a line of the rig's own logs, without the product's readers."""
    if nginx := re.search(r" rt=(\S+) .*msec=(\S+)", line):
        return float(nginx[2]), float(nginx[1])
    if haproxy := re.search(r" \[(\S+)\] \S+ \S+ \d+/\d+/\d+/\d+/(\d+) ", line):
        start = datetime.strptime(haproxy[1], "%d/%b/%Y:%H:%M:%S.%f").replace(tzinfo=UTC)
        response = int(haproxy[2]) / 1000
        return start.timestamp() + response, response
    raise ValueError(f"neither nginx's nor HAProxy's: {line}")
