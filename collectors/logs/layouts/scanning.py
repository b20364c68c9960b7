"""Applying a layout with the compiled scanner, which releases the GIL."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from collectors.logs.block import Block
from collectors.logs.layouts import kernel
from collectors.logs.layouts.template import Fields, Kind, Layout
from collectors.tables import Labels

_OPENING = -1  # the kind of a step that reads nothing before its fixed text
_SHORT_LINE = 48


@dataclass(frozen=True)
class _Program:
    steps: kernel.Ints
    texts: NDArray[np.uint8]  # kept alive, since `steps` holds addresses within it
    numbers: list[str]  # the name in each slot; a time is followed by a slot for whether it has no zone
    labels: list[str]


@lru_cache(maxsize=64)
def _compile(layout: Layout) -> _Program:
    fixed = [text.encode() for text in (layout.opening, *(step.after for step in layout.steps))]
    texts = np.frombuffer(b"".join(fixed) + b"\0", np.uint8)
    numbers: list[str] = []
    labels: list[str] = []
    rows = [(_OPENING, -1, kernel.NOTHING)]
    for step in layout.steps:
        if not step.name:
            rows.append((step.kind, -1, kernel.NOTHING))
        elif step.kind >= Kind.NUMBER:
            rows.append((step.kind, len(numbers), kernel.NOTHING))
            numbers += [step.name, ""] if step.kind > Kind.LIST else [step.name]
        else:
            kept = {"request": kernel.REQUEST, "route": kernel.ROUTE}.get(step.name, kernel.LABEL)
            rows.append((step.kind, len(labels), kept))
            labels += ["method", "route"] if kept == kernel.REQUEST else [step.name]
    lengths = np.array([len(text) for text in fixed])
    kinds, slots, keeps = np.array(rows).T
    steps = np.column_stack([kinds, texts.ctypes.data + np.cumsum(lengths) - lengths, lengths, slots, keeps])
    return _Program(steps.astype(np.int64), texts, numbers, labels)


def scan(layout: Layout, block: Block) -> Fields:
    """Gives what `matching.match` gives."""
    program, data = _compile(layout), np.frombuffer(block.data, np.uint8)
    bounds = block.bounds = _bounds(data)
    count = block.count = len(bounds) - 1
    most_names = count * len(program.labels)
    # Room for the worst case, in which every label is new and every route doubles. Little of it is touched.
    arena = np.empty(3 * len(data) + 4 * most_names + 8, np.uint8)
    table = np.zeros(1 << (most_names + most_names // 4).bit_length(), np.int32)
    names = np.empty((most_names, 4), np.int64)
    state = np.array([arena.ctypes.data, 0, *[0] * len(program.labels)], np.int64)
    lines = np.empty(count, np.int64)
    numbers = np.empty((len(program.numbers), count))
    codes = np.empty((len(program.labels), count), np.int32)
    spans = np.empty((len(program.steps), 2), np.int64)
    rows = kernel.scan_lines(
        data.ctypes.data,
        bounds,
        program.steps,
        layout.open_ended,
        spans,
        lines,
        numbers,
        codes,
        table,
        names,
        state,
    )
    fields = Fields(lines[:rows])
    for step in layout.steps:
        if step.name and step.kind >= Kind.NUMBER:
            slot = program.numbers.index(step.name)
            fields.numbers[step.name] = numbers[slot, :rows] * step.scale
            if step.kind > Kind.LIST:
                fields.zoneless[step.name] = numbers[slot + 1, :rows] > 0
    texts = arena[: state[0] - arena.ctypes.data].tobytes().decode().split("\n")
    for slot, name in enumerate(program.labels):
        own = np.flatnonzero(names[: state[1], 2] == slot).tolist()
        fields.labels[name] = Labels(codes[slot, :rows], tuple([texts[row] for row in own]))
    return fields


def _bounds(data: NDArray[np.uint8]) -> kernel.Ints:
    count = len(data) // _SHORT_LINE
    while True:
        bounds = np.empty(count + 1, np.int64)
        bounds[0] = 0
        count = kernel.find_lines(data.ctypes.data, len(data), bounds)
        if count < len(bounds):
            return bounds[: count + 1]
