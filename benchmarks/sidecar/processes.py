"""An exporter as a process on loopback: its page, its CPU time and its memory."""

import re
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.request import urlopen

import psutil

_PATIENCE_SECONDS = 120


@dataclass
class Exporter:
    port: int
    process: subprocess.Popen[bytes]

    def page(self) -> str:
        with urlopen(f"http://127.0.0.1:{self.port}/metrics", timeout=_PATIENCE_SECONDS) as answer:
            return str(answer.read().decode())

    def value(self, name: str) -> float | None:
        found = re.search(rf"^{name}(?:{{.*}})? (\S+)$", self.page(), re.MULTILINE)
        return float(found[1]) if found else None

    def await_value(self, name: str, wanted: float | None) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError):
                if self.value(name) == wanted:
                    return
            time.sleep(0.05)
        raise RuntimeError(f"{name} never reached {wanted}")

    @contextmanager
    def counting_fits(self) -> Iterator[set[float | None]]:
        """The times of the fits that a scrape every 5 s sees appear."""
        name, stop = "opanalysis_last_fit_timestamp_seconds", threading.Event()
        first, fits = self.value(name), set()

        def look() -> None:
            while not stop.wait(5):
                fits.update({self.value(name)} - {first})

        (thread := threading.Thread(target=look, daemon=True)).start()
        try:
            yield fits
        finally:
            stop.set()
            thread.join()

    def cpu_seconds(self) -> float:
        return float(sum(psutil.Process(self.process.pid).cpu_times()[:2]))

    def resident_mb(self) -> float:
        return self._status("VmRSS")

    def peak_resident_mb(self) -> float:
        return self._status("VmHWM")

    def _status(self, field: str) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split(f"{field}:")[1].split()[0]) * 1024 / 1e6


@contextmanager
def start(command: Callable[[int], list[str]], stderr: int | None = None) -> Iterator[Exporter]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    process = subprocess.Popen(command(port), stdin=subprocess.DEVNULL, stderr=stderr)
    try:
        exporter = Exporter(port, process)
        exporter.await_value("no_such_metric", None)
        yield exporter
    finally:
        process.terminate()
        process.wait(_PATIENCE_SECONDS)


def serve(*args: str) -> AbstractContextManager[Exporter]:
    return start(lambda port: [sys.executable, "-m", "opanalysis", "serve", *args, f"--listen={port}"])
