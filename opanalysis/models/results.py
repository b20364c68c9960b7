"""What every result shares: a dictionary for JSON, and a display for prompts and notebooks."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

_ITEMS_SHOWN = 8


class Result(ABC):
    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Plain values, in seconds and per second. What is unknown is None."""

    def __repr__(self) -> str:
        rows = list(_rows("", self.to_dict()))
        width = max(len(name) for name, _ in rows)
        return "\n".join([type(self).__name__, *(f"  {name:<{width}}  {text}" for name, text in rows)])

    def _repr_html_(self) -> str:
        from html import escape

        rows = "".join(
            f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>"
            for name, text in _rows("", self.to_dict())
        )
        return f"<table><caption>{type(self).__name__}</caption>{rows}</table>"


def _rows(name: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if isinstance(value, dict) and "low" not in value:
        for key, inner in value.items():
            yield from _rows(f"{name}.{key}" if name else str(key), inner)
    elif value is not None and value != []:
        yield name, _text(value)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_text(inner)}" for key, inner in value.items())
    if isinstance(value, list):
        more = ", ..." if len(value) > _ITEMS_SHOWN else ""
        return f"[{', '.join(map(_text, value[:_ITEMS_SHOWN]))}{more}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
