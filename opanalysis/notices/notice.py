"""A notice: a code, its values and the station that it is about."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from opanalysis.notices.wording_table import WORDINGS


@dataclass(frozen=True)
class Notice:
    """Code looks at `code` and `values`, and never at `text`."""

    code: str
    values: Mapping[str, "str | float | Notice"] = field(default_factory=dict, hash=False)
    station: str | None = None

    @classmethod
    def of(cls, code: str, /, **values: "str | float | Notice") -> Self:
        return cls(code, values)

    @property
    def text(self) -> str:
        return WORDINGS[self.code].sentence(self.values)

    def about(self, station: str) -> Self:
        return replace(self, station=station)

    def __str__(self) -> str:
        return self.text
