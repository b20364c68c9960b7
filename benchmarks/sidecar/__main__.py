"""Measure `opanalysis serve` as a process: beside mtail on one live stream, and over ten replayed days."""

import json
import math
import os
import shutil
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

import click
import numpy as np

from benchmarks.sidecar.processes import Exporter, serve, start
from benchmarks.sidecar.traffic import SimulatedPool

_TICK = 0.05
_DAY = 86400
_PROGRAM = r"""
counter requests_total
histogram request_duration_seconds buckets 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1, 2.5, 5, 10, 30
/ rt=(?P<duration>\d+\.\d+) / {
  requests_total++
  request_duration_seconds = $duration
}
"""  # noqa: E501  # the least that gives the same counter and histogram


@contextmanager
def _log() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="sidecar-") as folder:
        (log := Path(folder) / "access.log").touch()
        yield log


@contextmanager
def _mtail(log: Path) -> Iterator[Exporter]:
    if shutil.which("mtail") is None:
        raise click.ClickException("mtail is not installed: apt-get install mtail")
    (program := log.with_name("nginx.mtail")).write_text(_PROGRAM)
    command = ["mtail", f"-progs={program}", f"-logs={log}", f"-log_dir={log.parent}", "-address=127.0.0.1"]
    with start(lambda port: [*command, f"-port={port}"], subprocess.DEVNULL) as exporter:
        yield exporter


def _sidecar(log: Path) -> AbstractContextManager[Exporter]:
    return serve(str(log), "--state", str(log.with_name("state")), "--slo", "wait_p95<250ms")


def _scrape_until(stop: threading.Event, exporter: Exporter) -> None:
    while not stop.wait(5):
        exporter.page()


def _write_live(log: Path, pool: SimulatedPool, rate: float, seconds: float) -> None:
    with log.open("a") as file:
        for _ in range(round(seconds / _TICK)):
            file.write(pool.run(rate, _TICK))
            file.flush()
            time.sleep(max(pool.now - time.time(), 0))


def stream(rate: float, servers: int, warm_up: float, seconds: float) -> dict[str, float]:
    """Both follow one file, and are scraped every 5 s. The pool is 70% busy."""
    with _log() as log, _mtail(log) as mtail, _sidecar(log) as sidecar, ExitStack() as stack:
        time.sleep(1)  # mtail opens its port before its log
        stop, pool = threading.Event(), SimulatedPool(time.time(), servers, 0.7 * servers / rate)
        stack.callback(stop.set)
        threading.Thread(target=_scrape_until, args=(stop, mtail), daemon=True).start()
        _write_live(log, pool, rate, warm_up)
        before = [each.cpu_seconds() for each in (sidecar, mtail)]
        written, began = pool.requests, time.monotonic()
        with sidecar.counting_fits() as fits:
            _write_live(log, pool, rate, seconds)
        ended = time.monotonic()
        sidecar.await_value("opanalysis_requests_total", pool.requests)
        lag = time.monotonic() - ended
        mtail.await_value("requests_total", pool.requests)
        ours, theirs = (each.cpu_seconds() - old for each, old in zip((sidecar, mtail), before, strict=True))
        lines = pool.requests - written
        return {
            "lines_per_second": lines / (ended - began),
            "lag_seconds": lag,
            "cpu_seconds_to_start_and_learn": before[0],
            "refits": len(fits),
            "model_servers": sidecar.value("opanalysis_model_servers") or 0,
            "share_of_a_core": ours / (ended - began),
            "microseconds_per_line": 1e6 * ours / lines,
            "mtail_microseconds_per_line": 1e6 * theirs / lines,
            "cpu_over_mtail": ours / theirs,
            "peak_resident_mb": sidecar.peak_resident_mb(),
        }


def week(days: int, mean_rate: float) -> dict[str, object]:
    """A daily cycle, four hours at a time, rotated daily. Each URL is new, and looks like no id."""
    hours = [mean_rate * (1 - 0.8 * math.cos(2 * math.pi * hour / 24)) for hour in range(24)]
    pool = SimulatedPool(time.time() - days * _DAY, 4, 0.75 * 4 / max(hours))
    letters = str.maketrans("0123456789", "ghijklmnop")
    pool.path = lambda number: f"/shop/{str(number).translate(letters)}/view"
    resident = []
    with _log() as log, _sidecar(log) as sidecar, sidecar.counting_fits() as fits:
        for _ in range(days):
            for hour, rate in enumerate(hours, 1):
                with log.open("a") as file:
                    file.write(pool.run(rate, 3600))
                if not hour % 4:
                    sidecar.await_value("opanalysis_requests_total", pool.requests)
            os.truncate(log, 0)
            resident.append(round(sidecar.resident_mb()))
        return {
            "lines": pool.requests,
            "refits": len(fits),
            "model_servers": sidecar.value("opanalysis_model_servers"),
            "resident_mb_by_day": resident,
            "peak_resident_mb": sidecar.peak_resident_mb(),
        }


def scrapes_during_refits(refits: int) -> dict[str, float]:
    """Only the scrapes between a backlog having been read and its model appearing."""
    pool, times = SimulatedPool(time.time() - _DAY, 16, 0.05), []
    with _log() as log, _sidecar(log) as sidecar:
        for _ in range(refits):
            fitted = sidecar.value("opanalysis_last_fit_timestamp_seconds")
            with log.open("a") as file:
                file.write(pool.run(240, 300))
            sidecar.await_value("opanalysis_requests_total", pool.requests)
            while sidecar.value("opanalysis_last_fit_timestamp_seconds") == fitted:
                cpu, began = sidecar.cpu_seconds(), time.perf_counter()
                sidecar.page()
                took = time.perf_counter() - began
                time.sleep(0.02)
                if sidecar.cpu_seconds() - cpu > 0.015:  # and not resting before the fit
                    times.append(1e3 * took)
    return {
        "scrapes": len(times),
        "p50_ms": np.median(times),
        "p99_ms": np.percentile(times, 99),
        "max_ms": max(times),
    }


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(["fast", "steady", "scrapes", "week"]))
@click.option("--scale", default=1.0, show_default=True, help="Multiplies every duration.")
def main(parts: tuple[str, ...], scale: float) -> None:
    runs = {
        "fast": lambda: stream(50_000, 256, 5 * scale, 15 * scale),
        "steady": lambda: stream(1_000, 16, 25 * scale, 65 * scale),
        "scrapes": lambda: scrapes_during_refits(max(round(4 * scale), 1)),
        "week": lambda: week(10, 5 * scale),
    }
    scrapes_during_refits(1)  # so that no part pays for compiling the kernels, which happens once
    for part in parts or runs:
        figures = json.loads(json.dumps(runs[part]()), parse_float=lambda text: float(f"{float(text):.3g}"))
        click.echo(f"{part}: {json.dumps(figures)}")


if __name__ == "__main__":
    main()
