"""Typed documents to JSON values. A dataclass becomes an object with a key for each field, in order.

A field named after a keyword, such as `from_`, loses its underscore.
"""

from collections.abc import Mapping
from dataclasses import Field, fields, is_dataclass
from functools import cache
from typing import Any

INLINED = {"json": "inlined"}  # field metadata: its own keys stand in its place
UNLISTED = {"json": "unlisted"}  # field metadata: for the text and the page alone


def only_with(attribute: str) -> dict[str, str]:
    """Field metadata: the key is left out unless this attribute of the document is true."""
    return {"only_with": attribute}


def to_json(document: Any) -> dict[str, Any]:
    """A copy that shares nothing with the document, ready for `json.dumps`."""
    found: dict[str, Any] = {}
    for each in _listed_fields(document.__class__):
        if (condition := each.metadata.get("only_with")) and not getattr(document, condition):
            continue
        value = getattr(document, each.name)
        if each.metadata.get("json") == "inlined":
            found |= to_json(value)
        else:
            found[each.name.removesuffix("_")] = _encoded(value)
    return found


@cache
def _listed_fields(kind: Any) -> list[Field[Any]]:
    return [each for each in fields(kind) if each.metadata.get("json") != "unlisted"]


def _encoded(value: Any) -> Any:
    if value is None or isinstance(value, str | float | int):
        return value
    if is_dataclass(value):
        return to_json(value)
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {key: _encoded(each) for key, each in value.items()}
    return [_encoded(each) for each in value]
