"""Time, memory and accuracy of `opanalysis scan` on seeded clusters in a real Prometheus.

    python -m benchmarks.scan FOLDER --services 20 200

The clusters are built in FOLDER once, which takes minutes, and a build that was stopped goes on where it was.
"""

import argparse
import json
import math
import time
from pathlib import Path

import numpy as np

from benchmarks.scan.backfill import blocks, prometheus, write_block
from benchmarks.scan.clusters import SHOP, Cluster, many
from benchmarks.speed.processes import measure, opanalysis

END, DAYS = 1_790_000_100, 14


def build(cluster: Cluster, folder: Path, seconds: float) -> bool:
    began, series = time.monotonic(), []
    for block in blocks(cluster):
        if not (done := folder / f"{block}.done").exists():
            if time.monotonic() - began > seconds:
                return False
            series = series or list(cluster.series())
            write_block(cluster, series, block, folder)
            done.touch()
    return True


def report(cluster: Cluster, rows: list[dict]) -> str:
    found = [(row["namespace"], row["name"]) for row in rows]
    served = {key: each for key, each in cluster.truth.items() if each[0].peak and each[0].metrics}
    errors, inside = [], 0
    for key, row in zip(found, rows, strict=True):
        if key in served and row["capacity_per_replica"]:
            each, busy = served[key][0].capacity_per_replica, served[key][1].utilization
            errors.append((row["capacity_per_replica"] / each - 1, row["utilization"] / busy - 1))
            inside += (
                row["capacity_per_replica_low"] <= each <= (row["capacity_per_replica_high"] or math.inf)
            )
    capacity, utilization = np.abs(errors).T
    order = sorted(served, key=lambda key: -served[key][1].utilization)
    return (
        f"  found once: {sum(found.count(key) == 1 for key in cluster.truth)} of {len(cluster.truth)}, "
        f"in {len(found)} rows; the first row is number {order.index(found[0]) + 1} by the truth\n"
        f"  capacity: {len(errors)} of {len(served)} given, {(capacity <= 0.15).sum()} within 15%, "
        f"median error {np.median(capacity):.1%}, worst {capacity.max():.1%}; {inside} in their interval\n"
        f"  utilization: {(utilization <= 0.2).sum()} within 20%, worst {utilization.max():.1%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--services", type=int, nargs="*", default=[20, 200], help="0 is the shop, of each kind"
    )
    parser.add_argument("--scrape", type=int, default=300, help="seconds; a scan reads as many rows at any")
    parser.add_argument("--build", type=float, metavar="SECONDS", help="only build, and for about this long")
    parser.add_argument("--html", action="store_true", help="also write the page")
    parser.add_argument("--show", action="store_true", help="print the scan as text, and measure nothing")
    asked = parser.parse_args()
    for count in asked.services:
        cluster = Cluster(many(count) if count else SHOP, END, DAYS, asked.scrape, whole=not count)
        folder = asked.folder / f"{count}-{asked.scrape}s"
        whole = build(cluster, folder, math.inf if asked.build is None else asked.build)
        if asked.build is not None:
            print(f"{folder} is {'built' if whole else 'not finished'}")
            continue
        with prometheus(folder) as url:
            command = ["scan", url, "--until", END, "--load", "2x", "--slo", "p95<300ms"]
            command += ["--html", folder / "fleet.html"] * asked.html + ["--json"] * (not asked.show)
            # Exit code 3 says that a service misses the target, which some are built to do.
            run = measure(["sh", "-c", '"$@" || [ $? = 3 ]', "sh", *opanalysis(*command)])
        if asked.show:
            print(run.output)
            continue
        (folder / "scan.json").write_text(run.output)
        rows = json.loads(run.output)["services"]
        print(
            f"{len(rows)} services: {run.seconds:.0f} s, CPU {run.cpu_seconds:.0f} s, {run.megabytes:.0f} MB"
        )
        print(report(cluster, rows), flush=True)


if __name__ == "__main__":
    main()
