"""The files that a command writes, checked before any long work so that nothing is lost."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress

import click

from collectors.errors import InputError
from opanalysis import files
from opanalysis.cli import config
from opanalysis.errors import ParameterError

FILE = click.Path(dir_okay=False, allow_dash=True, readable=False)
force_option = click.option(
    "--force", is_flag=True, help="Let an output replace a file that opanalysis did not write."
)


class Destinations:
    """A command's outputs by kind. None is an output that was not asked for."""

    def __init__(
        self, paths: Mapping[files.OutputKind, str | None], *, force: bool = False, as_json: bool = False
    ) -> None:
        self._paths = {kind: path for kind, path in paths.items() if path}
        self._force = force
        named = list(self._paths.values())
        if as_json + named.count("-") > 1:
            raise ParameterError("Only one of --json and the outputs named - can have standard output.")
        places = [os.path.realpath(path) for path in named if files.is_file(path)]
        if twice := [place for place in places if places.count(place) > 1]:
            raise ParameterError(
                f"Two outputs would overwrite each other in {twice[0]}. Name a file for each."
            )

    @property
    def take_stdout(self) -> bool:
        """If so, the usual text would spoil an output."""
        return any(path == "-" or files.same_file(path, 1) for path in self._paths.values())

    def check(self, sources: Iterable[str]) -> None:
        """Call with the sources as typed before reading, and with the files that were read before writing."""
        inputs = [*sources, *_files_named_by_flags()]
        for kind, path in self._paths.items():
            # Our own earlier output may lie in a folder of logs. The second call sees whether it was read.
            foreign = os.path.isfile(path) and os.path.getsize(path) and not kind.wrote(path)
            files.check_output(path, kind, _expanded(inputs) if foreign else inputs, force=self._force)


def _files_named_by_flags() -> list[str]:
    """The configuration, and the likes of --bearer-token-file and --ca-file."""
    context = click.get_current_context()
    named = [value for name, value in context.params.items() if name.endswith("_file")]
    for station in config.stations(context):
        named += [value for key, value in station.values.items() if key.endswith(("_file", "-file"))]
    return [path for path in (*named, config.path(context)) if isinstance(path, str)]


def _expanded(sources: list[str]) -> list[str]:
    from collectors.logs import expand

    found = list(sources)
    for source in sources:
        with suppress(InputError):  # whoever reads it will say why
            found += [] if "://" in source.removeprefix("file://") else expand(source)
    return [path.removeprefix("file://") for path in found]
