"""Every speed and memory target, as whole processes: python -m benchmarks.speed [--lines N] [--only ROW...]

The logs are written once under benchmarks/.cache: about 8 GB at ten million lines.
"""

import argparse
import compileall
import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.speed import logs
from benchmarks.speed.installing import ROOT, installed, wheel
from benchmarks.speed.processes import Run, duckdb, goaccess, in_turns, measure, opanalysis, python

SAMPLE = ROOT / "sample_logs" / "nginx-pool.log.gz"
GOACCESS_LINES = 200_000


class Row(NamedTuple):
    work: str
    figures: str
    value: float
    unit: str = "x"
    most: float | None = None
    least: float | None = None

    @property
    def missed(self) -> bool:
        return self.value > (self.most or self.value) or self.value < (self.least or self.value)

    def __str__(self) -> str:
        target = f"<= {self.most:g}" if self.most else f">= {self.least:g}" if self.least else ""
        verdict = target and ("MISSED" if self.missed else "met")
        return f"{self.work:<34}{self.value:>8.2f} {self.unit:<3}{target:<8}{verdict:<8}{self.figures}"


def shown(run: Run) -> str:
    return f"{run.seconds:.2f} s ({run.cpu_seconds:.1f} s CPU, {run.megabytes:.0f} MB)"


def requests(run: Run) -> int:
    return json.loads(run.output)["input"]["requests"]


def ratio(work: str, ours: Run, theirs: Run, most: float | None = None) -> Row:
    return Row(work, f"{shown(ours)} / {shown(theirs)}", ours.seconds / theirs.seconds, most=most)


class Benchmark:
    def __init__(self, lines: int, repeats: int) -> None:
        self.lines, self.repeats = lines, repeats
        self._runs: dict[tuple[Path, tuple[str, ...]], Run] = {}

    def analyze(self, path: Path, *options: str) -> Run:
        if (path, options) not in self._runs:
            self._runs[path, options] = measure(opanalysis("analyze", path, "--json", *options), self.repeats)
        return self._runs[path, options]

    def _beside_duckdb(self, work: str, kind: str, path: Path, most: float) -> Iterator[Row]:
        measure(["wc", "-l", path])  # brings the file into memory
        ours, theirs = in_turns([opanalysis("analyze", path, "--json"), duckdb(kind, path)], self.repeats)
        self._runs[path, ()] = ours
        if not int(theirs.output) == requests(ours) == self.lines:
            raise SystemExit(f"{path}: not every line was counted.")
        yield ratio(f"{work} / DuckDB", ours, theirs, most)
        yield Row(f"{work}, peak memory", "", ours.megabytes, "MB", most=400)

    def nginx(self) -> Iterator[Row]:
        path = logs.log("nginx", self.lines)
        yield from self._beside_duckdb("nginx", "nginx", path, 0.9)
        yield ratio("nginx / wc -l", self.analyze(path), measure(["wc", "-l", path], 2))

    def goaccess(self) -> Iterator[Row]:
        if not shutil.which("goaccess"):
            print("GoAccess is not installed, so its row is left out.")
            return
        part = min(self.lines, GOACCESS_LINES)
        theirs = measure(goaccess(logs.log("nginx", part)))
        if json.loads(theirs.output)["general"]["valid_requests"] != part:
            raise SystemExit("GoAccess did not read every line.")
        scaled, ours = theirs.seconds * self.lines / part, self.analyze(logs.log("nginx", self.lines))
        figures = (
            f"{scaled:.0f} s, scaled from {theirs.seconds:.2f} s for {part:,} lines / {ours.seconds:.2f} s"
        )
        yield Row("GoAccess / nginx", figures, scaled / ours.seconds, least=30)

    def json(self) -> Iterator[Row]:
        yield from self._beside_duckdb("JSON lines", "json", logs.log("json", self.lines), 1.3)

    def haproxy(self) -> Iterator[Row]:
        yield from self._beside_duckdb("HAProxy", "haproxy", logs.log("haproxy", self.lines), 2)

    def gzip(self) -> Iterator[Row]:
        yield from self._beside_duckdb("gzip", "nginx", logs.gzipped(logs.log("nginx", self.lines)), 2)

    def pipe(self) -> Iterator[Row]:
        path = logs.log("nginx", self.lines)
        short, long = (
            measure(opanalysis("analyze", "-", "--json"), stdin=logs.replayed(path, n)) for n in (1, 10)
        )
        if requests(long) != 10 * self.lines:
            raise SystemExit("Not every line of the pipe was counted.")
        yield ratio("pipe, 10 times the lines", long, short, 11)
        yield Row("pipe, memory at 10 times the lines", "", long.megabytes / short.megabytes, most=1.2)

    def scaling(self) -> Iterator[Row]:
        whole, tenth = logs.log("nginx", self.lines), logs.log("nginx", self.lines // 10)
        yield ratio("10 times the lines", self.analyze(whole), self.analyze(tenth), 11)
        many, few = (logs.log("nginx", self.lines // 10, routes=routes) for routes in (1000, 100))
        yield ratio("10 times the routes (1,000)", self.analyze(many), self.analyze(few), 11)
        fine, coarse = (self.analyze(whole, "--interval", interval) for interval in ("1s", "10s"))
        yield ratio("10 times the intervals (1 s)", fine, coarse, 11)

    def malformed(self) -> Iterator[Row]:
        damaged, clean = (logs.log("nginx", self.lines, malformed=share) for share in (0.01, 0.0))
        if not 0.985 < requests(self.analyze(damaged)) / self.lines < 0.995:
            raise SystemExit(f"{damaged}: its sound lines were not counted.")
        yield ratio("1% malformed / clean", self.analyze(damaged), self.analyze(clean), 1.3)

    def first(self) -> Iterator[Row]:
        """A fresh install of the wheel: once where it can keep compiled code, and once where it cannot."""
        for kind in ("nginx", "json"):
            path = logs.log(kind, self.lines // 10)
            with tempfile.TemporaryDirectory() as folder:
                command = [*installed(wheel(), folder), "analyze", path, "--json"]
                measure(["wc", "-l", path])
                read_only = measure(["env", f"NUMBA_CACHE_DIR={os.devnull}", *command])
                first, later = measure(command), measure(command, self.repeats)
            yield ratio(f"first run / later, {kind}", first, later, 2)
            yield ratio(f"read-only / later, {kind}", read_only, later, 2)

    def startup(self) -> Iterator[Row]:
        calc = opanalysis("calc", "M/M/4", "--rate", 3, "--service", "1s")
        for work, command, module, most in (
            ("--help", opanalysis("--help"), "click", 3),
            ("calc", calc, "numpy", 2),
        ):
            yield ratio(
                f"{work} / import {module}", measure(command, 5), measure(python(f"import {module}"), 5), most
            )

    def sample(self) -> Iterator[Row]:
        loads = [word for step in range(20) for word in ("--load", f"{0.5 + step / 20:g}x")]
        with tempfile.TemporaryDirectory() as folder:
            model = Path(folder, "model.json")
            for work, command in (
                ("analyze a sample", opanalysis("analyze", SAMPLE, "--save", model)),
                ("whatif, 20 points, saved model", opanalysis("whatif", model, *loads)),
            ):
                run = measure(command, 2)
                yield Row(work, shown(run), run.seconds, "s", most=2)


ROWS = (
    "nginx",
    "goaccess",
    "json",
    "haproxy",
    "gzip",
    "pipe",
    "scaling",
    "malformed",
    "first",
    "startup",
    "sample",
)


def prepare(lines: int, rows: list[str]) -> None:
    """Write the logs, and compile the modules and kernels as an install does, before anything is timed."""
    nginx = logs.log("nginx", lines)
    for kind in {"json", "haproxy"} & set(rows):
        logs.log(kind, lines)
    if "gzip" in rows:
        logs.gzipped(nginx)
    if "malformed" in rows:
        logs.log("nginx", lines, malformed=0.01)
    if "first" in rows:
        wheel()
    for package in ("collectors", "opanalysis"):
        compileall.compile_dir(ROOT / package, quiet=1)
    for kind in ("nginx", "json"):
        measure(opanalysis("analyze", logs.log(kind, lines // 10)))


def main() -> bool:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--lines", type=lambda text: int(float(text)), default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3, help="the fastest run counts (default 3)")
    parser.add_argument("--only", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--prepare", action="store_true", help="write the logs, and time nothing")
    options = parser.parse_args()
    prepare(options.lines, options.only)
    if options.prepare:
        return False
    print(f"{options.lines:,} lines (the targets are for 10,000,000), fastest of {options.repeats} runs")
    benchmark, missed = Benchmark(options.lines, options.repeats), False
    for name in options.only:
        for row in getattr(benchmark, name)():
            print(row, flush=True)
            missed |= row.missed
    return missed


if __name__ == "__main__":
    raise SystemExit(main())
