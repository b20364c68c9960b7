"""Counters, live or saved, as tables of what each station did in each interval. Light to import."""

from collections.abc import Iterator, Sequence

from collectors.counters import urls
from collectors.counters.counter_settings import CounterOptions, SeriesChoice
from collectors.counters.load_levels import users_in_name
from collectors.counters.polling import LiveSource
from collectors.counters.source_registry import known, local_source
from collectors.counters.urls import public_name
from collectors.options import ReadOptions
from collectors.report import ReadReport
from collectors.tables import CounterSamples

__all__ = [
    "CounterOptions",
    "LiveSource",
    "SeriesChoice",
    "are_runs",
    "detect_file",
    "formats",
    "is_history",
    "is_live",
    "open_live",
    "public_name",
    "read_file",
    "read_history",
]


def is_history(source: str, options: CounterOptions | None = None) -> bool:
    """Whether this is a Prometheus-compatible server. Ask before `is_live`: a bare address is probed."""
    source = urls.with_scheme(source)
    if urls.names_history(source):
        return True
    if not urls.may_be_history(source):
        return False
    from collectors.counters.prometheus_api import answers_queries

    return answers_queries(source, options or CounterOptions())


def read_history(source: str, options: CounterOptions, report: ReadReport) -> Iterator[CounterSamples]:
    from collectors.counters.prometheus_history import read

    return iter(read(source, options, report))


def is_live(source: str) -> bool:
    source = urls.with_scheme(source)
    return (urls.is_page(source) and not urls.names_history(source)) or local_source(source) is not None


def open_live(source: str, options: CounterOptions) -> LiveSource:
    return LiveSource(urls.with_scheme(source), options)


def detect_file(path: str, options: ReadOptions) -> str | None:
    """A counter format's name, or None for what may be a log. Only the options can claim a pipe."""
    from collectors.counters.counter_files import detect

    return detect(path, options)


def are_runs(paths: Sequence[str], format_name: str) -> bool:
    """Whether these files are the runs of one load test, and so are to be read together."""
    return format_name == "load-test" or (format_name == "intervals" and all(map(users_in_name, paths)))


def read_file(
    path: str | Sequence[str], options: ReadOptions, counter_options: CounterOptions, report: ReadReport
) -> Iterator[CounterSamples]:
    """Read a file, or several of one format as one source, the busiest station first."""
    from collectors.counters.counter_files import read

    return iter(read([path] if isinstance(path, str) else path, options, counter_options, report))


def formats() -> list[tuple[str, str]]:
    """The name and description of everything that can be read."""
    history = ("prometheus", "The history in a Prometheus-compatible server: give its base URL")
    return sorted([history, *((source.name, source.description) for source in known() if source.description)])
