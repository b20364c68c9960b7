"""Reading on one and on two Dask workers, beside a single process: python -m benchmarks.cluster"""

import argparse
import json
import os
import pickle

from distributed import LocalCluster

from benchmarks.speed import logs
from benchmarks.speed.processes import Run, measure, opanalysis
from collectors import logs as reader
from collectors.options import ReadOptions
from opanalysis.laws.measurements import MeasureOptions
from opanalysis.pipeline.cluster import measure_remotely, rows_for
from opanalysis.pipeline.parts import Part


def on_cluster(path: str, workers: int, megabytes: int) -> Run:
    """Each worker is held to one core, or a single one would use them all."""
    cores = sorted(os.sched_getaffinity(0))
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        cluster.get_client() as client,
    ):
        for core, pid in zip(cores, client.run(os.getpid).values(), strict=False):
            for thread in os.listdir(f"/proc/{pid}/task"):
                os.sched_setaffinity(int(thread), {core})
        flags = ("--json", "--scheduler", cluster.scheduler_address, "--piece-size", megabytes)
        return measure(opanalysis("analyze", path, *flags), repeats=2)


def returned(path: str, megabytes: int) -> tuple[float, float]:
    """The bytes that a piece of a large job sends back, and the client's CPU seconds to take them in."""
    pieces = reader.plan(path, ReadOptions(), megabytes << 20)
    pieces = [piece for piece in pieces if piece.size > 0.5 * pieces[0].size][:6]
    sent = [pickle.dumps(measure_remotely(piece, MeasureOptions(), rows_for(10_000))) for piece in pieces]
    whole, began = Part(), os.times().user
    for data in sent:
        whole.extend(pickle.loads(data))
    seconds_each = (os.times().user - began) / len(sent)
    return sum(map(len, sent)) / sum(piece.size for piece in pieces) * 1e9, seconds_each


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=10_000_000)
    path = str(logs.log("nginx", parser.parse_args().lines))
    alone = measure(opanalysis("analyze", path, "--json"), repeats=2)
    runs = {"one process": alone} | {f"{count} worker(s)": on_cluster(path, count, 128) for count in (1, 2)}
    print(f"{os.path.getsize(path) / 1e9:.2f} GB")
    for name, run in runs.items():
        (station,) = json.loads(run.output)["stations"]
        measured, model = station["measured"], station["model"]
        print(
            f"{name:<12}{run.seconds:6.2f} s, {runs['1 worker(s)'].seconds / run.seconds:.2f}x one worker; "
            f"{measured['completions']} requests, mean {measured['mean_response_seconds']:.9f} s, "
            f"{model['servers']} servers, capacity {model['capacity']:.1f}/s"
        )
    for megabytes in (128, 880):
        per_gigabyte, merging = returned(path, megabytes)
        print(
            f"pieces of {megabytes} MB: {per_gigabyte / 1e6:.1f} MB back per GB, "
            f"{merging * 1e3:.0f} ms each to merge"
        )


if __name__ == "__main__":
    main()
