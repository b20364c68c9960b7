"""Splitting sample lines into fields, and grouping the lines that split alike."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from collectors.logs.layouts.template import CLF, ISO, QUOTED

_LABEL = r"[A-Za-z_][\w.-]*+=|[A-Za-z_]++:(?=[\"\d-])(?<!unix:)(?![\da-f]*:)"
_WORD = r"[^ \t|]*+"
_TOKEN = re.compile(
    rf"([ \t|]*+)(?=.)({_LABEL}|)"
    rf"({QUOTED}|\[[^]]*+\](?![:\d])|{CLF}|{ISO}(?![^ \t|])"
    rf"|{_WORD}(?>(?:(?:(?<=,) | : )(?!{_LABEL}){_WORD})*))",
    re.ASCII,
)
_PLAIN_PREFIX = re.compile(rf"(.*? )(?=\[(?:{CLF})\])", re.ASCII)
_TELLING = re.compile(r'(?:^|[ =])\d+(?:\.\d+)?[a-z]{0,2} |"[A-Z]+ /')
HOST_NAME = r"(?:[A-Za-z\d][\w-]*\.)+[A-Za-z][A-Za-z\d-]+(?::\d+)?"
_VIRTUAL_HOST = re.compile(rf"{HOST_NAME} [\d.:a-f]{{3,}} ")
_MOST_TOKENS = 80


class Token(NamedTuple):
    separator: str
    label: str  # with its = or :
    opener: str  # a quote, a bracket or nothing
    value: str

    @property
    def closer(self) -> str:
        return "]" if self.opener == "[" else self.opener


@dataclass
class Field:
    """One place in the lines of a shape."""

    position: int  # counted from 1, as a user would
    form: Token
    values: list[str]
    hint: str = ""  # its label, or else the word before it

    @cached_property
    def present(self) -> list[str]:
        return [value for value in self.values if value not in ("", "-")]

    def mostly(self, pattern: re.Pattern[str], share: float = 0.8) -> bool:
        some = self.present[:: len(self.present) // 40 + 1]
        return bool(some) and sum(bool(pattern.fullmatch(value)) for value in some) >= share * len(some)

    @property
    def described(self) -> str:
        name = self.form.label or f"field {self.position}"
        return f"{name} ({self.present[0][:24]})" if self.present else name


@dataclass
class Shape:
    """`brackets` is for a start that holds nothing of use, and is passed over by counting its brackets."""

    brackets: int
    fields: list[Field]
    virtual_host: bool = False  # that start begins with one, as Apache's vhost_combined does

    def __len__(self) -> int:
        return len(self.fields[0].values)

    def is_start_of(self, other: "Shape") -> bool:
        """As the shape of a line that was cut short is."""
        mine, theirs = ([field.form[:3] for field in shape.fields] for shape in (self, other))
        return (
            len(mine) <= len(theirs)
            and mine[:-1] == theirs[: len(mine) - 1]
            and self is not other
            and (len(mine) < len(theirs) or not mine[-1][1])
        )


def shapes_of(lines: Iterable[str]) -> list[Shape]:
    """The commonest first."""
    groups: dict[object, list[list[Token]]] = defaultdict(list)
    prefixes: dict[object, str] = {}
    for line in lines:
        found = _PLAIN_PREFIX.match(line, 0, 2000)
        prefix = found[1] if found and not _TELLING.search(found[1]) else ""
        tokens = _tokens(line[len(prefix) :])
        if 0 < len(tokens) <= _MOST_TOKENS:
            key = (prefix and prefix.count(" ["), *(token[:3] for token in tokens))
            groups[key].append(tokens)
            prefixes.setdefault(key, prefix)
    return [
        _shape(prefixes[key], rows) for key, rows in sorted(groups.items(), key=lambda item: -len(item[1]))
    ]


def _tokens(text: str) -> list[Token]:
    tokens = []
    for separator, label, value in _TOKEN.findall(text[:20_000].rstrip()):
        if len(value) > 1 and value[0] + value[-1] in ('""', "[]"):
            tokens.append(Token(separator, label, value[0], value[1:-1]))
        else:
            tokens.append(Token(separator, label, "", value))
    return tokens


def _shape(prefix: str, rows: list[list[Token]]) -> Shape:
    fields: list[Field] = []
    for position, column in enumerate(zip(*rows, strict=True), len(_tokens(prefix)) + 1):
        before = fields[-1].values if fields and not fields[-1].form.opener else [""]
        hint = column[0].label or (before[0] if before[0] == before[-1] else "")
        fields.append(Field(position, column[0], [token.value for token in column], hint.rstrip("=:")))
    return Shape(prefix.count(" [") + 1 if prefix else 0, fields, bool(_VIRTUAL_HOST.match(prefix)))
