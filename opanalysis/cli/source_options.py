"""The options that say how to read and fit a source, shared by every command that takes one."""

import functools
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import click

from opanalysis.cli import config
from opanalysis.cli.counter_options import counter_options
from opanalysis.cli.types import TIME, Parsed
from opanalysis.errors import ParameterError

if TYPE_CHECKING:
    from opanalysis.pipeline.settings import Settings
    from opanalysis.pipeline.sources import Source

Callback = Callable[..., Any]


class _ModelOption(click.Option):
    """Asks the estimators for their names only when help is shown."""

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        from opanalysis.fitting.estimators import model_names

        self.help = f"Force a kind of model: {', '.join(model_names())}."
        return super().get_help_record(ctx)


_SETTINGS: dict[str, dict[str, Any]] = {
    "servers": {
        "type": int,
        "metavar": "N",
        "help": "Today's number of workers. To ask about another number, use whatif --to-servers.",
    },
    "service": {"type": TIME, "help": "Mean time of a request on a worker: 20ms."},
    "model": {"cls": _ModelOption, "metavar": "FAMILY"},
    "shared_queue": {"is_flag": True, "help": "Files that overlap in time feed one queue, not one each."},
    "interval": {"type": TIME, "help": "Width of the intervals: 10s. Chosen from the data if not given."},
    "since": {"metavar": "WHEN", "help": "Start of the window: 2026-03-10T12:00, or 7d for a week ago."},
    "until": {"metavar": "WHEN", "help": "End of the window."},
    "include": {
        "multiple": True,
        "metavar": "FILTER",
        "help": "Keep only these: route=/api/*, status=2xx or backend=web1. Repeats.",
    },
    "exclude": {"multiple": True, "metavar": "FILTER", "help": "Leave these out: route=/health. Repeats."},
    "format": {"metavar": "NAME", "help": "Override detection. See: opanalysis formats."},
    "log_format": {"metavar": "STRING", "help": "The server's own nginx or Apache format string."},
    "column": {
        "multiple": True,
        "metavar": "ROLE=NAME[:UNIT]",
        "help": "Map a table or JSON field: duration=elapsed:ms. Repeats.",
    },
    "timezone": {"metavar": "ZONE", "help": "Of timestamps that name none: Europe/Berlin. Default UTC."},
    "date_order": {"type": click.Choice(["dmy", "mdy"]), "help": "How to read a date like 01/02/2026."},
    "encoding": {"metavar": "NAME", "help": "Of a file that is not Unicode: cp1251."},
    "sample_rate": {"metavar": "SHARE", "help": "The share of requests that the log holds: 10%."},
}


def _settings_options(callback: Callback) -> Callback:
    """Add the flags, and pass them on as one `settings` argument."""

    @functools.wraps(callback)
    def with_settings(**values: Any) -> Any:
        from opanalysis.pipeline.vocabulary import settings_from

        given = {name: values.pop(name) for name in (*_SETTINGS, "counter_options")}
        return callback(settings=settings_from(given), **values)

    decorated: Callback = counter_options(with_settings)
    for name, attributes in reversed(_SETTINGS.items()):
        decorated = click.option(f"--{name.replace('_', '-')}", **attributes)(decorated)
    return decorated


@click.command()
@_settings_options
def _station_settings(settings: "Settings") -> "Settings":
    return settings


def source_options(callback: Callback) -> Callback:
    """Add SOURCE..., --config and the flags above. The callback gets `sources: list[Source]`."""

    @functools.wraps(callback)
    def with_sources(source: tuple[str, ...], settings: "Settings", **values: Any) -> Any:
        from opanalysis.pipeline.sources import Source

        sources = [Source.parse(text, settings) for text in source] or _configured_sources()
        if not sources:
            raise click.UsageError("Name a SOURCE: a log file, a folder, a URL, or - for standard input.")
        return callback(sources=sources, **values)

    decorated = config.option(_settings_options(with_sources))
    return click.argument("source", nargs=-1, type=click.Path(allow_dash=True, readable=False))(decorated)


def _configured_sources() -> list["Source"]:
    from opanalysis.pipeline.sources import Source

    context = click.get_current_context()
    sources: list[Source] = []
    for station in config.stations(context):
        defaults = context.params | config.by_parameter(
            _station_settings, station.values, f"stations.{station.name}"
        )
        with _station_settings.make_context("stations", [], default_map=defaults) as inner:
            settings = _station_settings.invoke(inner)
        sources += [Source(location, station.name, settings, station.slos) for location in station.locations]
    return sources


def _megabytes(text: str) -> float:
    with suppress(ValueError):
        if 0.01 <= float(text) <= 1e9:
            return float(text)
    raise ParameterError(f"{text!r} is not a size. Give megabytes, from 0.01 up.")


def run_options(callback: Callback) -> Callback:
    """Add the flags of a one-off read. The callback gets `run: RunOptions`."""

    @click.option("--duration", type=TIME, default="60s", help="How long to watch live sources. Default 60s.")
    @click.option("--poll-every", type=TIME, help="Time between polls of live sources.")
    @click.option("--scheduler", metavar="ADDRESS", help="Read log files on this Dask cluster.")
    @click.option(
        "--piece-size",
        type=Parsed("megabytes", _megabytes),
        default=128,
        metavar="MB",
        help="How much of a large file one task of the cluster reads. Default 128.",
    )
    @functools.wraps(callback)
    def with_run(
        duration: float, poll_every: float | None, scheduler: str | None, piece_size: float, **values: Any
    ) -> Any:
        from opanalysis.pipeline.settings import RunOptions

        return callback(run=RunOptions(duration, poll_every, scheduler, round(piece_size * 2**20)), **values)

    return with_run
