"""Timing whole processes."""

import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

_QUERIES = {
    "nginx": (
        "column12[6:]::double",
        "column10[4:]::double",
        "read_csv('{}', sep=' ', header=false, quote='\"')",
    ),
    "json": ("msec", "request_time", "read_json('{}', format='newline_delimited')"),
    "haproxy": (
        "epoch(strptime(column06, '[%d/%b/%Y:%H:%M:%S.%g]'))",
        "split_part(column09, '/', 5)::double",
        "read_csv('{}', sep=' ', header=false, quote='\"')",
    ),
}
# A child's peak memory starts from its parent's, so a small process stands between the two.
_MEASURE = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as file:
    print(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=file)
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    cpu_seconds: float
    megabytes: float
    output: str


def measure(command: Sequence[object], repeats: int = 1, stdin: Iterable[bytes] = ()) -> Run:
    """The fastest of some runs."""
    return min((_once(command, stdin) for _ in range(repeats)), key=lambda run: run.seconds)


def in_turns(commands: Sequence[Sequence[object]], repeats: int) -> list[Run]:
    """The fastest run of each. They take turns, so that a slow spell of the machine falls on all."""
    rounds = [[measure(command) for command in commands] for _ in range(repeats)]
    return [min(runs, key=lambda run: run.seconds) for runs in zip(*rounds, strict=True)]


def _once(command: Sequence[object], stdin: Iterable[bytes]) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        usage, output, errors = (Path(folder, name) for name in ("usage", "output", "errors"))
        arguments = [sys.executable, "-S", "-c", _MEASURE, usage, *map(str, command)]
        with (
            output.open("wb") as out,
            errors.open("wb") as err,
            subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=out, stderr=err) as process,
        ):
            process.stdin.writelines(stdin)
        if process.returncode:
            raise SystemExit(f"{' '.join(map(str, command))} failed:\n{errors.read_text()}")
        seconds, cpu_seconds, peak = map(float, usage.read_text().split())
        return Run(
            seconds, cpu_seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), output.read_text()
        )


def opanalysis(*arguments: object) -> list[object]:
    return [Path(sys.executable).with_name("opanalysis"), *arguments]


def python(code: str) -> list[object]:
    return [sys.executable, "-c", code]


def duckdb(kind: str, path: Path) -> list[object]:
    """Count, mean and approximate p95 for every ten seconds. It prints the number of requests."""
    instant, duration, table = _QUERIES[kind]
    query = (
        f"select floor({instant} / 10) k, count(*), avg({duration}), approx_quantile({duration}, .95) "
        f"from {table.format(path)} group by k"
    )
    quiet = "duckdb.sql('set enable_progress_bar = false')"
    return python(f"import duckdb; {quiet}; print(sum(row[1] for row in duckdb.sql({query!r}).fetchall()))")


def goaccess(path: Path) -> list[object]:
    layout = '%h %^[%d:%t %^] "%r" %s %b "%R" "%u" rt=%T %^'
    formats = [f"--log-format={layout}", "--date-format=%d/%b/%Y", "--time-format=%T"]
    return ["goaccess", path, *formats, "--no-global-config", "--no-progress", "-o", "json"]
