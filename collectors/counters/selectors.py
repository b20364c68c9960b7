"""Prometheus series selectors, such as name{job="shop",code!~"5.."}."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from collectors.errors import InputError

QUOTED = r'"(?:[^"\\]|\\.)*"'
_SELECTOR = re.compile(r"\s*([a-zA-Z_:][\w:.]*)?\s*(?:\{(.*)\})?\s*", re.DOTALL)
_MATCHER = re.compile(
    rf"""\s*(?:(?P<label>[a-zA-Z_][\w.]*|{QUOTED})\s*(?P<operator>=~|!~|!=|=)\s*"""
    rf"""(?P<value>{QUOTED}|'(?:[^'\\]|\\.)*'|[^,"'{{}}]*?)|(?P<name>{QUOTED}))\s*(?:,\s*|$)"""
)
# Any other name must be quoted, which Prometheus allows from version 3.
_CLASSIC_LABEL, _CLASSIC_METRIC = (
    re.compile(r"[a-zA-Z_]\w*", re.ASCII),
    re.compile(r"[a-zA-Z_:][\w:]*", re.ASCII),
)
NAME = "__name__"


def unescaped(text: str) -> str:
    return re.sub(r"""\\([\\"'n])""", lambda m: "\n" if m[1] == "n" else m[1], text) if "\\" in text else text


def unquoted(text: str) -> str:
    return unescaped(text[1:-1] if text.startswith(('"', "'")) else text)


def quoted_label(label: str) -> str:
    """A label's name as PromQL needs it, in a selector or in by()."""
    return label if _CLASSIC_LABEL.fullmatch(label) else json.dumps(label, ensure_ascii=False)


def underscored(name: str) -> str:
    """The classic spelling of a name such as http.route."""
    return name.replace(".", "_")


class Matcher(NamedTuple):
    label: str
    operator: str
    value: str

    @classmethod
    def one_of(cls, label: str, values: Iterable[str]) -> Self:
        escaped = (re.sub(r"([^\w\s/:-])", r"\\\1", value) for value in sorted(set(values)))
        return cls(label, "=~", "|".join(escaped))

    def accepts(self, labels: Mapping[str, str]) -> bool:
        value = labels.get(self.label) or labels.get(underscored(self.label), "")
        same = bool(re.fullmatch(self.value, value)) if "~" in self.operator else value == self.value
        return same != self.operator.startswith("!")

    def __str__(self) -> str:
        return f"{quoted_label(self.label)}{self.operator}{json.dumps(self.value, ensure_ascii=False)}"


def parse_matchers(text: str) -> tuple[Matcher, ...]:
    """Read `job="shop",code!~"5.."`. Braces are optional, and so are the quotes that a shell eats."""
    inner = text.strip()
    if inner.startswith("{") and inner.endswith("}"):
        inner = inner[1:-1].strip()
    matchers, at = [], 0
    while at < len(inner):
        if not (match := _MATCHER.match(inner, at)):
            raise InputError(f'{text!r} is not a label selector. Write it like job="shop",code!~"5..".')
        label, value = unquoted(match["label"] or NAME), unquoted(match["name"] or match["value"])
        matcher = Matcher(label, match["operator"] or "=", value)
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
        if not match or re.search(r"[{}]", re.sub(QUOTED, "", match[2] or "")):
            return None
        matchers = parse_matchers(match[2] or "")
        if match[1]:
            return cls(match[1], matchers)
        named = next((matcher for matcher in matchers if matcher[:2] == (NAME, "=")), None)
        return named and cls(named.value, tuple(matcher for matcher in matchers if matcher != named))

    def accepts(self, labels: Mapping[str, str]) -> bool:
        return all(matcher.accepts(labels) for matcher in self.matchers)

    def narrowed(self, matchers: tuple[Matcher, ...]) -> Self:
        return replace(self, matchers=self.matchers + matchers)

    def __str__(self) -> str:
        if self.name and not _CLASSIC_METRIC.fullmatch(self.name):  # the one form that every server takes
            return str(Selector("", (Matcher(NAME, "=", self.name), *self.matchers)))
        return self.name + ("{" + ",".join(map(str, self.matchers)) + "}" if self.matchers else "")
