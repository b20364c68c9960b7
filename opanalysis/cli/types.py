"""Option types that carry units."""

from collections.abc import Callable
from functools import partial
from typing import Any

import click

from opanalysis import units
from opanalysis.errors import ParameterError


class Parsed(click.ParamType):  # type: ignore[type-arg]  # generic only in newer clicks
    """An option read by a function that raises ParameterError."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return self._parse(value)
        except ParameterError as error:
            self.fail(str(error), param, ctx)


TIME = Parsed("time", units.parse_seconds)
TIME_OR_ZERO = Parsed("time", partial(units.parse_seconds, allow_zero=True))
RATE = Parsed("rate", units.parse_rate)
FACTOR = Parsed("factor", units.parse_factor)
