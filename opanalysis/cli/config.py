"""Options from the environment and from a TOML file. A flag beats the environment, which beats the file."""

import copy
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from collectors.errors import InputError
from opanalysis.errors import ParameterError

_COMMANDS = ("analyze", "whatif", "serve", "record")
_STATIONS, _PATH = "opanalysis.stations", "opanalysis.config"


@dataclass(frozen=True)
class StationTable:
    name: str
    locations: list[str]
    slos: tuple[str, ...]
    values: dict[str, Any]


def stations(context: click.Context) -> list[StationTable]:
    tables: list[StationTable] = context.meta.get(_STATIONS, [])
    return tables


def path(context: click.Context) -> str | None:
    """The file that --config named."""
    return context.meta.get(_PATH)


def allow_environment(command: click.Command) -> None:
    """Let OPANALYSIS_LOG_FORMAT stand for --log-format, and so on."""
    for key, parameter in _options(command).items():
        if parameter.envvar is None:
            parameter.envvar = f"OPANALYSIS_{key.upper()}"
            if parameter.multiple:
                # Values such as "p95 < 200ms" hold spaces, which would otherwise separate them.
                parameter.type = copy.copy(parameter.type)
                parameter.type.envvar_list_splitter = ";"  # type: ignore[misc]


def by_parameter(command: click.Command, table: Mapping[str, Any], place: str) -> dict[str, Any]:
    """A table keyed by flags, as defaults for the command's parameters."""
    options, defaults = _options(command), {}
    for key, value in table.items():
        option = options.get(key.replace("-", "_"))
        if option is None or option.name is None:
            raise ParameterError(
                f"[{place}] has the unknown key {key!r}. Keys are the flags' names, without --."
            )
        if isinstance(value, dict) or (isinstance(value, list) and not option.multiple):
            raise ParameterError(f"{key} in [{place}] takes one value, as its flag does.")
        # As text, a value gets the same checks as one typed after a flag.
        defaults[option.name] = _texts(value) if option.multiple else str(value)
    return defaults


def _options(command: click.Command) -> dict[str, click.Option]:
    return {
        flag[2:].replace("-", "_"): parameter
        for parameter in command.params
        if isinstance(parameter, click.Option)
        for flag in parameter.opts
        if flag.startswith("--")
    }


def _texts(value: Any) -> list[str]:
    return [str(each) for each in (value if isinstance(value, list) else [value])]


def _load(context: click.Context, _: click.Parameter, path: str | None) -> None:
    if path is None or context.resilient_parsing:
        return
    settings = _parsed(path)
    context.meta[_PATH] = path
    folder = Path(path).parent
    tables = settings.pop("stations", {})
    if not isinstance(tables, dict):
        raise ParameterError(f"In {path}, write each station as a table: [stations.web].")
    context.meta[_STATIONS] = [_station(name, table, folder) for name, table in tables.items()]
    sections = {name: settings.pop(name, {}) for name in _COMMANDS}
    own = sections.get(context.info_name or "", {})
    if not isinstance(own, dict):
        raise ParameterError(
            f"In {path}, write the options of {context.info_name} under [{context.info_name}]."
        )
    general = {key: value for key, value in settings.items() if not _is_for_another_command(context, key)}
    context.default_map = by_parameter(context.command, general | own, path)


def _parsed(path: str) -> dict[str, Any]:
    import tomllib

    data = Path(path).read_bytes()
    try:
        return tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not TOML in UTF-8: {error}.") from None


def _is_for_another_command(context: click.Context, key: str) -> bool:
    key, group = key.replace("-", "_"), context.find_root().command
    if key in _options(context.command) or not isinstance(group, click.Group):
        return False
    others = (group.get_command(context, name) for name in _COMMANDS)
    return any(other is not None and key in _options(other) for other in others)


def _station(name: str, table: Any, folder: Path) -> StationTable:
    if not isinstance(table, dict) or "source" not in table:
        raise ParameterError(f'[stations.{name}] needs a source, such as source = "access.log".')
    locations = [_beside(folder, location) for location in _texts(table.pop("source"))]
    return StationTable(name, locations, tuple(_texts(table.pop("slo", []))), table)


def _beside(folder: Path, location: str) -> str:
    """A relative path counts from the file that names it."""
    from collectors import counters

    if location == "-" or "://" in location or counters.is_live(location):
        return location
    return str(folder / os.path.expanduser(location))


option = click.option(
    "--config",
    type=click.Path(exists=True, dir_okay=False),
    is_eager=True,
    expose_value=False,
    callback=_load,
    help="A TOML file that names sources, stations and options.",
)
