"""Free text with a timestamp and a duration that carries its unit, as morgan, Gin and many loggers write."""

import re
from collections.abc import Sequence

from collectors.logs.format import Sample
from collectors.logs.keyed import Schema, register_schema
from collectors.logs.keyed.patterns import Patterns
from collectors.logs.keyed.syntax import STAMP

_UNIT = "(?:[nu\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}m]?s|m?secs?|(?:milli|micro)?seconds)"
_DURATION = rf"""(?:^|[\s=:(\["'|])((?:\d+m)?\d+(?:[.,]\d+)? ?{_UNIT})(?:[\s,;)\]"'|]|\.?$|\. )"""
_METHODS = "GET|POST|PUT|PATCH|DELETE|HEAD|OPTIONS"


class Text(Patterns):
    line = STAMP
    fields = {  # noqa: RUF012
        "timestamp": f"({STAMP})",
        "duration": _DURATION,
        "path": r"""(?:^|[\s"'])((?:https?://[^/\s]+)?/[^\s"']*)""",
        "status": r"""[\s"|]([1-5]\d\d)(?:\s+(?:[^mnus\s]|[a-z]{3}[^oil])|[",|]|\s*$)""",
    }

    def __init__(self, lines: Sequence[str]) -> None:
        super().__init__(lines)
        timed = [found for line in lines if (found := re.findall(_DURATION, line[:2000]))]
        requests = sum(bool(re.search(_METHODS, line[:2000])) for line in lines)
        # Several times on a line, or a few times among much else, may be anything.
        single = sum(len(found) == 1 for found in timed)
        self._plain = single > 0.9 * len(timed) and (2 * single >= len(lines) or 0 < requests <= 2 * single)

    def confidence(self, sample: Sample) -> float:
        return self.share * self._plain


register_schema(
    "text",
    "Any line with a timestamp and one duration such as 12ms",
    "Log each request's end to the millisecond, and its duration with a unit: 12.5ms",
    Schema(note="The one value with a unit of time on each line is taken as the request's duration."),
    Text,
    rank=5,
)
