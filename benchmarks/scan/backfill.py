"""Putting a cluster's history into a real Prometheus, on loopback."""

import math
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import polars as pl

from benchmarks.scan.clusters import Cluster
from benchmarks.scan.exporters import Series

# promtool reads its whole input again for each block, so each gets a file of its own.
BLOCK_HOURS = 18  # the longest at Prometheus's default retention


def blocks(cluster: Cluster, hours: int = BLOCK_HOURS) -> range:
    first, last = (math.floor(time / 3600 / hours) for time in (cluster.start, cluster.end + cluster.scrape))
    return range(first, last + 1)


def write_block(
    cluster: Cluster, series: list[Series], block: int, folder: Path, hours: int = BLOCK_HOURS
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    text = folder / "block.txt"
    with text.open("wb") as file:
        for each in series:
            times = cluster.start + (each.first + np.arange(len(each.values))) * cluster.scrape
            if (inside := times // (3600 * hours) == block).any():
                rows = pl.DataFrame({"value": each.values[inside].round(4), "time": times[inside].round(3)})
                rows = rows.select(pl.lit(each.selector), "value", "time")
                rows.write_csv(file, include_header=False, separator=" ", quote_style="never")
        file.write(b"# EOF\n")
    command = ["promtool", "tsdb", "create-blocks-from", f"--max-block-duration={hours}h", "openmetrics"]
    subprocess.run([*command, text, folder / "data"], check=True, capture_output=True)
    text.unlink()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def prometheus(folder: Path, *flags: str, config: str = "{}") -> Iterator[str]:
    """Serves the folder with the default query limits, and yields its URL."""
    address = f"127.0.0.1:{free_port()}"
    (folder / "prometheus.yml").write_text(config)
    command = [
        "prometheus",
        f"--config.file={folder / 'prometheus.yml'}",
        f"--storage.tsdb.path={folder / 'data'}",
        f"--web.listen-address={address}",
        "--storage.tsdb.retention.time=10y",
        "--storage.tsdb.max-block-duration=2h",  # no compaction beside the queries
        *flags,
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            while not _ready(f"http://{address}"):
                if process.poll() is not None:
                    raise RuntimeError(f"Prometheus did not start: {' '.join(command)}")
                time.sleep(0.05)
            yield f"http://{address}"
        finally:
            process.terminate()


def _ready(url: str) -> bool:
    try:
        urlopen(f"{url}/-/ready", timeout=5).close()
    except OSError:
        return False
    return True
