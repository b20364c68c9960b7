"""What the user points at: `access.log`, `logs/`, `db=postgres.log`, a URL."""

import glob
import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

from opanalysis.pipeline.settings import Settings

if TYPE_CHECKING:
    import pandas as pd

ENTRY = "all"  # the first station's name, unless the user gives one
_NAMED = re.compile(r"(\w[\w.-]*)=(.+)", re.DOTALL)


@dataclass(frozen=True)
class Source:
    location: str
    name: str | None = None  # of its station
    settings: Settings = field(default_factory=Settings)
    slos: tuple[str, ...] = ()  # this station's own targets, from a configuration file
    frame: "pd.DataFrame | None" = field(default=None, compare=False)  # read in place of the location

    @classmethod
    def parse(cls, text: str, settings: Settings) -> Self:
        """Read `[NAME=]SOURCE`. A path that exists with its `=`, as in date=2026/access.log, is a path."""
        named = _NAMED.fullmatch(text)
        if named is None or glob.glob(glob.escape(text)) or glob.glob(text):
            return cls(text, None, settings)
        return cls(named[2], named[1], settings)
