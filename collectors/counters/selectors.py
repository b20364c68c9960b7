"""Prometheus series selectors, such as name{job="shop",code!~"5.."}."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from collectors.errors import InputError

_SELECTOR = re.compile(r"\s*([a-zA-Z_:][\w:]*)\s*(?:\{(.*)\})?\s*", re.DOTALL)
_MATCHER = re.compile(
    r"""\s*([a-zA-Z_]\w*)\s*(=~|!~|!=|=)\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|([^,"'{}]*?))\s*(?:,\s*|$)"""
)


def unescaped(text: str) -> str:
    return re.sub(r"""\\([\\"'n])""", lambda m: "\n" if m[1] == "n" else m[1], text) if "\\" in text else text


class Matcher(NamedTuple):
    label: str
    operator: str
    value: str

    def accepts(self, labels: Mapping[str, str]) -> bool:
        value = labels.get(self.label, "")
        same = bool(re.fullmatch(self.value, value)) if "~" in self.operator else value == self.value
        return same != self.operator.startswith("!")

    def __str__(self) -> str:
        return f"{self.label}{self.operator}{json.dumps(self.value, ensure_ascii=False)}"


def parse_matchers(text: str) -> tuple[Matcher, ...]:
    """Read `job="shop",code!~"5.."`. Braces are optional, and so are the quotes that a shell eats."""
    inner = text.strip()
    if inner.startswith("{") and inner.endswith("}"):
        inner = inner[1:-1].strip()
    matchers, at = [], 0
    while at < len(inner):
        if not (match := _MATCHER.match(inner, at)):
            raise InputError(f'{text!r} is not a label selector. Write it like job="shop",code!~"5..".')
        matcher = Matcher(match[1], match[2], unescaped(match[3] or match[4] or match[5] or ""))
        try:
            matcher.accepts({})
        except re.error as error:
            raise InputError(f"{matcher} holds a bad regular expression: {error}.") from None
        matchers.append(matcher)
        at = match.end()
    return tuple(matchers)


@dataclass(frozen=True)
class Selector:
    name: str
    matchers: tuple[Matcher, ...] = ()

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """None for PromQL that is more than a selector."""
        match = _SELECTOR.fullmatch(text)
        if not match or re.search(r"[{}]", re.sub(r'"(?:[^"\\]|\\.)*"', "", match[2] or "")):
            return None
        return cls(match[1], parse_matchers(match[2] or ""))

    def accepts(self, labels: Mapping[str, str]) -> bool:
        return all(matcher.accepts(labels) for matcher in self.matchers)

    def narrowed(self, matchers: tuple[Matcher, ...]) -> Self:
        return replace(self, matchers=self.matchers + matchers)

    def __str__(self) -> str:
        return self.name + ("{" + ",".join(map(str, self.matchers)) + "}" if self.matchers else "")
