"""The sidecar inside an application's own process."""

import os
import time
from collections.abc import Iterator, Sequence
from typing import Self

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from opanalysis.errors import ParameterError
from opanalysis.exporter.serve_options import ServeOptions
from opanalysis.exporter.sidecar import Sidecar
from opanalysis.exporter.sidecar_threads import SidecarThreads
from opanalysis.pipeline.sources import Source
from opanalysis.pipeline.vocabulary import settings_from


class LiveCollector(Collector):
    """The metrics of `opanalysis serve`, for any prometheus-client registry.

    Sources and arguments mean what they do for `serve`. It reads and fits in threads of its own, from
    now until `close()` or the end of a `with` block.
    """

    def __init__(
        self,
        *sources: str | os.PathLike[str],
        slo: str | None = None,
        servers: int | None = None,
        load_factors: Sequence[float] = ServeOptions.load_factors,
        from_start: bool = False,
        state: str | os.PathLike[str] | None = None,
        log_format: str | None = None,
        columns: Sequence[str] = (),
    ) -> None:
        if not sources or not all(0 < factor < float("inf") for factor in load_factors):
            raise ParameterError("LiveCollector needs at least one source, and load factors above zero.")
        settings = settings_from({"servers": servers, "log_format": log_format, "column": columns})
        options = ServeOptions(
            slos=(slo,) if slo else (),
            load_factors=tuple(load_factors),
            from_start=from_start,
            state=None if state is None else os.fspath(state),
        )
        parsed = [Source.parse(os.fspath(source), settings) for source in sources]
        self._running = SidecarThreads(Sidecar(parsed, options, time.time()))
        self._running.start()

    def describe(self) -> Iterator[Metric]:
        return self._running.describe()

    def collect(self) -> Iterator[Metric]:
        return self._running.collect()

    def close(self) -> None:
        self._running.stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
