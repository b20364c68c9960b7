"""One JSON object on each line, perhaps after a logger's prefix. A nested field's name is its dotted path."""

import json
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from collectors.logs.block import Block, Indexes
from collectors.logs.keyed.schema import PREFIX_TIME
from collectors.logs.keyed.syntax import Columns, Syntax, Uses, by_field, stamp_in
from collectors.text import valid_text

if TYPE_CHECKING:
    import polars as pl

TOO_DEEP = "nested too deeply"
# Numbers stay as they were written, which keeps nanoseconds exact.
DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)


class JsonLines(Syntax):
    def __init__(self, lines: Sequence[str]) -> None:
        records = []
        for line in lines:
            try:
                record = _record(line)
            except RecursionError:
                continue
            if record:
                records.append(dict(flatten(record)))
        self.values = by_field(records)
        self.share = len(records) / max(len(lines), 1)

    def extract(self, block: Block, names: Uses) -> Columns:
        if self.worth_scanning(block) and PREFIX_TIME not in names:
            from collectors.logs.keyed.row_scanning import scan_json

            return scan_json(block, names)
        records, lines = _records(block)
        return Columns(frame_of(records, names), lines)


def _records(block: Block) -> tuple[list[dict[str, Any]], Indexes]:
    records, kept, rejected = [], [], []
    for index, line in enumerate(block.lines):
        try:
            record = _record(line)
        except RecursionError:
            block.skip(TOO_DEEP, [index])
            continue
        if record is None:
            rejected.append(index)
        else:
            records.append(record)
            kept.append(index)
    block.reject(rejected)
    return records, np.array(kept, dtype=np.intp)


def flatten(record: dict[str, Any], path: str = "", depth: int = 0) -> Iterator[tuple[str, str | None]]:
    for key, value in record.items():
        if isinstance(value, dict):
            if depth < 8:
                yield from flatten(value, f"{path}{valid_text(key)}.", depth + 1)
        elif not isinstance(value, list):
            yield path + valid_text(key), _text(value)


def frame_of(records: Sequence[dict[str, Any]], names: Collection[str]) -> "pl.DataFrame":
    import polars as pl

    columns = {name: [_text(_lookup(record, name)) for record in records] for name in names}
    return pl.DataFrame(columns, schema=dict.fromkeys(names, pl.String))


def _record(line: str) -> dict[str, Any] | None:
    start = line.find("{")
    if start < 0:
        return None
    try:
        record, end = DECODER.raw_decode(line, start)
    except ValueError:
        try:
            # nginx writes \x22 unless told escape=json, and people leave a last comma.
            line = line.replace("\\x", "\\u00").replace(",}", "}").replace(", }", "}")
            record, end = DECODER.raw_decode(line, start)
        except ValueError:
            return None
    prefix = line[:start].strip()
    if line[end:].strip(" ,\t") or '"' in prefix:
        return None
    if prefix and (stamp := stamp_in(prefix)):
        record[PREFIX_TIME] = stamp
    found: dict[str, Any] = record
    return found


def _lookup(record: dict[str, Any], name: str) -> Any:
    """A key may itself hold dots."""
    if name in record:
        return record[name]
    dot = name.find(".")
    while dot >= 0:
        inner = record.get(name[:dot])
        if isinstance(inner, dict) and (value := _lookup(inner, name[dot + 1 :])) is not None:
            return value
        dot = name.find(".", dot + 1)
    return None


def _text(value: Any) -> str | None:
    if isinstance(value, str):
        return valid_text(value)
    return str(value).lower() if isinstance(value, bool) else None
