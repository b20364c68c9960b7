"""Our scanners of JSON Lines and CSV against Polars' readers, each within the same reading of a whole log.

    python -m benchmarks.scanners_against_polars [LINES]

Polars gets the easiest case: sound lines, flat fields, and the wanted columns' types told in advance.
Each reading has a process of its own, and its time includes imports and loading the compiled code.
"""

import json
import subprocess
import sys
import time

import numpy as np
import polars as pl

from benchmarks.speed import logs as generated
from collectors import logs
from collectors.logs.keyed import JsonLines, Table
from collectors.logs.keyed.syntax import Columns
from collectors.options import ReadOptions
from collectors.report import ReadReport

_REPEATS = 3


def _types(uses):
    return {name: pl.Float64 if use in ("number", "instant") else pl.String for name, use in uses.items()}


def _polars_json(syntax, block, uses):
    quoted = {"upstream_response_time": pl.String}  # a number in quotes is refused as a float
    frame = pl.read_ndjson(block.data, schema=_types(uses) | quoted)
    block.count = frame.height
    return Columns(frame, np.arange(frame.height))


def _polars_csv(syntax, block, uses):
    names, header = syntax.layout.names, block.data.startswith(syntax.layout.preamble[0].encode())
    schema, wanted = dict.fromkeys(names, pl.String) | _types(uses), sorted(map(names.index, uses))
    frame = pl.read_csv(block.data, has_header=header, schema=schema, columns=wanted, quote_char=None)
    block.count = frame.height + header
    return Columns(frame, np.arange(frame.height) + header)


def read(path, reader):
    if reader == "polars":
        JsonLines.extract, Table.extract = _polars_json, _polars_csv
    rows = seconds = 0
    for piece in logs.plan(path, ReadOptions()):
        for batch in logs.read(piece, ReadReport()):
            rows, seconds = rows + len(batch), seconds + batch.duration.sum()
    with open("/proc/self/status") as status:
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    print(json.dumps([rows, round(seconds, 1), peak / 1024]))


def _as_csv(source):
    path = source.with_suffix(".csv")
    if not path.exists():
        table = pl.scan_ndjson(source).with_columns(pl.col("http_user_agent").str.replace_all(",", ""))
        names = {"request_time": "duration_s", "upstream_response_time": "upstream_time_s"}
        table.rename(names).sink_csv(path.with_suffix(".part"), quote_style="never", float_precision=3)
        path.with_suffix(".part").rename(path)
    return path


def _timed(path, reader):
    began = time.perf_counter()
    printed = subprocess.check_output([sys.executable, "-m", __spec__.name, str(path), reader])
    return time.perf_counter() - began, *json.loads(printed)


def main(lines=5_000_000):
    source = generated.log("json", int(lines))
    for kind, path in (("JSON Lines", source), ("CSV", _as_csv(source))):
        runs = [[_timed(path, reader) for reader in ("ours", "polars")] for _ in range(_REPEATS)]
        ours, polars = (min(each) for each in zip(*runs, strict=True))
        assert ours[1:3] == polars[1:3], (ours, polars)
        print(
            f"{kind}, {ours[1]:,} rows: ours {ours[0]:.2f} s and {ours[3]:.0f} MB, Polars {polars[0]:.2f} s "
            f"and {polars[3]:.0f} MB. Polars takes {polars[0] / ours[0]:.2f} times as long."
        )


if __name__ == "__main__":
    (read if len(sys.argv) > 2 else main)(*sys.argv[1:])
