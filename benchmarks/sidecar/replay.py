"""The sidecar inside this process, on a simulated clock."""

import itertools
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from opanalysis.exporter.live_station import StationSnapshot
from opanalysis.exporter.serve_options import ServeOptions
from opanalysis.exporter.sidecar import Sidecar
from opanalysis.pipeline.sources import Source
from opanalysis.pipeline.vocabulary import settings_from

_CPU_SECONDS = 0.5  # charged for each fit, so that work is paced alike on every machine


class Replay:
    def __init__(self, folder: Path, now: float, options: ServeOptions, workers: int | None) -> None:
        self.gauge, self._log = folder / "workers", folder / "access.log"
        self._log.touch()
        self._options = replace(options, state=str(folder / "state"), load_factors=())
        if workers:
            self.gauge.write_text(str(workers))
            self._options = replace(self._options, servers_from={None: str(self.gauge)})
        self.sidecar = self._start(now)

    def restart(self, now: float) -> None:
        """As after a crash."""
        self.sidecar.close()
        self.sidecar = self._start(now)

    def step(self, lines: str, now: float) -> StationSnapshot:
        with self._log.open("a") as file:
            file.write(lines)
        for gauge in self.sidecar.gauges.values():
            gauge.fetch(lambda: now)
        self.sidecar.step(now)
        while self.sidecar.behind:
            self.sidecar.step(now)
        self.sidecar.learn(now)
        self.sidecar.step(now)
        return self.sidecar.page.snapshots[0]

    def _start(self, now: float) -> Sidecar:
        sources = [Source.parse(str(self._log), settings_from({}))]
        return Sidecar(sources, self._options, now, itertools.count(step=_CPU_SECONDS).__next__)


@contextmanager
def replay(now: float, options: ServeOptions, workers: int | None = None) -> Iterator[Replay]:
    """With `workers`, the sidecar reads the size of the pool from the file `gauge`."""
    with tempfile.TemporaryDirectory(prefix="replay-") as folder:
        running = Replay(Path(folder), now, options, workers)
        try:
            yield running
        finally:
            running.sidecar.close()
