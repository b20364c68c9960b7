"""A notice's sentence, and how its values are spelled."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from string import Formatter
from typing import Any

from opanalysis.units import format_number, format_rate, format_seconds

_SPELLINGS: dict[str, Callable[[Any], str]] = {
    "seconds": format_seconds,
    "rate": format_rate,
    "number": format_number,
    "instant": lambda at: datetime.fromtimestamp(at, UTC).strftime("%Y-%m-%d %H:%M:%S UTC"),
}


@dataclass(frozen=True)
class Wording:
    """`template` is a format string with more specifications: `seconds`, `rate`, `number` and `instant`,
    and a noun's two forms, as in `{count:server|servers}` for "1 server" or "4 servers".
    """

    template: str
    meaning: str = ""  # with no values, and with what to do: for the manual and `opanalysis explain`

    def sentence(self, values: Mapping[str, object]) -> str:
        return _Speller().format(self.template, **values)


class _Speller(Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        if format_spec in _SPELLINGS:
            return _SPELLINGS[format_spec](value)
        if "|" in format_spec:
            return f"{value:,} {format_spec.split('|')[value != 1]}"
        return format(value, format_spec)
