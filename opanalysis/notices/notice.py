"""A notice: a code, its values and the station that it is about."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from opanalysis.notices.wording_table import PHRASES, WORDINGS


@dataclass(frozen=True)
class Notice:
    """Code looks at `code` and `values`, and never at `text`. A stored notice loses its values."""

    code: str
    values: Mapping[str, "str | float | Notice"] = field(default_factory=dict, compare=False)
    station: str | None = None
    text: str = ""

    def __post_init__(self) -> None:
        if not self.text:
            wording = WORDINGS.get(self.code) or PHRASES[self.code]
            object.__setattr__(self, "text", wording.sentence(self.values))

    @classmethod
    def of(cls, code: str, /, **values: "str | float | Notice") -> Self:
        return cls(code, values)

    def about(self, station: str) -> Self:
        return replace(self, station=station)

    def __str__(self) -> str:
        return self.text

    def to_stored(self) -> dict[str, str | None]:
        return {"code": self.code, "text": self.text, "station": self.station}

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any] | str) -> Self:
        """Version 1 of the stored formats kept only the text."""
        if isinstance(stored, str):
            return cls.of("saved_warning", text=stored)
        if not all(isinstance(stored[key], str) for key in ("code", "text")):
            raise ValueError("a notice is not text")
        return cls(stored["code"], {}, str(stored["station"]) if stored["station"] else None, stored["text"])
