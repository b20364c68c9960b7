"""Writes a simulated week as the files that an operator would have."""

import json
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.production.weeks import SHAPES, START, simulate

CACHE = Path(tempfile.gettempdir(), "opanalysis-production")
VARIANTS = {
    "cut": "the log ends inside its last episode",
    "seconds": "whole-second stamps",
    "timeouts": "an outage's requests fail after 30 s",
    "unnamed": "no backend is logged",
    "files": "one file for each replica, and no backend",
    "counters": "a table of each minute's totals",
}
_COLUMNS = ["start", "end", "host", "backend", "status"]


def week(shapes: str, seed: int) -> tuple[pl.DataFrame, dict]:
    path = CACHE / f"{shapes}-{seed}.parquet"
    if not path.with_suffix(".json").exists():
        flags = {name: True for shape in shapes.split("+") for name in SHAPES[shape]}
        rows, truth = simulate(100 * seed + list(SHAPES).index(shapes.split("+")[0]), **flags)
        CACHE.mkdir(exist_ok=True)
        pl.DataFrame(dict(zip(_COLUMNS, zip(*rows, strict=True), strict=True))).write_parquet(path)
        path.with_suffix(".json").write_text(json.dumps(truth))
    return pl.read_parquet(path), json.loads(path.with_suffix(".json").read_text())


def written(case: str, seed: int, folder: Path) -> tuple[list[Path], dict]:
    """The files, and the truth about them."""
    shapes, *variants = case.split(":")
    if unknown := set(variants) - set(VARIANTS):
        raise SystemExit(f"There is no variant {unknown.pop()}. The variants are {VARIANTS}.")
    rows, truth = week(shapes, seed)
    if "timeouts" in variants:
        rows = rows.with_columns(end=pl.when(status=200).then("end").otherwise(pl.col("start") + 30))
    if "cut" in variants:
        last = max(each["start"] for each in truth["episodes"]) - START
        rows = rows.filter(pl.col("end") < last + np.random.default_rng(seed).uniform(120, 590))
        served = np.bincount(rows.filter(status=200)["end"].to_numpy().astype(int) // 60)
        truth["utilization"] = np.convolve(served, np.ones(5)).max() / 300 / truth["capacity"]
    rows = rows.sort("end")
    if "counters" in variants:
        _minutes(rows).write_csv(folder / "minutes.csv")
    else:
        parts = rows.partition_by("backend") if "files" in variants else [rows]
        for number, part in enumerate(parts):
            lines = _lines(part, "seconds" not in variants, not {"files", "unnamed"} & set(variants))
            lines.write_csv(folder / f"pod-{number}.log", include_header=False, quote_style="never")
    return sorted(folder.iterdir()), truth


def _lines(rows: pl.DataFrame, fine: bool, backends: bool) -> pl.DataFrame:
    """As weeks.lines gives them, and ten times as fast."""

    def decimal(seconds: pl.Expr) -> pl.Expr:
        whole = (seconds * 1000).round().cast(pl.Int64)
        return pl.format("{}.{}", whole // 1000, (whole % 1000).cast(pl.String).str.zfill(3))

    end, took = pl.col("end") + START, decimal(pl.col("end") - pl.col("start"))
    stamp = pl.from_epoch(end.cast(pl.Int64)).dt.strftime("%d/%b/%Y:%H:%M:%S +0000")
    item = (pl.col("start") * 1000).cast(pl.Int64) % 9973
    opening = '192.0.2.1 - - [{}] "GET /items/{} HTTP/1.1" {} 512 "-" "app/1.0" rt={} urt={}'
    fields = [pl.format(opening, stamp, item, "status", took, took)]
    fields += [pl.format("msec={}", decimal(end))] * fine + [pl.format("ua={}", "backend")] * backends
    return rows.select(pl.concat_str([*fields, pl.format("host={}", "host")], separator=" "))


def _minutes(rows: pl.DataFrame) -> pl.DataFrame:
    totals = {
        "requests/s": pl.len() / 60,
        "errors/s": (pl.col("status") != 200).sum() / 60,
        "mean response (ms)": 1000 * (pl.col("end") - pl.col("start")).mean(),
        "replicas": pl.col("backend").filter(pl.col("start") // 60 == pl.col("end") // 60).n_unique(),
    }
    time = (START + 60 * (pl.col("end") // 60 + 1)).cast(pl.Int64).alias("time")
    return rows.group_by(time, maintain_order=True).agg(**totals)[:-1]
