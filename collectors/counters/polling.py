"""Polling a source for its counters."""

import re
from collections.abc import Callable

from collectors.counters import devices
from collectors.counters.counter_settings import CounterOptions
from collectors.counters.differences import Differencer
from collectors.counters.interval_rows import Row, Table
from collectors.counters.rule_choice import NoSeries
from collectors.counters.snapshot import Snapshot
from collectors.counters.source_registry import Context, PageFormat, local_source, page_format
from collectors.counters.urls import is_page, public_name
from collectors.errors import InputError
from collectors.report import ReadReport
from collectors.tables import CounterSamples


class LiveSource:
    """Each poll gives what happened since the last one that succeeded."""

    def __init__(self, source: str, options: CounterOptions) -> None:
        self.name = public_name(source)
        self.report = ReadReport()
        self._context = Context(self.name, options, self.report)
        self._differencer = Differencer(self.report)
        self._read: Callable[[Context], Snapshot]
        if local := local_source(source):
            self.report.format, self._read = local.name, local.read
        elif is_page(source):
            self._read = _Page(source, options).read
        else:
            raise InputError(
                f"{self.name} cannot be polled. Give an http:// or https:// address of a metrics or status "
                "page, linux:disks, linux:cpu or cgroup:PATH."
            )

    def poll(self, now: float) -> list[CounterSamples]:
        """Nothing at first. After an InputError the source may be polled again."""
        table = Table()
        table.add(self.poll_rows(now))
        return table.samples()

    def poll_rows(self, now: float) -> list[Row]:
        try:
            snapshot = self._read(self._context)
        except NoSeries:  # should they appear, they began at zero
            self._differencer.step(now, Snapshot(counts_from_zero=True))
            raise
        return self._differencer.step(
            now, devices.narrowed(snapshot, self._context.options.devices, self.name)
        )


class _Page:
    def __init__(self, url: str, options: CounterOptions) -> None:
        from collectors.counters.http import Client

        self._client = Client(url, options)
        self._url = self._client.url
        self._format: PageFormat | None = None

    def read(self, context: Context) -> Snapshot:
        text = self._fetch(context)
        if self._format is None and (plain := _plain_address(self._url, text)):
            self._url = plain
            text = self._fetch(context)
        found = page_format(text)
        if found is None or self._format not in (None, found):
            raise context.error(
                "its answer is not Prometheus metrics, nor the status page of nginx, Apache, HAProxy or "
                "php-fpm. Give the page's full address, such as /metrics; for a Prometheus server's "
                "history, run analyze on prometheus+URL."
                if self._format is None
                else f"its answer is no longer a {self._format.name} page."
            )
        self._format, context.report.format = found, found.name
        return found.read(text, context)

    def _fetch(self, context: Context) -> str:
        response = self._client.get(self._url)
        if response.status != 200:
            hint = " Check the path." if response.status == 404 else ""
            raise context.error(f"it answered HTTP {response.status}.{hint}")
        if not response.text.strip():
            raise context.error("its answer is empty.")
        return response.text


def _plain_address(url: str, text: str) -> str | None:
    """Where a page for browsers has its twin for programs."""
    address, mark, query = url.partition("?")
    if "<title>Apache Status" in text:
        return f"{address}?auto" + (f"&{query}" if query else "")
    if "Statistics Report for HAProxy" in text:
        return f"{url};csv"
    if re.search(r"""<a href=["']?\.?/?metrics["'>]""", text):
        return f"{address.rstrip('/')}/metrics{mark}{query}"
    return None
