"""A line's layout, as a template such as `{} [{end:clf}] "{request}" {status} {} {duration:ms}`.

A field is `{name:kind}`, and both parts may be left out. Matching never backtracks. The kinds are:

    (none)          text up to the fixed text that follows it
    token           a quoted string, a word, or a list of words such as `a, b : c`
    gap             any number of spaces
    number          a decimal number; `-` or nothing means that it is absent
    ns us ms s ...  a number in that unit. With `+`, a list of them, as nginx logs retries, which is summed
    clf, iso        a time: 10/Mar/2024:12:00:01.5 +0000, 2024-03-10T12:00:01.5Z. The zone is optional
    when            a time in any other spelling, which is slower to read
    stamp           the same, found by its look and not by the text after it. The scanner cannot read it

The names that become columns are start, end, duration, wait, upstream, request (a whole request line),
route, method, status, host and backend. Fields with other names are for the layout's `refine`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from string import Formatter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from collectors.numbers import SECONDS_IN
from collectors.report import ReadReport
from collectors.tables import Floats, Labels
from collectors.timestamps.spelling import STAMP

if TYPE_CHECKING:
    from collectors.logs.block import Indexes


class Kind(IntEnum):
    TEXT = 0
    TOKEN = 1
    GAP = 2
    NUMBER = 3
    LIST = 4
    CLF = 5
    ISO = 6


# A repeated group is made atomic and never possessive, which Python before 3.11.5 matches wrongly.
NUMBER = r"(?>[-+]?\d{1,20}+(?>(?:\.\d{1,18}+)?)|-)"
CLF = r"\d\d/[A-Za-z]{3}/\d{4}:\d\d:\d\d:\d\d(?>(?:[.,]\d{1,18}+)?)(?>(?: [-+]\d{4})?)"
ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?>(?:[.,]\d{1,18}+)?)(?>(?:Z| ?[-+]\d\d:?\d\d)?)"
WRITTEN_TIME = rf"(?>{STAMP}|\d\d:\d\d:\d\d(?:[.,]\d+)?)"
QUOTED = r'"(?>(?:[^"\\]++|\\.)*)"'
_PATTERNS = {
    Kind.TOKEN: rf'(?>{QUOTED}|(?!")[^ ]*+(?>(?:(?:(?<=,) | : )[^ ]*+)*))',
    Kind.GAP: " *+",
    Kind.NUMBER: f"(?>{NUMBER}?)",
    Kind.LIST: f"(?>(?:{NUMBER}(?>(?:(?:, | : ){NUMBER})*))?)",
    Kind.CLF: CLF,
    Kind.ISO: ISO,
}
_KINDS = {"": Kind.TEXT, "when": Kind.TEXT, "stamp": Kind.TEXT} | {
    kind.name.lower(): kind for kind in (Kind.TOKEN, Kind.GAP, Kind.NUMBER, Kind.CLF, Kind.ISO)
}


class Step(NamedTuple):
    """A field, and the fixed text after it."""

    name: str
    spec: str
    kind: Kind
    after: str

    @property
    def scale(self) -> float:
        return SECONDS_IN.get(self.spec.rstrip("+"), 1.0)

    @property
    def pattern(self) -> str:
        if self.kind != Kind.TEXT:
            return _PATTERNS[self.kind]
        if self.spec == "stamp":
            return WRITTEN_TIME
        if not self.after:
            return "[^ \t]*+"
        first, whole = re.escape(self.after[0]), re.escape(self.after)
        if first == '"':
            return rf'(?>(?:[^"\\]++|\\.|(?!{whole})")*)'
        return f"[^{first}]*+" if first == whole else f"(?>(?:[^{first}]++|(?!{whole}){first})*)"


@dataclass
class Fields:
    """The named fields of the lines that matched. Times are in seconds; `route` is already collapsed."""

    lines: "Indexes"
    numbers: dict[str, Floats] = field(default_factory=dict)
    labels: dict[str, Labels] = field(default_factory=dict)
    zoneless: dict[str, NDArray[np.bool_]] = field(default_factory=dict)  # times that are on a local clock
    outcome: NDArray[np.uint8] = field(default_factory=lambda: np.empty(0, np.uint8))

    def where(self, name: str, test: Callable[[str], object]) -> NDArray[np.bool_]:
        """The rows whose label passes a test."""
        labels = self.labels[name]
        return np.array([*(bool(test(text)) for text in labels.names), False])[labels.codes]


@dataclass(frozen=True)
class Layout:
    template: str
    open_ended: bool = True  # more fields may follow, after a space
    refine: Callable[[Fields, ReadReport], None] | None = None  # applies what the format's sentinels mean

    @cached_property
    def opening(self) -> str:
        """The fixed text before the first field."""
        return self._parts[0]

    @cached_property
    def steps(self) -> list[Step]:
        return self._parts[1]

    @cached_property
    def _parts(self) -> tuple[str, list[Step]]:
        texts, fields = [""], []
        for text, name, spec, _ in Formatter().parse(self.template):
            texts[-1] += text
            if name is not None:
                fields.append((name, spec or ""))
                texts.append("")
        steps = zip(fields, texts[1:], strict=True)
        return texts[0], [Step(name, spec, _kind(spec, after), after) for (name, spec), after in steps]

    @cached_property
    def regex(self) -> re.Pattern[str]:
        body = "".join(
            (f"(?P<{step.name}>{step.pattern})" if step.name else step.pattern) + re.escape(step.after)
            for step in self.steps
        )
        ending = r"(?![^ \t])" if self.open_ended else r"[ \t]*+$"
        return re.compile(re.escape(self.opening) + body + ending, re.ASCII)

    def step(self, name: str) -> Step | None:
        return next((step for step in self.steps if step.name == name), None)


def literal(text: str) -> str:
    """Text as it must be written in a template to stand for itself."""
    return text.replace("{", "{{").replace("}", "}}")


def _kind(spec: str, after: str) -> Kind:
    if spec.endswith("+"):
        return Kind.NUMBER if after.startswith((", ", " : ")) else Kind.LIST
    if spec == "token" and after and (not after.startswith(" ") or after.startswith(" : ")):
        return Kind.TEXT
    return Kind.NUMBER if spec in SECONDS_IN else _KINDS[spec]
