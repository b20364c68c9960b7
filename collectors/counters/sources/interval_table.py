"""Any table with one row for each interval, such as a Grafana export or a load test's summary."""

from collections.abc import Iterable, Iterator

from collectors.counters.interval_rows import Row
from collectors.counters.source_registry import Context, FileFormat, register
from collectors.counters.tabular.headers import recognises


def _read(lines: Iterable[str], context: Context) -> Iterator[Row]:
    from collectors.counters.tabular.rows import read  # brings in Polars

    return read(lines, context)


register(
    FileFormat(
        "intervals",
        "A table of rates and means, such as a Grafana CSV export: by its headers or by --column",
        recognises,
        _read,
        last_resort=True,
    )
)
