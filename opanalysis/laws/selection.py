"""The user's filters: a window of time, and routes, backends or statuses to keep or leave out."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Self

import numpy as np
from numpy.typing import NDArray

from collectors.tables import Labels, Requests
from opanalysis.errors import ParameterError

FIELDS = ("route", "backend", "status")


@dataclass(frozen=True)
class Filter:
    """FIELD=PATTERN, with shell wildcards. A bare pattern is a route, or a status when it looks like 5xx."""

    field: str
    pattern: str

    @classmethod
    def parse(cls, text: str) -> Self:
        field, equals, pattern = text.partition("=")
        if not equals or field.startswith("/"):
            is_status = len(text) == 3 and text[0].isdigit() and not text.strip("0123456789xX")
            field, pattern = "status" if is_status else "route", text
        if field not in FIELDS or not pattern:
            raise ParameterError(
                f"{text!r} is not a filter. Write route=/health*, status=5xx or backend=10.0.0.1:*."
            )
        if field == "status" and pattern[0].isdigit():
            pattern = pattern.lower().replace("x", "?")
        return cls(field, pattern)

    def __str__(self) -> str:
        return f"{self.field}={self.pattern}"

    def accepts(self, name: str) -> bool:
        return name == self.pattern or fnmatchcase(name, self.pattern)

    def matches(self, requests: Requests) -> NDArray[np.bool_]:
        labels: Labels | None = getattr(requests, self.field)
        if labels is None:
            return np.zeros(len(requests), np.bool_)
        matching: NDArray[np.bool_] = np.array([*map(self.accepts, labels.names), False])[labels.codes]
        return matching


@dataclass(frozen=True)
class Selection:
    """Includes of one field are alternatives; those of different fields must all hold."""

    since: float | None = None
    until: float | None = None
    include: tuple[Filter, ...] = ()
    exclude: tuple[Filter, ...] = ()

    @property
    def filters(self) -> tuple[Filter, ...]:
        return self.include + self.exclude

    def in_window(self, instants: NDArray[np.float64]) -> NDArray[np.bool_] | None:
        """None when there is no window."""
        if self.since is None and self.until is None:
            return None
        since = -np.inf if self.since is None else self.since
        until = np.inf if self.until is None else self.until
        return (instants + 1e-6 >= since) & (instants + 1e-6 < until)

    def hidden(self, requests: Requests) -> NDArray[np.bool_] | None:
        """The requests that the filters leave out, or None when there are no filters."""
        if not self.include and not self.exclude:
            return None
        hidden = np.zeros(len(requests), np.bool_)
        for rule in self.exclude:
            hidden |= rule.matches(requests)
        for field in {rule.field for rule in self.include}:
            hidden |= ~np.any(
                [rule.matches(requests) for rule in self.include if rule.field == field], axis=0
            )
        return hidden
