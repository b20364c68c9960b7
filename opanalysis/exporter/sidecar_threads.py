"""A sidecar on the wall clock: one thread reads, one fits, and each polled source has its own."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from collectors.errors import InputError
from opanalysis.exporter.feeds import CounterFeed
from opanalysis.exporter.metric_families import Page, families
from opanalysis.exporter.server_gauge import ServerGauge
from opanalysis.exporter.sidecar import Sidecar
from opanalysis.files import write_text

log = logging.getLogger(__name__)

_GATHER_EVERY = 0.5
_STEP_EVERY = 5.0  # unless a scrape asks sooner. At most rates a step costs more than its lines do
_LEARN_EVERY = 1.0
_FRESH, _FRESH_PAGE_WAIT = 1.0, 0.25  # a scrape that finds an older page waits so long for a new one
_TEXTFILE_EVERY = 5.0
_STALLED_AFTER = 60.0
_FIRST_PAGE_WAIT = 5.0


class SidecarThreads(Collector):
    """A scrape formats the latest page. It never waits for a fit, and only briefly for a read."""

    def __init__(self, sidecar: Sidecar, *, strict: bool = False) -> None:
        """When `strict`, a log with no usable line at the start stops it."""
        self.stopping = threading.Event()
        self.ready = False  # what was there at the start has been read
        self.error: InputError | None = None  # why it stopped by itself
        self._sidecar, self._strict = sidecar, strict
        self._new_page, self._awaited = threading.Event(), threading.Event()
        self._scraped = self._has_page = False  # since the last step, and since the start
        self._read_at = time.monotonic()
        self._reader = threading.Thread(target=self._read_until_stopped, name="read", daemon=True)

    @property
    def healthy(self) -> bool:
        return time.monotonic() - self._read_at < _STALLED_AFTER

    def start(self) -> None:
        sidecar = self._sidecar
        polled: list[CounterFeed | ServerGauge] = [f for f in sidecar.feeds if isinstance(f, CounterFeed)]
        for source in (*polled, *sidecar.gauges.values()):
            self._repeat("poll", partial(source.fetch, time.time), source.period)
        self._reader.start()
        self._repeat("fit", lambda: sidecar.learn(time.time()), _LEARN_EVERY)
        if sidecar.options.textfile:
            self._repeat("textfile", self._write_textfile, _TEXTFILE_EVERY)

    def stop(self) -> None:
        """Read and save once more. A fit in progress is abandoned."""
        self.stopping.set()
        self._awaited.set()
        if self._reader.is_alive():
            self._reader.join()
        self._sidecar.close()

    def describe(self) -> Iterator[Metric]:
        return families(Page())

    def collect(self) -> Iterator[Metric]:
        if self._has_page and time.monotonic() - self._read_at < _FRESH:
            self._scraped = True
        elif self._reader.is_alive():
            self._new_page.clear()
            self._awaited.set()
            self._new_page.wait(_FRESH_PAGE_WAIT if self._has_page else _FIRST_PAGE_WAIT)
        return (family for family in families(self._sidecar.page) if family.samples)

    def _read_until_stopped(self) -> None:
        sidecar, read = self._sidecar, _guarded("read", self._read_if_due)
        while not self.stopping.is_set():
            began = time.monotonic()
            if not (read() and sidecar.behind):
                self._awaited.wait(_GATHER_EVERY - (time.monotonic() - began))
        if self.error is None:
            if read():  # or else the offsets may be ahead of the counters
                sidecar.save(durably=True)
            if sidecar.options.textfile:
                _guarded("textfile", self._write_textfile)()

    def _read_if_due(self) -> None:
        wanted = self._scraped or self._awaited.is_set() or self.stopping.is_set() or not self.ready
        late = self._sidecar.behind or time.monotonic() - self._read_at > _STEP_EVERY
        if wanted or late or self._sidecar.gather(time.time()):
            self._read()

    def _read(self) -> None:
        self._scraped = False
        self._awaited.clear()
        self._sidecar.step(time.time())
        self._read_at, self._has_page = time.monotonic(), True
        self._new_page.set()
        if not self.ready and not self._sidecar.behind:
            try:
                if self._strict:
                    self._sidecar.refuse_unusable_logs()
                self.ready = True
            except InputError as error:
                self.error = error
                self.stopping.set()

    def _write_textfile(self) -> None:
        registry = CollectorRegistry()
        registry.register(self)
        write_text(self._sidecar.options.textfile or "", generate_latest(registry).decode())

    def _repeat(self, name: str, work: Callable[[], None], period: float) -> None:
        def loop() -> None:
            attempt, due = _guarded(name, work), time.monotonic()
            while not self.stopping.wait(due - time.monotonic()):
                attempt()
                due = max(due + period, time.monotonic() + period / 4)

        threading.Thread(target=loop, name=name, daemon=True).start()


def _guarded(name: str, work: Callable[[], None]) -> Callable[[], bool]:
    """`work`, made to say whether it succeeded. Of a run of failures, only the first is logged."""
    failing = False

    def attempt() -> bool:
        nonlocal failing
        try:
            work()
        except Exception as error:
            if not failing:
                log.error("A %s step failed: %s", name, error, exc_info=not isinstance(error, OSError))
            failing = True
        else:
            failing = False
        return not failing

    return attempt
